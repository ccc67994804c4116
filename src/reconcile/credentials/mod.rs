//! The credentials of a job's users during one pass: loading them, comparing them with the nodes, and storing new ones.

mod cleanup;
mod inspection;
mod location;
mod lockout;
mod needs;
mod report;
mod saving;
mod user;

use std::collections::BTreeMap;

use jiff::Timestamp;

use self::location::Location;
pub(super) use self::user::UserCredentials;
use super::node_state::NodeState;
use super::{Gate, Job, Options};
use crate::access::{Secret, Username};
use crate::diagnostic::Diagnostic;
use crate::secrets::{Credentials, Store};

pub(super) struct CredentialSet<'a> {
    job: &'a Job,
    options: Options,
    store: Option<&'a dyn Store>,
    users: BTreeMap<&'a Username, UserCredentials<'a>>,
    /// Credentials that could not be loaded, until the first plan reports them.
    load_errors: Vec<Diagnostic>,
    /// Passwords that the account in use logged in with, newest first.
    logins: Vec<Secret>,
}

impl<'a> CredentialSet<'a> {
    pub async fn load(job: &'a Job, options: &Options, store: Option<&'a dyn Store>) -> Self {
        let mut set = Self::load_users(job, options, store, job.accounts.keys()).await;
        if options.losses_only {
            set.suspend_all();
        }
        set
    }

    /// Only what it takes to log in. No password is tried on any node but that of the account in use.
    pub async fn load_for_login(job: &'a Job, store: Option<&'a dyn Store>) -> Self {
        let mut set = Self::load_users(job, &Options::default(), store, job.desired.own.iter()).await;
        set.suspend_all();
        set
    }

    async fn load_users(
        job: &'a Job,
        options: &Options,
        store: Option<&'a dyn Store>,
        usernames: impl Iterator<Item = &'a Username>,
    ) -> Self {
        let mut users = BTreeMap::new();
        let mut load_errors = Vec::new();
        for user in usernames {
            let Some(account) = job.accounts.get(user) else { continue };
            let located = match store.zip(account.credentials.as_ref()) {
                Some((store, id)) => Location::find(store, id, job.claimant.as_ref()).await.map(Some),
                None => Ok(None),
            };
            let error = located.as_ref().err().cloned();
            let mut credentials = UserCredentials::new(job, user, account, located.unwrap_or_default());
            if let Some(error) = error.filter(|_| !credentials.is_suspended) {
                credentials.is_suspended = true;
                load_errors.push(Diagnostic::from(error).for_user(user));
            }
            users.insert(user, credentials);
        }
        Self { job, options: options.clone(), store, users, load_errors, logins: Vec::new() }
    }

    pub fn load_errors(&self) -> &[Diagnostic] {
        &self.load_errors
    }

    pub fn get(&self, user: &Username) -> Option<&UserCredentials<'a>> {
        self.users.get(user)
    }

    pub fn get_mut(&mut self, user: &Username) -> Option<&mut UserCredentials<'a>> {
        self.users.get_mut(user)
    }

    pub fn iter(&self) -> impl Iterator<Item = (&'a Username, &UserCredentials<'a>)> {
        self.users.iter().map(|(user, credentials)| (*user, credentials))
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

    /// When the next password or token is due.
    pub fn next_rotation(&self) -> Option<Timestamp> {
        self.users.values().flat_map(UserCredentials::rotation_times).filter(|due| *due > self.job.now).min()
    }

    fn is_preview(&self) -> bool {
        self.options.gate == Gate::Preview
    }
}
