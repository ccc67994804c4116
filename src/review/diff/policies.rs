//! Whether the policies still forbid all that they did. A change that cannot be proved harmless counts as a weakening.

use std::collections::HashMap;

use super::change::CausedChanges;
use super::change::{ChangeKind, ChangedLine, PolicyChange, Revision};
use super::settings::is_subset;
use crate::access::{Action, Comparer, Target};
use crate::diagnostic::Origin;
use crate::manifest::kinds::{PolicyRuleSpec, UserSelector};
use crate::manifest::{Policy, PolicyRule, Resolved, ServerUsers, User};
use crate::review::policy::{binds, is_tenant};

/// The rules that hold for one server.
pub(super) struct ServerPolicies<'a> {
    namespace: Option<&'a str>,
    policies: Vec<&'a Policy>,
    rules: Vec<(&'a Policy, &'a PolicyRule)>,
    by_name: HashMap<(&'a str, &'a str), (&'a Policy, &'a PolicyRule)>,
}

impl<'a> ServerPolicies<'a> {
    pub fn of(resolved: &'a Resolved, server_users: &'a ServerUsers) -> Self {
        let namespace = server_users.namespace.as_deref();
        let policies = resolved.policies.iter().filter(|policy| policy.governs(namespace)).collect::<Vec<_>>();
        let rules: Vec<_> =
            policies.iter().flat_map(|&policy| policy.rules.iter().map(move |rule| (policy, rule))).collect();
        let by_name =
            rules.iter().map(|&(policy, rule)| ((policy.name(), &*rule.written.name), (policy, rule))).collect();
        Self { namespace, policies, rules, by_name }
    }

    pub fn compare(&self, head: &Self) -> CausedChanges {
        let mut found = CausedChanges::new();
        for &(policy, rule) in self.rules.iter().filter(|(_, rule)| !head.implies(rule)) {
            let (detail, cause) = match head.same_named(policy, rule) {
                None => ("is gone".to_owned(), ChangedLine::new(Revision::Base, rule.origin.clone())),
                Some((_, new)) => {
                    let (field, detail) = weakening(rule, new);
                    (detail, ChangedLine::new(Revision::Head, field_of(new, field)))
                }
            };
            found.push((ChangeKind::WeakenPolicy(change(policy, rule, detail)), cause));
        }
        for &(policy, rule) in head.rules.iter().filter(|(_, rule)| !self.implies(rule)) {
            let detail = if self.same_named(policy, rule).is_some() { "forbids more" } else { "is new" };
            let cause = ChangedLine::new(Revision::Head, rule.origin.clone());
            found.push((ChangeKind::TightenPolicy(change(policy, rule, detail.to_owned())), cause));
        }
        for (policy, field) in self.grant_demands_beyond(head) {
            let detail = format!("no longer demands `{field}` as it did");
            found.push(grant_change(ChangeKind::WeakenPolicy, Revision::Base, policy, field, detail));
        }
        for (policy, field) in head.grant_demands_beyond(self) {
            let detail = format!("demands more by `{field}`");
            found.push(grant_change(ChangeKind::TightenPolicy, Revision::Head, policy, field, detail));
        }
        found
    }

    /// The fields of `grants` by which these policies together demand more than the others do.
    fn grant_demands_beyond(&self, other: &Self) -> impl Iterator<Item = (&'a Policy, &'static str)> {
        let wants_reason = |side: &Self| side.policies.iter().copied().find(|policy| policy.grants_need_reason);
        let shortest = |side: &Self| {
            let limits =
                side.policies.iter().filter_map(|&policy| Some((policy.grants_expire_within.as_ref()?.0, policy)));
            limits.min_by_key(|(limit, _)| *limit)
        };
        let reason = wants_reason(self).filter(|_| wants_reason(other).is_none());
        let limit = shortest(self).filter(|(own, _)| shortest(other).is_none_or(|(theirs, _)| *own < theirs));
        let reason = reason.map(|policy| (policy, "requireReason"));
        reason.into_iter().chain(limit.map(|(_, policy)| (policy, "expireWithin")))
    }

    /// The rules from which a user has been freed by a change to its own labels or namespace.
    pub fn exemptions_gained(&self, head: &Self, old: &User, new: &User) -> CausedChanges {
        if old.manifest.metadata == new.manifest.metadata {
            return CausedChanges::new();
        }
        let escaped = head.rules.iter().filter(|(policy, rule)| {
            binds(rule, old, is_tenant(policy, self.namespace, old))
                && !binds(rule, new, is_tenant(policy, head.namespace, new))
        });
        let field = if old.manifest.metadata.labels == new.manifest.metadata.labels { "namespace" } else { "labels" };
        let cause = ChangedLine::new(Revision::Head, new.manifest.origin.field(format!("metadata.{field}")));
        let detail = format!("no longer binds these users, by a change to their {field}");
        escaped
            .map(|(policy, rule)| (ChangeKind::WeakenPolicy(change(policy, rule, detail.clone())), cause.clone()))
            .collect()
    }

    fn same_named(&self, policy: &Policy, rule: &PolicyRule) -> Option<(&'a Policy, &'a PolicyRule)> {
        self.by_name.get(&(policy.name(), rule.written.name.as_str())).copied()
    }

    /// Whether these rules forbid all that `rule` does. Several may do so together, whatever their names.
    fn implies(&self, rule: &PolicyRule) -> bool {
        let as_strict = self.rules.iter().map(|(_, own)| *own).filter(|own| weaker_field(rule, own).is_none());
        uncovered(rule, &as_strict.collect::<Vec<_>>()).is_none()
    }
}

fn change(policy: &Policy, rule: &PolicyRule, detail: String) -> PolicyChange {
    PolicyChange { policy: policy.name().to_owned(), rule: rule.written.name.clone(), detail }
}

fn grant_change(
    kind: fn(PolicyChange) -> ChangeKind,
    revision: Revision,
    policy: &Policy,
    field: &str,
    detail: String,
) -> (ChangeKind, ChangedLine) {
    let change = PolicyChange { policy: policy.name().to_owned(), rule: "grants".to_owned(), detail };
    (kind(change), ChangedLine::new(revision, policy.origin.field(format!("spec.grants.{field}"))))
}

fn field_of(rule: &PolicyRule, field: &str) -> Origin {
    rule.origin.field(format!("{}.{field}", rule.origin.path()))
}

/// The field by which `new` forbids less than `old`, and how.
fn weakening(old: &PolicyRule, new: &PolicyRule) -> (&'static str, String) {
    if let Some((field, detail)) = weaker_field(old, new) {
        return (field, detail.to_owned());
    }
    let Some((action, target)) = uncovered(old, &[new]) else { return ("name", "forbids less".to_owned()) };
    let field = if new.forbidden.iter().any(|(kept, _)| kept == action) { "targets" } else { "actions" };
    (field, format!("no longer forbids `{action}` on all of `{target}`"))
}

fn weaker_field(old: &PolicyRule, new: &PolicyRule) -> Option<(&'static str, &'static str)> {
    // Without `..`, so that a new field does not compile until it is compared. The callers compare actions and targets.
    let PolicyRuleSpec { users, except, name: _, message: _, actions: _, targets: _, expire_within: _ } = &new.written;
    if !users.is_empty() && (old.written.users.is_empty() || !are_among(&old.written.users, users)) {
        Some(("users", "binds fewer users"))
    } else if !are_among(except, &old.written.except) {
        Some(("except", "exempts more users"))
    } else {
        (new.expire_within > old.expire_within).then_some(("expireWithin", "permits the access for longer"))
    }
}

fn uncovered<'a>(rule: &'a PolicyRule, others: &[&PolicyRule]) -> Option<&'a (Action, Target)> {
    let comparer = Comparer::for_rules(rule.forbidden.len());
    rule.forbidden.iter().find(|(action, target)| {
        let theirs = others.iter().flat_map(|other| &other.forbidden).filter(|(other, _)| other == action);
        !comparer.near(target, theirs.map(|(_, target)| target)).is_ok_and(|near| comparer.is_inside(target, &near))
    })
}

/// Whether `wide` select every user that `narrow` do.
fn are_among(narrow: &[UserSelector], wide: &[UserSelector]) -> bool {
    let patterns = |selector: &UserSelector| match selector.names.as_slice() {
        [] => vec![Target::everything()],
        names => names.iter().filter_map(|name| Target::new(name)).collect(),
    };
    let comparer = Comparer::default();
    narrow.iter().all(|narrow| {
        let admits = |UserSelector { labels, namespaces, names: _ }: &&UserSelector| {
            labels.iter().all(|(key, value)| narrow.labels.get(key) == Some(value))
                && (namespaces.is_empty()
                    || (!narrow.namespaces.is_empty() && is_subset(&narrow.namespaces, namespaces)))
        };
        let names: Vec<_> = wide.iter().filter(admits).flat_map(patterns).collect();
        patterns(narrow).iter().all(|name| comparer.is_inside(name, &names.iter().collect::<Vec<_>>()))
    })
}
