//! The rules of a user that may lose access and must not gain any.

use crate::access::{Comparer, Rule, Rules, Scope, Target, TooComplex};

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

    /// No deny is removed, so the result allows nothing that `current` does not.
    pub fn apply_to(&self, current: &Rules) -> Rules {
        let comparer = Comparer::for_a_pass(current.count() + self.declared.count());
        let (kept, revoked): (Vec<&Rule>, Vec<&Rule>) = current.iter().partition(|rule| self.keeps(rule, &comparer));
        // A declared allow inside a revoked one is no gain. Without it, narrowing a pattern would take away too much.
        let replaces = |declared: &&Rule| {
            current.counterpart(declared).is_none()
                && self.is_within_bounds(declared, &comparer)
                && is_inside_allows(declared, revoked.iter().copied(), &comparer)
        };
        let added = self.declared.iter().filter(|rule| !rule.is_allow() || replaces(rule));
        let added: Vec<&Rule> = added.filter(|rule| current.counterpart(rule) != Some(rule)).collect();
        if revoked.is_empty() && added.is_empty() {
            return current.clone();
        }
        kept.into_iter().chain(added).cloned().collect()
    }

    /// An allow that is revoked, and a declared one that is held back although it covers some of the same names.
    pub fn first_lapse<'a>(&'a self, current: &'a Rules) -> Option<(&'a Rule, &'a Rule)> {
        let after = self.apply_to(current);
        if after == *current {
            return None;
        }
        let comparer = Comparer::for_a_pass(current.count() + self.declared.count());
        let is_missing = |rule: &&Rule| rule.is_allow() && after.counterpart(rule).is_none();
        let held_back = Vec::from_iter(self.declared.iter().filter(is_missing));
        current.iter().filter(is_missing).find_map(|old| {
            let overlaps = |new: &&&Rule| new.action == old.action && comparer.overlap(&new.target, &old.target);
            Some((old, *held_back.iter().find(overlaps)?))
        })
    }

    fn keeps(&self, rule: &Rule, comparer: &Comparer) -> bool {
        if !rule.is_allow() {
            return true;
        }
        let may_stay_undeclared = match &self.undeclared_allows {
            UndeclaredAllows::Revoke => false,
            UndeclaredAllows::RevokeWithin(scope) => !scope.is_reached_by(rule, comparer),
        };
        self.is_within_bounds(rule, comparer) && (may_stay_undeclared || is_given_by(rule, &self.declared, comparer))
    }

    fn is_within_bounds(&self, rule: &Rule, comparer: &Comparer) -> bool {
        self.bounds.as_ref().is_none_or(|bounds| bounds.contains(rule, comparer))
    }
}

/// Whether going from `current` to `wanted` may take any access away.
pub(super) fn takes_access(current: &Rules, wanted: &Rules) -> bool {
    let comparer = Comparer::for_a_pass(current.count() + wanted.count());
    let is_new_deny = |rule: &&Rule| !rule.is_allow() && current.counterpart(rule) != Some(rule);
    let meets_an_allow = |deny: &Rule| {
        let overlaps = |near: Vec<&Target>| near.iter().any(|target| comparer.overlap(target, &deny.target));
        allows_near(deny, current.iter(), &comparer).map_or(true, overlaps)
    };
    current.iter().any(|rule| rule.is_allow() && !is_given_by(rule, wanted, &comparer))
        || wanted.iter().filter(is_new_deny).any(meets_an_allow)
}

/// Whether the allows of `rules` cover all that `allow` does.
fn is_given_by(allow: &Rule, rules: &Rules, comparer: &Comparer) -> bool {
    rules.counterpart(allow).is_some_and(Rule::is_allow) || is_inside_allows(allow, rules.iter(), comparer)
}

fn is_inside_allows<'a>(allow: &Rule, rules: impl Iterator<Item = &'a Rule>, comparer: &Comparer) -> bool {
    allows_near(allow, rules, comparer).is_ok_and(|near| !near.is_empty() && comparer.is_inside(&allow.target, &near))
}

/// The targets on which `rules` allow the action of `like`, and which may share a name with its target.
fn allows_near<'a>(
    like: &Rule,
    rules: impl Iterator<Item = &'a Rule>,
    comparer: &Comparer,
) -> Result<Vec<&'a Target>, TooComplex> {
    let allows = rules.filter(|rule| rule.is_allow() && rule.action == like.action);
    comparer.near(&like.target, allows.map(|rule| &rule.target))
}
