//! The examples for applications. Nothing here runs a pod, Reloader, Argo CD or External Secrets, so each test does their part.

use std::fs;
use std::process::Command;

use percent_encoding::percent_decode_str;
use serde::Deserialize;
use serde_json::Value;

use crate::kubernetes::{OperatorFixture, ROOT};
use crate::support::process::Running;
use crate::support::{Server, eventually};

/// A server with the examples' table, and the objects of one example without their namespace.
fn example(name: &str) -> (OperatorFixture, Vec<Value>) {
    let fixture = OperatorFixture::without_server(Server::builder().tables(&["products"]).start(), &[]);
    let connection = format!("connection: {{httpPort: {}}}", fixture.manticore.http_address.port());
    fixture.declare_server(&[fixture.manticore.endpoint()], &connection);
    let text = fs::read_to_string(format!("{ROOT}/examples/kubernetes/{name}.yaml")).unwrap();
    let documents = serde_yaml::Deserializer::from_str(&text).map(|document| Value::deserialize(document).unwrap());
    let mut objects: Vec<_> = documents.collect();
    for object in &mut objects {
        object["metadata"].as_object_mut().unwrap().remove("namespace");
    }
    (fixture, objects)
}

#[test]
#[ignore = "needs Kubernetes (KUBEBUILDER_ASSETS) and curl"]
fn old_and_new_pods_of_the_deployment_both_work_after_a_rotation() {
    let (fixture, objects) = example("application");
    fixture.search.apply_all(&objects);
    fixture.search.await_reason("user", "catalogue", "InSync");
    let deployment = fixture.control_plane.api.get(&fixture.search.name, "deployments", "catalogue");
    let pod = &deployment["spec"]["template"]["spec"];
    let secret = pod["containers"][0]["envFrom"][0]["secretRef"]["name"].as_str().unwrap();
    assert_eq!(pod["initContainers"][0]["envFrom"], pod["containers"][0]["envFrom"]);
    // Reloader rolls a Deployment with the first annotation when the data of a Secret with the second changes.
    assert_eq!(deployment["metadata"]["annotations"]["reloader.stakater.com/search"], "true");
    assert_eq!(fixture.search.get("secret", secret)["metadata"]["annotations"]["reloader.stakater.com/match"], "true");

    let old = fixture.search.secret_values(secret);
    fixture.search.annotate("catalogue", "rotate-password=1");
    eventually("the Secret's data changes", || fixture.search.secret_values(secret) != old);
    let command: Vec<String> = serde_json::from_value(pod["initContainers"][0]["command"].clone()).unwrap();
    for environment in [old, fixture.search.secret_values(secret)] {
        let mut container = Command::new(&command[0]);
        container
            .args(&command[1..])
            .env_clear()
            .envs(std::env::var("PATH").map(|path| ("PATH", path)))
            .envs(&environment);
        Running::spawn(&mut container, None).wait().success();
        assert!(fixture.manticore.can(
            &environment["MANTICORE_USER"],
            &environment["MANTICORE_PASSWORD"],
            "read",
            "products"
        ));
    }
}

#[test]
#[ignore = "needs Kubernetes (KUBEBUILDER_ASSETS)"]
fn a_password_from_vault_reaches_the_server_and_then_the_application() {
    let (fixture, objects) = example("vault");
    let of_kind = |kind: &str| objects.iter().find(|object| object["kind"] == kind).unwrap();
    let external_secret = &of_kind("ExternalSecret")["spec"];
    assert_eq!(external_secret["secretStoreRef"]["name"], of_kind("SecretStore")["metadata"]["name"]);
    fixture.search.apply_all(std::slice::from_ref(of_kind("ManticoreUser")));
    fixture.search.await_reason("user", "reports", "PasswordMissing");

    let [target, key] = [&external_secret["target"]["name"], &external_secret["data"][0]["secretKey"]]
        .map(|value| value.as_str().unwrap());
    let password_in_url = || {
        let url = fixture.search.secret_values("reports-search").remove("DATABASE_URL")?;
        let encoded =
            url.strip_prefix("mysql://reports:")?.strip_suffix(&format!("@{}", fixture.manticore.endpoint()))?;
        assert!(!encoded.contains(['@', '/', ':']), "{url}");
        Some(percent_decode_str(encoded).decode_utf8().unwrap().into_owned())
    };
    for password in ["First@pass/word:1", "Second@pass/word:2"] {
        fixture.search.set_secret(target, &[(key, password)]);
        eventually("the application's Secret has it", || password_in_url().as_deref() == Some(password));
        assert!(fixture.manticore.can("reports", password, "read", "products"));
    }
}

/// Runs the example's script on a resource, as Argo CD does.
fn argo_cd_health(resource: &Value) -> String {
    fn lua(value: &Value) -> String {
        let table = |fields: Vec<String>| format!("{{{}}}", fields.join(", "));
        match value {
            Value::Object(fields) => {
                table(fields.iter().map(|(key, value)| format!("[{key:?}] = {}", lua(value))).collect())
            }
            Value::Array(items) => table(items.iter().map(lua).collect()),
            other => other.to_string(),
        }
    }
    let config_map: Value = serde_yaml::from_str(include_str!("../../examples/argocd/argocd-cm.yaml")).unwrap();
    let settings: Value =
        serde_yaml::from_str(config_map["data"]["resource.customizations"].as_str().unwrap()).unwrap();
    let script = settings["manticore-auth.dev/*"]["health.lua"].as_str().unwrap();
    let program = format!("obj = {}\nio.write((function()\n{script}\nend)().status)", lua(resource));
    Running::spawn(Command::new("lua5.1").arg("-"), Some(program.as_bytes())).wait().success().stdout
}

#[test]
#[ignore = "needs Kubernetes (KUBEBUILDER_ASSETS) and lua5.1"]
fn argo_cd_fails_a_sync_only_where_a_spec_must_change() {
    let fixture = OperatorFixture::new("");
    let health = |reason: &str| {
        fixture.search.await_reason("user", "app", reason);
        argo_cd_health(&fixture.search.get("user", "app"))
    };
    fixture.search.apply("user", "app", "passwordSecretRef: {name: later}");
    assert_eq!(health("PasswordMissing"), "Progressing");
    fixture.search.set_password("later", "Written-later-1");
    assert_eq!(health("InSync"), "Healthy");
    for (time, reason) in
        [("notBefore: '2999-01-01T00:00:00Z'", "Scheduled"), ("expiresAt: '2001-01-01T00:00:00Z'", "Expired")]
    {
        fixture.search.apply("grant", "more", &format!("users: [app], {time}, {}", crate::kubernetes::READ_A));
        fixture.search.await_reason("grant", "more", reason);
        assert_eq!(argo_cd_health(&fixture.search.get("grant", "more")), "Healthy");
    }
    fixture.search.apply("user", "app", "rotatePasswordAfter: soon");
    assert_eq!(health("InvalidSpec"), "Degraded");
    fixture.declare_server(&[fixture.manticore.endpoint()], "mode: Approve");
    fixture.search.apply("user", "app", crate::kubernetes::READ_A);
    assert_eq!(health("AwaitingApproval"), "Suspended");
}
