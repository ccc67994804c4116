//! One valid state of the manifests, with the secrets that it last had.

use std::collections::HashSet;
use std::rc::Rc;

use jiff::Timestamp;

use crate::diagnostic::Diagnostics;
use crate::manifest::kinds::{APPROVE, Mode};
use crate::manifest::{Resolved, Server, ServerUsers, Source};
use crate::plan::Completeness;
use crate::reconcile::{Gate, Job, MissingSecrets, Overrides, Password, prepare};

/// Manifests without an error.
pub(super) struct Tree {
    pub sources: Vec<Source>,
    pub resolved: Resolved,
    /// Its index in `resolved`.
    pub server_users: usize,
    pub warnings: Diagnostics,
}

#[derive(Clone)]
pub(super) struct Declaration {
    pub tree: Rc<Tree>,
    pub commit: Option<String>,
    pub job: Rc<Job>,
}

impl Tree {
    pub fn server_users(&self) -> &ServerUsers {
        &self.resolved.by_server[self.server_users]
    }

    /// A user whose secret is missing or weak keeps the password that it had in `last`, and so does the login.
    /// Without a login there is no job.
    pub fn job(&self, overrides: &Overrides, last: Option<&Job>, diagnostics: &mut Diagnostics) -> Option<Job> {
        let mut job = prepare(
            &self.resolved,
            self.server_users(),
            overrides,
            MissingSecrets::Refuse,
            Timestamp::now(),
            diagnostics,
        );
        for (user, account) in &mut job.accounts {
            let is_usable = match &account.password {
                Password::Given(password) => job.policy.check(password).is_ok(),
                other => *other == Password::Generated,
            };
            if !is_usable {
                let before = last.and_then(|last| last.accounts.get(user));
                account.password = before.map_or(Password::Unavailable, |before| before.password.clone());
            }
        }
        if diagnostics.iter().any(|diagnostic| diagnostic.origin.path() != "spec.passwordSecretRef") {
            job.destination = last?.destination.clone();
        }
        Some(job)
    }
}

impl Declaration {
    /// Moves it to the present. With `overrides` the secrets are read again.
    pub fn renew(&mut self, overrides: Option<&Overrides>) {
        match overrides.and_then(|overrides| self.tree.job(overrides, Some(&self.job), &mut Diagnostics::default())) {
            Some(job) => self.job = Rc::new(job),
            None => {
                let job = Rc::make_mut(&mut self.job);
                job.now = Timestamp::now();
                for user in &self.tree.server_users().users {
                    let password = job.accounts.get(&user.username).map(|account| account.password.clone());
                    job.declare(user, password.unwrap_or(Password::Unavailable), Completeness::Exact);
                }
            }
        }
    }

    pub fn server(&self) -> Option<&Server> {
        self.tree.server_users().server.as_ref()
    }

    pub fn mode(&self) -> Mode {
        self.server().and_then(|server| server.manifest.spec.mode).unwrap_or_default()
    }

    pub fn gate(&self) -> Gate {
        let approved = || self.server()?.manifest.metadata.annotations.get(APPROVE).cloned();
        match self.mode() {
            Mode::Enforce => Gate::Apply,
            Mode::Observe => Gate::Preview,
            Mode::Approve => Gate::Expect(approved().unwrap_or_default()),
        }
    }

    pub fn next_edge(&self) -> Option<Timestamp> {
        self.tree.server_users().users.iter().flat_map(|user| user.edges()).filter(|edge| *edge > self.job.now).min()
    }

    /// Whether this could be a valid part of a tree that is still being copied, and would do harm as one.
    pub fn is_rash_after(&self, before: Option<&Self>) -> bool {
        let prunes = |declaration: &Self| declaration.job.desired.prune && declaration.mode() == Mode::Enforce;
        let Some(before) = before else { return prunes(self) };
        let policies: HashSet<_> = self.tree.resolved.policies.iter().map(|policy| policy.name()).collect();
        let loses_user = || before.job.accounts.keys().any(|user| !self.job.accounts.contains_key(user));
        (prunes(self) && (!prunes(before) || loses_user()))
            || (before.server().is_some() && self.server().is_none())
            || before.tree.resolved.policies.iter().any(|policy| !policies.contains(policy.name()))
    }
}
