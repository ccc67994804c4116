//! The changes to one user's rules, in the order that keeps both promises:
//!
//! 1. Nobody can do what both the old and the new rules forbid.
//! 2. Nobody loses what both allow.
//!
//! Denies are added before any allow is, and removed after every old allow has gone.

use std::collections::BTreeMap;

use super::{Cause, Change, Refusal, Step, Transport};
use crate::access::{Action, Rule, Rules, Username};

/// A rule that stays although no manifest asks for it.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum KeptRule {
    #[error("user `{0}` has `{1}`, an action that this version does not know; it is kept")]
    UnknownAction(Username, Rule),
    #[error("user `{0}` keeps `{1}`, which matches no table: revoking it would also remove its lower-case twin")]
    DeadTwin(Username, Rule),
    #[error("user `{0}` keeps `{1}`, which matches nothing and which SQL cannot revoke")]
    Unrevocable(Username, Rule),
    #[error("user `{0}` keeps `{1}`: changing its budget over SQL would lock out the account in use")]
    OwnBudget(Username, Rule),
}

impl KeptRule {
    pub fn user(&self) -> &Username {
        let (Self::UnknownAction(user, _)
        | Self::DeadTwin(user, _)
        | Self::Unrevocable(user, _)
        | Self::OwnBudget(user, _)) = self;
        user
    }
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Phase {
    DeadRules,
    AddDenies,
    AddAllows,
    RemoveAllows,
    RemoveDenies,
}

pub(super) struct RulePlanner<'a> {
    pub user: &'a Username,
    pub transport: Transport,
    pub is_own: bool,
    pub keep_unknown: bool,
    pub kept_rules: &'a mut Vec<KeptRule>,
    pub refusals: &'a mut Vec<Refusal>,
}

/// The rules that one REVOKE would remove, and the one that is wanted in their place.
type Group<'a> = (Vec<&'a Rule>, Option<&'a Rule>);

type Steps = Vec<(Phase, Step, Option<Cause>)>;

impl RulePlanner<'_> {
    pub(super) fn changes(&mut self, old: &Rules, new: &Rules) -> Vec<Change> {
        let mut groups: BTreeMap<(&Action, String), Group> = BTreeMap::new();
        let transport = self.transport;
        let spelling = |rule: &Rule| {
            if transport == Transport::Sql { rule.target.folded() } else { rule.target.as_str().to_owned() }
        };
        for rule in old.iter() {
            if self.can_revoke(rule, new) {
                groups.entry((&rule.action, spelling(rule))).or_default().0.push(rule);
            }
        }
        for rule in new.iter().filter(|rule| !matches!(rule.action, Action::Unknown(_))) {
            groups.entry((&rule.action, spelling(rule))).or_default().1 = Some(rule);
        }
        let mut steps = Steps::new();
        for (held, wanted) in groups.into_values() {
            self.plan_group(&held, wanted, &mut steps);
        }
        steps.sort_by_key(|(phase, ..)| *phase);
        steps.into_iter().map(|(_, step, cause)| Change::new(self.user, step, cause)).collect()
    }

    fn can_revoke(&mut self, rule: &Rule, new: &Rules) -> bool {
        let (user, over_sql) = (self.user.clone(), self.transport == Transport::Sql);
        match &rule.action {
            // An action is a bare word in SQL, so any other text could not be sent safely.
            Action::Unknown(name)
                if self.keep_unknown || !name.bytes().all(|byte| byte.is_ascii_alphabetic() || byte == b'_') =>
            {
                self.kept_rules.push(KeptRule::UnknownAction(user, rule.clone()));
            }
            // These come from an auth file. REVOKE refuses their targets, and Buddy would rewrite one with a slash.
            Action::Admin if over_sql && !rule.target.is_everything() && rule.is_allow() && !new.is_admin() => {
                self.refusals.push(Refusal::UnrevocableAdmin { user, rule: rule.clone() });
            }
            action
                if over_sql
                    && (rule.target.as_str().contains('/')
                        || (*action == Action::Admin && !rule.target.is_everything())) =>
            {
                self.kept_rules.push(KeptRule::Unrevocable(user, rule.clone()));
            }
            _ => return true,
        }
        false
    }

    fn plan_group(&mut self, held: &[&Rule], wanted: Option<&Rule>, steps: &mut Steps) {
        let is_dead = |rule: &&Rule| {
            rule.target.is_dead_for(&rule.action) && wanted.is_none_or(|wanted| wanted.target != rule.target)
        };
        let (dead, live): (Vec<&Rule>, Vec<&Rule>) = held.iter().copied().partition(is_dead);
        let old = live.first().copied();
        // Cluster names keep their case, so their twins all have effect and no order of statements is safe.
        if let Some(twin) = live.iter().find(|rule| wanted.or(old).is_some_and(|first| first.target != rule.target)) {
            self.refusals.push(Refusal::TargetTwin { user: self.user.clone(), rule: (*twin).clone() });
            return;
        }
        let mut push =
            |phase, step: fn(Rule) -> Step, rule: &Rule, cause| steps.push((phase, step(rule.clone()), cause));
        let adding = |rule: &Rule| if rule.is_allow() { Phase::AddAllows } else { Phase::AddDenies };
        match (old, wanted) {
            (None, wanted) => {
                dead.iter().take(1).for_each(|rule| push(Phase::DeadRules, Step::Revoke, rule, None));
                wanted.iter().for_each(|rule| push(adding(rule), Step::Grant, rule, None));
            }
            (Some(old), None) => {
                push(if old.is_allow() { Phase::RemoveAllows } else { Phase::RemoveDenies }, Step::Revoke, old, None)
            }
            (Some(old), Some(new)) if old == new => {
                self.kept_rules.extend(dead.iter().map(|rule| KeptRule::DeadTwin(self.user.clone(), (*rule).clone())));
            }
            (Some(old), Some(new)) => {
                let lapses = old.effect == new.effect && self.transport == Transport::Sql;
                if lapses && self.is_own && old.action == Action::Admin {
                    return self.kept_rules.push(KeptRule::OwnBudget(self.user.clone(), old.clone()));
                }
                let phase = if old.is_allow() { adding(new) } else { Phase::RemoveDenies };
                let cause = lapses.then_some(Cause::Budget);
                push(phase, Step::Revoke, old, cause);
                push(phase, Step::Grant, new, cause);
            }
        }
    }
}
