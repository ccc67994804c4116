//! Reading Secrets. Each is fetched when a resource names it, and again only when its version changes.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::sync::Arc;

use futures::{StreamExt, stream};
use k8s_openapi::api::core::v1 as core;
use kube::api::{Api, ListParams};

use super::error::ApiError;
use super::object_map::VersionSource;
use super::{Kubernetes, PAGE_SIZE, PARALLEL_REQUESTS};
use crate::operator::resource::{CachedSecret, Key, MANAGED_BY, MANAGER, Secrets, UserObject};

/// With more than this many of our own Secrets to fetch in a namespace, as after a start, one list is cheaper.
const LIST_THRESHOLD: usize = 20;

impl Kubernetes {
    /// From now on, a change to one of these Secrets starts a pass over `server`.
    /// Those in `written` are fetched only if they are ours.
    pub async fn secrets_for(&self, server: &Key, referenced: HashSet<Key>, written: Vec<Key>) -> Secrets {
        let wanted: HashSet<_> = referenced.iter().cloned().chain(written).collect();
        let existing = {
            let mut cache = self.cache();
            let existing = wanted.iter().filter_map(|key| cache.secrets.get(key).cloned()).collect();
            cache.wanted_secrets.insert(server.clone(), wanted);
            existing
        };
        self.fetch(existing, &referenced).await
    }

    /// Those of our credentials Secrets in the namespace that can be read.
    pub(super) async fn credentials_secrets(&self, namespace: &str) -> Vec<Arc<CachedSecret>> {
        let own = self
            .cache()
            .secrets
            .in_namespace(namespace)
            .filter(|secret| secret.holds_our_credentials())
            .cloned()
            .collect();
        self.fetch(own, &HashSet::new()).await.0.into_values().flatten().collect()
    }

    /// The user's credentials Secret, if it is ours. It may lack its data.
    pub fn credentials_secret(&self, user: &UserObject) -> Option<Arc<CachedSecret>> {
        self.cache().secrets.get(&user.credentials_key()).filter(|secret| secret.holds_our_credentials()).cloned()
    }

    pub(super) fn secret_api(&self, namespace: &str) -> Api<core::Secret> {
        Api::namespaced(self.client.clone(), namespace)
    }

    pub(super) fn cache_secret(&self, secret: core::Secret) -> Arc<CachedSecret> {
        let secret = CachedSecret::with_data(secret);
        self.update(|cache| cache.put_secret(secret.clone(), VersionSource::Response));
        secret.into()
    }

    /// Gets the data of those among `existing` that are ours or `referenced`.
    async fn fetch(&self, existing: Vec<Arc<CachedSecret>>, referenced: &HashSet<Key>) -> Secrets {
        let mut own_to_fetch: BTreeMap<&str, usize> = BTreeMap::new();
        for secret in existing.iter().filter(|secret| secret.is_ours && !secret.has_data()) {
            *own_to_fetch.entry(&secret.key.namespace).or_default() += 1;
        }
        for (namespace, count) in own_to_fetch {
            if count > LIST_THRESHOLD {
                // What a failed list leaves out is fetched below, with an error of its own.
                let _ = self.list_own_secrets(namespace).await;
            }
        }
        let mut secrets = HashMap::with_capacity(existing.len());
        let mut to_fetch = Vec::new();
        for secret in existing {
            let secret = self.cache().secrets.get(&secret.key).cloned().unwrap_or(secret);
            if !secret.has_data() && (secret.is_ours || referenced.contains(&secret.key)) {
                to_fetch.push(secret.key.clone());
            } else {
                secrets.insert(secret.key.clone(), Ok(secret));
            }
        }
        let get = |key: Key| async move {
            let fetched = self.read(self.secret_api(&key.namespace).get(&key.name)).await;
            (key, fetched.map(|secret| self.cache_secret(secret)))
        };
        let fetched: Vec<_> = stream::iter(to_fetch).map(get).buffer_unordered(PARALLEL_REQUESTS).collect().await;
        let found = fetched.into_iter().filter(|(_, fetched)| !matches!(fetched, Err(ApiError::NotFound)));
        secrets.extend(found.map(|(key, fetched)| (key, fetched.map_err(|error| error.to_string()))));
        Secrets(secrets)
    }

    async fn list_own_secrets(&self, namespace: &str) -> Result<(), ApiError> {
        let mut params = ListParams::default().labels(&format!("{MANAGED_BY}={MANAGER}")).limit(PAGE_SIZE);
        loop {
            let page = self.read(self.secret_api(namespace).list(&params)).await?;
            for secret in page.items {
                self.cache_secret(secret);
            }
            params.continue_token = page.metadata.continue_.filter(|token| !token.is_empty());
            if params.continue_token.is_none() {
                return Ok(());
            }
        }
    }
}
