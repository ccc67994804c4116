//! Manifests that loaded without an error, and the job that they make now.

use std::collections::HashSet;
use std::path::PathBuf;
use std::rc::Rc;

use jiff::Timestamp;

use super::rejected::RejectedUsers;
use super::withdrawn::WithdrawnGrants;
use crate::diagnostic::{Code, Diagnostics, Severity};
use crate::manifest::kinds::Mode;
use crate::manifest::{Resolved, SecretDocument, Server, ServerUsers, Source};
use crate::reconcile::{Entitlement, Gate, Job, MissingSecrets, Options, Overrides, Ownership, Password, prepare};
use crate::review::{add_grants, check_policies};

/// Manifests without an error.
pub struct ValidManifests {
    pub sources: Rc<[Source]>,
    pub resolved: Rc<Resolved>,
    /// The index of our server in `resolved.by_server`.
    pub server_index: usize,
    pub warnings: Diagnostics,
}

/// Valid manifests together with their secrets, ready to be enforced.
#[derive(Clone)]
pub struct Accepted {
    pub valid: Rc<ValidManifests>,
    pub commit: Option<String>,
    pub job: Rc<Job>,
}

/// As much as can be understood of `sources`, with the grants added that may be.
pub(super) fn resolve(
    sources: &[Source],
    paths: &[PathBuf],
    now: Timestamp,
    diagnostics: &mut Diagnostics,
) -> Rc<Resolved> {
    let mut resolved = Resolved::from_sources(sources, paths, diagnostics);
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
        self.warnings.iter().any(|warning| matches!(warning.code, Code::PolicyViolation | Code::GrantDenies))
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

impl Accepted {
    /// Reads the secrets again. Where those of the server are missing, the last ones stay.
    pub fn reread_secrets(&mut self, secrets: &[SecretDocument], overrides: &Overrides, now: Timestamp) {
        let job = self.valid.job(secrets, overrides, Some(&self.job), now, &mut Diagnostics::default());
        self.job = Rc::new(job.unwrap_or_else(|job| Job { destination: self.job.destination.clone(), ..*job }));
    }

    /// Works out the job for `now`. Access that newer, rejected manifests take away is left out.
    pub(super) fn advance(&mut self, rejected: &RejectedUsers, withdrawn: &WithdrawnGrants, now: Timestamp) {
        let job = Rc::make_mut(&mut self.job);
        job.now = now;
        for user in &self.valid.server_users().users {
            let password = job.accounts.get(&user.username).map(|account| account.password.clone());
            let problems = rejected.problems_of(user);
            let entitlement = Entitlement::decide(Some(&withdrawn.remove_from(user)), Ownership::Owned, &problems, now);
            job.declare(user, password.unwrap_or(Password::Unavailable), entitlement);
        }
    }

    pub fn server(&self) -> Option<&Server> {
        self.valid.server_users().server.as_ref()
    }

    pub fn mode(&self) -> Mode {
        self.server().and_then(|server| server.manifest.spec.mode).unwrap_or_default()
    }

    pub fn gate(&self) -> Gate {
        Gate::of_server(self.server())
    }

    pub fn options(&self, is_full_check: bool) -> Options {
        Options {
            gate: self.gate(),
            trust_passwords: !is_full_check,
            file_first: true,
            isolate: true,
            losses_only: false,
        }
    }

    /// Whether these manifests would do harm if they were only a part of a folder that is still being copied.
    pub fn needs_grace_after(&self, before: Option<&Self>) -> bool {
        let prunes = |accepted: &Self| accepted.job.desired.prune && accepted.mode() == Mode::Enforce;
        let Some(before) = before else { return prunes(self) };
        let policies: HashSet<_> = self.valid.resolved.policies.iter().map(|policy| policy.name()).collect();
        let loses_user = || before.job.accounts.keys().any(|user| !self.job.accounts.contains_key(user));
        (prunes(self) && (!prunes(before) || loses_user()))
            || (before.server().is_some() && self.server().is_none())
            || before.valid.resolved.policies.iter().any(|policy| !policies.contains(policy.name()))
    }
}
