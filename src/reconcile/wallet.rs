//! The secrets that a pass holds for each user, and which of them are due to be replaced.

use std::collections::BTreeMap;

use jiff::Timestamp;

use super::job::Rotation;
use super::view::View;
use super::{Account, Job, Password};
use crate::access::{Secret, Username};
use crate::manticore::{Salt, TokenHash};
use crate::secrets::Credentials;

pub(super) type Wallet<'a> = BTreeMap<&'a Username, Held<'a>>;

pub(super) struct Held<'a> {
    pub account: &'a Account,
    /// What the store has.
    pub stored: Option<Credentials>,
    /// What it should have. The password here is the one to enforce.
    pub credentials: Credentials,
    pub has_store: bool,
    /// Its credentials are neither checked nor changed, and it is not created.
    pub suspended: bool,
    pub password_due: bool,
    pub token_due: bool,
    pub password_rotated: bool,
    /// This pass made the token.
    pub token_issued: bool,
}

impl<'a> Held<'a> {
    pub fn new(job: &Job, user: &Username, account: &'a Account, stored: Option<Credentials>, has_store: bool) -> Self {
        // After a change of `username`, the old account's password must not be forced on an adopted one.
        let mut credentials = stored.clone().filter(|stored| stored.are_for(user.as_str())).unwrap_or_default();
        credentials.username = Some(user.as_str().to_owned());
        if let Some(first) = job.destination.endpoints.first() {
            (credentials.host, credentials.port) = (Some(first.host.clone()), Some(first.port.to_string()));
        }
        if let Password::Given(password) = &account.password {
            credentials.password = Some(password.clone());
        }
        let is_generated = account.password == Password::Generated;
        let record = &mut credentials.record;
        // The age of a secret that we found without a date counts from now.
        if is_generated && credentials.password.is_some() && account.password_rotation.after.is_some() {
            record.password_set_at.get_or_insert(job.now);
        }
        if credentials.token.is_some()
            && account.token_rotation.as_ref().is_some_and(|rotation| rotation.after.is_some())
        {
            record.token_set_at.get_or_insert(job.now);
        }
        let is_due = |rotation: &Rotation, set_at, handled| {
            rotation.is_asked(handled) || rotation.due_at(set_at).is_some_and(|due| due <= job.now)
        };
        Self {
            password_due: is_generated
                && is_due(&account.password_rotation, record.password_set_at, &record.password_request),
            token_due: account
                .token_rotation
                .as_ref()
                .is_some_and(|rotation| is_due(rotation, record.token_set_at, &record.token_request)),
            suspended: !job.desired.users.get(user).is_some_and(|intent| intent.has_credentials()),
            account,
            stored,
            credentials,
            has_store,
            password_rotated: false,
            token_issued: false,
        }
    }

    /// The password that the server should have, if we know it.
    pub fn password(&self) -> Option<&Secret> {
        self.credentials.password.as_ref().filter(|_| !self.suspended && self.account.password != Password::Unavailable)
    }

    pub fn keeps_token(&self) -> bool {
        !self.suspended && self.has_store && self.account.token_rotation.is_some()
    }

    /// Whether the node's token hash matters: one is kept, or a stored one is no longer asked for.
    pub fn minds_token(&self) -> bool {
        self.keeps_token() || (!self.suspended && self.credentials.token.is_some())
    }

    /// `None` where the view cannot tell.
    pub fn token_works(&self, job: &Job, user: &Username, view: &View) -> Option<bool> {
        let (Some(hash), Some(token)) = (view.token(user)?, &self.credentials.token) else { return Some(false) };
        let fits = |salt| TokenHash::new(salt, token) == Some(hash);
        Some(match view.auth.hashes.get(user) {
            Some(hashes) => fits(hashes.salt),
            None => {
                self.credentials.record.token_receipt == Some(hash.receipt(token))
                    || fits(Salt::derive(&job.name, user))
            }
        })
    }

    pub fn set_password(&mut self, password: Secret, now: Timestamp) {
        self.password_rotated = std::mem::take(&mut self.password_due);
        self.credentials.password = Some(password);
        self.credentials.record.password_set_at = Some(now);
        self.credentials.record.password_request.clone_from(&self.account.password_rotation.request);
    }

    pub fn set_token(&mut self, token: Secret, hash: Option<TokenHash>, now: Timestamp) {
        (self.token_due, self.token_issued) = (false, true);
        let record = &mut self.credentials.record;
        record.token_receipt = hash.map(|hash| hash.receipt(&token));
        record.token_request = self.account.token_rotation.as_ref().and_then(|rotation| rotation.request.clone());
        (record.token_set_at, record.token_unshared) = (Some(now), false);
        self.credentials.token = Some(token);
    }

    pub fn forget_token(&mut self) {
        let record = &mut self.credentials.record;
        (self.credentials.token, record.token_receipt, record.token_set_at) = (None, None, None);
    }

    pub fn next_rotation(&self) -> Option<Timestamp> {
        let record = &self.credentials.record;
        let token = self.account.token_rotation.as_ref().and_then(|rotation| rotation.due_at(record.token_set_at));
        self.account.password_rotation.due_at(record.password_set_at).into_iter().chain(token).min()
    }
}

impl Rotation {
    pub(super) fn is_asked(&self, handled: &Option<String>) -> bool {
        self.now || (self.request.is_some() && self.request != *handled)
    }

    fn due_at(&self, set_at: Option<Timestamp>) -> Option<Timestamp> {
        set_at?.checked_add(self.after?).ok()
    }
}
