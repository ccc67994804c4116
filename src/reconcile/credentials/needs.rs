//! Compares the secrets that we hold with a node's credentials.

use std::collections::BTreeMap;

use super::user::NameCheck;
use super::{CredentialSet, UserCredentials};
use crate::access::{Action, Rule, Username};
use crate::diagnostic::{Code, Diagnostic};
use crate::manticore::Salt;
use crate::plan::{Cause, CredentialNeeds, Intent, Transport};
use crate::reconcile::node_state::NodeState;
use crate::reconcile::rotation_schedule::RotationSchedule;

/// Why a token cannot be put on every node over SQL.
#[derive(Clone, Copy)]
enum TokenObstacle {
    NoReplication,
    RecreationNotAllowed,
    AccountInUse,
    PasswordNotHeld,
    RulesWouldBeLost,
}

impl CredentialSet<'_> {
    /// What each user's credentials need on the node. Those that need nothing are left out.
    pub fn needs(&self, node: &NodeState, transport: Transport) -> BTreeMap<Username, CredentialNeeds> {
        let of_user = |(user, credentials): (&Username, &UserCredentials)| {
            let mut needs = CredentialNeeds {
                uncreatable: credentials.is_suspended || credentials.has_other_of_pair_on(node),
                is_foreign: credentials.name_check == NameCheck::Taken,
                ..CredentialNeeds::default()
            };
            if credentials.account.is_locked {
                needs.lock = self.lockout(user, credentials, node, transport);
            } else if self.is_managed_on(user, credentials, node) {
                needs.password = password_need(user, credentials, node);
                needs.token = self.token_need(user, credentials, node, transport).unwrap_or_default();
                needs.token_revoked = credentials.account.token_rotation.is_none()
                    && credentials.token_works(self.job, user, node) == Some(true);
                needs.token_leaked = needs.token.is_none() && credentials.has_leaked_token_on(user, node);
                needs.salt = self.salt_need(user, credentials, node).filter(|_| transport == Transport::File);
            }
            (needs != CredentialNeeds::default()).then(|| (user.clone(), needs))
        };
        self.iter().filter_map(of_user).collect()
    }

    /// An error for each token that is needed on the node and that SQL cannot give to all nodes.
    pub fn unshareable_tokens(&self, node: &NodeState, transport: Transport) -> Vec<Diagnostic> {
        let of_user = |(user, credentials): (&Username, &UserCredentials)| {
            let is_checked = credentials.keeps_token() && self.is_managed_on(user, credentials, node);
            Some(is_checked.then(|| self.token_need(user, credentials, node, transport))?.err()?.describe(user))
        };
        self.iter().filter_map(of_user).collect()
    }

    fn is_managed_on(&self, user: &Username, credentials: &UserCredentials, node: &NodeState) -> bool {
        // Letting a locked user log in again is a gain, which a user with a problem does not get.
        let stays_locked = || {
            matches!(self.job.desired.users.get(user), Some(Intent::Restricted(_)))
                && seems_locked(user, credentials, node)
        };
        !credentials.is_suspended && node.has(user) && !stays_locked()
    }

    fn token_need(
        &self,
        user: &Username,
        credentials: &UserCredentials,
        node: &NodeState,
        transport: Transport,
    ) -> Result<Option<Cause>, TokenObstacle> {
        let cause = if !credentials.keeps_token() {
            return Ok(None);
        } else if credentials.is_token_due {
            Cause::Rotation
        } else if credentials.token_works(self.job, user, node) == Some(false) {
            Cause::Mismatch
        } else {
            return Ok(None);
        };
        if transport == Transport::File || !node.is_one_of_many() {
            return Ok(Some(cause));
        }
        // The end of the pass checks that a new token has reached this node. A successor brings a token of its own.
        if credentials.was_token_issued
            || credentials.wanted.record.pair.as_ref().is_some_and(|pair| pair.has_successor)
        {
            return Ok(None);
        }
        self.check_recreation(user, credentials, node).map(|()| Some(Cause::Recreate))
    }

    /// `TOKEN` reaches one node. Only `CREATE USER` carries a token to the rest of a cluster.
    fn check_recreation(
        &self,
        user: &Username,
        credentials: &UserCredentials,
        node: &NodeState,
    ) -> Result<(), TokenObstacle> {
        let record = &credentials.wanted.record;
        let is_requested =
            RotationSchedule::of_token(credentials.account, record).is_some_and(|schedule| schedule.is_requested());
        // A user that is being enabled has no access to interrupt. But a token from an auth file may mean nodes that
        // do not replicate, whose equal salts a recreation would destroy.
        let is_being_enabled = !node.has_rules_for(user)
            && (record.token_locked || (record.token_receipt.is_some() && seems_locked(user, credentials, node)))
            && (record.token_receipt.is_some() || credentials.wanted.token.is_none());
        let mut held_rules = node.auth.state.get(user).into_iter().flat_map(|rules| rules.iter());
        let cannot_be_granted = |rule: &Rule| {
            let only_a_file_takes =
                rule.target.as_str().contains('/') || (rule.action == Action::Admin && !rule.target.is_everything());
            !self.job.desired.manages(&rule.action) || (self.job.keeps_rules && only_a_file_takes)
        };
        if record.token_unshared && !is_requested {
            Err(TokenObstacle::NoReplication)
        } else if !credentials.account.may_recreate && !is_being_enabled {
            Err(TokenObstacle::RecreationNotAllowed)
        } else if self.job.desired.account_in_use.as_ref() == Some(user) {
            Err(TokenObstacle::AccountInUse)
        } else if !credentials.will_have_known_password() {
            Err(TokenObstacle::PasswordNotHeld)
        } else if held_rules.any(cannot_be_granted)
            || !self.job.desired.users.get(user).is_some_and(Intent::may_be_created)
        {
            Err(TokenObstacle::RulesWouldBeLost)
        } else {
            Ok(())
        }
    }

    fn salt_need(&self, user: &Username, credentials: &UserCredentials, node: &NodeState) -> Option<Cause> {
        let hashes = node.auth.hashes.get(user).filter(|_| self.job.reset_salts)?;
        if hashes.salt == Salt::derive(&self.job.name, user) || !credentials.will_have_known_password() {
            return None;
        }
        let loses_token = hashes.token.is_some() && !credentials.keeps_token();
        Some(if loses_token { Cause::UnalignedWithToken } else { Cause::Unaligned })
    }
}

fn password_need(user: &Username, credentials: &UserCredentials, node: &NodeState) -> Option<Cause> {
    if credentials.is_password_due {
        return Some(Cause::Rotation);
    }
    let cause = if credentials.was_password_rotated { Cause::Rotation } else { Cause::Mismatch };
    node.refuses(user, credentials.password()?).then_some(cause)
}

/// Whether the account is as we leave a disabled one.
fn seems_locked(user: &Username, credentials: &UserCredentials, node: &NodeState) -> bool {
    !node.has_rules_for(user) && credentials.password().is_some_and(|password| node.refuses(user, password))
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
