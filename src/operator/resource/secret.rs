//! Secrets as they are cached.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use k8s_openapi::api::core::v1 as core;
use k8s_openapi::apimachinery::pkg::apis::meta::v1::OwnerReference;
use kube::api::ObjectMeta;
use serde_json::Value;

use super::connection_secret::ConnectionMetadata;
use super::key::{Key, MANAGED_BY, MANAGER, version_of};
use super::user::UserObject;
use crate::access::{Secret, Username};
use crate::diagnostic::{Code, Diagnostic};
use crate::manifest::kinds::Kind;
use crate::secrets::{Credentials, DamagedKey, Phase, SecretSource};

#[derive(Clone)]
pub struct CachedSecret {
    pub key: Key,
    pub version: u64,
    pub is_ours: bool,
    /// Set for a connection Secret of ours.
    pub connection: Option<Box<ConnectionMetadata>>,
    /// Empty unless the Secret is ours.
    owners: Vec<OwnerReference>,
    /// `None` until it is fetched. A value that is not text is left out.
    data: Option<Vec<(String, Secret)>>,
}

/// The Secrets of one pass as they were at its start, or why one could not be read. One that does not exist has no entry.
#[derive(Default)]
pub struct Secrets(pub HashMap<Key, Result<Arc<CachedSecret>, String>>);

impl CachedSecret {
    pub fn without_data(metadata: &ObjectMeta) -> Self {
        let is_ours =
            metadata.labels.as_ref().and_then(|labels| labels.get(MANAGED_BY)).is_some_and(|by| by == MANAGER);
        Self {
            key: Key::of(metadata),
            version: version_of(metadata),
            is_ours,
            connection: is_ours.then(|| ConnectionMetadata::of(metadata)).flatten().map(Box::new),
            owners: metadata.owner_references.clone().filter(|_| is_ours).unwrap_or_default(),
            data: None,
        }
    }

    pub fn with_data(secret: core::Secret) -> Self {
        let values = secret.data.into_iter().flatten();
        let texts = values.filter_map(|(key, value)| Some((key, Secret::new(String::from_utf8(value.0).ok()?))));
        Self { data: Some(texts.collect()), ..Self::without_data(&secret.metadata) }
    }

    pub fn has_data(&self) -> bool {
        self.data.is_some()
    }

    pub fn holds_our_credentials(&self) -> bool {
        self.is_ours && self.connection.is_none()
    }

    /// The merge patch that makes this connection Secret the wanted one. `None` if it is already.
    pub fn connection_patch(&self, wanted: &ConnectionMetadata, data: &BTreeMap<String, Secret>) -> Option<Value> {
        self.connection.as_ref()?.patch_to(self.data.as_deref().unwrap_or_default(), wanted, data)
    }

    pub fn values(&self) -> BTreeMap<String, Secret> {
        self.data.iter().flatten().cloned().collect()
    }

    pub fn credentials(&self) -> Result<Credentials, DamagedKey> {
        Credentials::from_keys(|key| self.value(key).cloned())
    }

    /// Its owner references without those to a ManticoreUser. `None` if it has no such reference.
    pub fn owners_without_users(&self) -> Option<Vec<&OwnerReference>> {
        let others: Vec<_> = self.owners.iter().filter(|owner| owner.kind != Kind::User.as_str()).collect();
        (others.len() < self.owners.len()).then_some(others)
    }

    pub fn value(&self, key: &str) -> Option<&Secret> {
        self.data.iter().flatten().find(|(name, _)| name == key).map(|(_, value)| value)
    }
}

impl Secrets {
    pub fn find(&self, key: &Key) -> Result<Option<&Arc<CachedSecret>>, String> {
        self.0.get(key).map(Result::as_ref).transpose().map_err(|error| format!("Secret {key} cannot be read: {error}"))
    }

    /// `None` for a Secret that does not exist.
    pub fn version(&self, key: &Key) -> Result<Option<u64>, String> {
        Ok(self.find(key)?.map(|secret| secret.version))
    }

    /// What we have stored for the resource.
    pub fn credentials_of(&self, user: &UserObject) -> Option<Credentials> {
        let secret = self.find(&user.credentials_key()).ok().flatten();
        secret.filter(|secret| secret.holds_our_credentials()).and_then(|secret| secret.credentials().ok())
    }

    /// The password that the resource has stored for exactly this account.
    pub fn stored_password(&self, user: &UserObject, account: &Username) -> Option<Secret> {
        self.credentials_of(user)?.password_of(account.as_str()).cloned()
    }

    /// Whether the resource has stored a password for this username, or for its alternate where that is in use.
    pub fn has_password(&self, user: &UserObject, username: &Username) -> bool {
        self.credentials_of(user)
            .is_some_and(|stored| stored.password_of(stored.account_for_clients(username.as_str())).is_some())
    }

    /// The phase, if the resource's credentials say that this username alternates with a second one.
    pub fn phase_of(&self, user: &UserObject, username: &Username) -> Option<Phase> {
        Some(self.credentials_of(user)?.pair_of(username.as_str())?.1.phase)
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
