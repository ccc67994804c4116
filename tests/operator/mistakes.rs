//! The cases of `tests/data/mistakes.yaml`, put to `validate` and to the chart's admission policies.
//!
//! The tests named `current_kubernetes_*` need 1.30 or later.

use std::collections::BTreeMap;
use std::fs;

use serde::Deserialize;
use serde_json::{Value, json};

use crate::kubernetes::{ControlPlane, Namespace, READ_A, ROOT, Release, manifest, server_spec};
use crate::support::{OPS_PASSWORD, Project, Server, eventually};

/// Stands for a password in the table.
const PASSWORD: &str = "hunter2";

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Group {
    objects: Vec<Value>,
    #[serde(default)]
    accepted: Vec<Value>,
    #[serde(default)]
    refused: BTreeMap<String, Vec<Value>>,
    #[serde(default)]
    later: Vec<Value>,
}

#[derive(Clone)]
enum Verdict {
    Accepted,
    Refused(String),
    Later,
}

fn read<T: for<'a> Deserialize<'a>>(path: &str) -> T {
    serde_yaml::from_str(&fs::read_to_string(format!("{ROOT}/{path}")).unwrap()).unwrap()
}

fn object_with(template: &Value, value: &Value) -> Value {
    let mut object: Value =
        serde_json::from_str(&template.to_string().replace("\"VALUE\"", &value.to_string())).unwrap();
    object["apiVersion"] = "manticore-auth.dev/v1alpha1".into();
    object["kind"] = format!("Manticore{}", object["kind"].as_str().unwrap()).into();
    object.as_object_mut().unwrap().entry("metadata").or_insert(json!({"name": "case"}));
    object
}

/// The table, and the cases that are too long to write in it.
fn groups() -> Vec<Group> {
    let mut groups: Vec<Group> = read("tests/data/mistakes.yaml");
    let mut add = |object, accepted, words: &str, refused| {
        let refused = [(words.to_owned(), vec![refused])].into();
        groups.push(Group { objects: vec![object], accepted: vec![accepted], refused, later: Vec::new() });
    };
    let named = json!({"kind": "Role", "metadata": {"name": "VALUE"}, "spec": {}});
    add(named, json!("a".repeat(243)), "cannot be an object's name", json!("a".repeat(244)));
    let tables = |count| (0..count).map(|number| format!("table_{number}")).collect::<Value>();
    let user = json!({"kind": "User", "spec": {"permissions": [{"actions": ["read", "write"], "targets": "VALUE"}]}});
    add(user, tables(5_000), "more than 10000 rules", tables(5_001));
    groups
}

fn cases() -> Vec<(Value, Verdict)> {
    let mut cases = Vec::new();
    for Group { objects, accepted, refused, later } in groups() {
        let refused = refused.into_iter().map(|(words, values)| (Verdict::Refused(words), values));
        for (verdict, values) in refused.chain([(Verdict::Accepted, accepted), (Verdict::Later, later)]) {
            for template in &objects {
                cases.extend(values.iter().map(|value| (object_with(template, value), verdict.clone())));
            }
        }
    }
    cases
}

/// What `validate` prints, if it finds an error.
fn refusal_of_validate(object: &Value) -> Option<String> {
    let grantee = (object["kind"] == "ManticoreGrant").then(|| format!("\n---\n{}", manifest("user", "app", "")));
    let input = object.to_string() + &grantee.unwrap_or_default();
    let output = Project::new().prepare(["validate", "-f", "-"]).stdin(input).run();
    (output.status != 0).then(|| output.stdout + &output.stderr)
}

/// A control plane of its own, since the policies hold for every namespace.
fn with_policies() -> ControlPlane {
    let control_plane = ControlPlane::start();
    Release::install(&control_plane, "manticore-auth", &[]);
    await_policies(&control_plane);
    control_plane
}

fn await_policies(control_plane: &ControlPlane) {
    let policies = control_plane.kubectl(&["get", "validatingadmissionpolicies", "-o", "name"]).success().stdout;
    assert_eq!(policies.lines().count(), 5);
    control_plane.kubectl(&["wait", "--for=condition=Established", "--timeout=60s", "-f", "crds"]).success();
    for kind in ["user", "role", "server", "policy", "grant"] {
        let object = manifest(kind, &"a".repeat(244), "rules: [{name: a}], users: [a]");
        eventually("the policy is in force", || refusal_of_api_server(control_plane, &object).is_some());
    }
}

fn refusal_of_api_server(control_plane: &ControlPlane, object: &Value) -> Option<String> {
    let plural = format!("{}s", object["kind"].as_str().unwrap().to_lowercase()).replace("policys", "policies");
    control_plane.api.refusal_to_create("default", &plural, object)
}

#[test]
fn validate_agrees_with_the_table_and_each_check_has_its_words() {
    let mut refusals = String::new();
    for (object, verdict) in cases() {
        match (refusal_of_validate(&object), verdict) {
            (None, Verdict::Accepted) | (Some(_), Verdict::Later) => {}
            (Some(refusal), Verdict::Refused(words)) if refusal.contains(&words) => refusals += &refusal,
            (refusal, _) => panic!("{object}: {refusal:?}"),
        }
    }
    // `validate` says more in these, or something that fits several mistakes.
    let own_words = ["use 243 characters at most", "` and another spelling differ only in case"];
    let file: Value = read("chart/files/checks.yaml");
    for check in file["checks"].as_object().unwrap().values().flat_map(|checks| checks.as_array().unwrap()) {
        let texts = ["message", "help"].into_iter().filter_map(|key| check[key].as_str());
        for words in texts.flat_map(|text| text.split("{}")).filter(|words| !own_words.contains(words)) {
            assert!(refusals.contains(words), "no case makes `validate` say: {words}");
        }
    }
}

#[test]
#[ignore = "needs Kubernetes 1.30 or later (KUBEBUILDER_ASSETS)"]
fn current_kubernetes_agrees_with_the_table() {
    let control_plane = with_policies();
    let mut wrong = Vec::new();
    for (object, verdict) in cases() {
        match (refusal_of_api_server(&control_plane, &object), verdict) {
            (None, Verdict::Accepted | Verdict::Later) => {}
            (Some(refusal), Verdict::Refused(words)) if refusal.contains(&words) && !refusal.contains(PASSWORD) => {}
            (refusal, _) => wrong.push(format!("{:.200}: {refusal:?}", object.to_string())),
        }
    }
    assert!(wrong.is_empty(), "{}", wrong.join("\n"));
    for folder in ["quickstart", "review/before", "review/after"] {
        control_plane.kubectl(&["apply", "--dry-run=server", "-f", &format!("examples/{folder}")]).success();
    }
}

#[test]
#[ignore = "needs Kubernetes 1.30 or later (KUBEBUILDER_ASSETS)"]
fn current_kubernetes_refuses_no_mutation_that_validate_accepts() {
    let control_plane = with_policies();
    let mut random = fastrand::Rng::with_seed(1);
    let mut refused = 0;
    for group in groups() {
        let texts: Vec<_> = group.accepted.iter().filter_map(Value::as_str).filter(|text| text.len() < 100).collect();
        let characters: Vec<_> = texts.concat().chars().chain(" \t\u{a0}+0".chars()).collect();
        for text in texts.iter().flat_map(|text| [text; 20]) {
            let mut text: Vec<_> = text.chars().collect();
            for _ in 0..random.usize(1..3) {
                let start = random.usize(..=text.len());
                let end = random.usize(start..=start + 1).min(text.len());
                text.splice(start..end, random.choice(&characters).copied().filter(|_| random.u8(..4) > 0));
            }
            let object = object_with(&group.objects[0], &String::from_iter(text).into());
            if let Some(refusal) = refusal_of_api_server(&control_plane, &object) {
                assert!(refusal_of_validate(&object).is_some(), "{object}: {refusal}");
                refused += 1;
            }
        }
    }
    assert!(refused > 100, "{refused}");
}

#[test]
#[ignore = "needs Kubernetes 1.30 or later (KUBEBUILDER_ASSETS)"]
fn current_kubernetes_lets_a_stored_mistake_be_narrowed_disabled_and_deleted() {
    let control_plane = ControlPlane::start();
    let manticore = Server::new();
    let release = Release::install(&control_plane, "manticore-auth", &["admissionPolicies.enabled=false"]);
    control_plane.kubectl(&["wait", "--for=condition=Established", "--timeout=60s", "-f", "crds"]).success();
    let _operator = release.start();
    let namespace = Namespace { name: "default".into(), control_plane: &control_plane };
    namespace.set_password("admin", OPS_PASSWORD);
    namespace.apply("server", "search", &server_spec(&[manticore.endpoint()], ""));
    namespace.add_user("app", READ_A);
    let password = namespace.credential("app", "password");
    let spec = |admin_targets: &str, more: &str| {
        let permissions =
            format!("{{actions: [read], targets: [a]}}, {{actions: [admin], targets: [{admin_targets}]}}");
        format!("rotatePasswordAfter: soon, permissions: [{permissions}], {more}")
    };
    namespace.apply("user", "app", &spec("a, b", ""));
    namespace.await_reason("user", "app", "InvalidSpec");
    let with_keys = |count: usize| {
        let keys: Vec<_> = (0..count).map(|number| format!("key{number}: a")).collect();
        format!("connectionSecret: {{name: large, data: {{{}}}}}", keys.join(", "))
    };
    namespace.apply("user", "large", &with_keys(18));
    let upgrade = ["upgrade", "manticore-auth", "./chart", "-n", "manticore-auth", "--reset-values"];
    control_plane.helm(&upgrade).success();
    await_policies(&control_plane);

    namespace.apply("user", "large", &with_keys(17));
    let another_mistake = manifest("user", "app", &spec("a, b, c", "")).to_string();
    let output = control_plane.run("kubectl", &["apply", "-f", "-"], Some(&another_mistake));
    output.exits(1).says("spec.permissions[].targets[]: `admin` cannot be limited to `c`; give `admin` an entry");
    namespace.apply("user", "app", &spec("b", ""));
    namespace.await_reason("user", "app", "InvalidSpec");
    assert!(manticore.can("app", &password, "read", "a"));
    namespace.apply("user", "app", &spec("b", "state: Disabled"));
    eventually("it reads no more", || !manticore.can("app", &password, "read", "a"));
    namespace.delete("user", "app");
    assert!(!manticore.users().contains(&"app".to_owned()));
}
