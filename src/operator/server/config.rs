//! A ManticoreServer's spec and Secrets, as far as they can be used.
//!
//! A problem with them pauses gains and pruning. It must not keep access alive past its end, so the pass goes on with
//! what can be read, and where that is not enough, with the last connection settings that were complete.

use std::time::Duration;

use super::snapshot::Snapshot;
use crate::access::Username;
use crate::diagnostic::{Code, Diagnostics, Severity};
use crate::manifest::Server;
use crate::manifest::kinds::ServerSpec;
use crate::operator::resource::{Object, Readiness, Reason, Secrets};
use crate::reconcile::{Destination, Gate, Overrides};

const CONNECTION_FIELDS: [&str; 4] = ["spec.endpoints", "spec.resolveAll", "spec.admin", "spec.tls"];

pub struct ServerConfig {
    pub server: Server,
    /// Why nothing may be gained or pruned.
    pub problem: Option<Readiness>,
    pub gate: Gate,
    /// With the endpoints that can be read, and the Secrets that exist.
    pub destination: Destination,
    /// False if there is no safe way to connect.
    pub can_connect: bool,
    /// False if `tenants` has an error. No tenant then loses access for being outside it.
    pub knows_tenants: bool,
    is_destination_complete: bool,
}

impl ServerConfig {
    /// `has_stored_password` tells whether the account that we log in with can do without the Secret under `admin`.
    pub fn resolve(
        object: &Object<ServerSpec>,
        secrets: &Secrets,
        has_stored_password: impl Fn(&Username) -> bool,
        timeout: Duration,
    ) -> Self {
        let mut diagnostics = Diagnostics::default();
        object.check_readable(&mut diagnostics);
        let server = Server::resolve(object.manifest(), &mut diagnostics);
        let invalid = Readiness::of_errors(Reason::InvalidSpec, diagnostics.iter());
        let overrides = Overrides { timeout: Some(timeout), ..Overrides::default() };
        let destination = Destination::new(Some(&server), &overrides, secrets, has_stored_password, &mut diagnostics);
        let missing_secrets = diagnostics.iter().filter(|diagnostic| diagnostic.code == Code::MissingSecret);
        let problem = invalid
            .or_else(|| Readiness::of_errors(Reason::SecretMissing, missing_secrets))
            .or_else(|| Readiness::of_errors(Reason::InvalidSpec, diagnostics.iter()));

        let has_error_in = |field: &str| {
            diagnostics.iter().any(|found| found.severity == Severity::Error && found.origin.path().starts_with(field))
        };
        Self {
            // A mode that cannot be read may well have been meant to hold changes back.
            gate: if has_error_in("spec.mode") { Gate::Preview } else { Gate::of_server(Some(&server)) },
            // A password must not be sent with less protection than `tls` asks for.
            can_connect: !destination.endpoints.is_empty() && destination.login.is_some() && !has_error_in("spec.tls"),
            knows_tenants: !has_error_in("spec.tenants"),
            is_destination_complete: !CONNECTION_FIELDS.into_iter().any(has_error_in),
            server,
            problem,
            destination,
        }
    }

    /// Adds the problems that the spec does not show.
    pub fn check_surroundings(&mut self, snapshot: &Snapshot) {
        if let Some(cause) = &snapshot.label_failure {
            let message =
                format!("`namespaceSelector` needs the labels of namespaces: {cause}; check the operator's RBAC rules");
            self.problem.get_or_insert(Readiness::new(Reason::NamespaceNotListed, message));
        }
        if snapshot.server.as_ref().is_some_and(|server| server.has_selector()) {
            self.knows_tenants = false;
            let message = "the namespaces are being listed, for `namespaceSelector`";
            self.problem.get_or_insert(Readiness::new(Reason::Progressing, message));
        }
        if snapshot.is_server_deleted {
            self.problem = Some(Readiness::new(Reason::ServerNotFound, "it was deleted with its namespace"));
        }
    }

    /// Saves a complete destination in `last_complete`, and replaces an incomplete one with what is saved there.
    pub fn fall_back_on(&mut self, last_complete: &mut Option<Destination>) {
        if self.is_destination_complete {
            *last_complete = Some(self.destination.clone());
        } else if let Some(destination) = last_complete {
            self.destination = destination.clone();
            self.can_connect = true;
        }
    }

    pub fn lacks_secret(&self) -> bool {
        self.problem.as_ref().is_some_and(|problem| problem.reason == Reason::SecretMissing)
    }
}

#[cfg(test)]
mod tests {
    use super::super::fixture::Fixture;
    use super::*;

    #[test]
    fn a_broken_server_connects_where_that_is_safe() {
        for (fields, reason, can_connect) in [
            ("", None, true),
            ("interval: soon", Some(Reason::InvalidSpec), true),
            ("endpoints: ['db:9306', 'db:port']", Some(Reason::InvalidSpec), true),
            ("endpoints: []", Some(Reason::InvalidSpec), false),
            ("admin: null", Some(Reason::InvalidSpec), false),
            ("admin: {username: ops, passwordSecretRef: {name: gone}}", Some(Reason::SecretMissing), true),
            ("tls: {caSecretRef: {name: gone}}", Some(Reason::SecretMissing), false),
            ("tls: strict", Some(Reason::InvalidSpec), false),
        ] {
            let config = Fixture::new(fields).config();
            assert_eq!(config.problem.as_ref().map(|problem| problem.reason), reason, "{fields}");
            assert_eq!(config.can_connect, can_connect, "{fields}");
            let message = config.problem.map(|problem| problem.message).unwrap_or_default();
            assert!(!message.contains("`--"), "{message}");
        }
    }

    #[test]
    fn the_last_complete_destination_stands_in_for_a_broken_one() {
        let mut last_complete = None;
        Fixture::new("endpoints: ['first:1']").config().fall_back_on(&mut last_complete);
        let mut broken = Fixture::new("endpoints: ['second:2'], tls: strict").config();
        broken.fall_back_on(&mut last_complete);
        assert!(broken.can_connect);
        assert_eq!(broken.destination.endpoints[0].host, "first");
    }

    #[test]
    fn labels_that_can_no_longer_be_listed_are_a_problem() {
        let fixture = Fixture::new("");
        let mut config = fixture.config();
        config.check_surroundings(&Snapshot { label_failure: Some("forbidden".into()), ..fixture.snapshot() });
        assert_eq!(config.problem.map(|problem| problem.reason), Some(Reason::NamespaceNotListed));
        assert!(config.knows_tenants);
    }

    #[test]
    fn a_mode_that_cannot_be_read_changes_nothing() {
        assert_eq!(Fixture::new("mode: DryRun").config().gate, Gate::Preview);
        assert_eq!(Fixture::new("interval: soon").config().gate, Gate::Apply);
    }
}
