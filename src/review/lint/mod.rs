//! Checks for what is valid but probably not meant.

mod entries;

use std::collections::HashSet;

use jiff::Timestamp;

use super::schema_with_read::{self, HELP, REACH, bypasses};
use crate::diagnostic::{Code, Diagnostic, Diagnostics, Origin, Severity};
use crate::manifest::kinds::{ActionName, IGNORE_LINT, Manifest, Metadata};
use crate::manifest::{Entry, Grant, Resolved, Server, User, suggestion};

/// The codes that an object's annotation can silence. The first three are raised while manifests are resolved.
const CHECKS: [Code; 12] = [
    Code::SuspiciousTarget,
    Code::SuspiciousUsername,
    Code::UnreliablePattern,
    Code::ShadowedAllow,
    Code::UselessDeny,
    Code::RedundantRule,
    Code::ExpiredEntry,
    Code::UnusedRole,
    Code::UnusedPolicy,
    Code::BudgetNotEnforced,
    Code::SchemaWithRead,
    Code::TooComplex,
];

/// A user or a role.
struct EntryOwner<'a> {
    metadata: &'a Metadata,
    origin: &'a Origin,
    entries: &'a [Entry],
}

/// `resolved` must have no error: what could not be read would make good entries look pointless.
pub fn lint(resolved: &Resolved, now: Timestamp, diagnostics: &mut Diagnostics) {
    let users: Vec<&User> = resolved.by_server.iter().flat_map(|server_users| &server_users.users).collect();
    let owners = || {
        let roles = resolved.roles.iter().map(|role| EntryOwner::new(&role.manifest, &role.entries));
        roles.chain(users.iter().map(|user| EntryOwner::new(&user.manifest, &user.entries)))
    };
    entries::check(&users, &resolved.roles, now, diagnostics);
    for owner in owners() {
        check_expired_entries(&owner, now, diagnostics);
        check_annotation(owner.metadata, owner.origin, diagnostics);
    }
    for user in &users {
        check_expired_user(user, now, diagnostics);
    }
    for grant in &resolved.grants {
        check_expired_grant(grant, now, diagnostics);
        check_annotation(&grant.manifest.metadata, &grant.manifest.origin, diagnostics);
    }
    for policy in &resolved.policies {
        check_annotation(&policy.metadata, &policy.origin, diagnostics);
    }
    for server in resolved.by_server.iter().filter_map(|server_users| server_users.server.as_ref()) {
        check_annotation(&server.manifest.metadata, &server.manifest.origin, diagnostics);
        check_tenant_actions(server, diagnostics);
    }
    check_unused(resolved, &users, diagnostics);
    check_schema_with_read(resolved, now, diagnostics);
    note_first_budget(owners(), diagnostics);
}

/// Adds the diagnostic, unless the object that it is about silences its code.
fn report(diagnostic: Diagnostic, about: &Metadata, diagnostics: &mut Diagnostics) {
    if !about.ignores(diagnostic.code) {
        diagnostics.push(diagnostic);
    }
}

fn check_expired_entries(owner: &EntryOwner, now: Timestamp, diagnostics: &mut Diagnostics) {
    for entries in owner.entries.chunk_by(|first, second| first.permission == second.permission) {
        if let [first @ Entry { permission, .. }, ..] = entries
            && let Some(end) = first.expires_at().filter(|end| *end <= now)
        {
            let origin = owner.origin.field(format!("spec.permissions[{permission}].expiresAt"));
            let warning = Diagnostic::warning(Code::ExpiredEntry, format!("this entry expired at {end}"), "remove it");
            report(warning.at(origin), owner.metadata, diagnostics);
        }
    }
}

fn check_expired_user(user: &User, now: Timestamp, diagnostics: &mut Diagnostics) {
    if user.state_at(now) != user.manifest.spec.state.unwrap_or_default() {
        let message = format!("user `{}` has expired, and is disabled", user.username);
        let warning =
            Diagnostic::warning(Code::ExpiredEntry, message, "write `state: Absent` to drop it, or move `expiresAt`");
        report(warning.at(user.manifest.origin.field("spec.expiresAt")), &user.manifest.metadata, diagnostics);
    }
}

/// Only a note, so that `--deny-warnings` does not begin to fail by itself after each incident.
fn check_expired_grant(grant: &Grant, now: Timestamp, diagnostics: &mut Diagnostics) {
    if let Some(end) = grant.expires_at.filter(|end| *end <= now) {
        let message = format!("grant `{}` expired at {end}", grant.label.name);
        let note = Diagnostic::new(Severity::Note, Code::ExpiredEntry, message, "remove it");
        report(note.at(grant.manifest.origin.field("spec.expiresAt")), &grant.manifest.metadata, diagnostics);
    }
}

fn check_unused(resolved: &Resolved, users: &[&User], diagnostics: &mut Diagnostics) {
    let used: HashSet<_> = users.iter().flat_map(|user| &user.roles).map(|assigned| assigned.role.number).collect();
    for role in resolved.roles.iter().filter(|role| !used.contains(&role.number)) {
        let Manifest { metadata, origin, .. } = &role.manifest;
        let message = format!("no user has role `{}`", metadata.name);
        let warning = Diagnostic::warning(Code::UnusedRole, message, "remove it, or name it in a user's `roles`");
        report(warning.at(origin.field("metadata.name")), metadata, diagnostics);
    }
    for policy in &resolved.policies {
        if !resolved.by_server.iter().any(|server_users| policy.governs(server_users.namespace.as_deref())) {
            let message = format!("policy `{}` applies to nobody, since its namespace has no server", policy.name());
            let near = resolved.namespace_suggestion(policy.metadata.namespace.as_deref());
            let help = near.as_deref().unwrap_or("move it to the server's namespace");
            let warning = Diagnostic::warning(Code::UnusedPolicy, message, help);
            report(warning.at(policy.origin.field("metadata.namespace")), &policy.metadata, diagnostics);
        }
    }
}

fn check_schema_with_read(resolved: &Resolved, now: Timestamp, diagnostics: &mut Diagnostics) {
    let mut found: Vec<_> =
        resolved.by_server.iter().flat_map(|server_users| bypasses(&resolved.policies, server_users, now)).collect();
    found.retain(|bypass| {
        let objects = [bypass.schema.metadata(), &bypass.schema.user.manifest.metadata];
        !objects.iter().any(|metadata| metadata.ignores(Code::SchemaWithRead))
    });
    for warning in schema_with_read::as_diagnostics(found.iter(), Severity::Warning) {
        diagnostics.push(warning);
    }
}

/// A tenant's users are usually not among the files, so the server's own offer is checked too.
fn check_tenant_actions(server: &Server, diagnostics: &mut Diagnostics) {
    let Manifest { metadata, spec, origin } = &server.manifest;
    for (index, tenant) in spec.tenants.iter().enumerate() {
        let offers = |action| tenant.actions.contains(&action);
        if offers(ActionName::Schema) && offers(ActionName::Read) && !tenant.targets.is_empty() {
            let message = format!("these tenants may allow `schema` with `read`, {REACH}");
            let warning = Diagnostic::warning(Code::SchemaWithRead, message, HELP);
            report(warning.at(origin.field(format!("spec.tenants[{index}].actions"))), metadata, diagnostics);
        }
    }
}

fn note_first_budget<'a>(owners: impl Iterator<Item = EntryOwner<'a>>, diagnostics: &mut Diagnostics) {
    let first = owners.filter(|owner| !owner.metadata.ignores(Code::BudgetNotEnforced)).find_map(|owner| {
        let entry = owner.entries.iter().find(|entry| entry.rule.budget.is_some())?;
        Some(owner.origin.field(format!("spec.permissions[{}].budget", entry.permission)))
    });
    if let Some(origin) = first {
        let message = "the server stores budgets, and does not enforce them";
        diagnostics.add(
            Severity::Note,
            Code::BudgetNotEnforced,
            origin,
            message,
            "limit the rate in a proxy in front of the server",
        );
    }
}

fn check_annotation(metadata: &Metadata, origin: &Origin, diagnostics: &mut Diagnostics) {
    for code in metadata.ignored_checks() {
        let codes = CHECKS.map(Code::as_str);
        if !codes.contains(&code) {
            let help = suggestion(code, codes, format!("the checks are {}", codes.join(", ")));
            let here = origin.field(format!("metadata.annotations.{IGNORE_LINT}"));
            diagnostics.warning(Code::UnknownLint, here, format!("there is no lint check `{code}`"), help);
        }
    }
}

impl<'a> EntryOwner<'a> {
    fn new<Spec>(manifest: &'a Manifest<Spec>, entries: &'a [Entry]) -> Self {
        Self { metadata: &manifest.metadata, origin: &manifest.origin, entries }
    }
}
