//! Roles, policies and grants from their resources.

use std::sync::Arc;

use super::condition::{ConditionType, Readiness, Reason};
use super::object::Object;
use crate::diagnostic::Diagnostics;
use crate::manifest::kinds::{GrantSpec, PolicySpec, RoleSpec};
use crate::manifest::{Grant, Policy, Roles};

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

/// `roles` are those of its namespace.
pub fn resolve_grant(grant: &Object<GrantSpec>, roles: &Roles) -> Result<Grant, Readiness> {
    let mut diagnostics = Diagnostics::default();
    grant.check_readable(&mut diagnostics);
    let resolved = grant.unreadable.is_empty().then(|| Grant::resolve(grant.manifest(), roles, &mut diagnostics));
    resolved.flatten().ok_or_else(|| Readiness::of_refused_grant(diagnostics.iter()))
}

impl Object<GrantSpec> {
    /// Whether its status says that it has expired, and that no server has its access any more.
    pub fn has_ended(&self) -> bool {
        self.status.condition(ConditionType::Ready).is_some_and(|ready| {
            ready.observed_generation == self.generation && ready.reason == Reason::Expired.to_string()
        })
    }
}
