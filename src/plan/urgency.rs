//! The order in which `watch` and the operator send a plan, so that no loss waits behind a long run of other changes.
//!
//! Both promises of a plan's order are about one user at a time, so users may be sent in any order.

use std::collections::BTreeMap;

use super::partial::would_widen;
use super::{Cause, Change, Step};
use crate::access::Username;

/// Comparing a user's revokes with its grants may take this many steps.
const MAX_COMPARISONS: usize = 100_000;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Urgency {
    EndsLogin,
    TakesAccess,
    Other,
}

/// Users that lose come first. Among equals, one with fewer changes does, so that a large user delays no small one.
pub fn by_urgency(changes: Vec<Change>) -> Vec<Change> {
    let mut by_user: BTreeMap<Username, Vec<Change>> = BTreeMap::new();
    for change in changes {
        by_user.entry(change.user.clone()).or_default().push(change);
    }
    let mut users = Vec::from_iter(by_user.into_values());
    users.sort_by_cached_key(|changes| (urgency(changes), changes.len()));
    users.into_iter().flat_map(revokes_first).collect()
}

fn urgency(changes: &[Change]) -> Urgency {
    let of_change = |change: &Change| match &change.step {
        Step::DropUser | Step::LockPassword | Step::RevokeToken => Urgency::EndsLogin,
        Step::Revoke(rule) if rule.is_allow() && change.cause != Some(Cause::Budget) => Urgency::TakesAccess,
        Step::Grant(rule) if !rule.is_allow() => Urgency::TakesAccess,
        Step::SetPassword | Step::SetToken => Urgency::TakesAccess,
        _ => Urgency::Other,
    };
    let is_new = changes.iter().any(|change| change.step == Step::CreateUser);
    changes.iter().map(of_change).min().filter(|_| !is_new).unwrap_or(Urgency::Other)
}

/// An allow goes after the grants only because one of them may take its place. One that none overlaps can go first.
fn revokes_first(mut changes: Vec<Change>) -> Vec<Change> {
    let is_revoke = |change: &Change| matches!(&change.step, Step::Revoke(rule) if rule.is_allow());
    let grants = changes.iter().map(|change| &change.step);
    let grants = Vec::from_iter(grants.filter(|step| matches!(step, Step::Grant(rule) if rule.is_allow())).cloned());
    let revokes = changes.iter().filter(|change| is_revoke(change)).count();
    let is_plain = changes.iter().all(|change| change.step.rule().is_none() || change.cause.is_none());
    if is_plain && (1..=MAX_COMPARISONS).contains(&(revokes * grants.len())) {
        // The sort is stable, and the steps that are about no rule are first already.
        changes.sort_by_cached_key(|change| {
            change.step.rule().map(|rule| !is_revoke(change) || grants.iter().any(|grant| would_widen(grant, rule)))
        });
    }
    changes
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::access::{Rules, State};
    use crate::plan::{Actual, Desired, Transport, draft};

    #[test]
    fn losses_come_first_and_small_users_before_large_ones() {
        let state = |users: &[(&str, &str)]| -> State {
            let users = users.iter().chain(&[("ops", "admin *")]);
            users.map(|(name, rules)| (Username::new(name).unwrap(), Rules::of(rules))).collect()
        };
        let old = state(&[("a", "read x"), ("b", "read x"), ("c", "read x1, read y"), ("d", "read x")]);
        let new = state(&[("a", "read x, read y, read z"), ("b", "read x, read y"), ("c", "read x*")]);
        let actual = Actual { state: &old, needs: &BTreeMap::new(), clusters: &[], transport: Transport::Sql };
        let sent = by_urgency(draft(&Desired::exactly(&new), &actual).changes);
        let expected = [
            "d: drop user",
            "c: remove allow read on y",
            "c: add allow read on x*",
            "c: remove allow read on x1",
            "b: add allow read on y",
            "a: add allow read on y",
            "a: add allow read on z",
        ];
        assert_eq!(Vec::from_iter(sent.iter().map(ToString::to_string)), expected);
    }
}
