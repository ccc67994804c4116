//! Compares one wanted account with one node.

use super::decision::{Goal, Secrets, WantedAccount};
use super::evidence::Evidence;
use crate::access::{Action, Rule, Username};
use crate::diagnostic::{Code, Diagnostic};
use crate::manticore::Salt;
use crate::plan::{Cause, CredentialNeeds, Intent, Lockout, Transport};
use crate::secrets::TokenState;

pub(in crate::reconcile) struct NodeCheck<'a> {
    pub seen: Evidence<'a>,
    pub wanted: &'a WantedAccount<'a>,
    pub transport: Transport,
}

/// Why a token cannot be put on every node over SQL.
#[derive(Clone, Copy)]
enum TokenObstacle {
    NoReplication,
    RecreationNotAllowed,
    AccountInUse,
    PasswordNotHeld,
    RulesWouldBeLost,
}

impl NodeCheck<'_> {
    pub fn needs(&self) -> CredentialNeeds {
        let Self { seen, wanted, transport, .. } = *self;
        let mut needs = CredentialNeeds { uncreatable: !wanted.may_be_created, ..CredentialNeeds::default() };
        if let Secrets::Locked { replaces_password, is_forced } = wanted.secrets {
            needs.lock = self.lockout(replaces_password, is_forced);
        } else if self.is_managed() {
            needs.password = match wanted.secrets.password() {
                Goal::Leave => None,
                Goal::Rotated => (!seen.accepts_password()).then_some(Cause::Rotation),
                _ => seen.refuses_password().then_some(Cause::Mismatch),
            };
            needs.token = self.token_need().unwrap_or_default();
            // A guard may hold back a recreation, and the token must end all the same.
            let may_stay = needs.token.is_none_or(|cause| cause == Cause::Recreate);
            needs.token_revoked = may_stay && seen.has_ended_token();
            // Until the password is replaced, whoever has the old one can make a token that we have not seen.
            let is_reopened =
                needs.password.is_some() && seen.may_have_missed_ending(wanted.replaced_password.as_ref());
            needs.token_leaked =
                is_reopened && may_stay && transport == Transport::Sql && seen.token_works() != Some(true);
            needs.salt = self.salt_need().filter(|_| transport == Transport::File);
        }
        needs
    }

    /// The error for a token that is needed on the node, and that SQL cannot give to all nodes.
    pub fn unshareable_token(&self) -> Option<Diagnostic> {
        Some(self.is_managed().then(|| self.token_need())?.err()?.describe(self.seen.name))
    }

    fn is_managed(&self) -> bool {
        // Letting a locked user log in again is a gain, which a user with a problem does not get.
        let stays_locked = matches!(*self.wanted.intent, Intent::Restricted(_)) && self.seems_locked();
        self.seen.node.has(self.seen.name) && (!stays_locked || (self.seen.is_behind() && !self.seen.is_locked()))
    }

    /// Whether the account is as we leave a disabled one.
    fn seems_locked(&self) -> bool {
        !self.seen.node.has_rules_for(self.seen.name) && self.seen.refuses_password()
    }

    fn token_need(&self) -> Result<Option<Cause>, TokenObstacle> {
        let goal = self.wanted.secrets.token();
        let cause = match (goal, self.seen.token_works()) {
            (Goal::Leave, _) => return Ok(None),
            (Goal::Renew, _) | (Goal::Rotated, None | Some(false)) => Cause::Rotation,
            (_, Some(false)) => Cause::Mismatch,
            _ => return Ok(None),
        };
        if self.transport == Transport::File || !self.seen.node.is_one_of_many() {
            return Ok(Some(cause));
        }
        // The end of the pass checks that a new token has reached this node.
        if goal == Goal::Issued { Ok(None) } else { self.check_recreation().map(|()| Some(Cause::Recreate)) }
    }

    /// `TOKEN` reaches one node. Only `CREATE USER` carries a token to the rest of a cluster.
    fn check_recreation(&self) -> Result<(), TokenObstacle> {
        let Evidence { job, stored, name, node, .. } = self.seen;
        let own = stored.account(name.as_str()).cloned().unwrap_or_default();
        let has_receipt = own.record.token_receipt.is_some();
        // A user that is being enabled has no access to interrupt. But a token from an auth file may mean nodes that
        // do not replicate, whose equal salts a recreation would destroy.
        let is_being_enabled = !node.has_rules_for(name)
            && (own.record.token_state == TokenState::Locked || (has_receipt && self.seems_locked()))
            && (has_receipt || own.token.is_none());
        let mut held_rules = node.auth.state.get(name).into_iter().flat_map(|rules| rules.iter());
        let cannot_be_granted = |rule: &Rule| {
            let only_a_file_takes =
                rule.target.as_str().contains('/') || (rule.action == Action::Admin && !rule.target.is_everything());
            !job.desired.manages(&rule.action) || (job.keeps_rules && only_a_file_takes)
        };
        if own.record.token_state == TokenState::Unshared {
            Err(TokenObstacle::NoReplication)
        } else if !matches!(self.wanted.secrets, Secrets::Working { may_recreate: true, .. }) && !is_being_enabled {
            Err(TokenObstacle::RecreationNotAllowed)
        } else if job.desired.account_in_use.as_ref() == Some(name) {
            Err(TokenObstacle::AccountInUse)
        } else if self.wanted.secrets.password() == Goal::Leave {
            Err(TokenObstacle::PasswordNotHeld)
        } else if held_rules.any(cannot_be_granted)
            || !self.wanted.intent.may_be_created()
            || !self.wanted.may_be_created
        {
            Err(TokenObstacle::RulesWouldBeLost)
        } else {
            Ok(())
        }
    }

    fn salt_need(&self) -> Option<Cause> {
        let Evidence { job, name, node, .. } = self.seen;
        let hashes = node.auth.hashes.get(name).filter(|_| job.reset_salts)?;
        if hashes.salt == Salt::derive(&job.name, name) || self.wanted.secrets.password() == Goal::Leave {
            return None;
        }
        let loses_token = hashes.token.is_some() && self.wanted.secrets.token() == Goal::Leave;
        Some(if loses_token { Cause::UnalignedWithToken } else { Cause::Unaligned })
    }

    /// What it takes to keep the account from logging in. `None` where it is locked out, as far as it can be.
    ///
    /// Removing its rules is not enough, because the server checks none on some HTTP routes. Manticore cannot lock an
    /// account, so we replace its token with one that nobody keeps, and its password with one that its clients do not have.
    fn lockout(&self, replaces_password: bool, is_forced: bool) -> Option<Lockout> {
        let Self { seen, transport, .. } = *self;
        let over_sql = (transport == Transport::Sql).then_some(Cause::Disabled);
        if !seen.node.has(seen.name) {
            // CREATE USER always makes a token.
            return Some(Lockout { password: true, token: over_sql });
        }
        let stored_token_works = seen.token_works() == Some(true);
        let cause = if stored_token_works { Cause::Disabled } else { Cause::DisabledWithToken };
        let token = (seen.node.token(seen.name) != Some(None)).then_some(cause);
        // SQL can only replace a token, so a hash that is there tells nothing. A file can be without one.
        let shows_access = is_forced
            || stored_token_works
            || seen.has_ended_token()
            || (transport == Transport::File && token.is_some());
        if !replaces_password {
            return token.filter(|_| shows_access).map(|cause| Lockout { password: false, token: Some(cause) });
        }
        let is_locked = match seen.locked_password().and_then(|locked| seen.node.accepts(seen.name, &locked)) {
            Some(is_locked) => is_locked && !is_forced && !stored_token_works && !seen.has_ended_token(),
            None => !shows_access && !seen.accepts_password() && !seen.is_ended(),
        };
        // A saved state does not show who has a token. Its plan must be the one that the live server gets.
        (!is_locked).then_some(Lockout { password: true, token: token.or(over_sql) })
    }
}

impl TokenObstacle {
    fn describe(self, user: &Username) -> Diagnostic {
        let (help, operator_help) = match self {
            Self::NoReplication => (
                "these nodes do not replicate, so apply to each node's `--auth-file`; once they do, ask for a rotation",
                Some("these nodes do not replicate, so remove `token`; once they do, ask for a rotation"),
            ),
            Self::RecreationNotAllowed => (
                "apply to each node's `--auth-file`, or in a cluster set `token.recreateUser: true`",
                Some("in a replication cluster, set `token.recreateUser: true`"),
            ),
            Self::AccountInUse => (
                "the account in use cannot be recreated; apply to each node's `--auth-file`",
                Some("the account in use cannot be recreated, so remove its `token`"),
            ),
            Self::PasswordNotHeld => {
                ("recreating it needs its password; give it a `passwordSecretRef`, or rotate its password too", None)
            }
            Self::RulesWouldBeLost => {
                ("recreating it would lose rules that we cannot give back; fix those first", None)
            }
        };
        let message = format!("user `{user}` needs a new token, and over SQL a token reaches only one of the nodes");
        Diagnostic { operator_help, ..Diagnostic::error(Code::TokenNotShared, message, help).for_user(user) }
    }
}
