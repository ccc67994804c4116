//! Resources and Secrets as the operator of release 0.1.0 left them.

use std::fs;
use std::path::Path;

use serde_json::{Map, Value, json};
use sha2::{Digest, Sha256};

use crate::kubernetes::{Namespace, OperatorFixture, ROOT, manifest};
use crate::support::{Proxy, Server, eventually};

/// Each ManticoreUser of the saved manifests, and its username.
const USERS: [(&str, &str); 6] = [
    ("reconciler", "reconciler"),
    ("storefront", "storefront"),
    ("indexer", "indexer"),
    ("migrations", "migrations"),
    ("given", "given"),
    ("bot", "Bot One"),
];

fn saved(path: &str) -> String {
    format!("{ROOT}/tests/data/released/60838c1/{path}")
}

/// Gives a user the finalizer, the status and the Secret that the release wrote. It used the same keys as in a folder.
fn mark_as_released(namespace: &Namespace, server: &Value, name: &str, username: &str, folder: &Path) {
    namespace.patch("user", name, &json!({"metadata": {"finalizers": ["manticore-auth.dev/account"]}}));
    let uid = namespace.get("user", name)["metadata"]["uid"].as_str().unwrap().to_owned();
    let server = &server["metadata"];
    let seal = hex::encode(&Sha256::digest([server["uid"].as_str().unwrap(), &uid, username].join("\0"))[..16]);
    let status = json!({
        "observedGeneration": 1,
        "conditions": [{"type": "Ready", "status": "True", "reason": "InSync", "message": "the account is as declared",
            "observedGeneration": 1, "lastTransitionTime": "2026-01-01T00:00:00Z"}],
        "accounts": [{"server": {"namespace": server["namespace"], "name": server["name"]}, "username": username,
            "created": true, "seal": seal}],
        "secretName": format!("{name}-manticore"),
    });
    namespace.control_plane.api.patch_status(&namespace.name, "manticoreusers", name, &json!({"status": status}));

    let files = fs::read_dir(folder).unwrap().map(Result::unwrap);
    let data: Map<_, _> = files
        .map(|file| (file.file_name().into_string().unwrap(), fs::read_to_string(file.path()).unwrap().into()))
        .collect();
    let owner = json!({"apiVersion": "manticore-auth.dev/v1alpha1", "kind": "ManticoreUser", "name": name, "uid": uid, "controller": true});
    let metadata = json!({"name": format!("{name}-manticore"), "labels": {"app.kubernetes.io/managed-by": "manticore-auth"},
        "ownerReferences": Vec::from_iter((name != "reconciler").then_some(owner))});
    namespace.create_all(&[json!({"apiVersion": "v1", "kind": "Secret", "metadata": metadata, "stringData": data})]);
}

#[test]
#[ignore = "needs Kubernetes (KUBEBUILDER_ASSETS)"]
fn an_upgrade_changes_no_password_and_removes_the_owner_references() {
    let manticore = Server::builder().auth(fs::read_to_string(saved("auth.json")).unwrap()).start();
    let mut fixture = OperatorFixture::without_server(manticore, &[]);
    fixture.stop_operator();
    let proxy = Proxy::start(&fixture.manticore);
    let saved_secret = |name: &str, key: &str| fs::read_to_string(saved(&format!("secrets/{name}/{key}"))).unwrap();
    fixture.search.kubectl(&["apply", "-f", &saved("manifests")]);
    fixture.search.set_password("given", &saved_secret("given", "password"));
    let tenants = json!([{"namespaces": [fixture.shop.name], "usernames": ["indexer"], "actions": ["read", "write"], "targets": ["*"]}]);
    fixture.search.patch(
        "server",
        "search",
        &json!({"spec": {"endpoints": [proxy.endpoint()], "prune": true, "tenants": tenants}}),
    );
    // One user is a tenant's, because only there does the seal count.
    fixture.search.delete("user", "indexer");
    let permissions = "permissions: [{actions: [read, write], targets: [products, 'logs_*']}]";
    fixture.shop.apply_all(&[manifest("user", "indexer", &fixture.tenant_spec("indexer", permissions))]);
    fn namespace_of<'a>(fixture: &'a OperatorFixture, name: &str) -> &'a Namespace<'static> {
        if name == "indexer" { &fixture.shop } else { &fixture.search }
    }
    let server = fixture.search.get("server", "search");
    for (name, username) in USERS {
        mark_as_released(
            namespace_of(&fixture, name),
            &server,
            name,
            username,
            saved(&format!("secrets/{name}-manticore")).as_ref(),
        );
    }

    fixture.start_operator();
    for (name, username) in USERS {
        let namespace = namespace_of(&fixture, name);
        let secret = format!("{name}-manticore");
        eventually("it has a new status", || namespace.get("user", name)["status"]["username"] == username);
        namespace.await_reason("user", name, "InSync");
        eventually("its Secret has no owner", || {
            namespace.get("secret", &secret)["metadata"]["ownerReferences"].is_null()
        });
        let password = namespace.credential(name, "password");
        assert_eq!(password.trim_end(), saved_secret(&secret, "password").trim_end());
        assert!(fixture.manticore.logs_in(username, password.trim_end()), "{name}");
        assert_eq!(namespace.get("user", name)["status"]["accounts"][0]["created"], true);
    }
    assert!(fixture.manticore.bearer_works(saved_secret("bot-manticore", "token").trim_end()));
    assert_eq!(proxy.writes(), [""; 0]);

    fixture.shop.delete("user", "indexer");
    assert_eq!(proxy.writes(), ["DROP USER 'indexer'"]);
    assert!(fixture.shop.get("secret", "indexer-manticore").is_null());
}
