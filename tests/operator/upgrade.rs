//! Resources and Secrets as the operators of earlier releases left them.

use std::fs;
use std::path::Path;

use base64::prelude::{BASE64_STANDARD, Engine};
use serde::Deserialize;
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

/// As both releases computed it.
fn seal(server_uid: &str, user_uid: &str, username: &str) -> String {
    hex::encode(&Sha256::digest([server_uid, user_uid, username].join("\0"))[..16])
}

/// Gives a user the finalizer, the status and the Secret that the release wrote. It used the same keys as in a folder.
fn mark_as_released(namespace: &Namespace, server: &Value, name: &str, username: &str, folder: &Path) {
    namespace.patch("user", name, &json!({"metadata": {"finalizers": ["manticore-auth.dev/account"]}}));
    let uid = namespace.get("user", name)["metadata"]["uid"].as_str().unwrap().to_owned();
    let server = &server["metadata"];
    let seal = seal(server["uid"].as_str().unwrap(), &uid, username);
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

/// Creates the recorded objects with their statuses. What depends on a uid or a namespace's name is made anew.
fn load_recording(fixture: &OperatorFixture, objects: &[Value], endpoint: &str) {
    let mut server_uid = String::new();
    for recorded in objects {
        let text = recorded
            .to_string()
            .replace("127.0.0.1:9306", endpoint)
            .replace(r#"["shop"]"#, &json!([fixture.shop.name]).to_string());
        // The second is inside an annotation's JSON.
        let text = [r#""namespace":""#, r#"\"namespace\":\""#].iter().fold(text, |text, key| {
            text.replace(&format!("{key}search"), &format!("{key}{}", fixture.search.name))
                .replace(&format!("{key}shop"), &format!("{key}{}", fixture.shop.name))
        });
        let mut object: Value = serde_json::from_str(&text).unwrap();
        let namespace = if recorded["metadata"]["namespace"] == "shop" { &fixture.shop } else { &fixture.search };
        object["metadata"]
            .as_object_mut()
            .unwrap()
            .retain(|key, _| !["uid", "resourceVersion"].contains(&key.as_str()));
        namespace.create_all(std::slice::from_ref(&object));
        let Some(kind) = recorded["kind"].as_str().unwrap().strip_prefix("Manticore").map(str::to_lowercase) else {
            continue;
        };
        let name = recorded["metadata"]["name"].as_str().unwrap();
        let uid = namespace.get(&kind, name)["metadata"]["uid"].as_str().unwrap().to_owned();
        if kind == "server" {
            server_uid.clone_from(&uid);
        } else if kind == "user" {
            let account = &mut object["status"]["accounts"][0];
            account["seal"] = seal(&server_uid, &uid, account["username"].as_str().unwrap()).into();
            let annotations = json!({"manticore-auth.dev/has-credentials": format!("{}/{name}/{uid}", namespace.name)});
            namespace.patch("user", name, &json!({"metadata": {"annotations": annotations}}));
        }
        // So that the test can tell when the new operator has written the status.
        object["status"]["observedGeneration"] = 0.into();
        let status = json!({"status": object["status"]});
        namespace.control_plane.api.patch_status(&namespace.name, &format!("manticore{kind}s"), name, &status);
    }
}

#[test]
#[ignore = "needs Kubernetes (KUBEBUILDER_ASSETS)"]
fn an_upgrade_keeps_an_overlap_a_lockout_and_a_tenants_account() {
    let recording = |name| fs::read_to_string(format!("{ROOT}/tests/data/released/6f952f1/operator/{name}")).unwrap();
    let text = recording("objects.yaml");
    let objects: Vec<_> =
        serde_yaml::Deserializer::from_str(&text).map(|document| Value::deserialize(document).unwrap()).collect();
    let recorded = |secret: &str, key: &str| {
        let secret = objects.iter().find(|object| object["metadata"]["name"] == secret).unwrap();
        String::from_utf8(BASE64_STANDARD.decode(secret["data"][key].as_str().unwrap()).unwrap()).unwrap()
    };
    let password = |user: &str| recorded(&format!("{user}-manticore"), "password");
    let others: Value = serde_json::from_str(&recorded("catalogue-manticore", ".other-accounts")).unwrap();
    let [old_password, old_token] = ["password", "token"].map(|key| others[0][key].as_str().unwrap());
    let mut fixture = OperatorFixture::without_server(Server::builder().auth(recording("auth.json")).start(), &[]);
    fixture.stop_operator();
    let proxy = Proxy::start(&fixture.manticore);
    load_recording(&fixture, &objects, &proxy.endpoint());

    fixture.start_operator();
    let OperatorFixture { search, shop, manticore, .. } = &fixture;
    for (namespace, user, username, table) in [
        (search, "app", "app", "products"),
        (search, "catalogue", "catalogue_alt", "products"),
        (shop, "web", "shop_web", "shop_a"),
    ] {
        namespace.await_reason("user", user, "InSync");
        assert_eq!([username, &password(user)], ["username", "password"].map(|key| namespace.credential(user, key)));
        assert!(manticore.can(username, &password(user), "read", table), "{user}");
        assert_eq!(namespace.get("user", user)["status"]["accounts"][0]["created"], true, "{user}");
    }
    search.await_reason("user", "paused", "Disabled");
    assert!(!manticore.logs_in("paused", &password("paused")));
    assert!(manticore.can("catalogue", old_password, "read", "products"));
    for token in [old_token, &recorded("app-manticore", "token"), &recorded("catalogue-search", "MANTICORE_TOKEN")] {
        assert!(manticore.bearer_works(token));
    }
    assert!(fixture.client_reads("catalogue-search", "products"));
    assert_eq!(proxy.writes(), [""; 0]);

    search.patch("user", "paused", &json!({"spec": {"state": "Present"}}));
    eventually("its old password reads again", || manticore.can("paused", &password("paused"), "read", "products"));
    search.annotate("catalogue", "rotate-now=1");
    eventually("both old logins end", || {
        !manticore.logs_in("catalogue", old_password) && !manticore.logs_in("catalogue_alt", &password("catalogue"))
    });
    eventually("the connection Secret has the new one", || fixture.client_reads("catalogue-search", "products"));
    shop.delete("user", "web");
    assert!(!manticore.logs_in("shop_web", &password("web")));
}
