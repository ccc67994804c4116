//! A deletion ends, and takes the account and its Secret together or not at all.

use crate::kubernetes::{OperatorFixture, READ_A, manifest, server_spec};
use crate::support::{Server, eventually};

#[test]
#[ignore = "needs Kubernetes (KUBEBUILDER_ASSETS)"]
fn deleting_drops_the_account_and_its_secret_whatever_max_drops_says() {
    let fixture = OperatorFixture::new("maxDrops: 0, interval: 1h");
    fixture.search.add_user("app", "");
    fixture.search.add_user("already-gone", "");
    fixture.manticore.admin("DROP USER 'already-gone'");
    fixture.search.kubectl(&["delete", "mcuser", "already-gone", "app", "--timeout=60s"]);
    assert_eq!(fixture.manticore.users(), ["admin", "ops"]);
    assert_eq!(fixture.control_plane.api.list(&fixture.search.name, "secrets").len(), 1);
    fixture.search.await_event("app", "Dropped");
}

#[test]
#[ignore = "needs Kubernetes (KUBEBUILDER_ASSETS)"]
fn deletion_waits_for_a_server_that_is_down_unless_the_policy_is_retain() {
    let mut fixture = OperatorFixture::new("");
    fixture.search.add_user("dropped", "");
    fixture.search.add_user("kept", "");
    let password = fixture.search.credential("kept", "password");
    fixture.manticore.stop();
    for name in ["dropped", "kept"] {
        fixture.search.start_deleting("user", name);
        fixture.search.await_reason("user", name, "ServerNotReady");
    }
    fixture.search.kubectl(&[
        "patch",
        "mcuser",
        "kept",
        "--type=merge",
        "-p",
        r#"{"spec": {"deletionPolicy": "Retain"}}"#,
    ]);
    fixture.search.await_gone("user", "kept");
    fixture.search.await_event("kept", "Retained");
    assert!(fixture.search.get("secret", "kept-manticore")["metadata"]["ownerReferences"].is_null());

    fixture.manticore.start();
    fixture.search.await_gone("user", "dropped");
    assert_eq!(fixture.manticore.users(), ["admin", "kept", "ops"]);
    fixture.search.add_user("kept", "");
    assert_eq!(fixture.search.credential("kept", "password"), password);
    assert!(fixture.manticore.logs_in("kept", &password));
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
        fixture.search.apply_all(&[manifest("role", "reader", ""), manifest("user", "app", "roles: [reader]")]);
        fixture.search.await_reason("user", "app", "InSync");
        fixture.search.kubectl(&["delete", "namespace", &fixture.search.name, "--wait=false"]);
        for kind in order {
            fixture.search.kubectl(&["delete", kind, "--all", "--wait=false"]);
        }
        fixture.search.await_gone("user", "app");
    }
}

#[test]
#[ignore = "needs Kubernetes (KUBEBUILDER_ASSETS)"]
fn a_server_that_is_going_releases_its_users_and_drops_nothing() {
    let fixture = OperatorFixture::new("");
    fixture.search.add_user("app", "");
    fixture.search.kubectl(&[
        "patch",
        "mcserver",
        "search",
        "--type=merge",
        "-p",
        r#"{"metadata": {"finalizers": ["example.com/hold"]}}"#,
    ]);
    fixture.search.start_deleting("server", "search");
    fixture.search.await_reason("user", "app", "ServerNotFound");
    fixture.search.delete("user", "app");
    assert!(fixture.has_account("app"));
    assert!(!fixture.operator().http("/metrics").1.contains(&fixture.search.name));
}

#[test]
#[ignore = "needs Kubernetes (KUBEBUILDER_ASSETS)"]
fn a_new_username_or_server_removes_the_old_account() {
    let fixture = OperatorFixture::new("interval: 1h");
    let other = Server::new();
    fixture.search.add_user("app", "");
    for username in ["renamed", "Renamed"] {
        fixture.search.add_user("app", &format!("username: {username}"));
        let mut expected = ["admin", "ops", username];
        expected.sort_unstable();
        assert_eq!(fixture.manticore.users(), expected);
        assert!(fixture.manticore.logs_in(username, &fixture.search.credential("app", "password")));
    }

    // A slip in the name of the server must not cost the account.
    fixture.search.apply("user", "app", "username: Renamed, serverRef: {name: other}");
    fixture.search.await_reason("user", "app", "ServerNotFound");
    assert!(fixture.has_account("Renamed"));
    let spec =
        format!("endpoints: ['{}'], admin: {{username: ops, passwordSecretRef: {{name: admin}}}}", other.endpoint());
    fixture.search.apply("server", "other", &spec);
    fixture.search.await_reason("user", "app", "InSync");
    assert!(!fixture.has_account("Renamed"));
    assert!(other.logs_in("Renamed", &fixture.search.credential("app", "password")));
}

#[test]
#[ignore = "needs Kubernetes (KUBEBUILDER_ASSETS)"]
fn deleting_and_applying_a_file_with_the_server_first_keeps_the_password() {
    let fixture = OperatorFixture::without_server(Server::new(), &[]);
    let file = [
        manifest("server", "search", &server_spec(&[fixture.manticore.endpoint()], "")),
        manifest("user", "app", READ_A),
    ];
    fixture.search.apply_all(&file);
    fixture.search.await_reason("user", "app", "InSync");
    let password = fixture.search.credential("app", "password");
    fixture.search.delete("server", "search");
    fixture.search.await_reason("user", "app", "ServerNotFound");
    fixture.search.delete("user", "app");

    fixture.search.apply_all(&file);
    fixture.search.await_reason("user", "app", "InSync");
    assert_eq!(fixture.search.credential("app", "password"), password);
    assert!(fixture.reads("app", "a"));
}

/// There is no garbage collector here. It deletes only what has an owner reference, so the test looks for one.
#[test]
#[ignore = "needs Kubernetes (KUBEBUILDER_ASSETS)"]
fn a_foreground_deletion_leaves_the_secret_as_long_as_the_account() {
    let fixture = OperatorFixture::new("");
    fixture.search.add_user("app", READ_A);
    fixture.declare_server(&[fixture.manticore.endpoint()], "mode: Approve");
    fixture.search.await_reason("server", "search", "InSync");
    fixture.search.kubectl(&["delete", "mcuser", "app", "--cascade=foreground", "--wait=false"]);
    fixture.search.await_reason("user", "app", "AwaitingApproval");
    assert!(fixture.search.get("secret", "app-manticore")["metadata"]["ownerReferences"].is_null());
    assert!(fixture.reads("app", "a"));

    fixture.declare_server(&[fixture.manticore.endpoint()], "");
    eventually("the Secret is gone", || fixture.search.get("secret", "app-manticore").is_null());
    assert!(!fixture.has_account("app"));
}

#[test]
#[ignore = "needs Kubernetes (KUBEBUILDER_ASSETS)"]
fn a_deletion_that_a_guard_holds_back_locks_the_user_out_and_waits() {
    let fixture = OperatorFixture::new("interval: 200ms");
    fixture.search.add_user("app", READ_A);
    let password = fixture.search.credential("app", "password");
    // DROP USER would take this one along.
    fixture.manticore.admin("CREATE USER 'APP' IDENTIFIED BY 'By-hand-123'");
    fixture.search.start_deleting("user", "app");
    assert!(fixture.search.await_reason("user", "app", "PlanRefused").contains("APP"));
    fixture.search.await_condition("user", "app", "Overdue");
    assert!(!fixture.manticore.logs_in("app", &password));
    assert!(fixture.manticore.logs_in("APP", "By-hand-123"));
    assert_eq!(fixture.search.credential("app", "password"), password);

    fixture.manticore.admin("DROP USER 'APP'");
    fixture.search.await_gone("user", "app");
}
