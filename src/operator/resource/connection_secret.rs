//! A user's connection Secret as a Kubernetes object: how it is marked as ours, and what it takes to bring it up to date.

use std::collections::BTreeMap;

use base64::prelude::{BASE64_STANDARD, Engine};
use k8s_openapi::ByteString;
use k8s_openapi::api::core::v1 as core;
use kube::api::ObjectMeta;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value, json};

use super::key::{Key, MANAGED_BY, MANAGER};
use crate::access::Secret;
use crate::secrets::ConnectionSecret;

/// The label that tells it from a credentials Secret, and the annotation that holds its [`ConnectionRecord`].
const MARKER: &str = "manticore-auth.dev/connection-secret";

type Texts = BTreeMap<String, String>;

/// The metadata of a connection Secret, which a watch delivers without the data.
#[derive(Clone)]
pub struct ConnectionMetadata {
    /// `None` if somebody has removed or damaged the annotation.
    pub record: Option<ConnectionRecord>,
    labels: Texts,
    annotations: Texts,
}

/// Whom the Secret was written for.
#[derive(Clone, Serialize, Deserialize)]
pub struct ConnectionRecord {
    /// Where we wrote it, which tells ours from a copy. Release 0.2.0 wrote none.
    secret: Option<Key>,
    pub server: Key,
    /// The name of the ManticoreUser.
    pub user: String,
    pub username: String,
    /// The keys that came from the spec. Only those are ever removed, since other tools may add their own.
    labels: Vec<String>,
    annotations: Vec<String>,
}

impl ConnectionMetadata {
    /// `None` for any other Secret of ours.
    pub(super) fn of(metadata: &ObjectMeta) -> Option<Self> {
        let labels = metadata.labels.clone().unwrap_or_default();
        let annotations = metadata.annotations.clone().unwrap_or_default();
        let is_marked = labels.contains_key(MARKER) || annotations.contains_key(MARKER);
        let record = annotations.get(MARKER).and_then(|text| serde_json::from_str(text).ok());
        is_marked.then_some(Self { record, labels, annotations })
    }

    pub fn wanted(key: &Key, server: &Key, secret: &ConnectionSecret) -> Self {
        let record = ConnectionRecord {
            secret: Some(key.clone()),
            server: server.clone(),
            user: secret.owner.name.clone(),
            username: secret.owner.username.clone(),
            labels: secret.labels.keys().cloned().collect(),
            annotations: secret.annotations.keys().cloned().collect(),
        };
        let mut labels = secret.labels.clone();
        labels.extend([(MANAGED_BY.to_owned(), MANAGER.to_owned()), (MARKER.to_owned(), "true".to_owned())]);
        let mut annotations = secret.annotations.clone();
        annotations.insert(MARKER.to_owned(), json!(record).to_string());
        Self { record: Some(record), labels, annotations }
    }

    /// Whether the Secret at `key` got this metadata from somebody who copied another.
    pub fn is_copy(&self, key: &Key) -> bool {
        self.record.as_ref().and_then(|record| record.secret.as_ref()).is_some_and(|original| original != key)
    }

    pub fn into_secret(self, data: &BTreeMap<String, Secret>) -> core::Secret {
        let data = data.iter().map(|(key, value)| (key.clone(), ByteString(value.expose().into())));
        let metadata =
            ObjectMeta { labels: Some(self.labels), annotations: Some(self.annotations), ..ObjectMeta::default() };
        core::Secret { metadata, data: Some(data.collect()), ..core::Secret::default() }
    }

    /// The merge patch from a Secret with this metadata and `data` to the wanted one. `None` if nothing differs.
    pub(super) fn patch_to(
        &self,
        data: &[(String, Secret)],
        wanted: &Self,
        wanted_data: &BTreeMap<String, Secret>,
    ) -> Option<Value> {
        let record = self.record.as_ref();
        let labels = changes(&self.labels, &wanted.labels, record.into_iter().flat_map(|record| &record.labels));
        let annotations =
            changes(&self.annotations, &wanted.annotations, record.into_iter().flat_map(|record| &record.annotations));
        let encode = |key: &String, value: &Secret| (key.clone(), BASE64_STANDARD.encode(value.expose()));
        let data: Texts = data.iter().map(|(key, value)| encode(key, value)).collect();
        let wanted_data: Texts = wanted_data.iter().map(|(key, value)| encode(key, value)).collect();
        let data = changes(&data, &wanted_data, data.keys());
        let differs = [&labels, &annotations, &data].iter().any(|changes| !changes.is_empty());
        differs.then(|| json!({"metadata": {"labels": labels, "annotations": annotations}, "data": data}))
    }
}

/// Each value that is new or different, and a null for each of `ours` that is no longer wanted.
fn changes<'a>(present: &Texts, wanted: &Texts, ours: impl Iterator<Item = &'a String>) -> Map<String, Value> {
    let set = wanted.iter().filter(|(key, value)| present.get(*key) != Some(value));
    let removed = ours.filter(|key| present.contains_key(*key) && !wanted.contains_key(*key));
    set.map(|(key, value)| (key.clone(), value.as_str().into()))
        .chain(removed.map(|key| (key.clone(), Value::Null)))
        .collect()
}
