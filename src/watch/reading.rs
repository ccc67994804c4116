//! What one reading of the files gave.

use std::path::PathBuf;
use std::rc::Rc;

use jiff::Timestamp;

use crate::diagnostic::{Code, Diagnostics, Severity};
use crate::manifest::{Manifests, Resolved, SecretDocument, ServerUsers, Source};
use crate::reconcile::{Job, MissingSecrets, Overrides, Password, prepare};
use crate::review::{add_grants, check_policies};

/// As much as can be understood of the files.
#[derive(Clone)]
pub struct Reading {
    pub sources: Rc<[Source]>,
    pub resolved: Rc<Resolved>,
    /// Only where they have no error.
    pub valid: Option<Rc<ValidManifests>>,
}

/// Manifests without an error.
pub struct ValidManifests {
    pub sources: Rc<[Source]>,
    pub resolved: Rc<Resolved>,
    /// The index of our server in `resolved.by_server`.
    pub server_index: usize,
    pub warnings: Diagnostics,
}

/// As much as can be understood of `manifests`, with the grants added that may be.
pub(super) fn resolve(
    manifests: Manifests,
    paths: &[PathBuf],
    now: Timestamp,
    diagnostics: &mut Diagnostics,
) -> Rc<Resolved> {
    manifests.require_some(paths, diagnostics);
    let mut resolved = Resolved::new(manifests, diagnostics);
    add_grants(&mut resolved, Severity::Warning, now, diagnostics);
    Rc::new(resolved)
}

impl ValidManifests {
    /// `resolved` is what `sources` gave, and `server` is `--server`. `None` where `diagnostics` then hold an error.
    pub fn check(
        sources: Rc<[Source]>,
        resolved: &Rc<Resolved>,
        server: Option<&str>,
        now: Timestamp,
        diagnostics: &mut Diagnostics,
    ) -> Option<Rc<Self>> {
        let chosen = resolved.server_users(server, diagnostics)?;
        check_policies(&resolved.policies, chosen, now, diagnostics);
        let server_index = resolved.by_server.element_offset(chosen).filter(|_| !diagnostics.has_errors())?;
        Some(Rc::new(Self { sources, resolved: Rc::clone(resolved), server_index, warnings: diagnostics.clone() }))
    }

    /// Whether the same files may mean something else later: a grant that is refused now may come to pass its checks.
    pub(super) fn depend_on_time(&self) -> bool {
        let may_pass = [Code::PolicyViolation, Code::GrantDenies, Code::TooLarge, Code::CaseTwin];
        self.warnings.iter().any(|warning| may_pass.contains(&warning.code))
    }

    pub fn server_users(&self) -> &ServerUsers {
        &self.resolved.by_server[self.server_index]
    }

    /// The job with the secrets as they are now. A user whose secret is missing or weak keeps the password that it
    /// had in `last`. The error is a job that has no usable way to its server.
    pub fn job(
        &self,
        secrets: &[SecretDocument],
        overrides: &Overrides,
        last: Option<&Job>,
        now: Timestamp,
        diagnostics: &mut Diagnostics,
    ) -> Result<Job, Box<Job>> {
        let mut found = Diagnostics::default();
        let mut job = prepare(secrets, self.server_users(), overrides, MissingSecrets::Refuse, now, &mut found);
        for (user, account) in &mut job.accounts {
            let is_usable = match &account.password {
                Password::Given(password) => job.policy.check(password).is_ok(),
                other => *other == Password::Generated,
            };
            if !is_usable {
                let before = last.and_then(|last| last.accounts.get(user)).map(|before| &before.password);
                let given = before.filter(|password| matches!(password, Password::Given(_)));
                account.password = given.cloned().unwrap_or(Password::Unavailable);
            }
        }
        let is_usable =
            found.iter().all(|diagnostic| diagnostic.severity != Severity::Error || diagnostic.user.is_some());
        diagnostics.append(found);
        if is_usable { Ok(job) } else { Err(Box::new(job)) }
    }
}
