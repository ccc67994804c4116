//! What one node shows of one account, compared with what is stored.

use crate::access::{Secret, Username};
use crate::manticore::{Hashes, Salt, TokenHash};
use crate::reconcile::job::Job;
use crate::reconcile::node_state::NodeState;
use crate::secrets::{Credentials, locked_password};

#[derive(Clone, Copy)]
pub(in crate::reconcile) struct Evidence<'a> {
    pub job: &'a Job,
    pub stored: &'a Credentials,
    pub name: &'a Username,
    pub node: &'a NodeState,
    pub lock_keys: &'a LockKeys,
}

/// The passwords of the account in use, from which locked passwords are derived.
#[derive(Default)]
pub(in crate::reconcile) struct LockKeys {
    /// `None` where we do not set it. The one that logged in to a node then counts there.
    pub current: Option<Secret>,
    /// A lock that was made with one of these is still recognized.
    pub earlier: Vec<Secret>,
}

impl<'a> Evidence<'a> {
    pub fn password(self) -> Option<&'a Secret> {
        self.stored.password_of(self.name.as_str())
    }

    pub fn accepts(self, password: &Secret) -> bool {
        self.node.accepts(self.name, password) == Some(true)
    }

    pub fn accepts_password(self) -> bool {
        self.password().is_some_and(|password| self.accepts(password))
    }

    pub fn refuses_password(self) -> bool {
        self.password().is_some_and(|password| self.node.refuses(self.name, password))
    }

    /// Whether the stored token works. `None` where the node's state cannot tell.
    pub fn token_works(self) -> Option<bool> {
        let held = self.stored.account(self.name.as_str()).and_then(|own| Some((own.token.as_ref()?, &own.record)));
        let Some((hash, (token, record))) = self.node.token(self.name)?.zip(held) else { return Some(false) };
        Some(record.token_receipt == Some(hash.receipt(token)) || TokenHash::new(self.salt(), token) == Some(hash))
    }

    /// The hash of a token that is not the stored one.
    pub fn other_token(self) -> Option<TokenHash> {
        self.node.token(self.name).flatten().filter(|_| self.token_works() != Some(true))
    }

    pub fn has_ended_token(self) -> bool {
        let ended = self.stored.ended.token_fingerprints();
        !ended.is_empty() && self.other_token().is_some_and(|hash| hash.is_among(ended, self.salt()))
    }

    /// Whether this is an account that we ended, on a node that has missed that.
    pub fn is_ended(self) -> bool {
        let has_ended = self.stored.ended.has_account(self.name.as_str());
        self.has_ended_password() || (has_ended && !self.accepts_password() && self.has_ended_token())
    }

    /// A drop that a guard held back has left it locked, which counts too.
    pub fn has_ended_password(self) -> bool {
        let ended = || self.stored.ended.passwords_of(self.name.as_str());
        let fits = || {
            ended().flatten().any(|password| self.accepts(password)) || (self.password().is_none() && self.is_locked())
        };
        ended().next().is_some() && !self.accepts_password() && fits()
    }

    /// Whether a password of this name has ended and the node may have missed that, since it lacks the one that followed.
    pub fn may_have_missed_ending(self, replaced_password: Option<&Secret>) -> bool {
        self.stored.ended.has_account(self.name.as_str()) && !replaced_password.is_some_and(|known| self.accepts(known))
    }

    /// As [`Self::is_ended`], also where the ended password is not known and any but the stored one may be it.
    pub fn is_behind(self) -> bool {
        self.is_ended()
            || (self.refuses_password() && self.stored.ended.passwords_of(self.name.as_str()).next() == Some(None))
    }

    /// Whether the account is there, is not locked, and nothing that is stored fits it. Then it is newer than the store, or not ours.
    pub fn is_unrecognized(self) -> bool {
        let fits =
            || self.accepts_password() || self.token_works() == Some(true) || self.is_ended() || self.is_locked();
        self.node.has(self.name) && self.node.shows_passwords() && !fits()
    }

    /// The password that the account has while it is locked out.
    ///
    /// It is derived from the password of the account in use and from the hash of the token. One login with it therefore
    /// proves that neither has changed since, on that node, with nothing stored anywhere.
    pub fn locked_password(self) -> Option<Secret> {
        self.locked_password_with(self.node.token(self.name)?)
    }

    /// As [`Self::locked_password`], once the account's token is `token`.
    pub fn locked_password_with(self, token: Option<TokenHash>) -> Option<Secret> {
        Some(self.derive(self.lock_keys.current.as_ref().or(self.node.login_password.as_ref())?, token))
    }

    /// Those that the account may have from a lock before the account in use got its password.
    pub fn earlier_locked_passwords(self) -> impl Iterator<Item = Secret> {
        self.lock_keys.earlier.iter().filter_map(move |key| Some(self.derive(key, self.node.token(self.name)?)))
    }

    fn derive(self, key: &Secret, token: Option<TokenHash>) -> Secret {
        let token = token.map(|hash| hash.receipt(key)).unwrap_or_default();
        locked_password(key, [self.name.as_str(), &token], self.job.policy.min_length)
    }

    pub fn is_locked(self) -> bool {
        self.locked_password().into_iter().chain(self.earlier_locked_passwords()).any(|locked| self.accepts(&locked))
            || self.node.auth.hashes.get(self.name).is_some_and(Hashes::is_without_password)
    }

    /// SQL hides it, so there it is the one that we would have given the account through a file.
    fn salt(self) -> Salt {
        self.node.auth.hashes.get(self.name).map_or_else(|| Salt::derive(&self.job.name, self.name), |own| own.salt)
    }
}
