//! Reading Secrets. Each is fetched when a manifest names it, and again only when its version changes.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::sync::Arc;

use futures::{StreamExt, stream};
use k8s_openapi::api::core::v1 as core;
use kube::api::{Api, ListParams, ObjectMeta};

use super::object::version_of;
use super::table::News;
use super::watches::PAGE_SIZE;
use super::{ApiError, Cache, Cluster, Key, MANAGER, PARALLEL_REQUESTS};
use crate::access::{Secret, Username};
use crate::diagnostic::{Code, Diagnostic};
use crate::manifest::kinds::Kind;
use crate::secrets::{Credentials, SecretSource};

pub(super) const MANAGED_BY: &str = "app.kubernetes.io/managed-by";
/// With more of our own to fetch in a namespace, as after a start, a list is cheaper.
const WORTH_A_LIST: usize = 20;

#[derive(Clone)]
pub struct CachedSecret {
    pub key: Key,
    pub version: u64,
    pub is_ours: bool,
    /// The id of the ManticoreUser that owns it.
    pub owner: Option<String>,
    /// `None` until it is fetched. A value that is not text is left out.
    data: Option<Vec<(String, Secret)>>,
}

impl CachedSecret {
    pub fn new(metadata: &ObjectMeta) -> Self {
        let owner = metadata.owner_references.iter().flatten().find(|owner| owner.kind == Kind::User.as_str());
        Self {
            key: Key::of(metadata),
            version: version_of(metadata),
            is_ours: metadata.labels.as_ref().and_then(|labels| labels.get(MANAGED_BY)).is_some_and(|by| by == MANAGER),
            owner: owner.map(|owner| owner.uid.clone()),
            data: None,
        }
    }

    pub fn credentials(&self) -> Credentials {
        Credentials::from_keys(|key| self.value(key).cloned())
    }

    fn value(&self, key: &str) -> Option<&Secret> {
        self.data.iter().flatten().find(|(name, _)| name == key).map(|(_, value)| value)
    }
}

impl Cache {
    pub(super) fn put_secret(&mut self, secret: CachedSecret, news: News) {
        let (key, version) = (secret.key.clone(), secret.version);
        let before = self.secrets.put(key.clone(), version, secret.into(), news);
        if before.is_some_and(|before| before.is_none_or(|before| before.version != version)) {
            self.touch_secret(&key);
        }
    }
}

/// The Secrets of one pass as they were at its start. One that does not exist has no entry.
pub struct Secrets(HashMap<Key, Result<Arc<CachedSecret>, ApiError>>);

impl Secrets {
    pub(super) fn find(&self, key: &Key) -> Result<Option<&Arc<CachedSecret>>, String> {
        self.0.get(key).map(Result::as_ref).transpose().map_err(|error| format!("Secret {key} cannot be read: {error}"))
    }

    /// Whether the credentials at `key` have a password for `user`.
    pub fn hold_password(&self, key: &Key, user: &Username) -> bool {
        let stored = self.find(key).ok().flatten().filter(|secret| secret.is_ours).map(|secret| secret.credentials());
        stored.is_some_and(|stored| stored.password.is_some() && stored.are_for(user.as_str()))
    }

    pub fn has_failures(&self) -> bool {
        self.0.values().any(Result::is_err)
    }
}

impl SecretSource for Secrets {
    fn get(&self, namespace: Option<&str>, name: &str, key: &str) -> Result<Secret, Diagnostic> {
        let place = Key::new(namespace.unwrap_or_default(), name);
        let missing = |message: String, help: &str| Diagnostic::error(Code::MissingSecret, message, help);
        let found = self.find(&place).map_err(|message| missing(message, "check the operator's RBAC rules"))?;
        let found = found.ok_or_else(|| missing(format!("Secret {place} does not exist"), "create it"))?;
        let value = found.value(key).map(|value| Secret::from_line(value.expose()));
        let help = "add it as text, or correct the `key` of the reference";
        value
            .filter(|value| !value.expose().is_empty())
            .ok_or_else(|| missing(format!("Secret {place} has nothing under `{key}`"), help))
    }
}

impl Cluster {
    /// From now on, a change to one of these wakes `server`. Of `credentials`, only our own are fetched.
    pub async fn secrets_for(&self, server: &Key, referenced: HashSet<Key>, credentials: Vec<Key>) -> Secrets {
        let wanted: HashSet<_> = referenced.iter().cloned().chain(credentials).collect();
        let known: Vec<_> = {
            let mut cache = self.cache();
            let known = wanted.iter().filter_map(|key| cache.secrets.get(key).cloned()).collect();
            cache.wanted_secrets.insert(server.clone(), wanted);
            known
        };
        let mut unlisted: BTreeMap<&str, usize> = BTreeMap::new();
        for secret in known.iter().filter(|secret| secret.is_ours && secret.data.is_none()) {
            *unlisted.entry(&secret.key.namespace).or_default() += 1;
        }
        for (namespace, count) in unlisted {
            if count > WORTH_A_LIST {
                // What a failed list leaves out is fetched below, with an error of its own.
                let _ = self.list_own_secrets(namespace).await;
            }
        }
        let (mut secrets, mut unfetched) = (HashMap::with_capacity(known.len()), Vec::new());
        for secret in known {
            let secret = self.cache().secrets.get(&secret.key).cloned().unwrap_or(secret);
            if secret.data.is_none() && (secret.is_ours || referenced.contains(&secret.key)) {
                unfetched.push(secret.key.clone());
            } else {
                secrets.insert(secret.key.clone(), Ok(secret));
            }
        }
        let fetch = |key: Key| async move {
            let fetched = self.read(self.secret_api(&key.namespace).get(&key.name)).await;
            (key, fetched.map(|secret| self.remember_secret(secret)))
        };
        let fetched: Vec<_> = stream::iter(unfetched).map(fetch).buffer_unordered(PARALLEL_REQUESTS).collect().await;
        secrets.extend(fetched.into_iter().filter(|(_, fetched)| !matches!(fetched, Err(ApiError::NotFound))));
        Secrets(secrets)
    }

    pub fn forget_secrets_of(&self, server: &Key) {
        self.cache().wanted_secrets.remove(server);
    }

    pub(super) fn secret_api(&self, namespace: &str) -> Api<core::Secret> {
        Api::namespaced(self.client.clone(), namespace)
    }

    pub(super) fn remember_secret(&self, secret: core::Secret) -> Arc<CachedSecret> {
        let values = secret.data.into_iter().flatten();
        let data =
            values.filter_map(|(key, value)| Some((key, Secret::new(String::from_utf8(value.0).ok()?)))).collect();
        let secret = CachedSecret { data: Some(data), ..CachedSecret::new(&secret.metadata) };
        self.update(|cache| cache.put_secret(secret.clone(), News::Answered));
        secret.into()
    }

    async fn list_own_secrets(&self, namespace: &str) -> Result<(), ApiError> {
        let mut params = ListParams::default().labels(&format!("{MANAGED_BY}={MANAGER}")).limit(PAGE_SIZE);
        loop {
            let page = self.read(self.secret_api(namespace).list(&params)).await?;
            page.items.into_iter().for_each(|secret| drop(self.remember_secret(secret)));
            params.continue_token = page.metadata.continue_.filter(|token| !token.is_empty());
            if params.continue_token.is_none() {
                return Ok(());
            }
        }
    }
}
