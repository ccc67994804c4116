//! The steps of a rotation with an overlap that depend on what the nodes have. `reconcile/overlap.rs` describes the whole.

use jiff::Timestamp;

use super::user::NameCheck;
use super::{CredentialSet, UserCredentials};
use crate::access::Username;
use crate::diagnostic::{Code, Diagnostic};
use crate::plan::Intent;
use crate::reconcile::node_state::NodeState;
use crate::reconcile::overlap::{PairRole, overlap_end};
use crate::reconcile::pass_log::PassLog;

impl<'a> CredentialSet<'a> {
    /// Before the first plan: a second name that we have never used must not exist on any node.
    pub(super) fn check_alternate_names(&mut self, nodes: &[&NodeState]) -> Vec<Diagnostic> {
        let unchecked = self.iter().filter(|(_, credentials)| credentials.name_check == NameCheck::Pending);
        let unchecked: Vec<_> =
            unchecked.filter_map(|(other, credentials)| Some((other, credentials.stored_with()?))).collect();
        let mut errors = Vec::new();
        for (other, active) in unchecked {
            let folded = other.folded();
            let is_taken = nodes
                .iter()
                .flat_map(|node| node.auth.state.keys())
                .any(|user| user.as_str().eq_ignore_ascii_case(&folded));
            if let Some(credentials) = self.users.get_mut(other) {
                credentials.name_check = if is_taken { NameCheck::Taken } else { NameCheck::Ours };
                credentials.is_suspended |= is_taken;
            }
            let Some(credentials) = self.users.get_mut(active).filter(|_| is_taken) else { continue };
            credentials.wanted.record.pair = None;
            if matches!(self.job.desired.users.get(active), Some(Intent::Present(_))) {
                let message = format!(
                    "`rotationOverlap` needs the name `{other}`, which belongs to an account that we did not create"
                );
                let help = "drop that account, rename the user, or remove `rotationOverlap`";
                errors.push(Diagnostic::error(Code::AlternateNameTaken, message, help).for_user(active));
            }
        }
        errors
    }

    /// Once every node has been read back: switches to each successor that all of them accept, and forgets each old
    /// account that is gone.
    pub async fn advance_pairs(&mut self, nodes: &[&NodeState], log: &mut PassLog<'_>) {
        let pairs: Vec<_> =
            self.iter().filter_map(|(other, credentials)| Some((credentials.stored_with()?, other))).collect();
        for (active, other) in pairs {
            let has_failed =
                log.outcome().errors.iter().any(|error| [Some(active), Some(other)].contains(&error.user.as_ref()));
            let Some((of_active, of_other)) = self.get(active).zip(self.get(other)) else { continue };
            if of_active.is_suspended || of_active.wanted.record.pair.is_none() {
                continue;
            }
            let is_dropped = self.job.desired.users.get(other).is_some_and(Intent::is_gone)
                && nodes.iter().all(|node| !node.has(other));
            if is_dropped {
                let was_dropped_now = log.outcome().applied.iter().any(|applied| applied.change.user == *other);
                let was_remembered = of_active.wanted.other_account(other.as_str()).is_some();
                self.has_ended_overlap |= was_dropped_now || was_remembered;
                self.forget_old_account(active, other);
            } else if !has_failed && self.is_ready_to_take_over(other, of_other, nodes) {
                self.switch(active, other, log).await;
            }
        }
    }

    /// Called once the connection Secrets have been written. An overlap counts from the moment at which clients can
    /// find the new secrets, which is later than the switch if a run died in between.
    pub async fn start_overlaps(&mut self, log: &mut PassLog<'_>) {
        let mut started = Vec::new();
        for (user, credentials) in self.users.iter_mut().filter(|(_, credentials)| !credentials.is_suspended) {
            if let Some(pair) = credentials.wanted.record.pair.as_mut().filter(|pair| pair.is_unpublished) {
                pair.is_unpublished = false;
                pair.switched_at = Some(Timestamp::now().max(self.job.now));
                started.push(*user);
            }
        }
        for user in started {
            if let Err(error) = self.save(user, log).await {
                log.error(error);
            }
        }
    }

    /// A warning for each user that `rotate` was run for during its overlap.
    pub(super) fn waiting_rotations(&self) -> impl Iterator<Item = Diagnostic> {
        self.iter().filter_map(|(_, credentials)| {
            let pair = credentials.wanted.record.pair.as_ref().filter(|pair| pair.is_rotation_waiting)?;
            let message = format!(
                "the rotation of user `{}` waits for the current overlap to end, and starts with the first run after {}",
                pair.username,
                overlap_end(pair)?.strftime("%Y-%m-%dT%H:%M:%SZ")
            );
            let warning = Diagnostic::warning(Code::RotationWaits, message, "to end the old secrets at once, add `--now`");
            Some(warning.with_operator_help("to end the old secrets at once, set the annotation `manticore-auth.dev/rotate-now`"))
        })
    }

    fn is_ready_to_take_over(&self, user: &Username, credentials: &UserCredentials, nodes: &[&NodeState]) -> bool {
        let Some(password) = credentials.password() else { return false };
        let accepts = |node: &&NodeState| {
            let has_token = !credentials.keeps_token() || credentials.token_works(self.job, user, node) == Some(true);
            node.has(user) && node.accepts(user, password) == Some(true) && has_token
        };
        // A user with a problem gains nothing, so its successor may still lack some of its rules.
        let has_all_rules = matches!(self.job.desired.users.get(user), Some(Intent::Present(_)));
        matches!(credentials.account.pair_role, Some(PairRole::Successor { .. }))
            && has_all_rules
            && nodes.iter().all(accepts)
    }

    async fn switch(&mut self, active: &'a Username, successor: &'a Username, log: &mut PassLog<'_>) {
        let Some(credentials) = self.users.get_mut(active) else { return };
        let Some(mut pair) = credentials.wanted.record.pair.take() else { return };
        pair.has_successor = false;
        pair.is_unpublished = credentials.account.connection_secret.is_some();
        pair.switched_at = Some(Timestamp::now().max(self.job.now));
        credentials.wanted = credentials.wanted.switched_to(successor.as_str());
        credentials.wanted.record.pair = Some(pair);
        if let Err(error) = self.save(active, log).await {
            log.error(error);
        }
        // From here on the successor's name leads to the stored credentials, and the old name to nothing of use.
        let is_stored =
            self.get(active).and_then(UserCredentials::stored).is_some_and(|stored| stored.are_for(successor.as_str()));
        if is_stored && let Some(credentials) = self.users.remove(active) {
            self.users.insert(successor, credentials);
            tracing::info!(from = %active, to = %successor, "switched the stored credentials to the other account");
        } else if let Some(credentials) = self.users.get_mut(active) {
            credentials.wanted = credentials.stored().cloned().unwrap_or_default().switched_to(active.as_str());
        }
    }

    fn forget_old_account(&mut self, active: &Username, old: &Username) {
        let Some(credentials) = self.users.get_mut(active) else { return };
        credentials.wanted.forget_other_account(old.as_str());
        // Without `rotationOverlap`, and back under its own name, the user has no more claim to the second.
        let is_single = credentials.account.rotation_overlap.is_none();
        credentials.wanted.record.pair.take_if(|pair| is_single && pair.username == active.as_str());
    }
}
