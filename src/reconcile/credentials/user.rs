//! The secrets that a pass holds for one user, and which of them are due to be replaced.

use std::collections::HashSet;

use jiff::Timestamp;

use super::location::Location;
use crate::access::{Secret, Username};
use crate::manticore::{Salt, TokenHash};
use crate::plan::Intent;
use crate::reconcile::account::Rotation;
use crate::reconcile::node_state::NodeState;
use crate::reconcile::{Account, Job, Password, UserLogin};
use crate::secrets::Credentials;

pub(in crate::reconcile) struct UserCredentials<'a> {
    pub account: &'a Account,
    /// `None` where there is nowhere to store them.
    pub(super) location: Option<Location>,
    /// What the store should have. The password here is the one to enforce.
    pub wanted: Credentials,
    /// Its credentials are neither checked nor changed, and it is not created. It can still be locked out.
    pub is_suspended: bool,
    pub is_password_due: bool,
    pub is_token_due: bool,
    pub(super) was_password_rotated: bool,
    /// This pass made the token.
    pub was_token_issued: bool,
    /// It must not log in, and had rules on some node when the pass began: so it has only just been disabled.
    pub(super) is_newly_disabled: bool,
    /// The nodes on which this pass has locked it out.
    pub locked_on: HashSet<String>,
}

impl<'a> UserCredentials<'a> {
    pub(super) fn new(job: &Job, user: &Username, account: &'a Account, location: Option<Location>) -> Self {
        let mut wanted = wanted_credentials(job, user, account, location.as_ref());
        let is_generated = account.password == Password::Generated;
        let record = &mut wanted.record;
        // The age of a secret that we found without a date counts from now.
        if is_generated && wanted.password.is_some() && account.password_rotation.after.is_some() {
            record.password_set_at.get_or_insert(job.now);
        }
        if wanted.token.is_some() && account.token_rotation.as_ref().is_some_and(|rotation| rotation.after.is_some()) {
            record.token_set_at.get_or_insert(job.now);
        }
        record.token_locked |= account.is_locked && account.token_rotation.is_some();
        let is_due = |rotation: &Rotation, set_at, handled: &Option<String>| {
            rotation.is_requested(handled.as_ref()) || rotation.due_at(set_at).is_some_and(|due| due <= job.now)
        };
        let is_password_due = is_due(&account.password_rotation, record.password_set_at, &record.password_request);
        let is_token_due = |rotation| is_due(rotation, record.token_set_at, &record.token_request);
        Self {
            is_password_due: is_generated && is_password_due,
            is_token_due: account.token_rotation.as_ref().is_some_and(is_token_due),
            is_suspended: account.is_read_only || !job.desired.users.get(user).is_some_and(Intent::is_kept),
            account,
            location,
            wanted,
            was_password_rotated: false,
            was_token_issued: false,
            is_newly_disabled: false,
            locked_on: HashSet::new(),
        }
    }

    /// What the store has.
    pub(super) fn stored(&self) -> Option<&Credentials> {
        self.location.as_ref()?.stored.as_ref()
    }

    /// The password that the user has while it is enabled, if we know it and may set it.
    pub fn password(&self) -> Option<&Secret> {
        self.wanted.password.as_ref().filter(|_| !self.is_suspended && self.account.password != Password::Unavailable)
    }

    /// The account and the password that the user's clients have, whether or not it is enabled.
    pub fn client_login(&self) -> Option<UserLogin> {
        Some(UserLogin { account: Username::new(self.username())?, password: self.wanted.password.clone()? })
    }

    /// Whether it has a password that we know, or is about to get one.
    pub fn will_have_known_password(&self) -> bool {
        self.password().is_some() || (self.is_password_due && !self.is_suspended)
    }

    /// The password that another server keeps under this user's name.
    pub(super) fn foreign_password(&self) -> Option<&Secret> {
        let foreign = self.location.as_ref()?.foreign.as_ref()?;
        foreign.password.as_ref().filter(|_| foreign.are_for(self.username()))
    }

    /// Every password that the account may have on some node, the likeliest first.
    pub fn login_passwords(&self) -> impl Iterator<Item = &Secret> {
        let stored = self.stored().filter(|stored| stored.are_for(self.username()));
        let current = self.wanted.password.iter().chain(stored.and_then(|stored| stored.password.as_ref()));
        current.chain(&self.wanted.previous_passwords).chain(self.foreign_password())
    }

    pub fn may_have_lost_passwords(&self) -> bool {
        self.wanted.may_have_lost_passwords()
    }

    /// Whether a working token is to be in the store.
    pub fn keeps_token(&self) -> bool {
        !self.is_suspended
            && !self.account.is_locked
            && self.location.is_some()
            && self.account.token_rotation.is_some()
    }

    /// Whether the plan depends on the hash of the token that a node has.
    pub fn needs_token_hash(&self) -> bool {
        self.keeps_token() || self.account.is_locked || (!self.is_suspended && self.wanted.token.is_some())
    }

    /// Whether the stored token works on the node. `None` where the node's state cannot tell.
    pub fn token_works(&self, job: &Job, user: &Username, node: &NodeState) -> Option<bool> {
        let (Some(hash), Some(token)) = (node.token(user)?, &self.wanted.token) else { return Some(false) };
        let fits = |salt| TokenHash::new(salt, token) == Some(hash);
        Some(match node.auth.hashes.get(user) {
            Some(hashes) => fits(hashes.salt),
            None => {
                self.wanted.record.token_receipt == Some(hash.receipt(token)) || fits(Salt::derive(&job.name, user))
            }
        })
    }

    pub(super) fn set_password(&mut self, password: Secret, now: Timestamp) {
        self.was_password_rotated = std::mem::take(&mut self.is_password_due);
        self.wanted.password = Some(password);
        self.wanted.record.password_set_at = Some(now);
        self.wanted.record.password_request.clone_from(&self.account.password_rotation.request);
    }

    pub fn set_token(&mut self, token: Secret, hash: Option<TokenHash>, now: Timestamp) {
        self.note_token_rotation();
        self.was_token_issued = true;
        let record = &mut self.wanted.record;
        record.token_receipt = hash.map(|hash| hash.receipt(&token));
        record.token_set_at = Some(now);
        record.token_unshared = false;
        record.token_locked = false;
        self.wanted.token = Some(token);
    }

    pub(super) fn note_token_rotation(&mut self) {
        self.is_token_due = false;
        let request = self.account.token_rotation.as_ref().and_then(|rotation| rotation.request.clone());
        self.wanted.record.token_request = request;
    }

    pub fn forget_token(&mut self) {
        self.wanted.token = None;
        self.wanted.record.token_receipt = None;
        self.wanted.record.token_set_at = None;
    }

    /// When the password and the token reach their ages.
    pub(super) fn rotation_times(&self) -> impl Iterator<Item = Timestamp> {
        let record = &self.wanted.record;
        let token = self.account.token_rotation.as_ref().and_then(|rotation| rotation.due_at(record.token_set_at));
        self.account.password_rotation.due_at(record.password_set_at).into_iter().chain(token)
    }

    pub(super) fn username(&self) -> &str {
        self.wanted.username.as_deref().unwrap_or_default()
    }
}

fn wanted_credentials(job: &Job, user: &Username, account: &Account, location: Option<&Location>) -> Credentials {
    let nothing = Credentials::default();
    let stored = location.and_then(|location| location.stored.as_ref()).unwrap_or(&nothing);
    // After a change of `username`, the old account's password is kept, and is not forced on an adopted one.
    let mut wanted = stored.switched_to(user.as_str());
    wanted.servers = location.map(|location| location.servers.clone()).unwrap_or_default();
    // Servers that share credentials would otherwise replace each other's address on every run.
    if let Some(first) = job.destination.endpoints.first().filter(|_| wanted.servers.len() <= 1) {
        wanted.host = Some(first.host.clone());
        wanted.port = Some(first.port.to_string());
    }
    if let Password::Given(password) = &account.password {
        wanted.password = Some(password.clone());
    }
    wanted
}
