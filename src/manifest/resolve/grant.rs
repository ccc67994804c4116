//! A declared grant.

use std::fmt;
use std::sync::Arc;

use jiff::Timestamp;
use serde::Serialize;

use super::entry::{Entry, Window, entries_of, written_count};
use super::names::check_metadata;
use super::role::{AssignedRole, Role, Roles};
use crate::access::{Effect, printable};
use crate::diagnostic::{Code, Diagnostics};
use crate::manifest::kinds::{GrantSpec, Manifest, RoleSpec};

/// Each grant has its own copy of its roles, so many small grants could otherwise ask for a lot of memory.
const MAX_ENTRIES: usize = 1_000;

#[derive(Debug)]
pub struct Grant {
    pub manifest: Manifest<GrantSpec>,
    pub label: GrantLabel,
    pub not_before: Option<Timestamp>,
    pub expires_at: Option<Timestamp>,
    /// Its own `permissions` in the form of a role, then the roles that it names. No entry outlasts the grant.
    pub(super) roles: Vec<AssignedRole>,
}

/// How output names a grant.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize)]
pub struct GrantLabel {
    pub name: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub reason: Option<String>,
}

impl Grant {
    /// `None` where it has an error, or a role that is missing or has one.
    pub fn resolve(manifest: Manifest<GrantSpec>, roles: &Roles, diagnostics: &mut Diagnostics) -> Option<Self> {
        let Manifest { metadata, spec, origin } = &manifest;
        let mut own = Diagnostics::default();
        check_metadata(&manifest, &mut own);
        check_only_adds(&manifest, &mut own);
        let at = |field: &str| origin.field(format!("spec.{field}"));
        let window = Window::parse(spec.not_before.as_deref(), spec.expires_at.as_deref(), at, &mut own);
        let entries = entries_of(&spec.permissions, &manifest, &mut own);
        let (named, missing) = roles.assigned_to(&spec.roles, &manifest, &mut own);
        if let Some(role) = missing.first().filter(|_| !own.has_errors()) {
            own.error(Code::UnknownRole, at("roles"), format!("role `{role}` is not valid"), "fix that ManticoreRole");
        }
        let inherited: usize = named.iter().map(|assigned| assigned.role.written_entries.max(1)).sum();
        if written_count(&entries) + inherited > MAX_ENTRIES {
            let message = format!("the grant expands to more than {MAX_ENTRIES} rules and roles");
            own.error(Code::TooLarge, origin.field("spec"), message, "use patterns instead of long lists of tables");
        }
        let is_valid = !own.has_errors();
        diagnostics.append(own);
        if !is_valid {
            return None;
        }
        let as_role = RoleSpec { roles: spec.roles.clone(), permissions: Vec::new() };
        let first =
            Role::of_grant(Manifest { metadata: metadata.clone(), spec: as_role, origin: origin.clone() }, entries);
        let limited = |role: &Role, via| AssignedRole { role: Arc::new(role.within(window)), via, grant: None };
        let named = named.iter().map(|assigned| limited(&assigned.role, Some(assigned.via.map_or(0, |via| via + 1))));
        let reason = spec.reason.clone().filter(|reason| !reason.trim().is_empty());
        Some(Self {
            label: GrantLabel { name: metadata.name.clone(), reason },
            not_before: window.not_before,
            expires_at: window.expires_at,
            roles: [limited(&first, None)].into_iter().chain(named).collect(),
            manifest,
        })
    }

    pub fn has_expired(&self, now: Timestamp) -> bool {
        self.expires_at.is_some_and(|end| end <= now)
    }

    /// Those of its roles too.
    pub fn entries(&self) -> impl Iterator<Item = &Entry> {
        self.roles.iter().flat_map(|assigned| &assigned.role.entries)
    }

    pub fn has_deny(&self) -> bool {
        self.entries().any(|entry| !entry.rule.is_allow())
    }

    pub fn names(&self, user: &str) -> bool {
        self.manifest.spec.users.iter().any(|name| name == user)
    }
}

fn check_only_adds(Manifest { spec, origin, .. }: &Manifest<GrantSpec>, diagnostics: &mut Diagnostics) {
    if spec.roles.is_empty() && spec.permissions.is_empty() {
        let help = "add `roles` or `permissions`";
        diagnostics.error(Code::MissingField, origin.field("spec"), "the grant lists no access", help);
    }
    for (index, _) in spec.permissions.iter().enumerate().filter(|(_, entry)| entry.effect() == Effect::Deny) {
        let at = origin.field(format!("spec.permissions[{index}].effect"));
        diagnostics.error(Code::GrantDenies, at, "a grant cannot deny", "put the deny in the user, or in a role");
    }
}

impl fmt::Display for GrantLabel {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "grant {}", printable(&self.name))?;
        self.reason.as_ref().map_or(Ok(()), |reason| write!(f, " \"{}\"", printable(reason)))
    }
}
