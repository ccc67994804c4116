//! The changes to one user's rules, in the order that keeps both promises:
//!
//! 1. Nobody can do what both the old and the new rules forbid.
//! 2. Nobody loses what both allow.
//!
//! Denies are added before any allow is, and removed after every old allow has gone. See [`super::twins`] for the rules
//! that SQL cannot revoke one by one.

use std::collections::BTreeMap;

use super::rule_group::{Group, Phase, PhasedStep};
use super::twins::plan_mixed_groups;
use super::{Cause, Change, Desired, Refusal, Step, Transport};
use crate::access::{Action, Comparer, Rule, Rules, Username};

/// A rule that stays although no manifest asks for it.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum KeptRule {
    #[error(
        "user `{0}` has `{1}`, an action that this version does not know or that `extraActions` does not list; it is kept"
    )]
    UnknownAction(Username, Rule),
    #[error("user `{0}` keeps `{1}`, which matches nothing and which SQL cannot revoke")]
    Unrevocable(Username, Rule),
    #[error("user `{0}` keeps `{1}`: changing its budget over SQL would lock out the account in use")]
    OwnBudget(Username, Rule),
}

impl KeptRule {
    pub fn user(&self) -> &Username {
        let (Self::UnknownAction(user, _) | Self::Unrevocable(user, _) | Self::OwnBudget(user, _)) = self;
        user
    }
}

pub(super) struct RulePlanner<'a> {
    pub user: &'a Username,
    pub transport: Transport,
    pub is_account_in_use: bool,
    pub desired: &'a Desired,
    pub keep_unknown: bool,
    pub kept_rules: &'a mut Vec<KeptRule>,
    pub refusals: &'a mut Vec<Refusal>,
}

impl RulePlanner<'_> {
    pub(super) fn changes(&mut self, old: &Rules, new: &Rules) -> Vec<Change> {
        let mut by_action: BTreeMap<&Action, BTreeMap<String, Group>> = BTreeMap::new();
        let transport = self.transport;
        let spelling = |rule: &Rule| {
            if transport == Transport::Sql { rule.target.folded() } else { rule.target.as_str().to_owned() }
        };
        let mut unrevocable = Rules::default();
        for rule in old.iter() {
            if self.can_revoke(rule, new) {
                by_action.entry(&rule.action).or_default().entry(spelling(rule)).or_default().current.push(rule);
            } else {
                unrevocable.add(rule.clone());
            }
        }
        let desired = self.desired;
        let is_not_enabled = |rule: &&Rule| {
            !desired.manages(&rule.action)
                && !matches!(rule.action, Action::Unknown(_))
                && old.counterpart(rule) != Some(rule)
        };
        if let Some(rule) = new.iter().find(is_not_enabled) {
            self.refusals.push(Refusal::ActionNotEnabled { user: self.user.clone(), action: rule.action.clone() });
        }
        let is_grantable = |rule: &&Rule| desired.manages(&rule.action) && unrevocable.counterpart(rule).is_none();
        for rule in new.iter().filter(is_grantable) {
            by_action.entry(&rule.action).or_default().entry(spelling(rule)).or_default().wanted.push(rule);
        }
        let comparer = Comparer::for_a_pass(old.count() + new.count());
        let mut steps = Vec::new();
        for groups in by_action.values() {
            let (mixed, plain): (Vec<&Group>, Vec<&Group>) = groups.values().partition(|group| group.is_mixed());
            for group in &plain {
                self.plan_plain_group(group, &mut steps);
            }
            if !mixed.is_empty() {
                steps.append(&mut plan_mixed_groups(&mixed, &plain, &comparer));
            }
        }
        steps.sort_by_key(|(phase, ..)| *phase);
        steps.into_iter().map(|(_, step, cause)| Change::new(self.user, step, cause)).collect()
    }

    fn can_revoke(&mut self, rule: &Rule, new: &Rules) -> bool {
        let user = self.user.clone();
        let over_sql = self.transport == Transport::Sql;
        match &rule.action {
            // An action is a bare word in SQL, so any other text could not be sent safely.
            action
                if !self.desired.manages(action)
                    && (self.keep_unknown
                        || !action.as_str().bytes().all(|byte| byte.is_ascii_alphabetic() || byte == b'_')) =>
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
                        || (action.is_server_wide() && !rule.target.is_everything())) =>
            {
                self.kept_rules.push(KeptRule::Unrevocable(user, rule.clone()));
            }
            _ => return true,
        }
        false
    }

    fn plan_plain_group(&mut self, group: &Group, steps: &mut Vec<PhasedStep>) {
        let adding = |rule: &Rule| if rule.is_allow() { Phase::AddAllows } else { Phase::AddDenies };
        let Some(&old) = group.current.first().filter(|_| !group.keeps_all()) else {
            let missing = group.wanted.iter().filter(|rule| !group.current.contains(rule));
            return steps.extend(missing.map(|rule| (adding(rule), Step::Grant((*rule).clone()), None)));
        };
        let has_twins = group.current.len() > 1;
        let Some(new) = group.wanted.first() else {
            let phase = if old.is_allow() { Phase::RemoveAllows } else { Phase::RemoveDenies };
            return steps.push((phase, Step::Revoke(old.clone()), has_twins.then_some(Cause::CaseTwin)));
        };
        let lapses = old.effect == new.effect && self.transport == Transport::Sql;
        if lapses && self.is_account_in_use && old.action == Action::Admin {
            return self.kept_rules.push(KeptRule::OwnBudget(self.user.clone(), old.clone()));
        }
        let phase = if old.is_allow() { adding(new) } else { Phase::RemoveDenies };
        let cause = |with_twins| if has_twins { Some(with_twins) } else { lapses.then_some(Cause::Budget) };
        steps.push((phase, Step::Revoke(old.clone()), cause(Cause::CaseTwin)));
        steps.extend(group.wanted.iter().map(|rule| (phase, Step::Grant((*rule).clone()), cause(Cause::Regrant))));
    }
}
