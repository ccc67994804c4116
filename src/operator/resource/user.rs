//! What the operator reads from a ManticoreUser before its spec is resolved.

use jiff::Timestamp;

use super::key::Key;
use super::object::{HAS_CREDENTIALS, Object};
use super::status::AccountRecord;
use crate::manifest::kinds::{DeletionPolicy, UserSpec};
use crate::manifest::{credentials_name, parse_time};

pub const FINALIZER: &str = "manticore-auth.dev/account";

pub type UserObject = Object<UserSpec>;

impl UserObject {
    pub fn username(&self) -> &str {
        self.spec.username.as_ref().unwrap_or(&self.key.name)
    }

    /// A `deletionPolicy` that cannot be read may well have meant to keep the account.
    pub fn retains_account(&self) -> bool {
        self.spec.deletion_policy == Some(DeletionPolicy::Retain) || self.is_unreadable("deletionPolicy")
    }

    /// Where `expiresAt` cannot be read, the last value that could be read still holds.
    pub fn expires_at(&self) -> Option<Timestamp> {
        let last_known = self.status.details.expires_at;
        match &self.spec.expires_at {
            Some(text) => parse_time(text).ok().or(last_known),
            None => last_known.filter(|_| self.is_unreadable("expiresAt")),
        }
    }

    pub fn accounts(&self) -> &[AccountRecord] {
        &self.status.details.accounts
    }

    /// The servers that its status says something about.
    pub fn servers_in_status(&self) -> impl Iterator<Item = &Key> {
        self.accounts().iter().map(|account| &account.server).chain(&self.status.details.overdue_on)
    }

    pub fn credentials_key(&self) -> Key {
        self.key.sibling(&credentials_name(&self.key.name))
    }

    pub fn connection_secret_key(&self) -> Option<Key> {
        self.spec.connection_secret.as_ref().map(|secret| self.key.sibling(&secret.name))
    }

    /// Whether it comes from a backup of a resource that had a credentials Secret. A restore gives it a new uid.
    pub fn is_restored_with_credentials(&self) -> bool {
        self.marked_uid().is_some_and(|uid| uid != self.uid)
    }

    /// The annotation to add once it has a credentials Secret. `None` if it has one already.
    pub fn missing_credentials_marker(&self) -> Option<(&'static str, String)> {
        self.marked_uid().is_none().then(|| (HAS_CREDENTIALS, format!("{}/{}", self.key, self.uid)))
    }

    /// A marker with another name was copied from another resource, and means nothing.
    fn marked_uid(&self) -> Option<&str> {
        let (key, uid) = self.credentials_marker.as_ref()?.rsplit_once('/')?;
        (key == self.key.to_string()).then_some(uid)
    }
}
