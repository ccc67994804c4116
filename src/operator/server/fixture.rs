//! Resources for the tests of this module's decisions, with no API server behind them.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use jiff::Timestamp;
use serde_json::{Value, json};

use super::admission::{Admission, Inputs, admit};
use super::config::ServerConfig;
use super::owner_list::OwnerList;
use super::peers::PeerNames;
use super::snapshot::{PeerKeys, Snapshot};
use crate::access::Username;
use crate::manifest::kinds::{GrantSpec, Kind, PolicySpec, RoleSpec, ServerSpec, UserSpec};
use crate::operator::kubernetes::{Cache, VersionSource};
use crate::operator::resource::{AccountRecord, CachedSecret, Key, MANAGED_BY, MANAGER, Object, Secrets};
use crate::reconcile::Job;

/// The time of every pass, and a moment before and after it.
pub const NOW: &str = "2030-01-01T00:05:00Z";
pub const PAST: &str = "2030-01-01T00:04:00Z";
pub const FUTURE: &str = "2030-01-01T00:05:30Z";
pub const TENANTS: &str = "tenants: [{namespaces: [shop], usernames: ['shop_*'], actions: [read], targets: [a, b]}]";
const NAMESPACE: &str = "search";

/// The ManticoreServer `search/search`, and whatever a test adds. Each resource is a second younger than the one before.
#[derive(Default)]
pub struct Fixture {
    resources: Vec<(Kind, TestResource)>,
    peers: PeerKeys,
    pub secrets: Secrets,
    /// As in [`Inputs`]. The uid of a resource is its name.
    pub probed: HashMap<(String, Username), bool>,
    pub unrecorded: HashMap<String, String>,
}

pub struct TestResource(Value);

impl Fixture {
    /// Every `fields` and `spec` here is the inside of a YAML flow mapping.
    pub fn new(fields: &str) -> Self {
        let mut fixture = Self::default();
        fixture.secret(NAMESPACE, "admin", json!({"password": "Admin-pass-1"}));
        fixture.server("search", fields);
        fixture
    }

    pub fn server(&mut self, name: &str, fields: &str) -> &mut TestResource {
        let defaults = "endpoints: ['db:9306'], admin: {username: ops, passwordSecretRef: {name: admin}}";
        let status = json!({"observedGeneration": 1, "nodes": [{"name": "db:9306", "reachable": true}]});
        self.add(Kind::Server, NAMESPACE, name, [defaults, fields]).set("/status", status)
    }

    /// Another ManticoreServer on the same node.
    pub fn peer(&mut self, name: &str, fields: &str) -> &mut TestResource {
        self.peers.on_same_node.insert(Key::new(NAMESPACE, name));
        self.server(name, fields)
    }

    pub fn unresolved_peer(&mut self, name: &str) {
        self.peers.unresolved.insert(Key::new(NAMESPACE, name));
        self.server(name, "");
    }

    pub fn user(&mut self, name: &str, spec: &str) -> &mut TestResource {
        self.add(Kind::User, NAMESPACE, name, ["serverRef: {name: search}", spec])
    }

    /// A user in the namespace `shop`.
    pub fn tenant(&mut self, username: &str, spec: &str) -> &mut TestResource {
        let defaults = format!("serverRef: {{name: search, namespace: search}}, username: {username}");
        self.add(Kind::User, "shop", &username.replace('_', "-"), [&defaults, spec])
    }

    pub fn policy(&mut self, spec: &str) {
        self.add(Kind::Policy, NAMESPACE, "policy", ["", spec]);
    }

    /// A role or a grant.
    pub fn resource(&mut self, kind: Kind, namespace: &str, name: &str, spec: &str) -> &mut TestResource {
        self.add(kind, namespace, name, ["", spec])
    }

    /// Gives the resource a new generation and version.
    pub fn edit(&mut self, name: &str) -> &mut TestResource {
        let (_, resource) = self.resources.iter_mut().find(|(_, it)| it.0["metadata"]["name"] == name).unwrap();
        resource.set("/metadata/generation", 2).set("/metadata/resourceVersion", "2")
    }

    /// One of ours.
    pub fn secret(&mut self, namespace: &str, name: &str, values: Value) {
        let metadata = json!({"namespace": namespace, "name": name, "labels": {MANAGED_BY: MANAGER}});
        let mut secret: k8s_openapi::api::core::v1::Secret =
            serde_json::from_value(json!({"metadata": metadata})).unwrap();
        let bytes = |value: &Value| k8s_openapi::ByteString(value.as_str().unwrap().into());
        secret.data =
            Some(values.as_object().unwrap().iter().map(|(key, value)| (key.clone(), bytes(value))).collect());
        self.secrets.0.insert(Key::new(namespace, name), Ok(Arc::new(CachedSecret::with_data(secret))));
    }

    pub fn snapshot(&self) -> Snapshot {
        let mut cache = Cache::default();
        for (kind, TestResource(value)) in &self.resources {
            let object = serde_json::from_value(value.clone()).unwrap();
            match kind {
                Kind::Server => cache.put::<ServerSpec>(object, VersionSource::List),
                Kind::Role => cache.put::<RoleSpec>(object, VersionSource::List),
                Kind::User => cache.put::<UserSpec>(object, VersionSource::List),
                Kind::Grant => cache.put::<GrantSpec>(object, VersionSource::List),
                Kind::Policy => cache.put::<PolicySpec>(object, VersionSource::List),
            }
        }
        Snapshot::take(&cache, &Key::new(NAMESPACE, "search"), &self.peers)
    }

    pub fn config(&self) -> ServerConfig {
        ServerConfig::resolve(&self.snapshot().server.unwrap(), &self.secrets, |_| false, Duration::from_secs(1))
    }

    pub fn admit(&self) -> Admission {
        self.with_inputs(admit)
    }

    pub fn with_inputs<T>(&self, run: impl FnOnce(Job, Inputs) -> T) -> T {
        let snapshot = self.snapshot();
        let config = self.config();
        let inputs = Inputs {
            snapshot: &snapshot,
            server_object: snapshot.server.as_ref().unwrap(),
            config: &config,
            secrets: &self.secrets,
            peers: &PeerNames::of(&snapshot),
            owners: &OwnerList::default(),
            probed: &self.probed,
            unrecorded: &self.unrecorded,
            next_expiries: &HashMap::new(),
            role_grace: Duration::from_secs(60),
        };
        run(Job::new("search", Some(&config.server), config.destination.clone(), NOW.parse().unwrap()), inputs)
    }

    /// The fields of a later layer replace those of an earlier one.
    fn add(&mut self, kind: Kind, namespace: &str, name: &str, layers: [&str; 2]) -> &mut TestResource {
        let fields = |layer| serde_yaml::from_str::<serde_json::Map<_, _>>(&format!("{{{layer}}}")).unwrap();
        let spec: serde_json::Map<_, _> = layers.into_iter().flat_map(fields).collect();
        let created = format!("2030-01-01T00:00:{:02}Z", self.resources.len());
        let metadata =
            json!({"namespace": namespace, "name": name, "uid": name, "generation": 1, "creationTimestamp": created});
        self.resources
            .push((kind, TestResource(json!({"metadata": metadata, "spec": spec, "status": {"accounts": []}}))));
        &mut self.resources.last_mut().unwrap().1
    }
}

impl TestResource {
    /// Sets the value at a JSON pointer, whose parent must exist.
    pub fn set(&mut self, pointer: &str, value: impl Into<Value>) -> &mut Self {
        let (parent, name) = pointer.rsplit_once('/').unwrap();
        self.0.pointer_mut(parent).unwrap()[name] = value.into();
        self
    }

    pub fn owns(&mut self, server: &str, username: &str) -> &mut Self {
        let server = json!({"metadata": {"namespace": NAMESPACE, "name": server, "uid": server}});
        let server = Object::new(serde_json::from_value(server).unwrap());
        let user = Object::new(serde_json::from_value(self.0.clone()).unwrap());
        let record = AccountRecord::new(&server, &user, &name(username));
        self.0["status"]["accounts"].as_array_mut().unwrap().push(json!(record));
        self
    }

    pub fn deleting(&mut self) -> &mut Self {
        self.set("/metadata/deletionTimestamp", PAST)
    }

    pub fn oldest(&mut self) -> &mut Self {
        self.set("/metadata/creationTimestamp", Timestamp::UNIX_EPOCH.to_string())
    }
}

pub fn name(username: &str) -> Username {
    Username::new(username).unwrap()
}
