//! What a test does in one namespace, with `kubectl` wherever a person would use it.

use std::collections::BTreeMap;

use base64::prelude::{BASE64_STANDARD, Engine};
use serde_json::{Value, json};

use super::{ControlPlane, manifest};
use crate::support::eventually;

/// A kind is named without its prefix and in lower case: `user`, `role`, `server`, `policy`, `grant`.
pub struct Namespace<'a> {
    pub name: String,
    pub control_plane: &'a ControlPlane,
}

impl Namespace<'_> {
    #[track_caller]
    pub fn kubectl(&self, args: &[&str]) -> String {
        self.control_plane.kubectl(&[&["--namespace", &self.name], args].concat()).success().stdout
    }

    /// `spec` is the inside of a YAML flow mapping.
    #[track_caller]
    pub fn apply(&self, kind: &str, name: &str, spec: &str) {
        self.apply_all(&[manifest(kind, name, spec)]);
    }

    #[track_caller]
    pub fn apply_all(&self, objects: &[Value]) {
        let list = json!({"apiVersion": "v1", "kind": "List", "items": objects}).to_string();
        self.control_plane
            .run("kubectl", &["apply", "--namespace", &self.name, "--validate=false", "-f", "-"], Some(&list))
            .success();
    }

    /// Applies a user and waits until it is ready.
    #[track_caller]
    pub fn add_user(&self, name: &str, spec: &str) {
        self.apply("user", name, spec);
        self.await_reason("user", name, "InSync");
    }

    pub fn set_password(&self, name: &str, password: &str) {
        self.set_secret(name, &[("password", password)]);
    }

    pub fn set_secret(&self, name: &str, values: &[(&str, &str)]) {
        let data: serde_json::Map<_, _> =
            values.iter().map(|(key, value)| (key.to_string(), BASE64_STANDARD.encode(value).into())).collect();
        self.apply_all(&[json!({"apiVersion": "v1", "kind": "Secret", "metadata": {"name": name}, "data": data})]);
    }

    /// Returns without waiting for finalizers.
    #[track_caller]
    pub fn start_deleting(&self, kind: &str, name: &str) {
        self.kubectl(&["delete", &plural(kind), name, "--wait=false"]);
    }

    #[track_caller]
    pub fn delete(&self, kind: &str, name: &str) {
        self.start_deleting(kind, name);
        self.await_gone(kind, name);
    }

    #[track_caller]
    pub fn await_gone(&self, kind: &str, name: &str) {
        eventually(&format!("{kind} {name} is gone"), || self.get(kind, name).is_null());
    }

    /// Returns once the namespace controller has removed it, with all that was in it.
    #[track_caller]
    pub fn delete_namespace(&self) {
        self.control_plane.start_controllers();
        self.kubectl(&["delete", "namespace", &self.name, "--wait=false", "--ignore-not-found"]);
        let is_gone = |_| {
            std::thread::sleep(std::time::Duration::from_secs(1));
            self.kubectl(&["get", "namespace", &self.name, "--ignore-not-found"]).is_empty()
        };
        assert!((0..180).any(is_gone), "{}", self.kubectl(&["get", "namespace", &self.name, "-o", "yaml"]));
    }

    pub fn get(&self, kind: &str, name: &str) -> Value {
        self.control_plane.api.get(&self.name, &plural(kind), name)
    }

    /// Waits until the `Ready` condition is about the present spec and has this reason. Returns its message.
    #[track_caller]
    pub fn await_reason(&self, kind: &str, name: &str, reason: &str) -> String {
        let mut message = String::new();
        let mut shown = Value::Null;
        eventually(&format!("{kind} {name} has the reason {reason}"), || {
            let object = self.get(kind, name);
            let condition = &object["status"]["conditions"][0];
            if *condition != shown {
                eprintln!("{kind} {name}: {condition}");
                shown = condition.clone();
            }
            message = condition["message"].as_str().unwrap_or_default().to_owned();
            condition["reason"] == reason && object["status"]["observedGeneration"] == object["metadata"]["generation"]
        });
        message
    }

    /// Waits until the resource has this condition, and returns its message.
    #[track_caller]
    pub fn await_condition(&self, kind: &str, name: &str, condition: &str) -> String {
        eventually(&format!("{kind} {name} has the condition {condition}"), || {
            self.condition(kind, name, condition).is_some()
        });
        self.condition(kind, name, condition).unwrap_or_default()
    }

    /// The message of a condition that is true.
    pub fn condition(&self, kind: &str, name: &str, condition: &str) -> Option<String> {
        let object = self.get(kind, name);
        let mut conditions = object["status"]["conditions"].as_array()?.iter();
        let found = conditions.find(|found| found["type"] == condition && found["status"] == "True")?;
        found["message"].as_str().map(str::to_owned)
    }

    #[track_caller]
    pub fn patch(&self, kind: &str, name: &str, patch: &Value) {
        self.kubectl(&["patch", &plural(kind), name, "--type=merge", "-p", &patch.to_string()]);
    }

    /// As a restore does it, which fails on an object that exists.
    #[track_caller]
    pub fn create_all(&self, objects: &[Value]) {
        let list = json!({"apiVersion": "v1", "kind": "List", "items": objects}).to_string();
        self.control_plane
            .run("kubectl", &["create", "--namespace", &self.name, "--validate=false", "-f", "-"], Some(&list))
            .success();
    }

    /// The message of every condition and Event, and each warning.
    pub fn messages(&self) -> Vec<String> {
        let list = |kind: &str| self.control_plane.api.list(&self.name, &plural(kind));
        let mut messages: Vec<_> = list("event").iter().map(|event| event["message"].to_string()).collect();
        let resources = ["server", "user", "role", "policy", "grant"].into_iter().flat_map(list);
        messages.extend(resources.map(|resource| resource["status"].to_string()));
        messages
    }

    /// A key of a user's credentials, or nothing.
    pub fn credential(&self, user: &str, key: &str) -> String {
        self.secret_values(&format!("{user}-manticore")).remove(key).unwrap_or_default()
    }

    /// Empty if there is no such Secret.
    pub fn secret_values(&self, name: &str) -> BTreeMap<String, String> {
        let decode =
            |value: &Value| String::from_utf8(BASE64_STANDARD.decode(value.as_str().unwrap()).unwrap()).unwrap();
        let secret = self.get("secret", name);
        secret["data"].as_object().into_iter().flatten().map(|(key, value)| (key.clone(), decode(value))).collect()
    }

    /// Sets one of our annotations on a user.
    #[track_caller]
    pub fn annotate(&self, user: &str, annotation: &str) {
        self.kubectl(&["annotate", "--overwrite", "mcuser", user, &format!("manticore-auth.dev/{annotation}")]);
    }

    /// Waits for an Event about the object of this name, and returns its message.
    #[track_caller]
    pub fn await_event(&self, name: &str, reason: &str) -> String {
        let find = || {
            let events = self.control_plane.api.list(&self.name, "events");
            let event =
                events.iter().find(|event| event["involvedObject"]["name"] == name && event["reason"] == reason)?;
            event["message"].as_str().map(str::to_owned)
        };
        eventually(&format!("{name} has the Event {reason}"), || find().is_some());
        find().unwrap()
    }
}

fn plural(kind: &str) -> String {
    match kind {
        "secret" | "event" => format!("{kind}s"),
        "policy" => "manticorepolicies".into(),
        _ => format!("manticore{kind}s"),
    }
}
