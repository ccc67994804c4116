//! Credentials Secrets, tokens and rotation.

use std::sync::{Arc, Mutex};

use crate::kubernetes::{Namespace, Stage};
use crate::support::{Fault, Nth, OPS, OPS_PASSWORD, Proxy, Server, eventually};

#[test]
#[ignore = "needs Kubernetes (KUBEBUILDER_ASSETS)"]
fn the_password_and_the_ownership_are_stored_before_the_account_is_created() {
    let stage = Stage::bare(Server::new(), &[]);
    let proxy = Proxy::start(&stage.manticore);
    let home = Namespace { name: stage.home.name.clone(), plane: stage.plane };
    let seen = Arc::new(Mutex::new(None));
    let noted = Arc::clone(&seen);
    let look = move |statement: &str| {
        *noted.lock().unwrap() =
            Some((statement.to_owned(), home.credential("app", "password"), home.get("user", "app")))
    };
    proxy.before(Nth::Write(1), Fault::call(look));
    stage.declare_server(&[proxy.endpoint()], "");
    stage.home.add_user("app", "");

    let (statement, password, user) = seen.lock().unwrap().take().unwrap();
    assert_eq!(statement, format!("CREATE USER 'app' IDENTIFIED BY '{password}'"));
    assert_eq!(user["metadata"]["finalizers"][0], "manticore-auth.dev/account");
    assert_eq!(user["status"]["accounts"][0]["username"], "app");
    assert_eq!(
        stage.home.get("secret", "app-manticore")["metadata"]["ownerReferences"][0]["uid"],
        user["metadata"]["uid"]
    );
}

#[test]
#[ignore = "needs Kubernetes (KUBEBUILDER_ASSETS)"]
fn a_secret_that_is_not_ours_is_never_written_or_deleted() {
    let stage = Stage::new("");
    stage.home.set_password("app-manticore", "Somebody-elses-1");
    let before = stage.home.get("secret", "app-manticore");
    stage.home.apply("user", "app", "");
    stage.home.await_reason("user", "app", "SecretConflict");
    assert!(!stage.has_account("app"));
    stage.home.delete("user", "app");
    assert_eq!(stage.home.get("secret", "app-manticore"), before);

    stage.home.apply("user", "app", "");
    stage.home.await_reason("user", "app", "SecretConflict");
    stage.home.start_deleting("secret", "app-manticore");
    stage.home.await_reason("user", "app", "InSync");
}

#[test]
#[ignore = "needs Kubernetes (KUBEBUILDER_ASSETS)"]
fn a_secret_that_appears_during_a_pass_keeps_its_password() {
    let stage = Stage::bare(Server::new(), &[]);
    let proxy = Proxy::start(&stage.manticore);
    let home = Namespace { name: stage.home.name.clone(), plane: stage.plane };
    // As if an earlier leader had stored it, and our cache had not heard.
    let stored = serde_json::json!({"apiVersion": "v1", "kind": "Secret", "stringData": {"password": "The-first-one-1"},
        "metadata": {"name": "app-manticore", "labels": {"app.kubernetes.io/managed-by": "manticore-auth"}}});
    proxy.before(Nth::Statement(1), Fault::call(move |_| home.apply_all(std::slice::from_ref(&stored))));
    stage.home.apply("user", "app", "");
    stage.home.await_reason("user", "app", "ServerNotFound");
    stage.declare_server(&[proxy.endpoint()], "");
    stage.home.await_reason("user", "app", "InSync");
    assert_eq!(proxy.writes(), ["CREATE USER 'app' IDENTIFIED BY 'The-first-one-1'"]);
}

#[test]
#[ignore = "needs Kubernetes (KUBEBUILDER_ASSETS)"]
fn a_deleted_secret_comes_back_working_and_an_adopted_account_keeps_its_password() {
    let stage = Stage::new("interval: 1h");
    stage.manticore.admin("CREATE USER 'old' IDENTIFIED BY 'Its-own-pass-1'");
    stage.home.add_user("old", "");
    stage.home.add_user("app", "");
    stage.home.kubectl(&["delete", "secret", "app-manticore", "old-manticore", "--wait=false"]);
    eventually("the new password works", || stage.manticore.logs_in("app", &stage.home.credential("app", "password")));
    eventually("the other Secret is back", || stage.home.credential("old", "username") == "old");
    assert!(stage.manticore.logs_in("old", "Its-own-pass-1"));
    assert_eq!(stage.home.credential("old", "password"), "");
}

#[test]
#[ignore = "needs Kubernetes (KUBEBUILDER_ASSETS)"]
fn annotations_and_age_rotate_passwords_and_tokens() {
    let stage = Stage::new("interval: 1h");
    stage.home.add_user("app", "token: {}");
    let works = |key: &str, value: &str| match key {
        "token" => stage.manticore.bearer_works(value),
        _ => stage.manticore.logs_in("app", value),
    };
    let rotates = |key: &str, ask: &dyn Fn()| {
        let old = stage.home.credential("app", key);
        assert!(works(key, &old));
        ask();
        eventually("the old one is replaced", || !works(key, &old) && works(key, &stage.home.credential("app", key)));
    };
    for key in ["password", "token"] {
        rotates(key, &|| {
            drop(stage.home.kubectl(&["annotate", "mcuser", "app", &format!("manticore-auth.dev/rotate-{key}=1")]))
        });
    }
    let rotated = stage.home.get("secret", "app-manticore");
    stage.home.add_user("app", "token: {}, deletionPolicy: Delete");
    assert_eq!(stage.home.get("secret", "app-manticore"), rotated);

    stage.home.apply("user", "app", "token: {}, rotatePasswordAfter: 2s");
    let mut passwords = std::collections::HashSet::new();
    eventually("the password has aged twice", || {
        passwords.insert(stage.home.credential("app", "password"));
        passwords.len() >= 3
    });
}

#[test]
#[ignore = "needs Kubernetes (KUBEBUILDER_ASSETS)"]
fn the_account_in_use_can_be_rotated_and_outlives_its_resource() {
    let mut stage = Stage::new("");
    stage.home.add_user(OPS, "permissions: [{actions: [admin], targets: ['*']}]");
    stage.home.kubectl(&["annotate", "mcuser", OPS, "manticore-auth.dev/rotate-password=1"]);
    eventually("the old password fails", || !stage.manticore.logs_in(OPS, OPS_PASSWORD));
    stage.operator.take().unwrap().process.terminate().success();
    stage.home.apply("user", OPS, "rotatePasswordAfter: never");
    stage.operator = Some(stage.release.start());
    stage.home.add_user("app", "");

    stage.home.delete("user", OPS);
    assert!(stage.manticore.can(OPS, &stage.home.credential(OPS, "password"), "admin", "*"));
}
