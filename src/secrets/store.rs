//! Where users' credentials are kept: a folder, a Vault, or Kubernetes Secrets.

use std::collections::BTreeMap;
use std::fmt::Display;

use async_trait::async_trait;
use serde::{Deserialize, Serialize};

use super::credentials::{Credentials, DamagedKey};
use crate::access::Secret;

/// How many reads of a store are under way at once.
pub const PARALLEL_READS: usize = 16;

/// The keys of one secret, with their values.
pub type Keys = BTreeMap<String, Secret>;

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct SecretId {
    pub namespace: Option<String>,
    pub name: String,
    /// Outside Kubernetes: the subfolder, for credentials that are not in the usual place.
    pub folder: Option<String>,
}

impl SecretId {
    /// Outside Kubernetes: its place under the store's top.
    pub(super) fn path(&self) -> String {
        self.folder.as_ref().map_or_else(|| self.name.clone(), |folder| format!("{folder}/{}", self.name))
    }
}

/// A Secret for an application, derived from a user's stored credentials.
#[derive(Clone, Debug)]
pub struct ConnectionSecret {
    pub id: SecretId,
    pub owner: ConnectionOwner,
    /// The other names that the owner's server has or had.
    pub server_aliases: Vec<String>,
    pub labels: BTreeMap<String, String>,
    pub annotations: BTreeMap<String, String>,
    pub data: Keys,
}

/// The user that a connection Secret was written for.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct ConnectionOwner {
    /// `namespace/name` in a folder whose server has a namespace. Otherwise the name alone.
    pub server: String,
    /// The `metadata.name` of its manifest.
    pub name: String,
    /// The account that the Secret is for now.
    pub username: String,
}

impl ConnectionSecret {
    /// Whether it may replace a Secret of its name that was written for `owner`. The manifest of an account may be renamed.
    pub fn may_replace(&self, owner: &ConnectionOwner) -> bool {
        (owner.name == self.owner.name || owner.username == self.owner.username)
            && (owner.server == self.owner.server || self.server_aliases.contains(&owner.server))
    }

    /// Whether it may be written to `place`, which is marked with `owner`.
    pub(super) fn check_place(
        &self,
        place: &str,
        owner: Option<&ConnectionOwner>,
        is_empty: bool,
    ) -> Result<(), StoreError> {
        let cause = match owner {
            Some(owner) if self.may_replace(owner) => return Ok(()),
            Some(owner) => format!("it belongs to user `{}` of server `{}`", owner.name, owner.server),
            None if is_empty => return Ok(()),
            None => "it holds files or keys that we did not write".to_owned(),
        };
        Err(StoreError::Foreign(format!("cannot use {place} for a connection Secret: {cause}")))
    }
}

/// The texts name the place and the cause, and never a value.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum StoreError {
    /// Harmless where the credentials only copy what is kept elsewhere.
    #[error("{0}")]
    ReadOnly(String),
    /// Something of that name is there, and is not ours.
    #[error("{0}")]
    Foreign(String),
    #[error("{0}")]
    Failed(String),
    /// A check-and-set was lost: somebody else wrote after we had read, and what they wrote stays.
    #[error("{0}")]
    Conflict(String),
    /// A failure that has a fix of its own.
    #[error("{message}")]
    Unusable { message: String, help: &'static str },
}

impl DamagedKey {
    pub fn at(self, place: impl Display) -> StoreError {
        StoreError::Unusable {
            message: format!("`{}` in {place} is damaged: it is not the JSON that we stored", self.0),
            help: "restore it from a backup, or delete it to go on without what it held",
        }
    }
}

/// `Ok(None)` where nothing is stored.
pub type LoadedCredentials = Result<Option<Credentials>, StoreError>;

/// What a search found. Places that could not be read matter only if it found nothing in the others.
pub(super) fn found_or_failure(
    places: impl Iterator<Item = LoadedCredentials>,
) -> Result<Vec<Credentials>, StoreError> {
    let (found, failures): (Vec<_>, Vec<_>) = places.filter_map(Result::transpose).partition(Result::is_ok);
    if found.is_empty() { failures } else { found }.into_iter().collect()
}

/// A run's turn to write, to the store and to the server.
#[async_trait]
pub trait StoreLock: Send + Sync {
    /// Asked before each write. An error means that another run may have the turn by now.
    fn check(&self) -> Result<(), StoreError> {
        Ok(())
    }

    /// Dropping it ends the turn too, but the process may exit before the store has been told.
    async fn release(self: Box<Self>) {}
}

#[async_trait]
pub trait Store: Send + Sync {
    /// Held while a pass writes, so that two runs do not generate two passwords for one user.
    async fn lock(&self) -> Result<Option<Box<dyn StoreLock>>, StoreError> {
        Ok(None)
    }

    /// Its name, where it is likely to be gone after this run.
    fn temporary_place(&self) -> Option<String> {
        None
    }

    /// One result for each of `ids`, in their order. It takes them all at once so that a store can read them in parallel.
    async fn load(&self, ids: &[SecretId]) -> Vec<LoadedCredentials>;

    /// All credentials for this account, whatever their names. They are needed to log in once no manifest declares it.
    async fn find_account(&self, _username: &str) -> Result<Vec<Credentials>, StoreError> {
        Ok(Vec::new())
    }

    /// Durable when it returns. `old` is what [`Self::load`] gave, or what was last saved. Where `new` is the same, it
    /// still fails if a change could not be written.
    async fn save(&self, id: &SecretId, old: Option<&Credentials>, new: &Credentials) -> Result<(), StoreError>;

    /// Called once the user is gone from every node.
    async fn remove(&self, id: &SecretId) -> Result<(), StoreError>;

    /// The connection Secrets that we wrote. A pass removes those of its server that no user asks for any more.
    async fn connection_secrets(&self) -> Result<Vec<(SecretId, ConnectionOwner)>, StoreError> {
        Ok(Vec::new())
    }

    /// Whose connection Secret is at `id`, in a store that several servers may share.
    async fn connection_owner(&self, _id: &SecretId) -> Result<Option<ConnectionOwner>, StoreError> {
        Ok(None)
    }

    /// The keys of a connection Secret that we wrote. They are the last copy of a login whose credentials were lost.
    async fn load_connection_secret(&self, _id: &SecretId) -> Result<Option<(ConnectionOwner, Keys)>, StoreError> {
        Ok(None)
    }

    /// Called on every pass, so it writes only where something differs.
    /// One that is not ours, or that is another user's, is [`StoreError::Foreign`].
    async fn save_connection_secret(&self, secret: &ConnectionSecret) -> Result<(), StoreError> {
        Err(StoreError::Failed(format!("this store cannot keep the connection Secret `{}`", secret.id.name)))
    }

    async fn remove_connection_secret(&self, _id: &SecretId) -> Result<(), StoreError> {
        Ok(())
    }
}
