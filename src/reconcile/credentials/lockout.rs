//! Keeps a disabled user from logging in.
//!
//! Removing its rules is not enough, because the server checks none on some HTTP routes. Manticore cannot lock an account,
//! so we replace its token with one that nobody keeps, and its password with one that its clients do not have.
//!
//! That password is derived from the password of the account in use and from the hash of the user's token. One login
//! with it therefore proves that neither has changed since, on that node, with nothing stored anywhere.

use super::{CredentialSet, UserCredentials};
use crate::access::{Secret, Username};
use crate::manticore::TokenHash;
use crate::plan::{Cause, Lockout, Transport};
use crate::reconcile::node_state::NodeState;
use crate::reconcile::{Password, Storage};
use crate::secrets::locked_password;

impl CredentialSet<'_> {
    /// What it takes to lock the user out of the node. `None` where it is locked out, as far as it can be.
    pub(super) fn lockout(
        &self,
        user: &Username,
        credentials: &UserCredentials,
        node: &NodeState,
        transport: Transport,
    ) -> Option<Lockout> {
        if !node.has(user) {
            // CREATE USER always makes a token.
            return Some(Lockout { password: true, token: (transport == Transport::Sql).then_some(Cause::Disabled) });
        }
        let stored_token_works = credentials.token_works(self.job, user, node) == Some(true);
        let gets_token_back = stored_token_works && credentials.account.token_rotation.is_some();
        let cause = if gets_token_back { Cause::Disabled } else { Cause::DisabledWithToken };
        let token = (node.token(user) != Some(None)).then_some(cause);
        // SQL can only replace a token, so a hash that is there tells nothing. A file can be without one.
        let shows_access = stored_token_works
            || (transport == Transport::File && token.is_some())
            || (credentials.is_newly_disabled && !credentials.locked_on.contains(&node.name));
        if !self.can_restore_password(credentials) {
            return token.filter(|_| shows_access).map(|cause| Lockout { password: false, token: Some(cause) });
        }
        let is_locked = match self.locked_password(user, node).and_then(|locked| node.accepts(user, &locked)) {
            Some(is_locked) => is_locked && !self.is_lock_key_due(),
            None => {
                let own_password_works = credentials
                    .wanted
                    .password
                    .as_ref()
                    .is_some_and(|password| node.accepts(user, password) == Some(true));
                !shows_access && !own_password_works
            }
        };
        // A rotation replaces the stored secret, and goes with a change so that a plan shows it.
        let is_rotated = !credentials.is_suspended && (credentials.is_password_due || credentials.is_token_due);
        // A saved state does not show who has a token. Its plan must be the one that the live server gets.
        let token = token.or((transport == Transport::Sql).then_some(Cause::Disabled));
        (!is_locked || is_rotated).then_some(Lockout { password: true, token })
    }

    /// Whether the user could have its password back when it is enabled. If not, the password must not be replaced.
    pub fn can_restore_password(&self, credentials: &UserCredentials) -> bool {
        let is_given = match credentials.account.password {
            Password::Given(_) => true,
            // A preview without the secrets stands for an apply with them.
            Password::Unavailable => self.is_preview() && !self.options.isolate,
            Password::Generated => {
                credentials.location.is_none() && matches!(self.job.destination.storage, Storage::Dump(_))
            }
        };
        is_given || credentials.wanted.password.is_some() || credentials.will_have_known_password()
    }

    /// The password that the user has on the node while it is locked out. `None` where there is no account in use.
    pub fn locked_password(&self, user: &Username, node: &NodeState) -> Option<Secret> {
        self.locked_password_with(user, node, node.token(user)?)
    }

    /// As [`Self::locked_password`], once the user's token is `token`.
    pub fn locked_password_with(&self, user: &Username, node: &NodeState, token: Option<TokenHash>) -> Option<Secret> {
        let key = self.of_account_in_use().and_then(UserCredentials::password).or(node.login_password.as_ref())?;
        let token = token.map(|hash| hash.receipt(key)).unwrap_or_default();
        Some(locked_password(key, [user.as_str(), &token], self.job.policy.min_length))
    }

    /// The disabled users that can still log in, because their passwords are not ours to replace.
    pub fn unlockable_users(&self, nodes: &[&NodeState]) -> impl Iterator<Item = &Username> {
        let is_disabled = |user: &Username| self.job.desired.users.get(user).is_some_and(|intent| intent.is_kept());
        let unlockable = self.iter().filter(move |(user, credentials)| {
            credentials.account.is_locked
                && is_disabled(user)
                && !self.can_restore_password(credentials)
                && nodes.iter().any(|node| node.has(user))
        });
        unlockable.map(|(user, _)| user)
    }

    /// A new password for the account in use changes every locked password too.
    fn is_lock_key_due(&self) -> bool {
        self.of_account_in_use().is_some_and(|credentials| credentials.is_password_due && !credentials.is_suspended)
    }

    fn of_account_in_use(&self) -> Option<&UserCredentials<'_>> {
        self.get(self.job.desired.account_in_use.as_ref()?)
    }
}
