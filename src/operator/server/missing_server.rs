//! What can be said of the users of a ManticoreServer that does not exist, or that we cannot see.

use jiff::Timestamp;

use super::admission::Decision;
use super::owner_list::OwnerList;
use super::ownership::{Disposition, OwnedAccount, RetainCause};
use super::peers::PeerNames;
use super::snapshot::Snapshot;
use super::user_status::{UserUpdate, user_updates};
use crate::manifest::kinds::UserState;
use crate::operator::resource::{Readiness, Reason, Secrets};
use crate::reconcile::Outcome;

pub struct MissingServer {
    pub users: Vec<UserUpdate>,
    /// Its accounts are still on some node and nothing ends their access, so each whose end has come is overdue.
    pub outcome: Outcome,
    /// When the next one will be.
    pub next_expiry: Option<Timestamp>,
}

impl MissingServer {
    /// With `may_exist`, no resource lets go of an account, which could then never be dropped.
    pub fn assess(snapshot: &Snapshot, may_exist: bool, now: Timestamp) -> Self {
        let mut decisions = Decision::for_each_user(snapshot, None, &PeerNames::default(), &OwnerList::default());
        for decision in decisions.iter_mut().filter(|_| may_exist) {
            let message = format!(
                "the operator cannot list the namespace of ManticoreServer {}; restore its RoleBinding, or remove it from the chart's `watchNamespaces`",
                snapshot.key
            );
            decision.refusal = Some(Readiness::new(Reason::NamespaceNotListed, message));
            let is_due =
                |account: &&mut OwnedAccount| account.disposition == Disposition::Retain(RetainCause::ServerGone);
            decision
                .accounts
                .iter_mut()
                .filter(is_due)
                .for_each(|account| account.disposition = Disposition::Superseded);
        }
        let mut outcome = Outcome::default();
        let mut next_expiry = None;
        for decision in &decisions {
            let user = &decision.user.object;
            let is_switched_off = user.is_deleting || user.spec.state.is_some_and(|state| state != UserState::Present);
            let end =
                user.expires_at().into_iter().chain(decision.last_expiry).chain(is_switched_off.then_some(now)).min();
            let kept = decision
                .accounts
                .iter()
                .filter(|account| matches!(account.disposition, Disposition::Current | Disposition::Superseded));
            for account in kept {
                match end {
                    Some(end) if end <= now => {
                        outcome.overdue.insert(account.username.clone());
                    }
                    _ => next_expiry = end.into_iter().chain(next_expiry).min(),
                }
            }
        }
        Self { users: user_updates(snapshot, None, &Secrets::default(), &decisions, &outcome), outcome, next_expiry }
    }
}
