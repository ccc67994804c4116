//! The users that later passes may leave out, as far as their credentials go.

use super::set::CredentialSet;
use crate::reconcile::outcome::{Outcome, SettledUser};
use crate::secrets::Phase;

impl CredentialSet<'_> {
    pub fn settled_users(&self, outcome: &Outcome) -> Vec<SettledUser> {
        let settled = self.users.values().filter_map(|user| {
            let decision = &user.decision;
            let is_waiting = outcome.waiting.contains_key(user.name);
            let is_rotating = decision.reason.is_some()
                || decision
                    .stored
                    .pair_of(user.name.as_str())
                    .is_some_and(|(_, pair)| !matches!(pair.phase, Phase::Settled | Phase::Overlapping { .. }));
            // A rotation that is due already is among the changes that wait.
            let rotation = decision.next_rotation.filter(|due| !is_waiting || *due > self.job.now);
            (user.failure.is_none() && decision.notices.is_empty() && (is_waiting || !is_rotating)).then(|| {
                SettledUser {
                    username: user.name.clone(),
                    has_alternate: decision.accounts.iter().any(|account| account.name != *user.name),
                    deadline: rotation.into_iter().chain(decision.overlap_end).min(),
                }
            })
        });
        settled.collect()
    }
}
