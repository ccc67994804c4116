//! What one pass is to achieve: the desired users, their secrets, and where they go.

use std::collections::{BTreeMap, HashSet};
use std::sync::Arc;
use std::time::Duration;

use jiff::Timestamp;

use super::{Account, Destination, Entitlement, Password, SettledUser, Subset};
use crate::access::Username;
use crate::diagnostic::Origin;
use crate::manifest::kinds::{Connection, DEFAULT_INTERVAL, DEFAULT_MAX_DROPS, PasswordLevel};
use crate::manifest::{Grant, RotationWindow, Server, User};
use crate::manticore::PasswordPolicy;
use crate::plan::Desired;
use crate::secrets::Claimant;

#[derive(Clone, Debug)]
pub struct Job {
    /// The server's name, from which new salts are derived.
    pub name: String,
    pub namespace: Option<String>,
    pub destination: Destination,
    pub desired: Desired,
    /// A user of `desired` without an entry here has its credentials left alone.
    pub accounts: BTreeMap<Username, Account>,
    /// Only for the audit trail. Their rules are in `desired`.
    pub grants: BTreeMap<Username, Vec<Arc<Grant>>>,
    pub policy: PasswordPolicy,
    /// Set where the store is a folder, which several servers may share.
    pub claimant: Option<Claimant>,
    /// In an auth file, give each user whose password we hold its derived salt.
    pub reset_salts: bool,
    /// For `rotate`: every user keeps the rules that it has, whatever its intent says.
    pub keeps_rules: bool,
    /// What `--only` and `--losses-only` have narrowed it to.
    pub subset: Subset,
    /// The accounts of the users that rest. See [`Self::leave_out`].
    pub left_out: HashSet<Username>,
    /// The driver knows of nodes that the endpoints no longer lead to.
    pub has_missing_nodes: bool,
    /// The time between two passes of a driver that keeps running.
    pub interval: Duration,
    pub rotation_window: Option<RotationWindow>,
    /// How clients reach the server, as far as its manifest says.
    pub connection: Connection,
    pub now: Timestamp,
}

impl Job {
    /// A job with the server's settings and no user yet.
    pub fn new(name: &str, server: Option<&Server>, destination: Destination, now: Timestamp) -> Self {
        let account_in_use = destination.login.as_ref().map(|login| login.user.clone());
        let mut desired = Desired { account_in_use, max_drops: DEFAULT_MAX_DROPS, ..Desired::default() };
        let mut policy = PasswordPolicy::default();
        if let Some(Server { manifest, ignored, managed, .. }) = server {
            desired.prune = manifest.spec.prune.unwrap_or(false);
            desired.max_drops = manifest.spec.max_drops.map_or(desired.max_drops, |limit| limit as usize);
            desired.ignored.clone_from(ignored);
            desired.managed.clone_from(managed);
            if let Some(written) = &manifest.spec.password_policy {
                policy.medium = written.level == Some(PasswordLevel::Medium);
                policy.min_length = written.min_length.map_or(policy.min_length, |length| length as usize);
            }
        }
        desired.extra_actions = server.map(Server::extra_actions).unwrap_or_default();
        Self {
            name: name.to_owned(),
            namespace: server.and_then(|server| server.manifest.metadata.namespace.clone()),
            destination,
            desired,
            accounts: BTreeMap::new(),
            grants: BTreeMap::new(),
            policy,
            claimant: None,
            reset_salts: false,
            keeps_rules: false,
            subset: Subset::default(),
            left_out: HashSet::new(),
            has_missing_nodes: false,
            interval: server.map_or(DEFAULT_INTERVAL, |server| server.interval),
            rotation_window: server.and_then(|server| server.rotation_window.clone()),
            connection: server.and_then(|server| server.manifest.spec.connection.clone()).unwrap_or_default(),
            now,
        }
    }

    /// Adds the account that `user` asks for.
    pub fn declare(&mut self, user: &User, password: Password, entitlement: Entitlement) {
        self.declare_as(&user.username, user, password, entitlement);
    }

    /// Adds an account of `user` under `username`, which may be a name that it had before.
    pub fn declare_as(&mut self, username: &Username, user: &User, password: Password, entitlement: Entitlement) {
        self.accounts.insert(username.clone(), Account::new(user, password, &entitlement, self.now));
        if !user.grants.is_empty() {
            self.grants.insert(username.clone(), user.grants.clone());
        }
        self.desired.users.insert(username.clone(), entitlement.intent);
    }

    /// The same job with only the users that `keep` accepts.
    pub fn with_users(&self, keep: impl Fn(&Username) -> bool) -> Self {
        let mut job = self.clone();
        job.accounts.retain(|user, _| keep(user));
        job.grants.retain(|user, _| keep(user));
        job.desired.users.retain(|user, _| keep(user));
        job
    }

    /// Tells of users that are declared, and that the job does not have since they rest. Only a job with all users prunes.
    pub fn leave_out<'a>(&mut self, users: impl Iterator<Item = &'a SettledUser>) {
        self.left_out.extend(users.flat_map(SettledUser::accounts));
        self.desired.exempt.extend(self.left_out.iter().cloned());
        self.desired.prunes_later |= self.desired.prune && !self.left_out.is_empty();
        self.desired.prune &= self.left_out.is_empty();
    }

    /// The name in the manifest of the user that an account may belong to.
    pub fn declared_name<'a>(&'a self, account: &'a Username) -> &'a Username {
        let first = account.without_alternate_suffix().filter(|_| !self.desired.users.contains_key(account));
        first.and_then(|first| self.accounts.get_key_value(&first)).map_or(account, |(name, _)| name)
    }

    /// Where the user that an account may belong to is declared.
    pub fn origin_of(&self, account: &Username) -> Option<Origin> {
        Some(self.accounts.get(self.declared_name(account))?.origin.field("metadata.name"))
    }
}
