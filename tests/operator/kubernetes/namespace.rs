//! What a test does in one namespace, with `kubectl` wherever a person would use it.

use base64::prelude::{BASE64_STANDARD, Engine};
use serde_json::{Value, json};

use super::ControlPlane;
use crate::support::eventually;

/// A kind is named without its prefix and in lower case: `user`, `role`, `server`, `policy`.
pub struct Namespace<'a> {
    pub name: String,
    pub plane: &'a ControlPlane,
}

pub fn manifest(kind: &str, name: &str, spec: &str) -> Value {
    let kind = format!("Manticore{}{}", kind[..1].to_uppercase(), &kind[1..]);
    let spec: Value = serde_yaml::from_str(&format!("{{{spec}}}")).unwrap();
    json!({"apiVersion": "manticore-auth.dev/v1alpha1", "kind": kind, "metadata": {"name": name}, "spec": spec})
}

impl Namespace<'_> {
    #[track_caller]
    pub fn kubectl(&self, args: &[&str]) -> String {
        self.plane.kubectl(&[&["--namespace", &self.name], args].concat()).success().stdout
    }

    /// `spec` is the inside of a YAML flow mapping.
    #[track_caller]
    pub fn apply(&self, kind: &str, name: &str, spec: &str) {
        self.apply_all(&[manifest(kind, name, spec)]);
    }

    #[track_caller]
    pub fn apply_all(&self, objects: &[Value]) {
        let list = json!({"apiVersion": "v1", "kind": "List", "items": objects}).to_string();
        self.plane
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

    pub fn get(&self, kind: &str, name: &str) -> Value {
        self.plane.api.get(&self.name, &plural(kind), name)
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

    /// A key of a user's credentials, or nothing.
    pub fn credential(&self, user: &str, key: &str) -> String {
        let secret = self.get("secret", &format!("{user}-manticore"));
        String::from_utf8(BASE64_STANDARD.decode(secret["data"][key].as_str().unwrap_or_default()).unwrap()).unwrap()
    }

    /// Waits for an Event about the object of this name, and returns its message.
    #[track_caller]
    pub fn await_event(&self, name: &str, reason: &str) -> String {
        let find = || {
            let events = self.plane.api.list(&self.name, "events");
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
        "secret" => "secrets".into(),
        "policy" => "manticorepolicies".into(),
        _ => format!("manticore{kind}s"),
    }
}
