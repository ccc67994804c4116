//! What a pass means for each ManticoreGrant that names some of the server's users.

use std::collections::HashMap;

use jiff::Timestamp;

use super::admission::GrantDecision;
use super::user_status::UserUpdate;
use crate::manifest::Grant;
use crate::operator::kubernetes::GrantProgress;
use crate::operator::resource::{Readiness, Reason};

/// By the grant's uid. `now` is the time of the pass.
pub fn grant_progress(
    grants: &[GrantDecision],
    users: &[UserUpdate],
    now: Timestamp,
) -> HashMap<String, GrantProgress> {
    let by_uid: HashMap<_, _> = users.iter().map(|update| (&update.user.object.uid, update)).collect();
    let progress = |GrantDecision { object, users, result }: &GrantDecision| {
        let updates: Vec<_> = users.iter().filter_map(|uid| by_uid.get(uid).copied()).collect();
        let readiness = result.as_ref().map_or_else(Readiness::clone, |grant| readiness(grant, &updates, now));
        let users = users.iter().cloned().collect();
        (object.uid.clone(), GrantProgress { generation: object.generation, users, readiness })
    };
    grants.iter().map(progress).collect()
}

fn readiness(grant: &Grant, users: &[&UserUpdate], now: Timestamp) -> Readiness {
    if let Some(end) = grant.expires_at.filter(|end| *end <= now) {
        let Some(overdue) = users.iter().find(|update| update.is_overdue) else {
            return Readiness::new(Reason::Expired, format!("it ended at {end}"));
        };
        let user = &overdue.user.object.key;
        let message = format!("it ended at {end}, but may still work for ManticoreUser {user}; see that user's status");
        return Readiness::new(Reason::AccessOverdue, message);
    }
    if let Some(start) = grant.not_before.filter(|start| now < *start) {
        return Readiness::new(Reason::Scheduled, format!("it begins at {start}"));
    }
    let mut reasons =
        users.iter().filter_map(|update| Some((&update.user.object.key, update.readiness.as_ref()?.reason)));
    if let Some((user, cause)) = reasons.clone().find(|(_, reason)| !reason.is_ready()) {
        return Readiness::of_unready_user(user, cause);
    }
    if reasons.any(|(_, reason)| reason == Reason::InSync) {
        return Readiness::new(Reason::Active, "it is in effect");
    }
    Readiness::new(Reason::UsersNotReady, "its users are disabled or absent, and a grant does not enable them")
}
