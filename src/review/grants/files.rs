//! The grants of one input, added to its users.

use std::collections::HashMap;
use std::path::PathBuf;

use jiff::Timestamp;

use super::{GrantCheck, Grantee};
use crate::diagnostic::{Code, Diagnostic, Diagnostics, Kind, Severity};
use crate::manifest::kinds::nearest;
use crate::manifest::{Grant, Resolved, ServerUsers, closest, suggestion};

/// Looking for a near name among thousands, for thousands of references, would take minutes.
const MAX_SUGGESTED_AMONG: usize = 500;

/// For each `metadata.name`, the namespace and index of each user that has it.
type UsersByName<'a> = HashMap<&'a str, Vec<(Option<&'a str>, usize)>>;

/// Reads and resolves what `-f` names, for a command that goes on without a grant that is refused.
pub fn read_with_grants(paths: &[PathBuf], now: Timestamp, diagnostics: &mut Diagnostics) -> Resolved {
    let mut resolved = Resolved::read(paths, diagnostics);
    add_grants(&mut resolved, Severity::Warning, now, diagnostics);
    resolved
}

/// Adds the grants to their users, and leaves in `resolved` only those that were added or have expired.
///
/// Every error about a grant gets `severity`, those already in `diagnostics` too. A review fails on one. Whatever
/// enforces the manifests only warns, since a grant holds up nothing else.
pub fn add_grants(resolved: &mut Resolved, severity: Severity, now: Timestamp, diagnostics: &mut Diagnostics) {
    if !resolved.grants.is_empty() {
        add(resolved, now, diagnostics);
    }
    let is_about_grant = |diagnostic: &Diagnostic| {
        diagnostic.severity == Severity::Error && diagnostic.origin.object().is_some_and(|id| id.kind == Kind::Grant)
    };
    if severity != Severity::Error && diagnostics.iter().any(is_about_grant) {
        for mut diagnostic in std::mem::take(diagnostics).iter().cloned() {
            if is_about_grant(&diagnostic) {
                diagnostic.severity = severity;
                if diagnostic.code != Code::UnknownUser {
                    diagnostic.message += ", so the grant gives nothing";
                }
            }
            diagnostics.push(diagnostic);
        }
    }
}

fn add(Resolved { by_server, grants, policies, .. }: &mut Resolved, now: Timestamp, diagnostics: &mut Diagnostics) {
    let mut by_name = UsersByName::new();
    for (index, user) in by_server.iter().flat_map(|server_users| &server_users.users).enumerate() {
        let metadata = &user.manifest.metadata;
        by_name.entry(&metadata.name).or_default().push((metadata.namespace.as_deref(), index));
    }
    // So that the order of the files does not decide between two grants.
    grants.sort_by(|first, second| first.label.name.cmp(&second.label.name));
    let with_users = grants.drain(..).map(|grant| {
        let indices = users_of(&grant, &by_name, diagnostics);
        (grant, indices)
    });
    let with_users = with_users.collect();
    let mut grantees = Vec::new();
    for ServerUsers { namespace, server, users, .. } in by_server {
        let (server, namespace) = (server.as_ref(), namespace.as_deref());
        grantees.extend(users.iter_mut().map(|user| Grantee { user, server, namespace }));
    }
    // Only the operator enforces a tenant's limits: whoever runs `apply` holds the server's own account.
    *grants = GrantCheck { policies, tenancy: Severity::Warning, now }.add_all(with_users, &mut grantees, diagnostics);
}

/// The others keep the grant when one user is missing, so that removing a user takes nothing from anybody else.
fn users_of(grant: &Grant, by_name: &UsersByName, diagnostics: &mut Diagnostics) -> Vec<usize> {
    let namespace = grant.manifest.metadata.namespace.as_deref();
    let mut indices = Vec::new();
    for (position, name) in grant.manifest.spec.users.iter().enumerate() {
        let at = grant.manifest.origin.field(format!("spec.users[{position}]"));
        match nearest(namespace, by_name.get(name.as_str()).into_iter().flatten().copied()).as_slice() {
            [index] => indices.push(*index),
            [] => {
                let known = by_name.keys().copied().take_while(|_| by_name.len() <= MAX_SUGGESTED_AMONG);
                let usual = "name a ManticoreUser of the same namespace by its `metadata.name`";
                let places = by_name.get(name.as_str()).into_iter().flatten().filter_map(|(place, _)| *place);
                let help = match namespace.and_then(|namespace| closest(namespace, places)) {
                    Some(near) => format!("did you mean the namespace `{near}`?"),
                    None => suggestion(name, known.filter(|known| known != name), usual),
                };
                diagnostics.error(Code::UnknownUser, at, format!("unknown user `{name}`"), help);
            }
            _ => {
                let message = format!("several namespaces have a user `{name}`");
                diagnostics.error(Code::UnknownUser, at, message, "set `metadata.namespace` here");
            }
        }
    }
    indices.sort_unstable();
    indices.dedup();
    indices
}
