//! Makes a job from files: resolved manifests, flags, and secrets from the input, the environment or a folder.

use std::collections::HashSet;
use std::path::PathBuf;
use std::time::Duration;

use jiff::Timestamp;
use rayon::prelude::*;

use super::{Destination, Job, Password, Storage, TlsFlags};
use crate::access::{Secret, Username};
use crate::diagnostic::{Code, Diagnostics};
use crate::manifest::{Endpoint, Resolved, ServerUsers};
use crate::manticore::PasswordPolicy;
use crate::plan::Completeness;
use crate::secrets::Lookup;

/// What the command line puts over the server's manifest.
#[derive(Clone, Debug, Default)]
pub struct Overrides {
    pub storage: Storage,
    pub endpoints: Vec<Endpoint>,
    pub resolve_all: bool,
    /// Write the auth file and talk to no endpoint.
    pub no_reload: bool,
    pub user: Option<Username>,
    pub password: Option<Secret>,
    pub tls: TlsFlags,
    pub timeout: Option<Duration>,
    pub prune: bool,
    pub max_drops: Option<usize>,
    pub secrets_dir: Option<PathBuf>,
}

/// Whether a user's missing password secret is an error.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum MissingSecrets {
    Refuse,
    /// For a plan where the secrets are not at hand: those passwords go unchecked.
    LeaveUnchecked,
}

/// The job must not run if `findings` then hold an error.
pub fn prepare(
    resolved: &Resolved,
    server_users: &ServerUsers,
    flags: &Overrides,
    secrets: MissingSecrets,
    now: Timestamp,
    diagnostics: &mut Diagnostics,
) -> Job {
    let lookup = Lookup::new(&resolved.secrets, flags.secrets_dir.as_deref());
    let is_declared = |name: &Username| server_users.users.iter().any(|user| user.username == *name);
    let destination = Destination::new(server_users.server.as_ref(), flags, &lookup, is_declared, diagnostics);
    let mut job = Job::new(&server_users.name, server_users.server.as_ref(), destination, now);
    job.desired.prune |= flags.prune;
    job.desired.max_drops = flags.max_drops.unwrap_or(job.desired.max_drops);
    let mut names = HashSet::with_capacity(server_users.users.len());
    let passwords: Vec<_> = server_users.users.par_iter().map(|user| Password::of(user, &lookup)).collect();
    for (user, password) in server_users.users.iter().zip(passwords) {
        let at = || user.manifest.origin.field("spec.passwordSecretRef");
        let password = password.unwrap_or_else(|missing| {
            if secrets == MissingSecrets::Refuse {
                diagnostics.push(missing.at(at()));
            }
            Password::Unavailable
        });
        if let Password::Given(password) = &password
            && let Err(cause) = job.policy.check(password)
        {
            diagnostics.error(
                Code::WeakPassword,
                at(),
                format!("the password of user `{}` {cause}", user.username),
                PasswordPolicy::HELP,
            );
        }
        if matches!(&password, Password::Given(password) if password.has_stray_space()) {
            let message = format!("the password of user `{}` has a line break, or a space at an end", user.username);
            diagnostics.warning(
                Code::SuspiciousPassword,
                at(),
                message,
                "they are part of it; remove them if that is a slip",
            );
        }
        if !names.insert(&user.manifest.metadata.name) && flags.secrets_dir.is_some() {
            let message = format!("two users would keep their credentials in `{}`", user.credentials_name());
            diagnostics.error(
                Code::SharedCredentials,
                user.manifest.origin.field("metadata.name"),
                message,
                "give them different `metadata.name`s",
            );
        }
        job.declare(user, password, Completeness::Exact);
    }
    job
}
