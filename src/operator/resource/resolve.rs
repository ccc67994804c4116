//! Roles and policies from their resources.

use std::sync::Arc;

use super::object::Object;
use crate::diagnostic::Diagnostics;
use crate::manifest::kinds::{PolicySpec, RoleSpec};
use crate::manifest::{Policy, Roles};

/// A role with an unreadable field counts as missing.
pub fn resolve_roles(roles: &[Arc<Object<RoleSpec>>], diagnostics: &mut Diagnostics) -> Roles {
    for role in roles {
        role.check_readable(diagnostics);
    }
    let readable = roles.iter().filter(|role| role.unreadable.is_empty());
    Roles::resolve(readable.map(|role| role.manifest()).collect(), &[], diagnostics)
}

pub fn resolve_policy(policy: &Object<PolicySpec>, diagnostics: &mut Diagnostics) -> Policy {
    policy.check_readable(diagnostics);
    Policy::resolve(policy.manifest(), diagnostics)
}
