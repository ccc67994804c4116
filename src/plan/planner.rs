//! The changes that take one node to the desired state.

use std::collections::HashSet;

use super::rules::{KeptRule, RulePlanner, without_gain};
use super::{Actual, Cause, Change, Completeness, Desired, Intent, Refusal, Step, Transport, guards};
use crate::access::{Action, Rules, Username};

/// Nothing of it may be applied while it has a refusal.
#[derive(Debug, Default)]
pub struct Draft {
    pub changes: Vec<Change>,
    pub refusals: Vec<Refusal>,
    pub kept_rules: Vec<KeptRule>,
    /// Users that nothing declares or ignores, and that stay.
    pub undeclared: Vec<Username>,
}

/// Users are done one at a time, since the server rewrites its whole file on each statement and
/// an account's record is the largest thing in it. Drops come last.
pub fn draft(desired: &Desired, actual: &Actual) -> Draft {
    let mut draft = Draft::default();
    let mut drops = Vec::new();
    for (user, intent) in desired.users.iter().filter(|(user, _)| !desired.ignores(user)) {
        if intent.has_credentials() || matches!(intent, Intent::Frozen(_)) {
            plan_user(user, intent, desired, actual, &mut draft);
        } else if intent.is_gone() && actual.state.contains_key(user) {
            drops.push(Change::new(user, Step::DropUser, None));
        }
    }
    for user in actual.state.keys().filter(|user| !desired.users.contains_key(*user) && !desired.ignores(user)) {
        if desired.prune {
            drops.push(Change::new(user, Step::DropUser, Some(Cause::Pruned)));
        } else {
            draft.undeclared.push(user.clone());
        }
    }
    draft.changes.append(&mut drops);
    draft.refusals.append(&mut guards::check(desired, actual, &draft.changes));
    if actual.transport == Transport::Sql {
        // The first DROP USER takes every case twin along, and a second would fail.
        let mut dropped = HashSet::new();
        draft.changes.retain(|change| change.step != Step::DropUser || dropped.insert(change.user.folded()));
    }
    draft
}

fn plan_user(user: &Username, intent: &Intent, desired: &Desired, actual: &Actual, draft: &mut Draft) {
    let none = Rules::default();
    let needs = actual.needs.get(user).copied().unwrap_or_default();
    let mut push = |step, cause| draft.changes.push(Change::new(user, step, cause));
    let held = match actual.state.get(user) {
        Some(_) if needs.token == Some(Cause::Recreate) => {
            push(Step::DropUser, needs.token);
            push(Step::CreateUser, needs.token);
            &none
        }
        Some(held) => {
            needs.salt.iter().for_each(|cause| push(Step::ResetSalt, Some(*cause)));
            needs.password.iter().for_each(|cause| push(Step::SetPassword, Some(*cause)));
            needs.token.iter().for_each(|cause| push(Step::SetToken, Some(*cause)));
            needs.token_revoked.then(|| push(Step::RevokeToken, None));
            held
        }
        None if intent.may_be_created() && !needs.uncreatable => {
            push(Step::CreateUser, None);
            &none
        }
        None => return,
    };
    let partial;
    let wanted = match intent {
        Intent::Present(rules, Completeness::Exact) => rules,
        Intent::Present(rules, completeness) => {
            partial = without_gain(actual.state.get(user).unwrap_or(&none), rules, *completeness);
            &partial
        }
        Intent::Frozen(freeze) => {
            let kept = held.iter().filter(|rule| freeze.lets_keep(rule)).cloned().collect();
            if kept == *held {
                return;
            }
            partial = without_gain(held, &kept, Completeness::Shrink);
            &partial
        }
        _ => &none,
    };
    if held == wanted && !held.iter().any(|rule| matches!(rule.action, Action::Unknown(_))) {
        return;
    }
    let mut planner = RulePlanner {
        user,
        transport: actual.transport,
        is_own: desired.own.as_ref() == Some(user),
        keep_unknown: *intent != Intent::Disabled,
        kept_rules: &mut draft.kept_rules,
        refusals: &mut draft.refusals,
    };
    draft.changes.append(&mut planner.changes(held, wanted));
}
