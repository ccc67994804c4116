//! Manifests that loaded without an error, and the job that they make now.

use std::collections::HashSet;
use std::rc::Rc;

use jiff::Timestamp;

use super::reading::ValidManifests;
use super::rejected::RejectedUsers;
use super::withdrawn::WithdrawnGrants;
use crate::diagnostic::Diagnostics;
use crate::manifest::kinds::Mode;
use crate::manifest::{SecretDocument, Server};
use crate::reconcile::{Entitlement, Gate, Job, Options, Overrides, Ownership, Password, Recheck};

/// Valid manifests together with their secrets, ready to be enforced.
#[derive(Clone)]
pub struct Accepted {
    pub valid: Rc<ValidManifests>,
    pub commit: Option<String>,
    pub job: Rc<Job>,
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
            recheck: Some(Recheck::default()),
            file_first: true,
            isolate: true,
            ..Options::default()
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
