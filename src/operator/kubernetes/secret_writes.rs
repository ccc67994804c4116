//! Writing Secrets.
//!
//! Every write names the version that it starts from. So a stale cache fails the write, and can never put a second
//! generated password over the first.

use std::sync::Arc;

use k8s_openapi::api::core::v1 as core;
use kube::api::{DeleteParams, Patch, PatchParams, PostParams, Preconditions};
use serde_json::{Value, json};

use super::Kubernetes;
use super::error::ApiError;
use crate::operator::resource::{CachedSecret, Key, MANAGED_BY, MANAGER};

impl Kubernetes {
    /// The Secret gets the label that makes it ours.
    pub(super) async fn create_secret(
        &self,
        key: &Key,
        mut secret: core::Secret,
    ) -> Result<Arc<CachedSecret>, ApiError> {
        secret.metadata.name = Some(key.name.clone());
        secret.metadata.labels.get_or_insert_default().insert(MANAGED_BY.into(), MANAGER.into());
        let params = PostParams { field_manager: Some(MANAGER.into()), ..PostParams::default() };
        let created = self.write(self.secret_api(&key.namespace).create(&params, &secret)).await?;
        Ok(self.cache_secret(created))
    }

    pub(super) async fn patch_secret(
        &self,
        secret: &CachedSecret,
        mut patch: Value,
    ) -> Result<Arc<CachedSecret>, ApiError> {
        patch["metadata"]["resourceVersion"] = secret.version.to_string().into();
        let params = PatchParams { field_manager: Some(MANAGER.into()), ..PatchParams::default() };
        let api = self.secret_api(&secret.key.namespace);
        let patched = self.write(api.patch(&secret.key.name, &params, &Patch::Merge(patch))).await?;
        Ok(self.cache_secret(patched))
    }

    pub async fn delete_secret(&self, secret: &CachedSecret) -> Result<(), ApiError> {
        let unchanged = Preconditions { resource_version: Some(secret.version.to_string()), uid: None };
        let params = DeleteParams::default().preconditions(unchanged);
        self.write(self.secret_api(&secret.key.namespace).delete_opt(&secret.key.name, &params)).await.map(drop)
    }

    /// Release 0.1.0 made each ManticoreUser the owner of its Secret. That lets the garbage collector delete a password
    /// while its account stays, so those references are removed: at the start, and whenever a restore brings one back.
    pub async fn remove_owner_references(&self) -> Result<(), ApiError> {
        let own: Vec<_> = self.cache().secrets.all().filter(|secret| secret.is_ours).cloned().collect();
        let mut result = Ok(());
        for secret in own {
            let Some(owners) = secret.owners_without_users() else { continue };
            match self.patch_secret(&secret, json!({"metadata": {"ownerReferences": owners}})).await {
                Ok(_) | Err(ApiError::NotFound) => {}
                Err(error) => result = Err(error),
            }
        }
        result
    }
}
