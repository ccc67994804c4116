//! The [`Store`] that keeps credentials and connection Secrets in Kubernetes.

use std::collections::{HashMap, HashSet};
use std::sync::{Arc, Mutex, PoisonError};

use async_trait::async_trait;
use base64::prelude::{BASE64_STANDARD, Engine};
use k8s_openapi::ByteString;
use k8s_openapi::api::core::v1 as core;
use serde_json::{Map, json};

use super::Kubernetes;
use super::error::ApiError;
use crate::manifest::Endpoint;
use crate::operator::resource::{CachedSecret, ConnectionMetadata, Key, MANAGED_BY, MANAGER, Secrets};
use crate::secrets::{
    ConnectionOwner, ConnectionSecret, Credentials, Keys, LoadedCredentials, SecretId, Store, StoreError,
};

/// The store of one pass over one server.
pub struct SecretStore<'a> {
    kubernetes: &'a Kubernetes,
    server: &'a Key,
    secrets: &'a Secrets,
    /// The users that the pass leaves out. It must not take their connection Secrets for unused.
    left_out: HashSet<&'a Key>,
    /// The Secrets that this pass has written.
    written: Mutex<HashMap<Key, Arc<CachedSecret>>>,
}

impl<'a> SecretStore<'a> {
    pub fn new(kubernetes: &'a Kubernetes, server: &'a Key, secrets: &'a Secrets) -> Self {
        Self { kubernetes, server, secrets, left_out: HashSet::new(), written: Mutex::default() }
    }

    pub fn leaving_out(self, users: impl Iterator<Item = &'a Key>) -> Self {
        Self { left_out: users.collect(), ..self }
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

    fn find_credentials(&self, key: &Key) -> Result<Option<Arc<CachedSecret>>, StoreError> {
        match self.find(key)? {
            Some(secret) if secret.connection.is_some() => {
                Err(StoreError::Foreign(format!("Secret {key} is the connection Secret of some user")))
            }
            found => Ok(found),
        }
    }

    fn note_written(&self, key: Key, written: Result<Arc<CachedSecret>, ApiError>) -> Result<(), StoreError> {
        let secret = written.map_err(|error| StoreError::Failed(format!("Secret {key} cannot be written: {error}")))?;
        self.written.lock().unwrap_or_else(PoisonError::into_inner).insert(key, secret);
        Ok(())
    }

    async fn delete(&self, secret: Option<Arc<CachedSecret>>) -> Result<(), StoreError> {
        let Some(secret) = secret else { return Ok(()) };
        let deleted = self.kubernetes.delete_secret(&secret).await;
        deleted.map_err(|error| StoreError::Failed(format!("Secret {} cannot be deleted: {error}", secret.key)))
    }

    /// `None` unless it is a connection Secret that was written for a user of this server.
    fn connection_owner(&self, secret: &CachedSecret) -> Option<ConnectionOwner> {
        let record = secret.connection.as_ref()?.record.as_ref().filter(|record| record.server == *self.server)?;
        Some(ConnectionOwner {
            server: self.server.name.clone(),
            name: record.user.clone(),
            username: record.username.clone(),
        })
    }

    /// The `host` and `port` of each endpoint that another ManticoreServer of the namespace has, and this one lacks.
    fn addresses_of_other_servers(&self) -> HashSet<(String, String)> {
        let cache = self.kubernetes.cache();
        let addresses = |of_this_server: bool| -> HashSet<_> {
            let servers = cache.servers.in_namespace(&self.server.namespace);
            let selected = servers.filter(|server| (server.key == *self.server) == of_this_server);
            let endpoints = selected.flat_map(|server| &server.spec.endpoints).flat_map(|text| text.parse());
            endpoints.map(|Endpoint { host, port }| (host, port.to_string())).collect()
        };
        &addresses(false) - &addresses(true)
    }
}

#[async_trait]
impl Store for SecretStore<'_> {
    async fn load(&self, ids: &[SecretId]) -> Vec<LoadedCredentials> {
        let load = |key: Key| {
            let credentials = self.find_credentials(&key)?.map(|secret| secret.credentials());
            credentials.transpose().map_err(|damaged| damaged.at(format_args!("Secret {key}")))
        };
        ids.iter().map(key_of).map(load).collect()
    }

    /// Only the server's own namespace is trusted, and another server's password is never tried on this one.
    async fn find_account(&self, username: &str) -> Result<Vec<Credentials>, StoreError> {
        let elsewhere = self.addresses_of_other_servers();
        let is_match = |stored: &Credentials| {
            let has_account = stored.account(username).is_some_and(|account| !account.username.is_empty());
            has_account && !stored.host.clone().zip(stored.port.clone()).is_some_and(|at| elsewhere.contains(&at))
        };
        let secrets = self.kubernetes.credentials_secrets(&self.server.namespace).await;
        Ok(secrets.iter().flat_map(|secret| secret.credentials()).filter(is_match).collect())
    }

    async fn save(&self, id: &SecretId, _old: Option<&Credentials>, new: &Credentials) -> Result<(), StoreError> {
        let key = key_of(id);
        let saved = match self.find_credentials(&key)? {
            // A Secret with nothing secret in it helps no client, and would make a restore of the real one fail.
            None if !new.accounts().any(|account| account.has_secrets()) => return Ok(()),
            None => {
                let present = new.to_keys().filter_map(|(name, value)| Some((name.to_owned(), value?)));
                let data = present.map(|(name, value)| (name, ByteString(value.expose().into()))).collect();
                self.kubernetes.create_secret(&key, core::Secret { data: Some(data), ..core::Secret::default() }).await
            }
            Some(secret) => {
                let encoded = new.to_keys().map(|(name, value)| {
                    (name.to_owned(), value.map(|value| BASE64_STANDARD.encode(value.expose())).into())
                });
                self.kubernetes.patch_secret(&secret, json!({"data": Map::from_iter(encoded)})).await
            }
        };
        self.note_written(key, saved)
    }

    async fn remove(&self, id: &SecretId) -> Result<(), StoreError> {
        self.delete(self.find_credentials(&key_of(id))?).await
    }

    async fn connection_secrets(&self) -> Result<Vec<(SecretId, ConnectionOwner)>, StoreError> {
        let describe = |secret: &Arc<CachedSecret>| {
            let is_copy = secret.connection.as_ref()?.is_copy(&secret.key);
            let owner = self
                .connection_owner(secret)
                .filter(|owner| !is_copy && !self.left_out.contains(&secret.key.sibling(&owner.name)))?;
            let Key { namespace, name } = secret.key.clone();
            Some((SecretId { namespace: Some(namespace), name, folder: None }, owner))
        };
        Ok(self.kubernetes.cache().secrets.all().filter_map(describe).collect())
    }

    async fn load_connection_secret(&self, id: &SecretId) -> Result<Option<(ConnectionOwner, Keys)>, StoreError> {
        match self.find(&key_of(id)) {
            Err(StoreError::Foreign(_)) => Ok(None),
            found => Ok(found?.and_then(|secret| Some((self.connection_owner(&secret)?, secret.values())))),
        }
    }

    /// A user is known by its name in the namespace, so its Secret follows it to another server.
    async fn save_connection_secret(&self, secret: &ConnectionSecret) -> Result<(), StoreError> {
        let key = key_of(&secret.id);
        let wanted = ConnectionMetadata::wanted(&key, self.server, secret);
        let saved = match self.find(&key)? {
            None => self.kubernetes.create_secret(&key, wanted.into_secret(&secret.data)).await,
            Some(existing) => {
                check_is_connection_secret_of(&secret.owner.name, &existing)?;
                let Some(patch) = existing.connection_patch(&wanted, &secret.data) else { return Ok(()) };
                self.kubernetes.patch_secret(&existing, patch).await
            }
        };
        if matches!(saved, Err(ApiError::Invalid)) {
            return Err(StoreError::Failed(format!(
                "Kubernetes refuses Secret {key}, so check the name, labels and annotations under `connectionSecret`"
            )));
        }
        self.note_written(key, saved)
    }

    async fn remove_connection_secret(&self, id: &SecretId) -> Result<(), StoreError> {
        let secret = self.kubernetes.cache().secrets.get(&key_of(id)).cloned();
        self.delete(secret.filter(|secret| self.connection_owner(secret).is_some())).await
    }
}

fn check_is_connection_secret_of(user: &str, secret: &CachedSecret) -> Result<(), StoreError> {
    let cause = match secret.connection.as_ref().map(|connection| &connection.record) {
        None => "holds the credentials of some user".to_owned(),
        Some(Some(record)) if record.user != user => {
            format!("is the connection Secret of ManticoreUser `{}`", record.user)
        }
        Some(_) => return Ok(()),
    };
    Err(StoreError::Foreign(format!("Secret {} {cause}", secret.key)))
}

fn key_of(id: &SecretId) -> Key {
    Key::new(id.namespace.as_deref().unwrap_or_default(), &id.name)
}
