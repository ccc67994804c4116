//! The order in which `watch` and the operator send a plan, so that no loss waits behind a long run of other changes.
//!
//! Both promises of a plan's order are about one user at a time, so users may be sent in any order.

use std::collections::{BTreeMap, HashSet};

use super::partial::would_widen;
use super::{Cause, Change, Step};
use crate::access::{Action, Rule, Username};

/// Comparing a user's revokes with its grants may take this many steps.
const MAX_COMPARISONS: usize = 100_000;
/// How many changes of one user's rules may go before the losses of the next user.
const FEW_CHANGES: usize = 20;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Urgency {
    EndsLogin,
    TakesAccess,
    ReplacesSecret,
    Other,
}

/// Users that lose come first. Among equals, one with fewer changes does, so that a large user delays no small one.
///
/// `of_secrets` says how urgent a new password or token is for an account, which depends on the reason for it.
pub fn by_urgency(changes: Vec<Change>, of_secrets: impl Fn(&Username) -> Urgency) -> Vec<Change> {
    let mut by_user: BTreeMap<Username, Vec<Change>> = BTreeMap::new();
    for change in changes {
        by_user.entry(change.user.clone()).or_default().push(change);
    }
    let mut users = Vec::from_iter(by_user.into_values());
    users.sort_by_cached_key(|changes| (urgency(changes, &of_secrets), changes.len()));
    users.into_iter().flat_map(revokes_first).collect()
}

/// Of the result of [`by_urgency`], what every node should have before any gets the rest: for each user that loses,
/// all of its changes if they are few, and otherwise its first few losses.
pub fn urgent_part(changes: &[Change], of_secrets: impl Fn(&Username) -> Urgency) -> Vec<Change> {
    let mut part = Vec::new();
    let users = changes.chunk_by(|first, second| first.user == second.user);
    for changes in users.take_while(|changes| urgency(changes, &of_secrets) != Urgency::Other) {
        // A revoke with a cause may be half of a replacement.
        let comes_first = |change: &&Change| {
            changes.len() <= FEW_CHANGES
                || change.step.rule().is_none()
                || (takes_access(change) && change.cause.is_none())
        };
        part.extend(changes.iter().take(FEW_CHANGES).take_while(comes_first).cloned());
    }
    part
}

/// Of one user's changes.
pub fn urgency(changes: &[Change], of_secrets: impl Fn(&Username) -> Urgency) -> Urgency {
    let has = |step: Step| changes.iter().any(|change| change.step == step);
    let is_created = has(Step::CreateUser);
    let of_change = |change: &Change| match &change.step {
        // Creating an account again is how a cluster gets a new token.
        Step::DropUser if is_created => of_secrets(&change.user),
        _ if is_created => Urgency::Other,
        Step::DropUser | Step::LockPassword | Step::RevokeToken => Urgency::EndsLogin,
        Step::SetPassword | Step::SetToken => of_secrets(&change.user),
        _ if takes_access(change) => Urgency::TakesAccess,
        _ => Urgency::Other,
    };
    changes.iter().map(of_change).min().unwrap_or(Urgency::Other)
}

fn takes_access(change: &Change) -> bool {
    match &change.step {
        Step::Revoke(rule) => rule.is_allow() && change.cause != Some(Cause::Budget),
        Step::Grant(rule) => !rule.is_allow(),
        _ => false,
    }
}

/// An allow goes after the grants only because one of them may take its place. One that none overlaps can go first.
fn revokes_first(mut changes: Vec<Change>) -> Vec<Change> {
    let is_revoke = |change: &Change| matches!(&change.step, Step::Revoke(rule) if rule.is_allow());
    let is_plain = changes.iter().all(|change| change.step.rule().is_none() || change.cause.is_none());
    if !is_plain || !changes.iter().any(is_revoke) {
        return changes;
    }
    let grants = changes.iter().map(|change| &change.step);
    let grants = Vec::from_iter(grants.filter(|step| matches!(step, Step::Grant(rule) if rule.is_allow())).cloned());
    let names = HashSet::<_>::from_iter(grants.iter().filter_map(|grant| single_name(grant.rule()?)));
    let patterns = Vec::from_iter(grants.iter().filter(|grant| grant.rule().and_then(single_name).is_none()).cloned());
    let mut steps_left = MAX_COMPARISONS;
    let mut may_be_replaced = |rule: &Rule| {
        let rivals = match single_name(rule) {
            Some(name) if names.contains(&name) => return true,
            Some(_) => &patterns,
            None => &grants,
        };
        let Some(left) = steps_left.checked_sub(rivals.len()) else { return true };
        steps_left = left;
        rivals.iter().any(|grant| would_widen(grant, rule))
    };
    // The sort is stable, and the steps that are about no rule are first already.
    changes.sort_by_cached_key(|change| change.step.rule().map(|rule| !is_revoke(change) || may_be_replaced(rule)));
    changes
}

/// Two such rules overlap only if these are equal.
fn single_name(rule: &Rule) -> Option<(Action, String)> {
    let is_name = rule.target.prefix() == rule.target.as_str() && rule.action != Action::Admin;
    is_name.then(|| (rule.action.clone(), rule.target.folded()))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::access::{Rules, State};
    use crate::plan::{Actual, Desired, Transport, draft};

    fn sent(old: &[(&str, &str)], new: &[(&str, &str)]) -> Vec<Change> {
        let state = |users: &[(&str, &str)]| -> State {
            let users = users.iter().chain(&[("ops", "admin *")]);
            users.map(|(name, rules)| (Username::new(name).unwrap(), Rules::of(rules))).collect()
        };
        let actual = Actual { state: &state(old), needs: &BTreeMap::new(), clusters: &[], transport: Transport::Sql };
        by_urgency(draft(&Desired::exactly(&state(new)), &actual).changes, |_| Urgency::Other)
    }

    #[test]
    fn losses_come_first_and_small_users_before_large_ones() {
        let sent = sent(
            &[("a", "read x"), ("b", "read x"), ("c", "read x1, read y"), ("d", "read x")],
            &[("a", "read x, read y, read z"), ("b", "read x, read y"), ("c", "read x*")],
        );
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
        assert_eq!(urgent_part(&sent, |_| Urgency::Other), sent[..4]);
    }

    #[test]
    fn a_users_revokes_go_before_thousands_of_its_grants() {
        let rules =
            |name: &str, count| Vec::from_iter((0..count).map(|index| format!("read {name}{index}"))).join(", ");
        let sent = sent(&[("a", &rules("old", 200))], &[("a", &rules("new", 9_000))]);
        assert!(sent[..200].iter().all(takes_access));
        assert_eq!(urgent_part(&sent, |_| Urgency::Other), sent[..FEW_CHANGES]);
    }
}
