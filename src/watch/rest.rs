//! Which users a pass of the watcher leaves out.

use std::collections::HashSet;
use std::rc::Rc;

use jiff::Timestamp;

use super::accepted::Accepted;
use crate::access::Username;
use crate::reconcile::{Account, Gate, Job, Options, Outcome, RestingUser, RestingUsers, Storage};
use crate::secrets::SERVERS_FOLDER;

#[derive(Default)]
pub struct RestingAccounts {
    /// A user's inputs are in `last`.
    users: RestingUsers<Username, ()>,
    /// What the last pass was narrowed from.
    last: Option<Accepted>,
    /// The names in the secrets' folder under which something has changed since then.
    changed_secrets: HashSet<String>,
    may_have_unused_secrets: bool,
}

impl RestingAccounts {
    pub fn wake_all(&mut self) {
        self.users.wake_all();
    }

    pub fn note_changed_secrets(&mut self, names: HashSet<String>) {
        if names.contains(SERVERS_FOLDER) {
            self.users.begin_check();
        }
        self.changed_secrets.extend(names);
    }

    /// The job of `accepted` without the users that may go on resting. It adjusts `options` to that.
    pub fn narrow(&mut self, accepted: &Accepted, options: &mut Options) -> Rc<Job> {
        let job = &*accepted.job;
        let changed_secrets = std::mem::take(&mut self.changed_secrets);
        let last = self.last.replace(accepted.clone());
        let Some(last) = last.filter(|last| allows_rest(job, options) && has_same_settings(last, accepted)) else {
            self.wake_all();
            self.may_have_unused_secrets = true;
            return Rc::clone(&accepted.job);
        };
        if !options.trust_passwords {
            self.users.begin_check();
        }
        self.may_have_unused_secrets |= !options.trust_passwords || leaves_connection_secret(&last.job, job);
        options.keeps_unused_secrets = !self.may_have_unused_secrets;

        let is_changed = |(name, account): &(&Username, &Account)| {
            self.users.inputs_of(name, job.now).is_none()
                || last.job.accounts.get(*name) != Some(*account)
                || last.job.desired.users.get(*name) != job.desired.users.get(*name)
                || stored_names(account).any(|stored| changed_secrets.contains(stored))
        };
        let removed = last.job.accounts.keys().filter(|name| !job.accounts.contains_key(*name));
        let changed = Vec::from_iter(job.accounts.iter().filter(is_changed).map(|(name, _)| name).chain(removed));
        self.users.wake(
            |name| job.accounts.contains_key(name),
            changed.into_iter().map(Username::as_str),
            job.desired.account_in_use.as_ref(),
            options.recheck.unwrap_or_default(),
        );
        let mut narrowed = job.with_users(|name| self.users.get(name).is_none());
        narrowed.leave_out(self.users.iter().map(|user| &user.settled));
        Rc::new(narrowed)
    }

    /// Takes note of a pass over the narrowed job, and makes its outcome speak for the whole one.
    pub fn learn_from(&mut self, options: &Options, outcome: &mut Outcome) {
        let Some(Accepted { job, .. }) = &self.last else { return };
        let is_allowed = allows_rest(job, options);
        let settled = outcome.settled.iter().filter(|_| is_allowed).map(|settled| {
            (settled.username.clone(), RestingUser { settled: settled.clone(), inputs: (), is_slow_to_check: true })
        });
        let woken = self.users.learn_from(outcome, job.desired.prune, settled);
        if job.desired.prune && !woken.is_empty() {
            // The next pass prunes them.
            outcome.undeclared.clear();
        }
        outcome.deferred.extend(woken);
        self.users.add_waiting_to(outcome);
        outcome.has_unchecked_passwords |= self.users.has_unchecked_users();
        outcome.next_rotation = self.next_deadline(job.now).into_iter().chain(outcome.next_rotation).min();
        self.may_have_unused_secrets &=
            !(outcome.has_converged() && outcome.errors.is_empty() && outcome.deferred.is_empty());
    }

    /// When a secret of a resting user is next due to be rotated.
    pub fn next_deadline(&self, now: Timestamp) -> Option<Timestamp> {
        self.users.iter().filter_map(|user| user.settled.deadline).filter(|deadline| *deadline > now).min()
    }
}

/// A plan that is only shown, or that waits for approval, must be whole. An auth file is written and loaded whole, and
/// an edit of the hashes in it is found only by looking at each user.
fn allows_rest(job: &Job, options: &Options) -> bool {
    options.gate == Gate::Apply && matches!(job.destination.storage, Storage::Server)
}

/// Roles, grants and policies need no comparing, since the job has what they mean for each user.
fn has_same_settings(old: &Accepted, new: &Accepted) -> bool {
    let [old_spec, new_spec] = [old, new].map(|accepted| accepted.server().map(|server| &server.manifest.spec));
    let (old, new) = (&old.job, &new.job);
    old_spec == new_spec
        && (&old.name, &old.namespace) == (&new.name, &new.namespace)
        && old.destination.login == new.destination.login
        && old.destination.client_tls == new.destination.client_tls
}

/// Whether a connection Secret of `old` may be of no use to `new`.
fn leaves_connection_secret(old: &Job, new: &Job) -> bool {
    let is_gone = |job: &Job, name| job.desired.users.get(name).is_none_or(|intent| intent.is_gone());
    old.accounts.iter().filter(|(_, account)| account.connection_secret.is_some()).any(|(name, account)| {
        is_gone(old, name) != is_gone(new, name)
            || new.accounts.get(name).is_none_or(|now| !stored_names(now).eq(stored_names(account)))
    })
}

/// The secrets that a pass may write for the user.
pub(super) fn stored_names(account: &Account) -> impl Iterator<Item = &String> {
    account.credentials.iter().map(|id| &id.name).chain(account.connection_secret.iter().map(|spec| &spec.name))
}
