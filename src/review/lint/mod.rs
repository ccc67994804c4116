//! Checks for what is valid but probably not meant.

mod entries;

use std::collections::HashSet;
use std::sync::Arc;

use jiff::Timestamp;

use crate::diagnostic::{Code, Diagnostics, Origin, Severity};
use crate::manifest::kinds::{IGNORE_LINT, Metadata, UserState};
use crate::manifest::{Entry, Resolved, User, suggestion};

#[derive(Clone, Copy, PartialEq, Eq)]
struct Check {
    code: Code,
    severity: Severity,
}

const SHADOWED_ALLOW: Check = Check { code: Code::ShadowedAllow, severity: Severity::Warning };
const USELESS_DENY: Check = Check { code: Code::UselessDeny, severity: Severity::Warning };
const REDUNDANT_RULE: Check = Check { code: Code::RedundantRule, severity: Severity::Warning };
const EXPIRED_ENTRY: Check = Check { code: Code::ExpiredEntry, severity: Severity::Warning };
const UNUSED_ROLE: Check = Check { code: Code::UnusedRole, severity: Severity::Warning };
const UNUSED_POLICY: Check = Check { code: Code::UnusedPolicy, severity: Severity::Warning };
const BUDGET_NOT_ENFORCED: Check = Check { code: Code::BudgetNotEnforced, severity: Severity::Note };
const CHECKS: [Check; 7] =
    [SHADOWED_ALLOW, USELESS_DENY, REDUNDANT_RULE, EXPIRED_ENTRY, UNUSED_ROLE, UNUSED_POLICY, BUDGET_NOT_ENFORCED];

/// A user or a role.
struct Holder<'a> {
    metadata: &'a Metadata,
    origin: &'a Origin,
    entries: &'a [Entry],
}

/// `resolved` must have no error: what could not be read would make sound entries look pointless.
pub fn lint(resolved: &Resolved, now: Timestamp, diagnostics: &mut Diagnostics) {
    let users: Vec<&User> = resolved.by_server.iter().flat_map(|server_users| &server_users.users).collect();
    let roles = resolved.roles.iter().map(|role| {
        let manifest = &role.manifest;
        Holder { metadata: &manifest.metadata, origin: &manifest.origin, entries: &role.entries }
    });
    let holders: Vec<_> = roles.chain(users.iter().map(|user| Holder::of(user))).collect();
    entries::check(&users, now, diagnostics);
    holders.iter().for_each(|holder| holder.check_expiry(now, diagnostics));
    for user in users.iter().filter(|user| user.state_at(now) != user.manifest.spec.state.unwrap_or(UserState::Present))
    {
        let message = format!("user `{}` has expired, and is disabled", user.username);
        let help = "write `state: Absent` to drop it, or move `expiresAt`";
        EXPIRED_ENTRY.report(
            &user.manifest.metadata,
            user.manifest.origin.field("spec.expiresAt"),
            message,
            help,
            diagnostics,
        );
    }
    check_unused(resolved, &users, diagnostics);

    let audible = holders.iter().filter(|holder| !BUDGET_NOT_ENFORCED.is_silenced(holder.metadata));
    let mut budgets = audible.flat_map(|holder| holder.entries.iter().map(move |entry| (holder, entry)));
    if let Some((holder, entry)) = budgets.find(|(_, entry)| entry.rule.budget.is_some()) {
        let origin = holder.origin.field(format!("spec.permissions[{}].budget", entry.permission));
        let (message, help) = ("the server stores budgets, and does not enforce them", "limit the rate in front of it");
        BUDGET_NOT_ENFORCED.report(holder.metadata, origin, message.into(), help, diagnostics);
    }

    let policies = resolved.policies.iter().map(|policy| (&policy.metadata, &policy.origin));
    for (metadata, origin) in holders.iter().map(|holder| (holder.metadata, holder.origin)).chain(policies) {
        let codes = CHECKS.map(|check| check.code.as_str());
        for code in silenced(metadata).filter(|code| !codes.contains(code)) {
            let help = suggestion(code, codes, format!("the checks are {}", codes.join(", ")));
            let here = origin.field(format!("metadata.annotations.{IGNORE_LINT}"));
            diagnostics.warning(Code::UnknownLint, here, format!("there is no lint check `{code}`"), help);
        }
    }
}

fn check_unused(resolved: &Resolved, users: &[&User], diagnostics: &mut Diagnostics) {
    let held: HashSet<_> = users.iter().flat_map(|user| &user.roles).map(|held| Arc::as_ptr(&held.role)).collect();
    for role in resolved.roles.iter().filter(|role| !held.contains(&Arc::as_ptr(role))) {
        let (metadata, origin) = (&role.manifest.metadata, role.manifest.origin.field("metadata.name"));
        let message = format!("no user has role `{}`", metadata.name);
        UNUSED_ROLE.report(metadata, origin, message, "remove it, or name it in a user's `roles`", diagnostics);
    }
    for policy in &resolved.policies {
        if !resolved.by_server.iter().any(|server_users| policy.governs(server_users.namespace.as_deref())) {
            let message = format!("policy `{}` binds nobody, since its namespace has no server", policy.name());
            let (origin, help) = (policy.origin.field("metadata.namespace"), "move it to the server's namespace");
            UNUSED_POLICY.report(&policy.metadata, origin, message, help, diagnostics);
        }
    }
}

fn silenced(metadata: &Metadata) -> impl Iterator<Item = &str> {
    let codes = metadata.annotations.get(IGNORE_LINT).into_iter().flat_map(|codes| codes.split([',', ' ', '\n']));
    codes.filter(|code| !code.is_empty())
}

impl Check {
    fn is_silenced(self, metadata: &Metadata) -> bool {
        silenced(metadata).any(|code| code == self.code.as_str())
    }

    fn report(self, metadata: &Metadata, origin: Origin, message: String, help: &str, diagnostics: &mut Diagnostics) {
        if !self.is_silenced(metadata) {
            diagnostics.add(self.severity, self.code, origin, message, help);
        }
    }
}

impl<'a> Holder<'a> {
    fn of(user: &'a User) -> Self {
        let manifest = &user.manifest;
        Self { metadata: &manifest.metadata, origin: &manifest.origin, entries: &user.entries }
    }

    fn check_expiry(&self, now: Timestamp, diagnostics: &mut Diagnostics) {
        for entries in self.entries.chunk_by(|first, second| first.permission == second.permission) {
            if let [Entry { permission, expires_at: Some(end), .. }, ..] = entries
                && *end <= now
            {
                let origin = self.origin.field(format!("spec.permissions[{permission}].expiresAt"));
                EXPIRED_ENTRY.report(
                    self.metadata,
                    origin,
                    format!("this entry expired at {end}"),
                    "remove it",
                    diagnostics,
                );
            }
        }
    }
}
