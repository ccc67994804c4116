//! The credentials of a job's users during one pass: loading them, comparing them with the nodes, and storing new ones.

mod cleanup;
mod connection_secrets;
mod inspection;
mod location;
mod lockout;
mod needs;
mod report;
mod saving;
mod switch;
mod user;

use std::collections::BTreeMap;
use std::time::Duration;

use jiff::Timestamp;

pub(super) use self::location::{Location, Locations};
pub(super) use self::user::UserCredentials;
use super::node_state::NodeState;
use super::overlap::overlap_end;
use super::{Gate, Job, Options};
use crate::access::{Secret, Username};
use crate::diagnostic::Diagnostic;
use crate::secrets::{Credentials, Store};

pub(super) struct CredentialSet<'a> {
    job: &'a Job,
    options: Options,
    store: Option<&'a dyn Store>,
    /// Boxed because they are large, and a map that is filled in order leaves half of its slots empty.
    users: BTreeMap<&'a Username, Box<UserCredentials<'a>>>,
    /// Credentials that could not be loaded, until the first plan reports them.
    load_errors: Vec<Diagnostic>,
    /// Passwords that the account in use logged in with, newest first.
    logins: Vec<Secret>,
    /// This pass found the old account of some pair dropped.
    has_ended_overlap: bool,
}

impl<'a> CredentialSet<'a> {
    /// `locations` has those of every account of `job`.
    pub fn new(job: &'a Job, options: &Options, store: Option<&'a dyn Store>, locations: Locations) -> Self {
        let mut set = Self::of_users(job, options, store, locations, job.accounts.keys());
        if options.losses_only {
            set.suspend_all();
        }
        set
    }

    /// Only what it takes to log in. No password is tried on any node but that of the account in use.
    pub async fn load_for_login(job: &'a Job, store: Option<&'a dyn Store>) -> Self {
        let locations = Locations::find(job, store, job.desired.account_in_use.iter()).await;
        let mut set = Self::of_users(job, &Options::default(), store, locations, job.desired.account_in_use.iter());
        set.suspend_all();
        set
    }

    fn of_users(
        job: &'a Job,
        options: &Options,
        store: Option<&'a dyn Store>,
        mut locations: Locations,
        usernames: impl Iterator<Item = &'a Username>,
    ) -> Self {
        let mut users = BTreeMap::new();
        let mut load_errors = Vec::new();
        for user in usernames {
            let Some(account) = job.accounts.get(user) else { continue };
            let located = locations.take(user);
            let error = located.as_ref().err().cloned();
            let mut credentials = UserCredentials::new(job, user, account, located.unwrap_or_default());
            if let Some(error) = error.filter(|_| !credentials.is_suspended) {
                credentials.is_suspended = true;
                load_errors.push(Diagnostic::from(error).for_user(user));
            }
            users.insert(user, Box::new(credentials));
        }
        Self { job, options: options.clone(), store, users, load_errors, logins: Vec::new(), has_ended_overlap: false }
    }

    pub fn load_errors(&self) -> &[Diagnostic] {
        &self.load_errors
    }

    pub fn get(&self, user: &Username) -> Option<&UserCredentials<'a>> {
        self.users.get(user).map(Box::as_ref)
    }

    pub fn get_mut(&mut self, user: &Username) -> Option<&mut UserCredentials<'a>> {
        self.users.get_mut(user).map(Box::as_mut)
    }

    pub fn iter(&self) -> impl Iterator<Item = (&'a Username, &UserCredentials<'a>)> {
        self.users.iter().map(|(user, credentials)| (*user, credentials.as_ref()))
    }

    /// From now on no password or token is set or stored. Users that must be locked out still are.
    pub fn suspend_all(&mut self) {
        for credentials in self.users.values_mut() {
            credentials.is_suspended = true;
        }
    }

    pub fn note_logins(&mut self, logins: &[Secret]) {
        self.logins = logins.to_vec();
    }

    /// The passwords whose working on the node decides what the user needs there.
    pub fn passwords_to_try(&self, user: &Username, node: &NodeState) -> impl Iterator<Item = Secret> {
        let credentials = self.get(user);
        let expected = credentials.and_then(|credentials| match credentials.account.is_locked {
            true => self.locked_password(user, node).filter(|_| self.can_restore_password(credentials)),
            false => credentials.password().cloned(),
        });
        let foreign =
            credentials.and_then(UserCredentials::foreign_password).filter(|own| Some(*own) != expected.as_ref());
        foreign.cloned().into_iter().chain(expected)
    }

    /// Whatever the store has for the account, under any name.
    pub async fn find_account(&self, user: &Username) -> Vec<Credentials> {
        let Some(store) = self.store else { return Vec::new() };
        let found = store.find_account(user.as_str()).await;
        found.iter().map(|stored| stored.switched_to(user.as_str())).collect()
    }

    /// When each declared user's next scheduled rotation starts.
    pub fn next_rotations(&self) -> BTreeMap<Username, Timestamp> {
        let of_user = |(user, credentials): (&Username, &UserCredentials)| {
            Some((credentials.declared_as(user).clone(), credentials.next_rotation(self.job)?))
        };
        self.iter().filter(|(_, credentials)| credentials.stored_with().is_none()).filter_map(of_user).collect()
    }

    /// When a pass next has something to do about credentials: a rotation starts, or an overlap ends.
    pub fn next_deadline(&self) -> Option<Timestamp> {
        let own = || self.users.values().filter(|credentials| credentials.stored_with().is_none());
        let rotations = own().filter_map(|credentials| credentials.next_rotation(self.job));
        let overlap_ends = own().filter_map(|credentials| overlap_end(credentials.wanted.record.pair.as_ref()?));
        // A rotation may have waited for the overlap that has just ended.
        let follow_up = self.job.now.checked_add(Duration::from_millis(1)).ok().filter(|_| self.has_ended_overlap);
        rotations.chain(overlap_ends).chain(follow_up).filter(|due| *due > self.job.now).min()
    }

    fn is_preview(&self) -> bool {
        self.options.gate == Gate::Preview
    }
}
