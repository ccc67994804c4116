//! Credentials in Secrets.
//!
//! Every write names the version that the pass started from. So a stale cache fails the write, and can never put a
//! second generated password over the first.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, PoisonError};

use async_trait::async_trait;
use base64::prelude::{BASE64_STANDARD, Engine};
use k8s_openapi::ByteString;
use k8s_openapi::api::core::v1 as core;
use k8s_openapi::apimachinery::pkg::apis::meta::v1::OwnerReference;
use kube::api::{DeleteParams, ObjectMeta, Patch, PatchParams, PostParams, Preconditions};
use serde_json::{Map, Value, json};

use super::secrets::{CachedSecret, MANAGED_BY, Secrets};
use super::{ApiError, Cluster, Key, MANAGER, UserObject};
use crate::manifest::kinds::{API_VERSION, Kind};
use crate::secrets::{Credentials, SecretId, Store, StoreError};

/// Whether a credentials Secret goes when its resource does.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Binding {
    Bound,
    Outlives,
}

/// The store of one pass.
pub struct SecretStore<'a> {
    cluster: &'a Cluster,
    secrets: &'a Secrets,
    /// The resources that new Secrets are bound to.
    owners: HashMap<Key, Arc<UserObject>>,
    written: Mutex<HashMap<Key, Arc<CachedSecret>>>,
}

impl<'a> SecretStore<'a> {
    pub fn new(cluster: &'a Cluster, secrets: &'a Secrets, owners: impl Iterator<Item = Arc<UserObject>>) -> Self {
        let owners = owners.map(|user| (user.credentials(), user)).collect();
        Self { cluster, secrets, owners, written: Mutex::default() }
    }

    fn find(&self, key: &Key) -> Result<Option<Arc<CachedSecret>>, StoreError> {
        let written = self.written.lock().unwrap_or_else(PoisonError::into_inner).get(key).cloned();
        match written.or(self.secrets.find(key).map_err(StoreError::Failed)?.cloned()) {
            Some(secret) if !secret.is_ours => {
                Err(StoreError::Foreign(format!("Secret {key} is not ours: it lacks the label {MANAGED_BY}={MANAGER}")))
            }
            found => Ok(found),
        }
    }

    async fn create(&self, key: &Key, new: &Credentials) -> Result<core::Secret, ApiError> {
        let data = new.to_keys().filter_map(|(key, value)| Some((key.to_owned(), ByteString(value?.expose().into()))));
        let secret = core::Secret {
            metadata: ObjectMeta {
                name: Some(key.name.clone()),
                labels: Some([(MANAGED_BY.into(), MANAGER.into())].into()),
                owner_references: self.owners.get(key).map(|user| vec![owner_reference(user)]),
                ..ObjectMeta::default()
            },
            data: Some(data.collect()),
            ..core::Secret::default()
        };
        let params = PostParams { field_manager: Some(MANAGER.into()), ..PostParams::default() };
        self.cluster.write(self.cluster.secret_api(&key.namespace).create(&params, &secret)).await
    }
}

#[async_trait]
impl Store for SecretStore<'_> {
    async fn load(&self, id: &SecretId) -> Result<Option<Credentials>, StoreError> {
        Ok(self.find(&key_of(id))?.map(|secret| secret.credentials()))
    }

    async fn save(&self, id: &SecretId, _old: Option<&Credentials>, new: &Credentials) -> Result<(), StoreError> {
        let key = key_of(id);
        let saved = match self.find(&key)? {
            None => self.create(&key, new).await,
            Some(secret) => {
                let encoded = new.to_keys().map(|(key, value)| {
                    (key.to_owned(), value.map(|value| BASE64_STANDARD.encode(value.expose())).into())
                });
                self.cluster.patch_secret(&secret, json!({"data": Map::from_iter(encoded)})).await
            }
        };
        let saved = saved.map_err(|error| StoreError::Failed(format!("Secret {key} cannot be written: {error}")))?;
        let saved = self.cluster.remember_secret(saved);
        self.written.lock().unwrap_or_else(PoisonError::into_inner).insert(key, saved);
        Ok(())
    }

    async fn remove(&self, id: &SecretId) -> Result<(), StoreError> {
        let Some(secret) = self.find(&key_of(id))? else { return Ok(()) };
        let removed = self.cluster.delete_secret(&secret).await;
        removed.map_err(|error| StoreError::Failed(format!("Secret {} cannot be deleted: {error}", secret.key)))
    }
}

impl Cluster {
    /// Our Secret for this user, if there is one.
    pub fn credentials_of(&self, user: &UserObject) -> Option<Arc<CachedSecret>> {
        self.cache().secrets.get(&user.credentials()).filter(|secret| secret.is_ours).cloned()
    }

    /// Gives the user's Secret its owner reference, or takes it away.
    pub async fn bind_credentials(&self, user: &UserObject, binding: Binding) -> Result<(), ApiError> {
        let owner = (binding == Binding::Bound).then_some(&user.uid);
        let Some(secret) = self.credentials_of(user).filter(|secret| secret.owner.as_ref() != owner) else {
            return Ok(());
        };
        let patch = json!({"metadata": {"ownerReferences": owner.map(|_| [owner_reference(user)])}});
        match self.patch_secret(&secret, patch).await {
            Err(ApiError::NotFound) => Ok(()),
            patched => patched.map(|secret| drop(self.remember_secret(secret))),
        }
    }

    /// The garbage collector would do this too, but a resource of the same name could come first and inherit the password.
    pub async fn delete_bound_credentials(&self, user: &UserObject) -> Result<(), ApiError> {
        match self.credentials_of(user).filter(|secret| secret.owner.as_ref() == Some(&user.uid)) {
            Some(secret) => self.delete_secret(&secret).await,
            None => Ok(()),
        }
    }

    async fn patch_secret(&self, secret: &CachedSecret, mut patch: Value) -> Result<core::Secret, ApiError> {
        patch["metadata"]["resourceVersion"] = secret.version.to_string().into();
        let params = PatchParams { field_manager: Some(MANAGER.into()), ..PatchParams::default() };
        self.write(self.secret_api(&secret.key.namespace).patch(&secret.key.name, &params, &Patch::Merge(patch))).await
    }

    async fn delete_secret(&self, secret: &CachedSecret) -> Result<(), ApiError> {
        let unchanged = Preconditions { resource_version: Some(secret.version.to_string()), uid: None };
        let params = DeleteParams::default().preconditions(unchanged);
        self.write(self.secret_api(&secret.key.namespace).delete_opt(&secret.key.name, &params)).await.map(drop)
    }
}

fn key_of(id: &SecretId) -> Key {
    Key::new(id.namespace.as_deref().unwrap_or_default(), &id.name)
}

fn owner_reference(user: &UserObject) -> OwnerReference {
    OwnerReference {
        api_version: API_VERSION.into(),
        kind: Kind::User.as_str().into(),
        name: user.key.name.clone(),
        uid: user.uid.clone(),
        controller: Some(true),
        block_owner_deletion: None,
    }
}
