//! Pieces of the resources that tests apply. A spec is the inside of a YAML flow mapping.

use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};

use jiff::{SignedDuration, Timestamp};
use serde_json::{Value, json};

use crate::support::OPS;

pub const READ_A: &str = "permissions: [{actions: [read], targets: [a]}]";
/// For [`OperatorFixture::declare_server`](super::OperatorFixture::declare_server).
pub const TENANTS: &str =
    "tenants: [{namespaces: [SHOP], usernames: ['shop_*'], actions: [read], targets: ['shop_*']}]";

pub fn manifest(kind: &str, name: &str, spec: &str) -> Value {
    let kind = format!("Manticore{}{}", kind[..1].to_uppercase(), &kind[1..]);
    let spec: Value = serde_yaml::from_str(&format!("{{{spec}}}")).unwrap();
    json!({"apiVersion": "manticore-auth.dev/v1alpha1", "kind": kind, "metadata": {"name": name}, "spec": spec})
}

pub fn read(targets: &str) -> String {
    format!("permissions: [{{actions: [read], targets: [{targets}]}}]")
}

/// A server that logs in with the Secret `admin`.
pub fn server_spec(endpoints: &[String], fields: &str) -> String {
    format!("endpoints: {endpoints:?}, admin: {{username: {OPS}, passwordSecretRef: {{name: admin}}}}, {fields}")
}

/// Runs `set_up` with a time in the near future. If that time comes first, the attempt does not count, and the next
/// gets twice as long.
pub fn set_up_before<T>(set_up: impl Fn(Timestamp) -> T) -> T {
    let mut allowed = SignedDuration::from_secs(10);
    loop {
        let end = Timestamp::now() + allowed;
        let result = catch_unwind(AssertUnwindSafe(|| set_up(end)));
        if Timestamp::now() < end || allowed > SignedDuration::from_mins(2) {
            return result.unwrap_or_else(|panic| resume_unwind(panic));
        }
        allowed *= 2;
    }
}
