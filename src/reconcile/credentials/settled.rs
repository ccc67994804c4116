//! The users whose credentials need no further pass.

use super::set::CredentialSet;
use crate::reconcile::outcome::SettledUser;
use crate::secrets::Phase;

impl CredentialSet<'_> {
    pub fn settled_users(&self) -> Vec<SettledUser> {
        let settled = self.users.values().filter(|user| {
            let decision = &user.decision;
            user.failure.is_none()
                && decision.reason.is_none()
                && decision.notices.is_empty()
                && decision.stored.pair_of(user.name.as_str()).is_none_or(|(_, pair)| pair.phase == Phase::Settled)
        });
        let describe = settled.map(|user| SettledUser {
            username: user.name.clone(),
            has_alternate: user.decision.accounts.iter().any(|account| account.name != *user.name),
            deadline: user.decision.next_rotation.into_iter().chain(user.decision.overlap_end).min(),
        });
        describe.collect()
    }
}
