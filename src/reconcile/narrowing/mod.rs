//! Narrows an ordinary job to a [`Subset`].
//!
//! A user that is left out is `Foreign` to it, and one that may only lose has its gains paused.

mod conclusion;
mod errors;

use std::borrow::Cow;
use std::collections::HashSet;

use super::{Entitlement, Gate, Job, Options, Ownership, Password, Problem, Subset};
use crate::access::Scope;
use crate::diagnostic::{Broken, Code, Diagnostic, Diagnostics};
use crate::manifest::kinds::{UserState, may_share_namespace};
use crate::manifest::{ServerUsers, User, suggestion};

impl Subset {
    /// Whether the run has anything to do with the server.
    pub fn concerns(&self, server_users: &ServerUsers) -> bool {
        self.users.is_empty() || server_users.users.iter().any(|user| self.has(&user.username))
    }

    /// As under `watch`, a problem does not hold back the losses that can be made.
    pub fn options(&self, gate: Gate) -> Options {
        Options { gate, isolate: self.losses_only, losses_only: self.losses_only, ..Options::default() }
    }

    /// One error for each name that none of the servers declares.
    pub fn unknown_users(&self, servers: &[ServerUsers]) -> Vec<Diagnostic> {
        let declared = || servers.iter().flat_map(|server_users| &server_users.users);
        let describe = |name: &String| {
            let is_meant =
                |user: &&User| user.manifest.metadata.name == *name || user.username.alternate().as_str() == name;
            let help = match declared().find(is_meant) {
                Some(user) => format!("pass the username that its manifest has: `--only {}`", user.username),
                None => suggestion(
                    name,
                    declared().map(|user| user.username.as_str()),
                    "declare it first, with `state: Disabled` to lock it out or `state: Absent` to drop it",
                ),
            };
            Diagnostic::error(Code::UnknownUser, format!("the manifests have no user `{name}`"), help)
        };
        let is_unknown = |name: &&String| declared().all(|user| user.username.as_str() != *name);
        self.users.iter().filter(is_unknown).map(describe).collect()
    }

    /// Narrows the job that `prepare` has made of `server_users`. `diagnostics` are those of the manifests, and get what
    /// still matters of `prepared`. There is no job where an error forbids even this much.
    pub fn narrow(
        &self,
        mut job: Job,
        server_users: &ServerUsers,
        prepared: Diagnostics,
        diagnostics: &mut Diagnostics,
    ) -> Option<Job> {
        if self.is_whole() {
            diagnostics.append(prepared);
            return (!diagnostics.has_errors()).then_some(job);
        }
        // A manifest with an error may be that of a user who would look undeclared.
        job.desired.prune &= self.users.is_empty() && !diagnostics.has_errors();
        self.declare_users(&mut job, server_users, &Broken::of(diagnostics));
        job.subset = self.clone();
        self.sift_diagnostics(&job, server_users, prepared, diagnostics).then_some(job)
    }

    fn declare_users(&self, job: &mut Job, server_users: &ServerUsers, broken: &Broken) {
        let mut seen = HashSet::new();
        let names = server_users.users.iter().map(|user| &user.username);
        let repeated: HashSet<_> = names.filter(|name| !seen.insert(*name)).collect();
        for user in &server_users.users {
            let name = &user.username;
            let is_misplaced = !broken.is_empty() && !asks_for(user, server_users);
            let is_ours = self.has(name) && !repeated.contains(name) && !is_misplaced;
            let is_complete = user.is_complete(broken);
            let mut problems = Vec::from_iter(self.losses_only.then_some(Problem::GainsPaused));
            let mut known = Cow::Borrowed(user);
            if self.losses_only && !is_complete {
                // A grant's deny could narrow what the unknown part of the user gives.
                known = Cow::Owned(user.with_entries(|entry, is_granted| !is_granted || entry.rule.is_allow()));
                problems.push(Problem::InvalidSpec { next_expiry: None, temporary: Scope::default() });
            }
            let ownership = if is_ours { Ownership::Owned } else { Ownership::Foreign };
            let mut entitlement = Entitlement::decide(Some(&known), ownership, &problems, job.now);
            let password = job.accounts.get(name).map_or(Password::Unavailable, |account| account.password.clone());
            // Its secret is not at hand, and puts the password back once it is.
            entitlement.discards_password |=
                password == Password::Unavailable && user.state_at(job.now) == UserState::Disabled;
            job.declare(user, password, entitlement);
            // A run without the stored credentials cannot know that the user's clients are on its second account.
            if job.desired.prune {
                job.desired.exempt.insert(name.alternate());
            }
        }
    }
}

/// Where a server's manifest cannot be read, its users may have been put under another.
fn asks_for(user: &User, server_users: &ServerUsers) -> bool {
    let referenced = user.manifest.spec.server_ref.as_ref().and_then(|reference| reference.namespace.as_deref());
    may_share_namespace(referenced.or(user.manifest.metadata.namespace.as_deref()), server_users.namespace.as_deref())
}
