//! The part of a plan that may be applied when a guard, or the server, refuses another part.
//!
//! `watch` and the operator cannot refuse a plan whole, because access that has ended would then go on working.

use std::collections::HashSet;

use super::planner::unguarded_draft;
use super::{Actual, Cause, Change, CredentialNeeds, Desired, Draft, Intent, Refusal, Step, guards};
use crate::access::{Action, Comparer, Rule, Target, Username};

/// The plan without the changes that its refusals are about, and without those in `failed`. What is left may be applied.
pub fn partial_draft(desired: &Desired, actual: &Actual, failed: &HashSet<Change>) -> Draft {
    let mut partial = PartialPlan { desired, actual, failed, draft: unguarded_draft(desired, actual) };
    for refusal in partial.draft.refusals.clone() {
        // The planner of rules has already left out the changes to this rule.
        if let Refusal::UnrevocableAdmin { user, rule } = refusal {
            partial.hold_back(|change| change.user == user && would_widen(&change.step, &rule));
        }
    }
    partial.hold_back(|change| failed.contains(change));
    while partial.satisfy_next_guard() {}
    partial.draft.without_repeated_drops(actual.transport)
}

struct PartialPlan<'a> {
    desired: &'a Desired,
    actual: &'a Actual<'a>,
    failed: &'a HashSet<Change>,
    draft: Draft,
}

impl PartialPlan<'_> {
    /// Whether anything was held back, after which the guards must look again.
    fn satisfy_next_guard(&mut self) -> bool {
        let mut has_changed = false;
        for refusal in guards::check(self.desired, self.actual, &self.draft.changes) {
            let refused = self.refused_changes(&refusal);
            let is_news = |known: &Refusal| match (known, &refusal) {
                (Refusal::TooManyDrops { .. }, Refusal::TooManyDrops { .. }) => false,
                _ => *known != refusal,
            };
            if self.draft.refusals.iter().all(is_news) {
                self.draft.refusals.push(refusal);
            }
            has_changed |= self.hold_back(|change| refused.contains(change));
        }
        // A user whose drop was held back is disabled instead, and that must not get round the same guard.
        let refusals = self.draft.refusals.clone();
        has_changed | self.hold_back(|change| refusals.iter().any(|refusal| breaks_account(refusal, change)))
    }

    fn refused_changes(&self, refusal: &Refusal) -> HashSet<Change> {
        let select = |is_refused: &dyn Fn(&Change) -> bool| -> HashSet<Change> {
            self.draft.changes.iter().filter(|change| is_refused(change)).cloned().collect()
        };
        let is_pruned = |change: &Change| change.cause == Some(Cause::Pruned);
        match refusal {
            Refusal::LockOut { .. } | Refusal::ClusterUser { .. } => select(&|change| breaks_account(refusal, change)),
            // One administrator is enough to keep. Where there is none, no new user is let in.
            Refusal::NoAdministrator => match self.actual.state.iter().find(|(_, rules)| rules.is_admin()) {
                Some((user, _)) => select(&|change| change.user == *user && takes(change, &Action::Admin, "")),
                None => select(&|change| change.step == Step::CreateUser),
            },
            Refusal::PruneEverything => select(&is_pruned),
            Refusal::TooManyDrops { count, limit } => {
                let counted = select(&|change| guards::is_counted_drop(self.desired, change));
                let named = counted.iter().filter(|change| !is_pruned(change)).count();
                // The drops that were asked for by name go ahead only if the next plan still refuses the pruned ones.
                if count.saturating_sub(named) > *limit { select(&is_pruned) } else { counted }
            }
            Refusal::UserTwin { user, twin } => {
                let refused = select(&|change| change.user == *user && self.hits_twin(change, twin));
                if refused.is_empty() { select(&|change| change.user == *user) } else { refused }
            }
            Refusal::UnrevocableAdmin { .. } | Refusal::ActionNotEnabled { .. } => HashSet::new(),
        }
    }

    fn hits_twin(&self, change: &Change, twin: &Username) -> bool {
        match &change.step {
            Step::CreateUser | Step::DropUser => true,
            Step::Revoke(rule) => {
                self.actual.state.get(twin).is_some_and(|rules| rules.iter().any(|other| other.is_revoked_with(rule)))
            }
            _ => false,
        }
    }

    /// Removes these changes, and those that are safe only together with them. Whether there were any.
    fn hold_back(&mut self, is_refused: impl Fn(&Change) -> bool) -> bool {
        let mut withheld: Vec<Change> = self.draft.changes.extract_if(.., |change| is_refused(change)).collect();
        let has_any = !withheld.is_empty();
        while let Some(refused) = withheld.pop() {
            let Change { user, step, cause } = refused.clone();
            match step {
                Step::CreateUser if cause != Some(Cause::Recreate) => {
                    self.draft.changes.retain(|change| change.user != user)
                }
                Step::CreateUser | Step::DropUser => {
                    self.plan_instead_of_drop(&user, cause);
                    let has_failed = |change: &mut Change| change.user == user && self.failed.contains(change);
                    withheld.extend(self.draft.changes.extract_if(.., has_failed));
                }
                _ => {
                    // While the old password works, replacing a token that we have not ended gains nothing.
                    let is_futile = step == Step::SetPassword
                        && !self.actual.needs.get(&user).is_some_and(|needs| needs.token_revoked);
                    let depends = |change: &mut Change| {
                        change.user == user
                            && (depends_on(change, &refused) || (is_futile && change.step == Step::RevokeToken))
                    };
                    withheld.extend(self.draft.changes.extract_if(.., depends));
                }
            }
        }
        has_any
    }

    /// A user that cannot be recreated gets no new token, and one that cannot be dropped is disabled.
    /// A pruned one stays as it is: the guards are there for the case that it was left out by mistake.
    fn plan_instead_of_drop(&mut self, user: &Username, cause: Option<Cause>) {
        self.draft.changes.retain(|change| change.user != *user);
        let needs = CredentialNeeds { token: None, ..self.actual.needs.get(user).copied().unwrap_or_default() };
        match self.desired.users.get(user) {
            Some(intent) if cause == Some(Cause::Recreate) => {
                self.draft.plan_user(user, intent, needs, self.desired, self.actual);
            }
            Some(_) => self.draft.plan_user(user, &Intent::Disabled, needs, self.desired, self.actual),
            None => self.draft.undeclared.push(user.clone()),
        }
    }
}

/// Whether the change would break an account that the refusal protects.
fn breaks_account(refusal: &Refusal, change: &Change) -> bool {
    match refusal {
        Refusal::LockOut { user } => change.user == *user && takes(change, &Action::Admin, ""),
        Refusal::ClusterUser { user, cluster } => change.user == *user && takes(change, &Action::Replication, cluster),
        _ => false,
    }
}

/// Whether the change may keep its user from doing `action` on `name`.
fn takes(change: &Change, action: &Action, name: &str) -> bool {
    match &change.step {
        Step::Revoke(rule) if change.revokes_twins() => {
            let lower_case = rule.target.lower_case_twin().unwrap_or_else(|| rule.target.clone());
            rule.action == *action && lower_case.matches(&name.to_ascii_lowercase())
        }
        Step::Revoke(rule) => rule.is_allow() && rule.covers(action, name),
        Step::Grant(rule) => !rule.is_allow() && rule.covers(action, name),
        step => *step == Step::DropUser || change.is_lockout(),
    }
}

/// Whether `change` must not be made without `withheld`, a change for the same user.
fn depends_on(change: &Change, withheld: &Change) -> bool {
    let step = &change.step;
    if change.is_temporary() && is_needless_without(step, withheld) {
        return true;
    }
    match (&withheld.step, step) {
        // The server refuses a second rule with the same action and target. A deny in a new letter case is no such rule.
        (Step::Revoke(old), Step::Grant(new)) if old.is_revoked_with(new) => {
            new.is_allow() || new.target == old.target || change.cause == Some(Cause::Regrant)
        }
        (Step::Revoke(rule), _) if rule.is_allow() || withheld.revokes_twins() => would_widen(step, rule),
        (Step::Grant(rule), _) if !rule.is_allow() => would_widen(step, rule),
        // The old allow goes only because the new one takes its place.
        (Step::Grant(new), Step::Revoke(old)) => {
            old.is_allow() && old.action == new.action && is_plainly_inside(&old.target, &new.target)
        }
        _ => false,
    }
}

/// Whether `temporary`, which adds or removes a temporary rule, is there only for the sake of `withheld`.
fn is_needless_without(temporary: &Step, withheld: &Change) -> bool {
    let Some((rule, withheld_rule)) = temporary.rule().zip(withheld.step.rule()) else { return false };
    if withheld.is_temporary() {
        return matches!(withheld.step, Step::Grant(_)) && rule.is_revoked_with(withheld_rule);
    }
    let lower_case = |rule: &Rule| rule.target.lower_case_twin().unwrap_or_else(|| rule.target.clone());
    withheld.revokes_twins()
        && rule.action == withheld_rule.action
        && is_plainly_inside(&lower_case(withheld_rule), &lower_case(rule))
}

/// Whether `step` may give access to something that `rule` is about.
pub(super) fn would_widen(step: &Step, rule: &Rule) -> bool {
    let other = match step {
        Step::Grant(other) if other.is_allow() => other,
        Step::Revoke(other) if !other.is_allow() => other,
        _ => return false,
    };
    let may_overlap = |(first, second): (Target, Target)| first.may_overlap(&second);
    let folded = Target::new(&other.target.folded()).zip(Target::new(&rule.target.folded()));
    other.action == rule.action && (rule.action == Action::Admin || folded.is_none_or(may_overlap))
}

/// This is asked of every pair of a user's changes, so it gives up early.
fn is_plainly_inside(inner: &Target, outer: &Target) -> bool {
    const MAX_STEPS: usize = 2_000;
    Comparer::with_limit(MAX_STEPS).is_inside(inner, &[outer])
}
