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

    /// Makes one of our Secrets hold this text under `name`, or with `None` deletes it. Somebody else's is left alone.
    pub async fn set_secret_text(
        &self,
        key: &Key,
        existing: Option<&Arc<CachedSecret>>,
        name: &str,
        text: Option<String>,
    ) -> Result<(), ApiError> {
        match (existing, text) {
            (None, None) => Ok(()),
            (Some(secret), None) if !secret.is_ours => Ok(()),
            (Some(secret), Some(_)) if !secret.is_ours => Err(ApiError::Failed(format!("Secret {key} is not ours"))),
            (Some(secret), None) => self.delete_secret(secret).await,
            (Some(secret), Some(text)) if secret.value(name).is_some_and(|value| value.expose() == text) => Ok(()),
            (Some(secret), Some(text)) => {
                self.patch_secret(secret, json!({"stringData": {name: text}})).await.map(drop)
            }
            (None, Some(text)) => {
                let secret = core::Secret { string_data: Some([(name.to_owned(), text)].into()), ..Default::default() };
                self.create_secret(key, secret).await.map(drop)
            }
        }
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
