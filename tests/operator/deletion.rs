//! Deletion never hangs.

use crate::kubernetes::{Stage, manifest};
use crate::support::Server;

#[test]
#[ignore = "needs Kubernetes (KUBEBUILDER_ASSETS)"]
fn deleting_drops_the_account_and_its_secret_whatever_max_drops_says() {
    let stage = Stage::new("maxDrops: 0, interval: 1h");
    stage.home.add_user("app", "");
    stage.home.add_user("already-gone", "");
    stage.manticore.admin("DROP USER 'already-gone'");
    stage.home.kubectl(&["delete", "mcuser", "already-gone", "app", "--timeout=60s"]);
    assert_eq!(stage.manticore.users(), ["admin", "ops"]);
    assert_eq!(stage.plane.api.list(&stage.home.name, "secrets").len(), 1);
    stage.home.await_event("app", "Dropped");
}

#[test]
#[ignore = "needs Kubernetes (KUBEBUILDER_ASSETS)"]
fn deletion_waits_for_a_server_that_is_down_unless_the_policy_is_retain() {
    let mut stage = Stage::new("");
    stage.home.add_user("dropped", "");
    stage.home.add_user("kept", "");
    let password = stage.home.credential("kept", "password");
    stage.manticore.stop();
    for name in ["dropped", "kept"] {
        stage.home.start_deleting("user", name);
        stage.home.await_reason("user", name, "ServerNotReady");
    }
    stage.home.kubectl(&["patch", "mcuser", "kept", "--type=merge", "-p", r#"{"spec": {"deletionPolicy": "Retain"}}"#]);
    stage.home.await_gone("user", "kept");
    stage.home.await_event("kept", "Retained");
    assert!(stage.home.get("secret", "kept-manticore")["metadata"]["ownerReferences"].is_null());

    stage.manticore.start();
    stage.home.await_gone("user", "dropped");
    assert_eq!(stage.manticore.users(), ["admin", "kept", "ops"]);
    stage.home.add_user("kept", "");
    assert!(stage.home.credential("kept", "password") == password && stage.manticore.logs_in("kept", &password));
}

/// There is no controller manager, so the test deletes the content as the namespace controller would.
#[test]
#[ignore = "needs Kubernetes (KUBEBUILDER_ASSETS)"]
fn a_namespace_goes_in_any_order() {
    for order in [
        ["secrets", "mcuser", "mcrole", "mcserver"],
        ["mcserver", "mcrole", "secrets", "mcuser"],
        ["mcrole", "mcuser", "mcserver", "secrets"],
    ] {
        let stage = Stage::new("");
        stage.home.apply_all(&[manifest("role", "reader", ""), manifest("user", "app", "roles: [reader]")]);
        stage.home.await_reason("user", "app", "InSync");
        stage.home.kubectl(&["delete", "namespace", &stage.home.name, "--wait=false"]);
        for kind in order {
            stage.home.kubectl(&["delete", kind, "--all", "--wait=false"]);
        }
        stage.home.await_gone("user", "app");
    }
}

#[test]
#[ignore = "needs Kubernetes (KUBEBUILDER_ASSETS)"]
fn a_server_that_is_going_releases_its_users_and_drops_nothing() {
    let stage = Stage::new("");
    stage.home.add_user("app", "");
    stage.home.kubectl(&[
        "patch",
        "mcserver",
        "search",
        "--type=merge",
        "-p",
        r#"{"metadata": {"finalizers": ["example.com/hold"]}}"#,
    ]);
    stage.home.start_deleting("server", "search");
    stage.home.await_reason("user", "app", "ServerNotFound");
    stage.home.delete("user", "app");
    assert!(stage.has_account("app"));
    assert!(!stage.operator().http("/metrics").1.contains(&stage.home.name));
}

#[test]
#[ignore = "needs Kubernetes (KUBEBUILDER_ASSETS)"]
fn a_new_username_or_server_removes_the_old_account() {
    let (stage, other) = (Stage::new("interval: 1h"), Server::new());
    stage.home.add_user("app", "");
    for username in ["renamed", "Renamed"] {
        stage.home.add_user("app", &format!("username: {username}"));
        let mut expected = ["admin", "ops", username];
        expected.sort_unstable();
        assert_eq!(stage.manticore.users(), expected);
        assert!(stage.manticore.logs_in(username, &stage.home.credential("app", "password")));
    }

    // A slip in the name of the server must not cost the account.
    stage.home.apply("user", "app", "username: Renamed, serverRef: {name: other}");
    stage.home.await_reason("user", "app", "ServerNotFound");
    assert!(stage.has_account("Renamed"));
    let spec =
        format!("endpoints: ['{}'], admin: {{username: ops, passwordSecretRef: {{name: admin}}}}", other.endpoint());
    stage.home.apply("server", "other", &spec);
    stage.home.await_reason("user", "app", "InSync");
    assert!(!stage.has_account("Renamed") && other.logs_in("Renamed", &stage.home.credential("app", "password")));
}
