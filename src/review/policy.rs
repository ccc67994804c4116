//! Checks users against the policies of their server's namespace.

use jiff::Timestamp;
use rayon::prelude::*;

use super::Period;
use super::active_entries::ActiveEntries;
use super::user_entry::UserEntry;
use crate::access::{Action, Comparer, Pattern, Target, TooComplex};
use crate::diagnostic::{Code, Diagnostics};
use crate::manifest::kinds::{UserSelector, may_share_namespace};
use crate::manifest::{Policy, PolicyRule, ServerUsers, User};

const CODE: Code = Code::PolicyViolation;

pub fn check_policies(policies: &[Policy], server_users: &ServerUsers, now: Timestamp, diagnostics: &mut Diagnostics) {
    if policies.is_empty() {
        return;
    }
    let check = |user| {
        let mut own = Diagnostics::default();
        check_user(policies, server_users.namespace.as_deref(), user, now, &mut own);
        (own.iter().count() > 0).then_some(own)
    };
    for own in server_users.users.par_iter().filter_map(check).collect::<Vec<_>>() {
        diagnostics.append(own);
    }
}

/// Reports and returns each rule that `user` breaks now or in a later time window. `namespace` is its server's.
///
/// A user that passes now passes at any later time too, so the check need not be repeated.
pub fn check_user<'a>(
    policies: &'a [Policy],
    namespace: Option<&str>,
    user: &User,
    now: Timestamp,
    diagnostics: &mut Diagnostics,
) -> Vec<&'a PolicyRule> {
    let mut breached = Vec::new();
    let is_trusted = may_share_namespace(namespace, user.manifest.metadata.namespace.as_deref());
    let rule_count = user.entry_count();
    let comparer = if is_trusted { Comparer::for_rules(rule_count) } else { Comparer::for_a_pass(rule_count) };
    for policy in policies.iter().filter(|policy| policy.governs(namespace)) {
        let is_tenant = is_tenant(policy, namespace, user);
        for policy_rule in policy.rules.iter().filter(|policy_rule| binds(policy_rule, user, is_tenant)) {
            let Some(breach) = Action::known().find_map(|action| breach_of(policy_rule, &action, user, now, &comparer))
            else {
                continue;
            };
            let rule = &policy_rule.written;
            let message =
                format!("{}, against rule `{}` of policy `{}`", breach.describe(policy_rule), rule.name, policy.name());
            let mut help = rule.message.clone().unwrap_or_else(|| match policy_rule.expire_within {
                Some(_) => "give the entry an earlier `expiresAt`, or a `notBefore` too".into(),
                None => format!("remove or deny that access, or add the user to `except` at {}", policy_rule.origin),
            });
            if is_tenant && !binds(policy_rule, user, false) {
                help += "; the user is a tenant's, so its labels do not exempt it";
            }
            diagnostics.error(CODE, breach.allow.origin(), message, help);
            breached.push(policy_rule);
        }
    }
    breached
}

/// Whether a policy with errors could be about `user` once it is fixed. Its exceptions may be what is wrong.
pub fn may_bind(policy: &Policy, namespace: Option<&str>, user: &User) -> bool {
    let is_tenant = is_tenant(policy, namespace, user);
    policy.rules.iter().any(|policy_rule| is_selected(policy_rule, user, is_tenant))
}

/// What the policies let `user` have only for a while.
pub fn temporary_for(policies: &[Policy], namespace: Option<&str>, user: &User) -> Vec<(Action, Target)> {
    let temporary = rules_for(policies, namespace, user).filter(|(_, rule)| rule.expire_within.is_some());
    temporary.flat_map(|(_, rule)| rule.forbidden.clone()).collect()
}

/// The rules that bind `user`. `namespace` is its server's.
pub(super) fn rules_for<'a>(
    policies: &'a [Policy],
    namespace: Option<&'a str>,
    user: &'a User,
) -> impl Iterator<Item = (&'a Policy, &'a PolicyRule)> {
    policies.iter().filter(move |policy| policy.governs(namespace)).flat_map(move |policy| {
        let is_tenant = is_tenant(policy, namespace, user);
        policy.rules.iter().filter(move |rule| binds(rule, user, is_tenant)).map(move |rule| (policy, rule))
    })
}

pub(super) fn is_tenant(policy: &Policy, namespace: Option<&str>, user: &User) -> bool {
    let trusted = namespace.or(policy.metadata.namespace.as_deref());
    !may_share_namespace(trusted, user.manifest.metadata.namespace.as_deref())
}

pub(super) fn binds(policy_rule: &PolicyRule, user: &User, is_tenant: bool) -> bool {
    is_selected(policy_rule, user, is_tenant)
        && !policy_rule.written.except.iter().any(|selector| selects(selector, user, is_tenant, false))
}

fn is_selected(policy_rule: &PolicyRule, user: &User, is_tenant: bool) -> bool {
    let selectors = &policy_rule.written.users;
    selectors.is_empty() || selectors.iter().any(|selector| selects(selector, user, is_tenant, true))
}

/// A tenant's labels cannot be trusted, and a namespace that a file leaves out is not known. Both count as `in_doubt`.
fn selects(selector: &UserSelector, user: &User, is_tenant: bool, in_doubt: bool) -> bool {
    let UserSelector { names, labels, namespaces } = selector;
    let metadata = &user.manifest.metadata;
    let has_labels = || labels.iter().all(|(key, value)| metadata.labels.get(key) == Some(value));
    (labels.is_empty() || if is_tenant { in_doubt } else { has_labels() })
        && (namespaces.is_empty() || metadata.namespace.as_ref().map_or(in_doubt, |own| namespaces.contains(own)))
        && (names.is_empty() || names.iter().any(|text| Pattern::new(text).matches(user.username.as_str())))
}

struct Breach<'a> {
    allow: UserEntry<'a>,
    /// `None` where the patterns are too complex to prove that there is none.
    table: Option<String>,
    period: Period,
}

/// The first unbroken stretch with forbidden access that is longer than the rule permits.
fn breach_of<'a>(
    policy_rule: &PolicyRule,
    action: &Action,
    user: &'a User,
    now: Timestamp,
    comparer: &Comparer,
) -> Option<Breach<'a>> {
    let forbidden = || policy_rule.forbidden.iter().filter(|(other, _)| other == action).map(|(_, target)| target);
    forbidden().next()?;
    // Most users have no allow that comes near a forbidden target, and need no closer look.
    let may_reach = |item: &UserEntry| {
        let rule = item.rule();
        rule.is_allow() && rule.action == *action && forbidden().any(|target| target.may_overlap(&rule.target))
    };
    let suspect = UserEntry::all(user).find(may_reach)?;
    let entry_count = user.entry_count();
    let mut stretch: Option<Period> = None;
    for period in Period::all_for([user], now) {
        if comparer.spend(entry_count).is_err() {
            return Some(Breach { allow: suspect, table: None, period });
        }
        let active = ActiveEntries::of(Some(user), action, period.start.unwrap_or(now));
        let reached = active.allows.by_target().find_map(|(allowed, entries)| {
            let denied = active.denies.near(allowed);
            let table = match comparer.near(allowed, forbidden()) {
                Ok(near) => {
                    near.iter().find_map(|target| comparer.example(&[allowed, target], &denied).transpose())?.ok()
                }
                Err(TooComplex) => None,
            };
            Some((*entries.first()?, table))
        });
        stretch = reached.as_ref().map(|_| Period { end: period.end, ..stretch.unwrap_or(period) });
        if let Some(((allow, table), period)) = reached.zip(stretch) {
            let lasts = period.end.map(|end| end.duration_since(period.start.unwrap_or(now)).unsigned_abs());
            if lasts.zip(policy_rule.expire_within).is_none_or(|(lasts, permitted)| lasts > permitted) {
                return Some(Breach { allow, table, period });
            }
        }
    }
    None
}

impl Breach<'_> {
    fn describe(&self, policy_rule: &PolicyRule) -> String {
        let user = &self.allow.user.username;
        let action = &self.allow.rule().action;
        let mut text = match &self.table {
            None => format!("user `{user}` may have `{action}` by patterns that are too complex to compare"),
            Some(_) if action.is_server_wide() => format!("user `{user}` has `{action}`"),
            Some(table) => format!("user `{user}` has `{action}` on `{table}`"),
        };
        if self.table.as_deref() != Some(self.allow.target().as_str()) && !action.is_server_wide() {
            text += &format!(" by `{}`", self.allow.target());
        }
        if let Some(role) = self.allow.role_chain().first() {
            text += &format!(" through role `{role}`");
        }
        if let Some(start) = self.period.start {
            text += &format!(" from {start}");
        }
        if let Some(limit) = &policy_rule.written.expire_within {
            text += &format!(" for longer than {limit}");
        }
        text
    }
}
