//! A custom resource as it is cached: typed, and without what only takes memory.

use std::collections::BTreeMap;
use std::fmt;

use jiff::Timestamp;
use k8s_openapi::api::core::v1::ObjectReference;
use kube::api::{Api, ApiResource, DynamicObject, ObjectMeta};
use schemars::JsonSchema;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use super::Cache;
use super::table::Table;
use crate::diagnostic::{Code, Diagnostics, ObjectId, Origin};
use crate::manifest::kinds::{API_VERSION, DeletionPolicy, GROUP, Kind, Manifest, Metadata, UserSpec};
use crate::operator::status::Status;

pub const VERSION: &str = "v1alpha1";

pub type UserObject = Object<UserSpec>;

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize, JsonSchema)]
pub struct Key {
    /// Its namespace.
    pub namespace: String,
    /// Its name.
    pub name: String,
}

/// The spec of one of our kinds.
pub trait Resource: Clone + Default + DeserializeOwned + Send + Sync + 'static {
    const KIND: Kind;
    type Details: Clone + Default + PartialEq + Serialize + DeserializeOwned + Send + Sync;

    fn table(cache: &mut Cache) -> &mut Table<Object<Self>>;

    /// Notes whose work depends on `object`.
    fn touch(cache: &mut Cache, object: &Object<Self>);
}

pub struct Object<Spec: Resource> {
    pub key: Key,
    pub uid: String,
    pub version: u64,
    pub generation: i64,
    pub created: Timestamp,
    pub is_going: bool,
    pub finalizers: Vec<String>,
    pub labels: BTreeMap<String, String>,
    /// Only ours: `kubectl apply` keeps a copy of the whole object in one of its own.
    pub annotations: BTreeMap<String, String>,
    /// The fields that could be read.
    pub spec: Spec,
    /// The others, as where a newer CRD allows a value that this release does not know.
    pub unreadable: Vec<String>,
    pub status: Status<Spec::Details>,
}

pub fn plural(kind: Kind) -> &'static str {
    match kind {
        Kind::Server => "manticoreservers",
        Kind::Role => "manticoreroles",
        Kind::User => "manticoreusers",
        Kind::Policy => "manticorepolicies",
    }
}

/// Untyped, since one object that does not parse would end a typed watch for all.
pub(super) fn api(client: &kube::Client, kind: Kind, namespace: Option<&str>) -> Api<DynamicObject> {
    let resource = ApiResource {
        group: GROUP.into(),
        version: VERSION.into(),
        api_version: API_VERSION.into(),
        kind: kind.as_str().into(),
        plural: plural(kind).into(),
    };
    match namespace {
        Some(namespace) => Api::namespaced_with(client.clone(), namespace, &resource),
        None => Api::all_with(client.clone(), &resource),
    }
}

/// Versions of one kind of resource are increasing integers.
pub(super) fn version_of(metadata: &ObjectMeta) -> u64 {
    metadata.resource_version.as_ref().and_then(|version| version.parse().ok()).unwrap_or_default()
}

impl<Spec: Resource> Object<Spec> {
    pub fn new(object: DynamicObject) -> Self {
        let DynamicObject { metadata, data, .. } = object;
        let mut fields = data["spec"].as_object().cloned().unwrap_or_default();
        let mut unreadable = Vec::new();
        let spec = Spec::deserialize(&fields).unwrap_or_else(|_| {
            let is_readable = |name: &String, value: &Value| {
                Spec::deserialize(&Map::from_iter([(name.clone(), value.clone())])).is_ok()
            };
            fields.retain(|name, value| {
                let keeps = is_readable(name, value);
                unreadable.extend((!keeps).then(|| name.clone()));
                keeps
            });
            Spec::deserialize(&fields).unwrap_or_else(|_| {
                unreadable.push(String::new());
                Spec::default()
            })
        });
        Self {
            key: Key::of(&metadata),
            version: version_of(&metadata),
            uid: metadata.uid.unwrap_or_default(),
            generation: metadata.generation.unwrap_or_default(),
            created: metadata.creation_timestamp.map(|time| time.0).unwrap_or_default(),
            is_going: metadata.deletion_timestamp.is_some(),
            finalizers: metadata.finalizers.unwrap_or_default(),
            labels: metadata.labels.unwrap_or_default(),
            annotations: metadata
                .annotations
                .into_iter()
                .flatten()
                .filter(|(name, _)| name.starts_with(GROUP))
                .collect(),
            spec,
            unreadable,
            status: Status::deserialize(&data["status"]).unwrap_or_default(),
        }
    }

    /// Whether the two ask for the same, whatever their statuses and finalizers.
    pub fn declares_the_same_as(&self, other: &Self) -> bool {
        (&self.uid, self.generation, self.is_going) == (&other.uid, other.generation, other.is_going)
            && (&self.labels, &self.annotations) == (&other.labels, &other.annotations)
    }

    pub fn is_readable(&self, diagnostics: &mut Diagnostics) -> bool {
        for field in &self.unreadable {
            let at = self.origin().field(format!("spec.{field}").trim_end_matches('.'));
            let help = "correct it, or upgrade the operator to the release of its CRDs";
            diagnostics.error(Code::WrongType, at, "the operator cannot read this value", help);
        }
        self.unreadable.is_empty()
    }

    pub fn origin(&self) -> Origin {
        let Key { namespace, name } = self.key.clone();
        Origin::default().of_object(ObjectId { kind: Spec::KIND, namespace: Some(namespace), name })
    }

    pub fn manifest(&self) -> Manifest<Spec> {
        let Key { namespace, name } = self.key.clone();
        let (labels, annotations) = (self.labels.clone(), self.annotations.clone());
        let metadata = Metadata { name, namespace: Some(namespace), labels, annotations };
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

impl UserObject {
    pub fn username(&self) -> &str {
        self.spec.username.as_ref().unwrap_or(&self.key.name)
    }

    /// A policy that cannot be read may well have meant to keep the account.
    pub fn retains(&self) -> bool {
        self.spec.deletion_policy == Some(DeletionPolicy::Retain)
            || self.unreadable.iter().any(|field| field == "deletionPolicy")
    }

    pub fn credentials(&self) -> Key {
        self.key.sibling(&crate::manifest::credentials_name(&self.key.name))
    }
}

impl Key {
    pub fn new(namespace: &str, name: &str) -> Self {
        Self { namespace: namespace.to_owned(), name: name.to_owned() }
    }

    pub fn of(metadata: &ObjectMeta) -> Self {
        Self::new(metadata.namespace.as_deref().unwrap_or_default(), metadata.name.as_deref().unwrap_or_default())
    }

    pub fn sibling(&self, name: &str) -> Self {
        Self::new(&self.namespace, name)
    }
}

impl fmt::Display for Key {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}/{}", crate::access::printable(&self.namespace), crate::access::printable(&self.name))
    }
}
