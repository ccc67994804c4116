//! The changes that take one node to the desired state.

use std::collections::HashSet;

use super::restriction::takes_access;
use super::rules::{KeptRule, RulePlanner};
use super::{Actual, Cause, Change, CredentialNeeds, Desired, Intent, Refusal, Step, Transport, guards};
use crate::access::{Rules, Username};

#[derive(Debug, Default)]
pub struct Draft {
    pub changes: Vec<Change>,
    pub refusals: Vec<Refusal>,
    pub kept_rules: Vec<KeptRule>,
    /// Users that nothing declares or ignores, and that stay.
    pub undeclared: Vec<Username>,
}

/// The whole plan. Nothing of it may be applied while it has a refusal.
pub fn draft(desired: &Desired, actual: &Actual) -> Draft {
    let mut draft = unguarded_draft(desired, actual);
    draft.refusals.append(&mut guards::check(desired, actual, &draft.changes));
    draft.without_repeated_drops(actual.transport)
}

/// The users that can do something on the node that they should no longer be able to.
pub fn users_with_excess_access(desired: &Desired, actual: &Actual) -> Vec<Username> {
    let draft = unguarded_draft(desired, actual);
    let changed = draft.changes.iter().map(|change| &change.user);
    let candidates: HashSet<&Username> = changed.chain(draft.refusals.iter().filter_map(Refusal::user)).collect();
    let has_excess = |user: &&Username| match (actual.state.get(*user), desired.users.get(*user)) {
        (None, _) => false,
        (Some(current), Some(intent)) if intent.is_kept() => {
            actual
                .needs
                .get(*user)
                .is_some_and(|needs| needs.lock.is_some() || needs.token_revoked || needs.token_leaked)
                || takes_access(current, &intent.wanted(current))
        }
        (Some(_), _) => true,
    };
    candidates.into_iter().filter(has_excess).cloned().collect()
}

/// Users are done one at a time, since the server rewrites its whole file on each statement and
/// an account's record is the largest thing in it. Drops come last.
pub(super) fn unguarded_draft(desired: &Desired, actual: &Actual) -> Draft {
    let mut draft = Draft::default();
    let mut drops = Vec::new();
    for (user, intent) in desired.users.iter().filter(|(user, _)| !desired.ignores(user)) {
        if intent.is_kept() {
            let needs = actual.needs.get(user).copied().unwrap_or_default();
            draft.plan_user(user, intent, needs, desired, actual);
        } else if intent.is_gone() && actual.state.contains_key(user) {
            drops.push(Change::new(user, Step::DropUser, None));
        }
    }
    for user in actual.state.keys().filter(|user| desired.is_undeclared(user)) {
        if desired.prune {
            drops.push(Change::new(user, Step::DropUser, Some(Cause::Pruned)));
        } else {
            draft.undeclared.push(user.clone());
        }
    }
    draft.changes.append(&mut drops);
    draft
}

impl Draft {
    /// Over SQL the first DROP USER takes every case twin along, and a second would fail.
    pub(super) fn without_repeated_drops(mut self, transport: Transport) -> Self {
        if transport == Transport::Sql {
            let mut dropped = HashSet::new();
            self.changes.retain(|change| change.step != Step::DropUser || dropped.insert(change.user.folded()));
        }
        self
    }

    pub(super) fn plan_user(
        &mut self,
        user: &Username,
        intent: &Intent,
        needs: CredentialNeeds,
        desired: &Desired,
        actual: &Actual,
    ) {
        let none = Rules::default();
        let existing = actual.state.get(user);
        if existing.is_none() && (needs.uncreatable || !intent.may_be_created()) {
            return;
        }
        let is_recreated = needs.token == Some(Cause::Recreate);
        let steps = credential_steps(needs, existing.is_some());
        self.changes.extend(steps.into_iter().map(|(step, cause)| Change::new(user, step, cause)));

        let wanted = intent.wanted(existing.unwrap_or(&none));
        let current = existing.filter(|_| !is_recreated).unwrap_or(&none);
        if *current == *wanted {
            let unknown = current.iter().filter(|rule| !desired.manages(&rule.action));
            self.kept_rules.extend(unknown.map(|rule| KeptRule::UnknownAction(user.clone(), rule.clone())));
            return;
        }
        let mut planner = RulePlanner {
            user,
            transport: actual.transport,
            is_account_in_use: desired.account_in_use.as_ref() == Some(user),
            desired,
            keep_unknown: *intent != Intent::Disabled,
            kept_rules: &mut self.kept_rules,
            refusals: &mut self.refusals,
        };
        self.changes.append(&mut planner.changes(current, &wanted));
    }
}

/// The steps that come before a user's rules.
fn credential_steps(needs: CredentialNeeds, exists: bool) -> Vec<(Step, Option<Cause>)> {
    let mut steps = Vec::new();
    if !exists {
        steps.push((Step::CreateUser, None));
    } else if needs.token == Some(Cause::Recreate) {
        steps.extend([(Step::DropUser, needs.token), (Step::CreateUser, needs.token)]);
    } else {
        let caused =
            [(Step::ResetSalt, needs.salt), (Step::SetPassword, needs.password), (Step::SetToken, needs.token)];
        steps.extend(caused.into_iter().filter(|(_, cause)| cause.is_some()));
        if needs.token_revoked || needs.token_leaked {
            steps.push((Step::RevokeToken, needs.token_leaked.then_some(Cause::Rotation)));
        }
    }
    // The token goes first, because the locked password is derived from the hash of the token that replaces it.
    if let Some(lock) = needs.lock {
        if lock.token.is_some() {
            steps.push((Step::RevokeToken, lock.token));
        }
        if lock.password {
            steps.push((Step::LockPassword, Some(Cause::Disabled)));
        }
    }
    steps
}
