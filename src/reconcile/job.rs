//! What one pass is to achieve: the desired users, their secrets, and the target.

use std::collections::BTreeMap;
use std::time::Duration;

use jiff::Timestamp;

use super::Destination;
use crate::access::{Secret, Username};
use crate::diagnostic::{Diagnostic, Origin};
use crate::manifest::kinds::{DEFAULT_MAX_DROPS, PasswordLevel, ROTATE_PASSWORD, ROTATE_TOKEN, UserState};
use crate::manifest::{Server, User};
use crate::manticore::PasswordPolicy;
use crate::plan::{Completeness, Desired, Intent};
use crate::secrets::{SecretId, SecretSource};

#[derive(Clone, Debug)]
pub struct Job {
    /// The server's name, from which new salts are derived.
    pub name: String,
    pub destination: Destination,
    pub desired: Desired,
    /// A user of `desired` without an entry here has its credentials left alone.
    pub accounts: BTreeMap<Username, Account>,
    pub policy: PasswordPolicy,
    /// In an auth file, give each user whose password we hold its derived salt.
    pub reset_salts: bool,
    pub now: Timestamp,
}

/// The credentials of one declared user.
#[derive(Clone, Debug)]
pub struct Account {
    pub origin: Origin,
    pub password: Password,
    /// Where they are kept.
    pub credentials: Option<SecretId>,
    pub password_rotation: Rotation,
    /// Present where a token is to be kept.
    pub token_rotation: Option<Rotation>,
    pub may_recreate: bool,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Password {
    Given(Secret),
    /// The stored one, or a new one for a new user. An existing user with none stored keeps its own.
    Generated,
    /// Its secret is missing. The password is left alone.
    Unavailable,
}

#[derive(Clone, Debug, Default)]
pub struct Rotation {
    pub after: Option<Duration>,
    /// Rotates once for each new value.
    pub request: Option<String>,
    pub now: bool,
}

impl Job {
    /// A job with the server's settings and no user yet.
    pub fn new(name: &str, server: Option<&Server>, destination: Destination, now: Timestamp) -> Self {
        let own = destination.login.as_ref().map(|login| login.user.clone());
        let mut desired = Desired { own, max_drops: DEFAULT_MAX_DROPS, ..Desired::default() };
        let mut policy = PasswordPolicy::default();
        if let Some(Server { manifest, ignored, .. }) = server {
            desired.prune = manifest.spec.prune.unwrap_or(false);
            desired.max_drops = manifest.spec.max_drops.map_or(desired.max_drops, |limit| limit as usize);
            desired.ignored.clone_from(ignored);
            if let Some(written) = &manifest.spec.password_policy {
                policy.medium = written.level == Some(PasswordLevel::Medium);
                policy.min_length = written.min_length.map_or(policy.min_length, |length| length as usize);
            }
        }
        Self { name: name.to_owned(), destination, desired, accounts: BTreeMap::new(), policy, reset_salts: false, now }
    }

    /// Adds a user as its manifest describes it at [`Self::now`].
    pub fn declare(&mut self, user: &User, password: Password, completeness: Completeness) {
        let intent = match user.state_at(self.now) {
            UserState::Present => Intent::Present(user.rules_at(self.now), completeness),
            UserState::Disabled => Intent::Disabled,
            UserState::Absent => Intent::Absent,
        };
        let (metadata, spec) = (&user.manifest.metadata, &user.manifest.spec);
        let rotation =
            |after, annotation| Rotation { after, request: metadata.annotations.get(annotation).cloned(), now: false };
        let id = SecretId { namespace: metadata.namespace.clone(), name: user.credentials_name() };
        // A secret that somebody else fills must not be removed with the user.
        let is_theirs =
            intent.is_gone() && spec.password_secret_ref.as_ref().is_some_and(|reference| reference.name == id.name);
        let account = Account {
            origin: user.manifest.origin.clone(),
            password,
            credentials: (!is_theirs).then_some(id),
            password_rotation: rotation(user.rotate_password_after, ROTATE_PASSWORD),
            token_rotation: spec.token.as_ref().map(|_| rotation(user.rotate_token_after, ROTATE_TOKEN)),
            may_recreate: spec.token.as_ref().and_then(|token| token.recreate_user).unwrap_or(false),
        };
        self.desired.users.insert(user.username.clone(), intent);
        self.accounts.insert(user.username.clone(), account);
    }

    /// The user whose secret `rotate` was asked to replace.
    pub fn rotates_now(&self) -> Option<&Username> {
        let is_asked = |account: &Account| {
            account.token_rotation.iter().chain([&account.password_rotation]).any(|rotation| rotation.now)
        };
        self.accounts.iter().find(|(_, account)| is_asked(account)).map(|(user, _)| user)
    }
}

impl Password {
    /// An absent user needs none, so its secret may be gone.
    pub fn of(user: &User, secrets: &dyn SecretSource) -> Result<Self, Diagnostic> {
        let (metadata, spec) = (&user.manifest.metadata, &user.manifest.spec);
        match &spec.password_secret_ref {
            None => Ok(Self::Generated),
            Some(_) if spec.state == Some(UserState::Absent) => Ok(Self::Unavailable),
            Some(reference) => secrets
                .get(metadata.namespace.as_deref(), &reference.name, reference.key.as_deref().unwrap_or("password"))
                .map(Self::Given),
        }
    }
}
