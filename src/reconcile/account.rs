//! What a job knows of one declared user's credentials.

use std::sync::Arc;
use std::time::Duration;

use jiff::Timestamp;

use super::entitlement::{Entitlement, SecretChanges};
use crate::access::Secret;
use crate::diagnostic::{Diagnostic, Origin};
use crate::manifest::User;
use crate::manifest::kinds::{ConnectionSecretSpec, ROTATE_PASSWORD, ROTATE_TOKEN, UserState};
use crate::secrets::{Record, SecretId, SecretSource};

#[derive(Clone, Debug, PartialEq)]
pub struct Account {
    pub origin: Origin,
    pub password: Password,
    /// Where its credentials are stored. `None` where we store none.
    pub credentials: Option<SecretId>,
    pub password_rotation: Rotation,
    /// Present where a token is to be kept.
    pub token_rotation: Option<Rotation>,
    /// What is asked for in this pass alone, as by the `rotate` command.
    pub command: RotationRequest,
    /// It may be dropped and created again, which is the only way to give a cluster a new token over SQL.
    pub may_recreate: bool,
    pub rotation_overlap: Option<Duration>,
    /// The driver knows that `<username>_alt` is this user's, even if the store no longer says so.
    pub owns_alternate: bool,
    pub connection_secret: Option<Arc<ConnectionSecretSpec>>,
    /// As in [`Entitlement`].
    pub is_locked: bool,
    pub discards_password: bool,
    pub secret_changes: SecretChanges,
    pub urgent_request: Option<String>,
    pub ends_token: bool,
    /// Its resource is letting go of it, and it stays on the server.
    pub is_released: bool,
    /// Some of its access has ended by now, which a node that we have never seen may not know.
    pub has_ended_access: bool,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Password {
    Given(Secret),
    /// The stored one, or a new one for a new user. An existing user with none stored keeps its own.
    Generated,
    /// Its secret is missing. The password is left alone.
    Unavailable,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Rotation {
    pub after: Option<Duration>,
    /// Rotates once for each new value.
    pub request: Option<String>,
}

/// The flags of `rotate`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct RotationRequest {
    pub password: bool,
    pub token: bool,
    /// `--now`: the old secrets end at once.
    pub is_urgent: bool,
}

impl Account {
    pub(super) fn new(user: &User, password: Password, entitlement: &Entitlement, now: Timestamp) -> Self {
        let metadata = &user.manifest.metadata;
        let spec = &user.manifest.spec;
        let rotation = |after, name| Rotation { after, request: metadata.annotations.get(name).cloned() };
        let id = SecretId { namespace: metadata.namespace.clone(), name: user.credentials_name(), folder: None };
        // A secret that somebody else fills must not be removed with the user.
        let is_theirs = entitlement.intent.is_gone()
            && spec.password_secret_ref.as_ref().is_some_and(|reference| reference.name == id.name);
        Self {
            origin: user.manifest.origin.clone(),
            password,
            credentials: (!is_theirs).then_some(id),
            password_rotation: rotation(user.rotate_password_after, ROTATE_PASSWORD),
            token_rotation: (spec.token.is_some() && !entitlement.ends_token)
                .then(|| rotation(user.rotate_token_after, ROTATE_TOKEN)),
            command: RotationRequest::default(),
            may_recreate: spec.token.as_ref().and_then(|token| token.recreate_user).unwrap_or(false),
            rotation_overlap: user.rotation_overlap,
            owns_alternate: false,
            connection_secret: spec.connection_secret.clone().map(Arc::new),
            is_locked: entitlement.is_locked,
            discards_password: entitlement.is_locked && entitlement.discards_password,
            secret_changes: entitlement.secret_changes,
            urgent_request: entitlement.urgent_request.clone(),
            ends_token: entitlement.ends_token,
            is_released: false,
            has_ended_access: entitlement.is_locked || user.loss_times().any(|time| time <= now),
        }
    }

    /// Whether its manifest has a field that works only with stored credentials.
    pub fn needs_store(&self) -> bool {
        self.rotation_overlap.is_some() || self.token_rotation.is_some() || self.password_rotation.after.is_some()
    }

    /// Whether the annotation that reports a leak has a value that no run has acted on.
    pub fn has_unanswered_leak(&self, record: &Record) -> bool {
        let handled = [&record.password_urgent_request, &record.token_urgent_request];
        self.urgent_request.is_some() && !handled.contains(&&self.urgent_request)
    }

    pub fn is_read_only(&self) -> bool {
        self.secret_changes != SecretChanges::All
    }
}

impl Password {
    /// An absent user needs none, so its secret may be gone.
    pub fn of(user: &User, secrets: &dyn SecretSource) -> Result<Self, Diagnostic> {
        match Self::reference_of(user) {
            Some((namespace, name, key)) => secrets.get(namespace, name, key).map(Self::Given),
            None if user.manifest.spec.password_secret_ref.is_some() => Ok(Self::Unavailable),
            None => Ok(Self::Generated),
        }
    }

    /// The namespace, name and key of the secret to look up. A user that is to be dropped needs none.
    pub(super) fn reference_of(user: &User) -> Option<(Option<&str>, &str, &str)> {
        let spec = &user.manifest.spec;
        let reference = spec.password_secret_ref.as_ref().filter(|_| spec.state != Some(UserState::Absent))?;
        let key = reference.key.as_deref().unwrap_or("password");
        Some((user.manifest.metadata.namespace.as_deref(), &reference.name, key))
    }
}
