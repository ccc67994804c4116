//! The rules of a user that may lose access and must not gain any.

use crate::access::{Rule, Rules, Scope, Target, is_inside, overlap};

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Restriction {
    /// As much of the declaration as is known. Its denies are added, and its allows are kept where the user has them.
    pub declared: Rules,
    pub undeclared_allows: UndeclaredAllows,
    /// An allow beyond this goes, declared or not.
    pub bounds: Option<Scope>,
}

/// What becomes of the allows that a user has and [`Restriction::declared`] lacks.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum UndeclaredAllows {
    Revoke,
    /// The unknown part of the declaration may give them, so they stay unless they reach into this scope.
    RevokeWithin(Scope),
}

impl Restriction {
    pub fn at_most(declared: Rules) -> Self {
        Self { declared, undeclared_allows: UndeclaredAllows::Revoke, bounds: None }
    }

    /// No deny is removed, so the result allows nothing that `held` does not.
    pub fn apply_to(&self, held: &Rules) -> Rules {
        let (kept, revoked): (Vec<&Rule>, Vec<&Rule>) = held.iter().partition(|rule| self.keeps(rule));
        // A declared allow inside a revoked one is no gain. Without it, narrowing a pattern would take away too much.
        let replaces = |declared: &&Rule| {
            held.counterpart(declared).is_none()
                && self.is_within_bounds(declared)
                && is_inside(&declared.target, &allowed_targets(revoked.iter().copied(), declared))
        };
        let added = self.declared.iter().filter(|rule| !rule.is_allow() || replaces(rule));
        let added: Vec<&Rule> = added.filter(|rule| held.counterpart(rule) != Some(rule)).collect();
        if revoked.is_empty() && added.is_empty() {
            return held.clone();
        }
        kept.into_iter().chain(added).cloned().collect()
    }

    fn keeps(&self, rule: &Rule) -> bool {
        if !rule.is_allow() {
            return true;
        }
        let may_stay_undeclared = match &self.undeclared_allows {
            UndeclaredAllows::Revoke => false,
            UndeclaredAllows::RevokeWithin(scope) => !scope.is_reached_by(rule),
        };
        self.is_within_bounds(rule) && (may_stay_undeclared || is_given_by(rule, &self.declared))
    }

    fn is_within_bounds(&self, rule: &Rule) -> bool {
        self.bounds.as_ref().is_none_or(|bounds| bounds.contains(rule))
    }
}

/// Whether going from `held` to `wanted` may take any access away.
pub(super) fn takes_access(held: &Rules, wanted: &Rules) -> bool {
    let is_new_deny = |rule: &&Rule| !rule.is_allow() && held.counterpart(rule) != Some(rule);
    let meets_an_allow =
        |deny: &Rule| allowed_targets(held.iter(), deny).into_iter().any(|target| overlap(target, &deny.target));
    held.iter().any(|rule| rule.is_allow() && !is_given_by(rule, wanted))
        || wanted.iter().filter(is_new_deny).any(meets_an_allow)
}

/// Whether the allows of `rules` cover all that `allow` does.
fn is_given_by(allow: &Rule, rules: &Rules) -> bool {
    rules.counterpart(allow).is_some_and(Rule::is_allow)
        || is_inside(&allow.target, &allowed_targets(rules.iter(), allow))
}

/// The targets on which `rules` allow the action of `like`.
fn allowed_targets<'a>(rules: impl Iterator<Item = &'a Rule>, like: &Rule) -> Vec<&'a Target> {
    rules.filter(|rule| rule.is_allow() && rule.action == like.action).map(|rule| &rule.target).collect()
}
