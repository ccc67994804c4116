//! Credentials Secrets, tokens and rotation.

use std::sync::{Arc, Mutex};

use crate::kubernetes::{Namespace, OperatorFixture};
use crate::support::{Fault, Nth, OPS, OPS_PASSWORD, Proxy, Server, eventually};

#[test]
#[ignore = "needs Kubernetes (KUBEBUILDER_ASSETS)"]
fn the_password_and_the_ownership_are_stored_before_the_account_is_created() {
    let fixture = OperatorFixture::bare(Server::new(), &[]);
    let proxy = Proxy::start(&fixture.manticore);
    let home = Namespace { name: fixture.home.name.clone(), plane: fixture.plane };
    let seen = Arc::new(Mutex::new(None));
    let noted = Arc::clone(&seen);
    let look = move |statement: &str| {
        *noted.lock().unwrap() =
            Some((statement.to_owned(), home.credential("app", "password"), home.get("user", "app")))
    };
    proxy.before(Nth::Write(1), Fault::call(look));
    fixture.declare_server(&[proxy.endpoint()], "");
    fixture.home.add_user("app", "");

    let (statement, password, user) = seen.lock().unwrap().take().unwrap();
    assert_eq!(statement, format!("CREATE USER 'app' IDENTIFIED BY '{password}'"));
    assert_eq!(user["metadata"]["finalizers"][0], "manticore-auth.dev/account");
    assert_eq!(user["status"]["accounts"][0]["username"], "app");
    assert_eq!(
        fixture.home.get("secret", "app-manticore")["metadata"]["ownerReferences"][0]["uid"],
        user["metadata"]["uid"]
    );
}

#[test]
#[ignore = "needs Kubernetes (KUBEBUILDER_ASSETS)"]
fn a_secret_that_is_not_ours_is_never_written_or_deleted() {
    let fixture = OperatorFixture::new("");
    fixture.home.set_password("app-manticore", "Somebody-elses-1");
    let before = fixture.home.get("secret", "app-manticore");
    fixture.home.apply("user", "app", "");
    fixture.home.await_reason("user", "app", "SecretConflict");
    assert!(!fixture.has_account("app"));
    fixture.home.delete("user", "app");
    assert_eq!(fixture.home.get("secret", "app-manticore"), before);

    fixture.home.apply("user", "app", "");
    fixture.home.await_reason("user", "app", "SecretConflict");
    fixture.home.start_deleting("secret", "app-manticore");
    fixture.home.await_reason("user", "app", "InSync");
}

#[test]
#[ignore = "needs Kubernetes (KUBEBUILDER_ASSETS)"]
fn a_secret_that_appears_during_a_pass_keeps_its_password() {
    let fixture = OperatorFixture::bare(Server::new(), &[]);
    let proxy = Proxy::start(&fixture.manticore);
    let home = Namespace { name: fixture.home.name.clone(), plane: fixture.plane };
    // As if an earlier leader had stored it, and our cache had not heard.
    let stored = serde_json::json!({"apiVersion": "v1", "kind": "Secret", "stringData": {"password": "The-first-one-1"},
        "metadata": {"name": "app-manticore", "labels": {"app.kubernetes.io/managed-by": "manticore-auth"}}});
    proxy.before(Nth::Statement(1), Fault::call(move |_| home.apply_all(std::slice::from_ref(&stored))));
    fixture.home.apply("user", "app", "");
    fixture.home.await_reason("user", "app", "ServerNotFound");
    fixture.declare_server(&[proxy.endpoint()], "");
    fixture.home.await_reason("user", "app", "InSync");
    assert_eq!(proxy.writes(), ["CREATE USER 'app' IDENTIFIED BY 'The-first-one-1'"]);
}

#[test]
#[ignore = "needs Kubernetes (KUBEBUILDER_ASSETS)"]
fn a_deleted_secret_comes_back_working_and_an_adopted_account_keeps_its_password() {
    let fixture = OperatorFixture::new("interval: 1h");
    fixture.manticore.admin("CREATE USER 'old' IDENTIFIED BY 'Its-own-pass-1'");
    fixture.home.add_user("old", "");
    fixture.home.add_user("app", "");
    fixture.home.kubectl(&["delete", "secret", "app-manticore", "old-manticore", "--wait=false"]);
    eventually("the new password works", || {
        fixture.manticore.logs_in("app", &fixture.home.credential("app", "password"))
    });
    eventually("the other Secret is back", || fixture.home.credential("old", "username") == "old");
    assert!(fixture.manticore.logs_in("old", "Its-own-pass-1"));
    assert_eq!(fixture.home.credential("old", "password"), "");
}

#[test]
#[ignore = "needs Kubernetes (KUBEBUILDER_ASSETS)"]
fn annotations_and_age_rotate_passwords_and_tokens() {
    let fixture = OperatorFixture::new("interval: 1h");
    fixture.home.add_user("app", "token: {}");
    let works = |key: &str, value: &str| match key {
        "token" => fixture.manticore.bearer_works(value),
        _ => fixture.manticore.logs_in("app", value),
    };
    let rotates = |key: &str, ask: &dyn Fn()| {
        let old = fixture.home.credential("app", key);
        assert!(works(key, &old));
        ask();
        eventually("the old one is replaced", || !works(key, &old) && works(key, &fixture.home.credential("app", key)));
    };
    for key in ["password", "token"] {
        rotates(key, &|| {
            drop(fixture.home.kubectl(&["annotate", "mcuser", "app", &format!("manticore-auth.dev/rotate-{key}=1")]))
        });
    }
    let rotated = fixture.home.get("secret", "app-manticore");
    fixture.home.add_user("app", "token: {}, deletionPolicy: Delete");
    assert_eq!(fixture.home.get("secret", "app-manticore"), rotated);

    fixture.home.apply("user", "app", "token: {}, rotatePasswordAfter: 2s");
    let mut passwords = std::collections::HashSet::new();
    eventually("the password has aged twice", || {
        passwords.insert(fixture.home.credential("app", "password"));
        passwords.len() >= 3
    });
}

#[test]
#[ignore = "needs Kubernetes (KUBEBUILDER_ASSETS)"]
fn the_account_in_use_can_be_rotated_and_outlives_its_resource() {
    let mut fixture = OperatorFixture::new("");
    fixture.home.add_user(OPS, "permissions: [{actions: [admin], targets: ['*']}]");
    fixture.home.kubectl(&["annotate", "mcuser", OPS, "manticore-auth.dev/rotate-password=1"]);
    eventually("the old password fails", || !fixture.manticore.logs_in(OPS, OPS_PASSWORD));
    fixture.operator.take().unwrap().process.terminate().success();
    fixture.home.apply("user", OPS, "rotatePasswordAfter: never");
    fixture.operator = Some(fixture.release.start());
    fixture.home.add_user("app", "");

    fixture.home.delete("user", OPS);
    assert!(fixture.manticore.can(OPS, &fixture.home.credential(OPS, "password"), "admin", "*"));
}
