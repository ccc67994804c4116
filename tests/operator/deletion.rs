//! Deletion never hangs.

use crate::kubernetes::{OperatorFixture, manifest};
use crate::support::Server;

#[test]
#[ignore = "needs Kubernetes (KUBEBUILDER_ASSETS)"]
fn deleting_drops_the_account_and_its_secret_whatever_max_drops_says() {
    let fixture = OperatorFixture::new("maxDrops: 0, interval: 1h");
    fixture.home.add_user("app", "");
    fixture.home.add_user("already-gone", "");
    fixture.manticore.admin("DROP USER 'already-gone'");
    fixture.home.kubectl(&["delete", "mcuser", "already-gone", "app", "--timeout=60s"]);
    assert_eq!(fixture.manticore.users(), ["admin", "ops"]);
    assert_eq!(fixture.plane.api.list(&fixture.home.name, "secrets").len(), 1);
    fixture.home.await_event("app", "Dropped");
}

#[test]
#[ignore = "needs Kubernetes (KUBEBUILDER_ASSETS)"]
fn deletion_waits_for_a_server_that_is_down_unless_the_policy_is_retain() {
    let mut fixture = OperatorFixture::new("");
    fixture.home.add_user("dropped", "");
    fixture.home.add_user("kept", "");
    let password = fixture.home.credential("kept", "password");
    fixture.manticore.stop();
    for name in ["dropped", "kept"] {
        fixture.home.start_deleting("user", name);
        fixture.home.await_reason("user", name, "ServerNotReady");
    }
    fixture.home.kubectl(&[
        "patch",
        "mcuser",
        "kept",
        "--type=merge",
        "-p",
        r#"{"spec": {"deletionPolicy": "Retain"}}"#,
    ]);
    fixture.home.await_gone("user", "kept");
    fixture.home.await_event("kept", "Retained");
    assert!(fixture.home.get("secret", "kept-manticore")["metadata"]["ownerReferences"].is_null());

    fixture.manticore.start();
    fixture.home.await_gone("user", "dropped");
    assert_eq!(fixture.manticore.users(), ["admin", "kept", "ops"]);
    fixture.home.add_user("kept", "");
    assert!(fixture.home.credential("kept", "password") == password && fixture.manticore.logs_in("kept", &password));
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
        let fixture = OperatorFixture::new("");
        fixture.home.apply_all(&[manifest("role", "reader", ""), manifest("user", "app", "roles: [reader]")]);
        fixture.home.await_reason("user", "app", "InSync");
        fixture.home.kubectl(&["delete", "namespace", &fixture.home.name, "--wait=false"]);
        for kind in order {
            fixture.home.kubectl(&["delete", kind, "--all", "--wait=false"]);
        }
        fixture.home.await_gone("user", "app");
    }
}

#[test]
#[ignore = "needs Kubernetes (KUBEBUILDER_ASSETS)"]
fn a_server_that_is_going_releases_its_users_and_drops_nothing() {
    let fixture = OperatorFixture::new("");
    fixture.home.add_user("app", "");
    fixture.home.kubectl(&[
        "patch",
        "mcserver",
        "search",
        "--type=merge",
        "-p",
        r#"{"metadata": {"finalizers": ["example.com/hold"]}}"#,
    ]);
    fixture.home.start_deleting("server", "search");
    fixture.home.await_reason("user", "app", "ServerNotFound");
    fixture.home.delete("user", "app");
    assert!(fixture.has_account("app"));
    assert!(!fixture.operator().http("/metrics").1.contains(&fixture.home.name));
}

#[test]
#[ignore = "needs Kubernetes (KUBEBUILDER_ASSETS)"]
fn a_new_username_or_server_removes_the_old_account() {
    let (fixture, other) = (OperatorFixture::new("interval: 1h"), Server::new());
    fixture.home.add_user("app", "");
    for username in ["renamed", "Renamed"] {
        fixture.home.add_user("app", &format!("username: {username}"));
        let mut expected = ["admin", "ops", username];
        expected.sort_unstable();
        assert_eq!(fixture.manticore.users(), expected);
        assert!(fixture.manticore.logs_in(username, &fixture.home.credential("app", "password")));
    }

    // A slip in the name of the server must not cost the account.
    fixture.home.apply("user", "app", "username: Renamed, serverRef: {name: other}");
    fixture.home.await_reason("user", "app", "ServerNotFound");
    assert!(fixture.has_account("Renamed"));
    let spec =
        format!("endpoints: ['{}'], admin: {{username: ops, passwordSecretRef: {{name: admin}}}}", other.endpoint());
    fixture.home.apply("server", "other", &spec);
    fixture.home.await_reason("user", "app", "InSync");
    assert!(!fixture.has_account("Renamed") && other.logs_in("Renamed", &fixture.home.credential("app", "password")));
}
