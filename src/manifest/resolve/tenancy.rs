//! What a namespace other than the server's own may declare on it.

use std::collections::HashSet;
use std::time::Duration;

use super::target::normalise_target;
use super::time::parse_duration;
use super::{Server, User};
use crate::access::{Action, Comparer, Pattern, Rule, Scope, Username};
use crate::diagnostic::{Code, Diagnostics, Origin, Severity};
use crate::manifest::kinds::Tenant;

const CODE: Code = Code::OutsideTenancy;
const HELP: &str = "keep within the server's `spec.tenants`, or ask its owner to widen them";

/// `None` is no limit.
#[derive(Clone, Copy, Debug, Default)]
#[cfg_attr(not(feature = "operator"), allow(dead_code, reason = "only the operator counts users and rotations"))]
pub struct TenantLimits {
    pub max_users: Option<usize>,
    pub max_rules: Option<usize>,
    pub min_rotation_interval: Option<Duration>,
}

impl Server {
    /// A file without a namespace may land in the server's.
    pub fn trusts(&self, namespace: Option<&str>) -> bool {
        crate::manifest::kinds::may_share_namespace(namespace, self.manifest.metadata.namespace.as_deref())
    }

    /// What one user of one namespace may be allowed.
    ///
    /// The error says why the user may not be declared at all. It reveals no pattern and no account, since a tenant reads it.
    pub fn allowance(&self, namespace: &str, user: &Username) -> Result<Scope, String> {
        let mut tenants: Vec<_> = self.tenants_of(namespace).collect();
        if tenants.is_empty() {
            return Err(format!("namespace `{namespace}` is not a tenant of server `{}`", self.manifest.metadata.name));
        }
        tenants.retain(|tenant| permits_name(tenant, user));
        let is_admin = self.admin.as_ref().is_some_and(|admin| admin.folded() == user.folded());
        if tenants.is_empty() || is_admin || self.ignores(user) {
            return Err(format!("namespace `{namespace}` may not declare a user named `{user}`"));
        }
        let mut allowed = Vec::new();
        for tenant in tenants {
            for action in tenant.actions.iter().map(|&name| Action::from(name)) {
                let targets =
                    tenant.targets.iter().flat_map(|text| normalise_target(&action, text).unwrap_or_default());
                allowed.extend(targets.map(|target| (action.clone(), target)));
            }
        }
        Ok(Scope(allowed))
    }

    /// Entries add up, so of those that permit the name, the most generous sets each limit.
    pub fn limits(&self, namespace: &str, user: &Username) -> TenantLimits {
        let tenants: Vec<_> = self.tenants_of(namespace).filter(|tenant| permits_name(tenant, user)).collect();
        let highest = |limit: fn(&Tenant) -> Option<u32>| {
            let limits: Option<Vec<_>> = tenants.iter().map(|tenant| limit(tenant)).collect();
            limits?.into_iter().max().map(|limit| limit as usize)
        };
        let intervals = tenants.iter().map(|tenant| parse_duration(tenant.min_rotation_interval.as_ref()?).ok());
        TenantLimits {
            max_users: highest(|tenant| tenant.max_users),
            max_rules: highest(|tenant| tenant.max_rules),
            min_rotation_interval: intervals.min().flatten(),
        }
    }

    /// Files do not show a namespace's labels, so any selector may match. The operator first replaces each with names.
    fn tenants_of(&self, namespace: &str) -> impl Iterator<Item = &Tenant> {
        self.manifest.spec.tenants.iter().filter(move |tenant| {
            tenant.namespace_selector.is_some() || tenant.namespaces.iter().any(|listed| listed == namespace)
        })
    }

    /// Reports what `user` asks for beyond its namespace's allowance, now or in any time window.
    pub fn check_tenancy(&self, user: &User, severity: Severity, diagnostics: &mut Diagnostics) {
        let namespace = user.manifest.metadata.namespace.as_deref();
        let Some(namespace) = namespace.filter(|_| !self.trusts(namespace)) else { return };
        let mut report = |origin: Origin, cause: String| diagnostics.add(severity, CODE, origin, cause, HELP);
        match self.allowance(namespace, &user.username) {
            Err(cause) => report(user.username_origin(), cause),
            Ok(allowance) => {
                let max_rules = self.limits(namespace, &user.username).max_rules;
                if let Some(limit) = max_rules.filter(|limit| user.distinct_rules().len() > *limit) {
                    let cause =
                        format!("a user of namespace `{namespace}` may have {limit} rules, and this one has more");
                    return report(user.username_origin(), cause);
                }
                let comparer = Comparer::for_a_pass(user.entry_count());
                for (entry, role) in user.all_entries().filter(|(entry, _)| !allowance.contains(&entry.rule, &comparer))
                {
                    let Rule { action, target, .. } = &entry.rule;
                    let mut cause = format!("namespace `{namespace}` may not allow `{action}` on `{target}`");
                    if comparer.is_exhausted() {
                        cause += ": the user's patterns are too complex to compare, and the rest went unchecked";
                        return report(user.origin_of(entry, role), cause);
                    }
                    let lower_case = target.lower_case_twin().map(|target| Rule { target, ..entry.rule.clone() });
                    if lower_case.is_some_and(|rule| allowance.contains(&rule, &comparer)) {
                        cause += ", which in plain mode is not the same table as its lower-case name";
                    }
                    report(user.origin_of(entry, role), cause);
                }
            }
        }
    }
}

impl User {
    /// Those of every time window.
    pub fn distinct_rules(&self) -> HashSet<&Rule> {
        self.all_entries().map(|(entry, _)| &entry.rule).collect()
    }
}

fn permits_name(tenant: &Tenant, user: &Username) -> bool {
    tenant.usernames.iter().any(|text| Pattern::new(text).matches(user.as_str()))
}

#[cfg(test)]
mod tests {
    use crate::diagnostic::{Code, Severity};
    use crate::manifest::Resolved;

    const SERVER: &str = "
apiVersion: manticore-auth.dev/v1alpha1
kind: ManticoreServer
metadata: {name: search, namespace: search}
spec:
  admin: {username: shop_admin}
  tenants:
    - {namespaces: [shop], usernames: ['shop_*'], actions: [read, admin], targets: ['shop_*', 'log?']}
    - {namespaces: [shop], usernames: [shop_loader], actions: [write], targets: [table/Orders]}
";

    fn is_admitted(namespace: &str, username: &str, permission: &str) -> bool {
        let (_, diagnostics) = Resolved::of(&format!(
            "{SERVER}---
apiVersion: manticore-auth.dev/v1alpha1
kind: ManticoreUser
metadata: {{name: app, namespace: {namespace}}}
spec: {{serverRef: {{name: search, namespace: search}}, username: {username}, permissions: [{permission}]}}"
        ));
        assert!(!diagnostics.has_errors(), "{diagnostics:?}");
        !diagnostics
            .iter()
            .any(|diagnostic| (diagnostic.code, diagnostic.severity) == (Code::OutsideTenancy, Severity::Warning))
    }

    #[test]
    fn a_tenant_keeps_to_its_usernames() {
        assert!(is_admitted("search", "anybody", "{actions: [schema], targets: ['*']}"));
        assert!(is_admitted("shop", "shop_web", ""));
        for (namespace, username) in
            [("blog", "shop_web"), ("shop", "web"), ("shop", "Shop_web"), ("shop", "shop_ADMIN")]
        {
            assert!(!is_admitted(namespace, username, ""), "{namespace} {username}");
        }
    }

    #[test]
    fn a_pattern_must_lie_wholly_inside_an_allowed_one() {
        for (username, permission, expected) in [
            ("shop_web", "{actions: [read], targets: ['shop_eu_*', shop_X, logs, 'log?']}", true),
            ("shop_web", "{actions: [read], targets: [SHOP_X]}", false),
            ("shop_loader", "{actions: [write], targets: [Orders, 'c1:orders']}", true),
            ("shop_web", "{actions: [read], targets: ['shop*']}", false),
            ("shop_web", "{actions: [read], targets: ['shop?a']}", false),
            ("shop_web", "{actions: [read], targets: ['log%']}", false),
            ("shop_web", "{actions: [read], targets: ['log*']}", false),
            ("shop_web", "{actions: [read], targets: [source/shop_a]}", false),
            ("shop_web", "{actions: [admin], targets: ['*']}", false),
            ("shop_web", "{actions: [read], targets: [payments], notBefore: '2999-01-01T00:00:00Z'}", false),
            ("shop_web", "{actions: [schema], targets: ['*'], effect: Deny}", true),
            ("shop_web", "{actions: [write], targets: [orders]}", false),
            ("shop_loader", "{actions: [write], targets: [orders]}", true),
            ("shop_loader", "{actions: [write], targets: [shop_a]}", false),
        ] {
            assert_eq!(is_admitted("shop", username, permission), expected, "{username} {permission}");
        }
    }
}
