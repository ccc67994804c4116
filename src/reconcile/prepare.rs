//! Makes a job from files: resolved manifests, flags, and secrets from the input, the environment or the store.

use std::collections::HashSet;

use jiff::Timestamp;
use rayon::prelude::*;

use super::{Destination, Entitlement, Job, Overrides, Password};
use crate::access::Username;
use crate::diagnostic::{Code, Diagnostic, Diagnostics};
use crate::manifest::{Endpoint, SecretDocument, ServerUsers, User};
use crate::manticore::PasswordPolicy;
use crate::secrets::{Claimant, Lookup, ServerIdentity};

/// Whether a user's missing password secret is an error.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum MissingSecrets {
    Refuse,
    /// For a plan where the secrets are not at hand: those passwords go unchecked.
    LeaveUnchecked,
}

/// The job must not run if `diagnostics` then hold an error.
pub fn prepare(
    secret_documents: &[SecretDocument],
    server_users: &ServerUsers,
    flags: &Overrides,
    secrets: MissingSecrets,
    now: Timestamp,
    diagnostics: &mut Diagnostics,
) -> Job {
    let lookup = Lookup::new(secret_documents, flags.secrets.as_ref());
    lookup.prefetch(server_users.users.iter().filter_map(Password::reference_of));
    let is_declared = |name: &Username| server_users.users.iter().any(|user| user.username == *name);
    let destination = Destination::new(server_users.server.as_ref(), flags, &lookup, is_declared, diagnostics);
    let mut job = Job::new(&server_users.name, server_users.server.as_ref(), destination, now);
    job.claimant = Some(claimant(server_users, &job.destination));
    job.desired.prune |= flags.prune;
    job.desired.max_drops = flags.max_drops.unwrap_or(job.desired.max_drops);
    let mut names = HashSet::with_capacity(server_users.users.len());
    let passwords: Vec<_> = server_users.users.par_iter().map(|user| Password::of(user, &lookup)).collect();
    for (user, password) in server_users.users.iter().zip(passwords) {
        let password = checked_password(user, password, &job.policy, secrets, diagnostics);
        if !names.insert(&user.manifest.metadata.name) && flags.secrets.is_some() {
            let message = format!("two users would keep their credentials in `{}`", user.credentials_name());
            diagnostics.error(
                Code::SharedCredentials,
                user.manifest.origin.field("metadata.name"),
                message,
                "give them different `metadata.name`s",
            );
        }
        job.declare(user, password, Entitlement::in_full(user, now));
    }
    job
}

/// What is wrong with a password is that user's problem alone, and its diagnostic says so.
fn checked_password(
    user: &User,
    password: Result<Password, Diagnostic>,
    policy: &PasswordPolicy,
    secrets: MissingSecrets,
    diagnostics: &mut Diagnostics,
) -> Password {
    let name = &user.username;
    let mut report = |diagnostic: Diagnostic| {
        diagnostics.push(diagnostic.at(user.manifest.origin.field("spec.passwordSecretRef")).for_user(name));
    };
    let password = password.unwrap_or_else(|missing| {
        match secrets {
            MissingSecrets::Refuse => report(missing),
            // A store that fails is not the same as a secret that is not at hand.
            MissingSecrets::LeaveUnchecked if missing.code == Code::StoreFailed => report(missing.into_warning()),
            MissingSecrets::LeaveUnchecked => {}
        }
        Password::Unavailable
    });
    if let Password::Given(given) = &password {
        if let Err(cause) = policy.check(given) {
            let message = format!("the password of user `{name}` {cause}");
            report(Diagnostic::error(Code::WeakPassword, message, PasswordPolicy::HELP));
        }
        if given.has_stray_space() {
            let message = format!("the password of user `{name}` has a line break, or a space at an end");
            let help = "that white space is part of the password; remove it if it is a mistake";
            report(Diagnostic::warning(Code::SuspiciousPassword, message, help));
        }
    }
    password
}

fn claimant(server_users: &ServerUsers, destination: &Destination) -> Claimant {
    let address = |endpoint: &Endpoint| format!("{}:{}", endpoint.host, endpoint.port);
    let identity = ServerIdentity {
        namespace: server_users.namespace.clone(),
        name: Some(server_users.name.clone()),
        endpoints: server_users.server.iter().flat_map(|server| &server.endpoints).map(address).collect(),
        former_names: Vec::new(),
    };
    Claimant { identity, addresses: destination.endpoints.iter().map(address).collect() }
}
