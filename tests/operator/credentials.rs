//! Credentials Secrets, tokens and rotation.

use std::sync::{Arc, Mutex};

use crate::kubernetes::{Namespace, OperatorFixture, READ_A};
use crate::support::{Fault, Nth, OPS, OPS_PASSWORD, Proxy, Server, eventually};

#[test]
#[ignore = "needs Kubernetes (KUBEBUILDER_ASSETS)"]
fn the_password_and_the_ownership_are_stored_before_the_account_is_created() {
    let fixture = OperatorFixture::without_server(Server::new(), &[]);
    let proxy = Proxy::start(&fixture.manticore);
    let search = Namespace { name: fixture.search.name.clone(), control_plane: fixture.control_plane };
    let seen = Arc::new(Mutex::new(None));
    let noted = Arc::clone(&seen);
    let look = move |statement: &str| {
        *noted.lock().unwrap() =
            Some((statement.to_owned(), search.credential("app", "password"), search.get("user", "app")))
    };
    proxy.before(Nth::Write(1), Fault::call(look));
    fixture.declare_server(&[proxy.endpoint()], "");
    fixture.search.add_user("app", "");

    let (statement, password, user) = seen.lock().unwrap().take().unwrap();
    assert_eq!(statement, format!("CREATE USER 'app' IDENTIFIED BY '{password}'"));
    assert_eq!(user["metadata"]["finalizers"][0], "manticore-auth.dev/account");
    assert_eq!(user["status"]["accounts"][0]["username"], "app");
    assert!(fixture.search.get("secret", "app-manticore")["metadata"]["ownerReferences"].is_null());
}

#[test]
#[ignore = "needs Kubernetes (KUBEBUILDER_ASSETS)"]
fn a_secret_that_is_not_ours_is_never_written_or_deleted() {
    let fixture = OperatorFixture::new("");
    fixture.search.set_password("app-manticore", "Somebody-elses-1");
    let before = fixture.search.get("secret", "app-manticore");
    fixture.search.apply("user", "app", "");
    fixture.search.await_reason("user", "app", "SecretConflict");
    assert!(!fixture.has_account("app"));
    fixture.search.delete("user", "app");
    assert_eq!(fixture.search.get("secret", "app-manticore"), before);

    fixture.search.apply("user", "app", "");
    fixture.search.await_reason("user", "app", "SecretConflict");
    fixture.search.start_deleting("secret", "app-manticore");
    fixture.search.await_reason("user", "app", "InSync");
}

#[test]
#[ignore = "needs Kubernetes (KUBEBUILDER_ASSETS)"]
fn a_secret_that_appears_during_a_pass_keeps_its_password() {
    let fixture = OperatorFixture::without_server(Server::new(), &["extraArgs={--timeout=1h}"]);
    let proxy = Proxy::start(&fixture.manticore);
    let search = Namespace { name: fixture.search.name.clone(), control_plane: fixture.control_plane };
    // As if an earlier leader had stored it, and our cache had not heard.
    let stored = serde_json::json!({"apiVersion": "v1", "kind": "Secret", "stringData": {"password": "The-first-one-1"},
        "metadata": {"name": "app-manticore", "labels": {"app.kubernetes.io/managed-by": "manticore-auth"}}});
    // The first statement is DUMP AUTH, whose answer the operator does not wait long for.
    proxy.before(Nth::Statement(2), Fault::call(move |_| search.apply_all(std::slice::from_ref(&stored))));
    fixture.search.apply("user", "app", "");
    fixture.search.await_reason("user", "app", "ServerNotFound");
    fixture.declare_server(&[proxy.endpoint()], "");
    fixture.search.await_reason("user", "app", "InSync");
    assert_eq!(proxy.writes(), ["CREATE USER 'app' IDENTIFIED BY 'The-first-one-1'"]);
}

#[test]
#[ignore = "needs Kubernetes (KUBEBUILDER_ASSETS)"]
fn a_deleted_secret_comes_back_working_and_an_adopted_account_keeps_its_password() {
    let fixture = OperatorFixture::new("interval: 1h");
    fixture.manticore.admin("CREATE USER 'old' IDENTIFIED BY 'Its-own-pass-1'");
    fixture.search.add_user("old", "");
    fixture.search.add_user("app", "");
    fixture.search.kubectl(&["delete", "secret", "app-manticore", "--wait=false"]);
    eventually("the new password works", || {
        fixture.manticore.logs_in("app", &fixture.search.credential("app", "password"))
    });
    assert!(fixture.search.await_condition("user", "old", "PasswordNotHeld").contains("rotate-password"));
    assert!(fixture.manticore.logs_in("old", "Its-own-pass-1"));
    assert!(fixture.search.get("secret", "old-manticore").is_null());

    fixture.search.annotate("old", "rotate-password=1");
    eventually("it is taken over", || fixture.manticore.logs_in("old", &fixture.search.credential("old", "password")));
    eventually("the status agrees", || fixture.search.condition("user", "old", "PasswordNotHeld").is_none());
}

#[test]
#[ignore = "needs Kubernetes (KUBEBUILDER_ASSETS)"]
fn annotations_and_age_rotate_passwords_and_tokens() {
    let fixture = OperatorFixture::new("interval: 1h");
    fixture.search.add_user("app", "token: {}");
    let works = |key: &str, value: &str| match key {
        "token" => fixture.manticore.bearer_works(value),
        _ => fixture.manticore.logs_in("app", value),
    };
    let rotates = |key: &str, ask: &dyn Fn()| {
        let old = fixture.search.credential("app", key);
        assert!(works(key, &old));
        ask();
        eventually("the old one is replaced", || {
            !works(key, &old) && works(key, &fixture.search.credential("app", key))
        });
    };
    for key in ["password", "token"] {
        rotates(key, &|| {
            drop(fixture.search.kubectl(&["annotate", "mcuser", "app", &format!("manticore-auth.dev/rotate-{key}=1")]))
        });
    }
    let rotated = fixture.search.get("secret", "app-manticore");
    fixture.search.add_user("app", "token: {}, deletionPolicy: Delete");
    assert_eq!(fixture.search.get("secret", "app-manticore"), rotated);

    fixture.search.apply("user", "app", "token: {}, rotatePasswordAfter: 2s");
    let mut passwords = std::collections::HashSet::new();
    eventually("the password has aged twice", || {
        passwords.insert(fixture.search.credential("app", "password"));
        passwords.len() >= 3
    });
}

#[test]
#[ignore = "needs Kubernetes (KUBEBUILDER_ASSETS)"]
fn the_account_in_use_can_be_rotated_and_outlives_its_resource() {
    let mut fixture = OperatorFixture::new("");
    fixture.search.add_user(OPS, "permissions: [{actions: [admin], targets: ['*']}]");
    fixture.search.annotate(OPS, "rotate-password=1");
    eventually("the old password fails", || !fixture.manticore.logs_in(OPS, OPS_PASSWORD));
    fixture.stop_operator();
    fixture.search.apply("user", OPS, "rotatePasswordAfter: never");
    fixture.start_operator();
    fixture.search.add_user("app", "");

    fixture.search.delete("user", OPS);
    assert!(fixture.manticore.can(OPS, &fixture.search.credential(OPS, "password"), "admin", "*"));
    for keeps_first_password in [true, false] {
        fixture.stop_operator();
        if !keeps_first_password {
            fixture.search.delete("secret", "admin");
        }
        fixture.start_operator();
        let name = format!("later-{keeps_first_password}");
        fixture.search.add_user(&name, READ_A);
        assert!(fixture.reads(&name, "a"));
    }
}

#[test]
#[ignore = "needs Kubernetes (KUBEBUILDER_ASSETS)"]
fn a_mistyped_username_loses_no_password() {
    let fixture = OperatorFixture::new("");
    let spec = |username: &str| format!("username: {username}, deletionPolicy: Retain, {READ_A}");
    fixture.search.add_user("app", &spec("app"));
    let password = fixture.search.credential("app", "password");
    fixture.search.add_user("app", &spec("pap"));
    fixture.search.add_user("app", &spec("app"));
    assert_eq!(fixture.search.credential("app", "password"), password);
    assert!(fixture.reads("app", "a"));
}

#[test]
#[ignore = "needs Kubernetes (KUBEBUILDER_ASSETS)"]
fn a_restart_on_an_old_auth_file_is_noticed_long_before_the_interval() {
    let mut fixture = OperatorFixture::new("interval: 1h");
    fixture.search.add_user("app", READ_A);
    let old_password = fixture.search.credential("app", "password");
    let old_file = std::fs::read_to_string(fixture.manticore.auth_file()).unwrap();
    fixture.search.annotate("app", "rotate-password=1");
    fixture.search.await_event("app", "PasswordSet");

    fixture.manticore.stop();
    crate::support::accounts::write_private(fixture.manticore.auth_file(), old_file);
    fixture.manticore.start();
    eventually("the new password works again", || fixture.reads("app", "a"));
    assert!(!fixture.manticore.logs_in("app", &old_password));
}
