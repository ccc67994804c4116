//! A custom resource as it is cached: typed, and without the metadata that the operator does not use.

use std::collections::BTreeMap;

use jiff::Timestamp;
use k8s_openapi::api::core::v1::ObjectReference;
use kube::api::DynamicObject;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use super::key::{Key, version_of};
use super::status::{NoDetails, ServerDetails, Status, UserDetails};
use crate::diagnostic::{Code, Diagnostics, ObjectId, Origin};
use crate::manifest::kinds::{
    API_VERSION, GROUP, GrantSpec, Kind, Manifest, Metadata, PolicySpec, RoleSpec, ServerSpec, UserSpec,
};

pub const VERSION: &str = "v1alpha1";
/// The annotation by which a ManticoreUser says that it has a credentials Secret. A backup keeps it, unlike the status.
pub(super) const HAS_CREDENTIALS: &str = "manticore-auth.dev/has-credentials";

/// The spec of one of our kinds.
pub trait Resource: Clone + Default + DeserializeOwned + Send + Sync + 'static {
    const KIND: Kind;
    /// The fields of its status besides the conditions.
    type Details: Clone + Default + PartialEq + Serialize + DeserializeOwned + Send + Sync;
}

impl Resource for ServerSpec {
    const KIND: Kind = Kind::Server;
    type Details = ServerDetails;
}

impl Resource for UserSpec {
    const KIND: Kind = Kind::User;
    type Details = UserDetails;
}

impl Resource for RoleSpec {
    const KIND: Kind = Kind::Role;
    type Details = NoDetails;
}

impl Resource for PolicySpec {
    const KIND: Kind = Kind::Policy;
    type Details = NoDetails;
}

impl Resource for GrantSpec {
    const KIND: Kind = Kind::Grant;
    type Details = NoDetails;
}

#[derive(Clone)]
pub struct Object<Spec: Resource> {
    pub key: Key,
    pub uid: String,
    pub version: u64,
    pub generation: i64,
    pub created: Timestamp,
    pub is_deleting: bool,
    pub finalizers: Vec<String>,
    pub labels: BTreeMap<String, String>,
    /// Only those of our API group: `kubectl apply` keeps a copy of the whole object in one of its own.
    pub annotations: BTreeMap<String, String>,
    /// The value of [`HAS_CREDENTIALS`]. It is kept apart because we write it, and that must not start a pass.
    pub(super) credentials_marker: Option<String>,
    /// The fields that could be read.
    pub spec: Spec,
    /// The names of the other fields, as where a newer CRD allows a value that this release does not know.
    pub unreadable: Vec<String>,
    pub status: Status<Spec::Details>,
}

pub fn plural(kind: Kind) -> &'static str {
    match kind {
        Kind::Server => "manticoreservers",
        Kind::Role => "manticoreroles",
        Kind::User => "manticoreusers",
        Kind::Policy => "manticorepolicies",
        Kind::Grant => "manticoregrants",
    }
}

impl<Spec: Resource> Object<Spec> {
    pub fn new(object: DynamicObject) -> Self {
        let DynamicObject { metadata, data, .. } = object;
        let (spec, unreadable) = read_spec(data["spec"].as_object().cloned().unwrap_or_default());
        let key = Key::of(&metadata);
        let version = version_of(&metadata);
        let mut annotations = metadata.annotations.unwrap_or_default();
        annotations.retain(|name, _| name.starts_with(GROUP));
        Self {
            key,
            version,
            uid: metadata.uid.unwrap_or_default(),
            generation: metadata.generation.unwrap_or_default(),
            created: metadata.creation_timestamp.map(|time| time.0).unwrap_or_default(),
            is_deleting: metadata.deletion_timestamp.is_some(),
            finalizers: metadata.finalizers.unwrap_or_default(),
            labels: metadata.labels.unwrap_or_default(),
            credentials_marker: annotations.remove(HAS_CREDENTIALS),
            annotations,
            spec,
            unreadable,
            status: Status::deserialize(&data["status"]).unwrap_or_default(),
        }
    }

    /// Whether `other` is this object with this spec, at any time before or after a change to its status or metadata.
    pub fn has_same_spec_as(&self, other: &Self) -> bool {
        self.uid == other.uid && self.generation == other.generation && self.is_deleting == other.is_deleting
    }

    /// Whether a pass would make the same of both.
    pub fn declares_the_same_as(&self, other: &Self) -> bool {
        let has_lost_marker = self.credentials_marker.is_some() && other.credentials_marker.is_none();
        self.has_same_spec_as(other)
            && self.labels == other.labels
            && self.annotations == other.annotations
            && !has_lost_marker
    }

    /// Adds an error for each unreadable field.
    pub fn check_readable(&self, diagnostics: &mut Diagnostics) {
        for field in &self.unreadable {
            let at = self.origin().field(format!("spec.{field}"));
            let help = "correct it, or upgrade the operator to the release of its CRDs";
            diagnostics.error(Code::WrongType, at, "the operator cannot read this value", help);
        }
    }

    pub fn is_unreadable(&self, field: &str) -> bool {
        self.unreadable.iter().any(|unreadable| unreadable == field)
    }

    pub fn origin(&self) -> Origin {
        let Key { namespace, name } = self.key.clone();
        Origin::default().of_object(ObjectId { kind: Spec::KIND, namespace: Some(namespace), name })
    }

    pub fn manifest(&self) -> Manifest<Spec> {
        let Key { namespace, name } = self.key.clone();
        let metadata = Metadata {
            name,
            namespace: Some(namespace),
            labels: self.labels.clone(),
            annotations: self.annotations.clone(),
        };
        Manifest { metadata, spec: self.spec.clone(), origin: self.origin() }
    }

    pub fn reference(&self) -> ObjectReference {
        ObjectReference {
            api_version: Some(API_VERSION.into()),
            kind: Some(Spec::KIND.as_str().into()),
            namespace: Some(self.key.namespace.clone()),
            name: Some(self.key.name.clone()),
            uid: Some(self.uid.clone()),
            ..ObjectReference::default()
        }
    }
}

impl Object<ServerSpec> {
    pub fn has_selector(&self) -> bool {
        self.spec.tenants.iter().any(|tenant| tenant.namespace_selector.is_some())
    }
}

/// The spec without the fields that cannot be read, and their names.
fn read_spec<Spec: Resource>(fields: Map<String, Value>) -> (Spec, Vec<String>) {
    if let Ok(spec) = Spec::deserialize(&fields) {
        return (spec, Vec::new());
    }
    let names: Vec<_> = fields.keys().cloned().collect();
    let (readable, unreadable): (Map<_, _>, Map<_, _>) =
        fields.into_iter().partition(|field| Spec::deserialize(&Map::from_iter([field.clone()])).is_ok());
    match Spec::deserialize(&readable) {
        Ok(spec) => (spec, unreadable.keys().cloned().collect()),
        Err(_) if names.is_empty() => (Spec::default(), vec!["*".to_owned()]),
        Err(_) => (Spec::default(), names),
    }
}
