//! Which errors in the input still matter to a narrowed run, and which of those stop it.

use crate::diagnostic::{Diagnostic, Diagnostics, Kind, Severity};
use crate::manifest::kinds::UserState;
use crate::manifest::{ServerUsers, User};
use crate::reconcile::Job;
use crate::reconcile::subset::Subset;

impl Subset {
    /// Adds what matters of `prepared` to `diagnostics`. Returns whether the job may run.
    pub(super) fn sift_diagnostics(
        &self,
        job: &Job,
        server_users: &ServerUsers,
        prepared: Diagnostics,
        diagnostics: &mut Diagnostics,
    ) -> bool {
        // What `prepare` says of a user is about its password, which only one that may gain needs.
        let is_needed = |diagnostic: &&Diagnostic| {
            diagnostic.user.as_ref().is_none_or(|user| {
                !self.losses_only && self.has(user) && job.accounts.get(user).is_some_and(|account| !account.is_locked)
            })
        };
        let named = Vec::from_iter(server_users.users.iter().filter(|user| self.has(&user.username)));
        let is_enabled = |user: &&User| user.state_at(job.now) == UserState::Present;
        let enabled = Vec::from_iter(named.iter().copied().filter(is_enabled));
        let mut has_target = true;
        for diagnostic in std::mem::take(diagnostics).iter().chain(prepared.iter().filter(is_needed)) {
            let is_error = diagnostic.severity == Severity::Error;
            let is_excused =
                is_error && !self.users.is_empty() && is_about_others(diagnostic, server_users, &named, &enabled);
            has_target &= !(is_error && may_be_about_server(diagnostic, server_users));
            diagnostics.push(if is_excused { diagnostic.clone().into_warning() } else { diagnostic.clone() });
        }
        has_target && (self.losses_only || !diagnostics.has_errors())
    }
}

/// A server's manifest says whom to leave alone, and whether a password may travel without TLS.
fn may_be_about_server(error: &Diagnostic, server_users: &ServerUsers) -> bool {
    match (error.origin.object(), &server_users.server) {
        (Some(object), Some(server)) => server.manifest.origin.object() == Some(object),
        (Some(object), None) => object.kind == Kind::Server,
        (None, server) => server.is_none(),
    }
}

/// Whether the error is certain to change nothing for the `named` users. `enabled` are those of them that have rules.
fn is_about_others(error: &Diagnostic, server_users: &ServerUsers, named: &[&User], enabled: &[&User]) -> bool {
    let Some(object) = error.origin.object() else { return false };
    match object.kind {
        Kind::User => {
            let declared = server_users.users.iter().find(|user| user.manifest.origin.object() == Some(object));
            let username = declared.map_or(object.name.to_lowercase(), |user| user.username.folded());
            named.iter().all(|user| {
                user.manifest.metadata.name != object.name
                    && user.username.folded() != username
                    && user.username.alternate().folded() != username
            })
        }
        Kind::Role => enabled.iter().all(|user| {
            user.missing_roles.is_empty()
                && user.roles.iter().all(|assigned| assigned.role.manifest.metadata.name != object.name)
        }),
        // A grant with an error gives nothing, and holds up nobody.
        Kind::Grant => true,
        Kind::Policy => enabled.is_empty(),
        Kind::Server => server_users.server.is_some() && !may_be_about_server(error, server_users),
    }
}
