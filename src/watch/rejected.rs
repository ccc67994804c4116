//! What can be read of manifests that were rejected for an error.
//!
//! They give nobody anything. But one author's mistake must not keep another from disabling a user, so the access that
//! they take away is taken away.

use std::collections::{HashMap, HashSet};
use std::rc::Rc;
use std::sync::Arc;

use jiff::Timestamp;

use crate::access::Username;
use crate::diagnostic::{Diagnostics, ObjectId, Origin, Severity};
use crate::manifest::kinds::may_share_namespace;
use crate::manifest::{Resolved, ServerUsers, User};
use crate::reconcile::Problem;

/// For each user, since the last good manifests: its newest complete declaration, and any newer one with an error. They
/// outlive a later state of the files that says less, which would otherwise give the access back.
#[derive(Clone, Default)]
pub(super) struct RejectedUsers(HashMap<Username, Vec<RejectedUser>>);

#[derive(Clone)]
struct RejectedUser {
    resolved: Rc<Resolved>,
    server_index: usize,
    user_index: usize,
    /// No error concerns it or its roles, so an allow that it lacks was really removed.
    is_complete: bool,
}

impl RejectedUsers {
    /// Takes in the users that `resolved` has for the server of `in_force`. `errors` are why it was rejected.
    pub fn add(&mut self, resolved: &Rc<Resolved>, errors: &Diagnostics, in_force: &ServerUsers) {
        let Some((server_index, server_users)) = same_server(resolved, in_force) else { return };
        let broken = Broken::of(errors);
        for (user_index, user) in server_users.users.iter().enumerate() {
            let roles = user.roles.iter().map(|assigned| &assigned.role.manifest.origin);
            let is_complete =
                user.missing_roles.is_empty() && !roles.chain([&user.manifest.origin]).any(|origin| broken.has(origin));
            let rejected = RejectedUser { resolved: Rc::clone(resolved), server_index, user_index, is_complete };
            let known = self.0.entry(user.username.clone()).or_default();
            known.retain(|earlier| earlier.is_complete && !is_complete);
            known.push(rejected);
        }
    }

    pub fn problems_of(&self, in_force: &User) -> Vec<Problem<'_>> {
        let rejected = self.0.get(&in_force.username).into_iter().flatten();
        let problems = rejected.filter_map(|rejected| {
            let newer = rejected.user()?;
            // Another manifest that names this account by mistake must not decide about it.
            let is_same_manifest = newer.manifest.origin.object() == in_force.manifest.origin.object();
            is_same_manifest.then_some(Problem::Outdated { newer, is_complete: rejected.is_complete })
        });
        problems.collect()
    }

    /// Every moment at which one of them may take more away.
    pub fn change_times(&self) -> impl Iterator<Item = Timestamp> {
        self.0.values().flatten().filter_map(RejectedUser::user).flat_map(User::change_times)
    }
}

impl RejectedUser {
    fn user(&self) -> Option<&User> {
        self.resolved.by_server.get(self.server_index)?.users.get(self.user_index)
    }
}

/// Where the server's own manifest is the broken one, its users are the only group that has none.
fn same_server<'a>(resolved: &'a Resolved, in_force: &ServerUsers) -> Option<(usize, &'a ServerUsers)> {
    let has_same_name = |other: &ServerUsers| {
        other.name == in_force.name && may_share_namespace(other.namespace.as_deref(), in_force.namespace.as_deref())
    };
    match resolved.by_server.as_slice() {
        [only] if only.server.is_none() => Some((0, only)),
        all => all.iter().enumerate().find(|(_, other)| has_same_name(other)),
    }
}

/// What the errors are about. One that names no object may be about any in its file.
#[derive(Default)]
struct Broken<'a> {
    objects: HashSet<&'a ObjectId>,
    files: HashSet<Arc<str>>,
}

impl<'a> Broken<'a> {
    fn of(diagnostics: &'a Diagnostics) -> Self {
        let mut broken = Self::default();
        for error in diagnostics.iter().filter(|diagnostic| diagnostic.severity == Severity::Error) {
            match error.origin.object() {
                Some(object) => broken.objects.extend([object]),
                None => broken.files.extend(error.origin.location().map(|location| location.file)),
            }
        }
        broken
    }

    fn has(&self, origin: &Origin) -> bool {
        origin.object().is_none_or(|object| self.objects.contains(object))
            || (!self.files.is_empty() && origin.location().is_none_or(|location| self.files.contains(&location.file)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::access::Rules;
    use crate::plan::Intent;
    use crate::reconcile::{Entitlement, Ownership};

    const READS_A: &str = "{actions: [read], targets: [a]}";

    fn manifest(kind: &str, name: &str, spec: &str) -> String {
        format!(
            "---\n{{apiVersion: manticore-auth.dev/v1alpha1, kind: Manticore{kind}, metadata: {{name: {name}}}, spec: {{{spec}}}}}\n"
        )
    }

    /// What `app`, who reads `a` and `b` in the last good manifests, may have after each of `rejected` in turn.
    fn intent_after(rejected: &[String]) -> Intent {
        let (good, _) = Resolved::of(&manifest("User", "app", "permissions: [{actions: [read], targets: [a, b]}]"));
        let in_force = &good.by_server[0];
        let mut users = RejectedUsers::default();
        for text in rejected {
            let (resolved, errors) = Resolved::of(&(text.clone() + &manifest("User", "other", "roles: [nowhere]")));
            users.add(&Rc::new(resolved), &errors, in_force);
        }
        let app = &in_force.users[0];
        Entitlement::decide(Some(app), Ownership::Owned, &users.problems_of(app), Timestamp::now()).intent
    }

    #[test]
    fn rejected_manifests_take_away_what_they_clearly_end_and_give_nothing() {
        let app = |spec: &str| manifest("User", "app", spec);
        let reads = |rules| Intent::Present(Rules::of(rules));
        let typo = "{actions: [raed], targets: [b]}";
        let expired = "{actions: [read], targets: [b], expiresAt: '2020-01-01T00:00:00Z'}";
        for (rejected, expected) in [
            (vec![String::new()], reads("read a, read b")),
            (vec![app("permissions: [{actions: [read], targets: [a, c]}]")], reads("read a")),
            (vec![app(&format!("permissions: [{READS_A}, {typo}]"))], reads("read a, read b")),
            (vec![app(&format!("permisions: [{READS_A}]"))], reads("read a, read b")),
            (vec![app("roles: [missing]")], reads("read a, read b")),
            (
                vec![app("roles: [broken]") + &manifest("Role", "broken", &format!("permissions: [{typo}]"))],
                reads("read a, read b"),
            ),
            (vec![app(&format!("permissions: [{expired}, {typo}]"))], reads("read a")),
            (vec![app(&format!("permissions: [{READS_A}]")), app(&format!("permissions: [{typo}]"))], reads("read a")),
            (vec![app("state: Absent"), String::new()], Intent::Disabled),
            (vec![manifest("User", "another", "username: app, state: Disabled")], reads("read a, read b")),
        ] {
            assert_eq!(intent_after(&rejected), expected, "{rejected:?}");
        }
    }
}
