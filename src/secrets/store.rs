//! Where users' credentials are kept: a folder, or Kubernetes Secrets.

use async_trait::async_trait;

use super::Credentials;
use crate::files::Lock;

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct SecretId {
    pub namespace: Option<String>,
    pub name: String,
    /// Outside Kubernetes: the subfolder of a server whose credentials are not in the usual place.
    pub folder: Option<String>,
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
}

#[async_trait]
pub trait Store: Send + Sync {
    /// Held while a pass writes, so that two runs do not generate two passwords for one user.
    async fn lock(&self) -> Result<Option<Lock>, StoreError> {
        Ok(None)
    }

    async fn load(&self, id: &SecretId) -> Result<Option<Credentials>, StoreError>;

    /// All credentials for this account, whatever their names. They are needed to log in once no manifest declares it.
    async fn find_account(&self, _username: &str) -> Vec<Credentials> {
        Vec::new()
    }

    /// Durable when it returns. `old` is what [`Self::load`] gave, or what was last saved.
    async fn save(&self, id: &SecretId, old: Option<&Credentials>, new: &Credentials) -> Result<(), StoreError>;

    /// Called once the user is gone from every node.
    async fn remove(&self, id: &SecretId) -> Result<(), StoreError>;
}
