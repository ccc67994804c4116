//! A deletion ends, and takes the account and its Secret together or not at all.

use serde_json::json;

use crate::kubernetes::{OperatorFixture, READ_A, manifest, read, server_spec};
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

#[test]
#[ignore = "needs Kubernetes (KUBEBUILDER_ASSETS)"]
fn a_foreground_deletion_leaves_the_secret_as_long_as_the_account() {
    let fixture = OperatorFixture::new("");
    fixture.control_plane.start_controllers();
    fixture.search.add_user("app", READ_A);
    fixture.declare_server(&[fixture.manticore.endpoint()], "mode: Approve");
    fixture.search.await_reason("server", "search", "InSync");
    fixture.search.kubectl(&["delete", "mcuser", "app", "--cascade=foreground", "--wait=false"]);
    fixture.search.await_reason("user", "app", "AwaitingApproval");
    eventually("the garbage collector is done", || {
        fixture.search.get("user", "app")["metadata"]["finalizers"] == json!(["manticore-auth.dev/account"])
    });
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

#[test]
#[ignore = "needs Kubernetes (KUBEBUILDER_ASSETS)"]
fn a_deleted_user_that_another_finalizer_holds_comes_to_rest() {
    let fixture = OperatorFixture::new("interval: 1h");
    for (name, policy) in [("dropped", "Delete"), ("kept", "Retain")] {
        let mut user = manifest("user", name, &format!("deletionPolicy: {policy}, {READ_A}"));
        user["metadata"]["finalizers"] = json!(["example.com/hold"]);
        fixture.search.apply_all(&[user]);
        fixture.search.await_reason("user", name, "InSync");
        let password = fixture.search.credential(name, "password");
        fixture.search.start_deleting("user", name);
        fixture.search.await_reason("user", name, "Released");
        eventually("our finalizer is gone", || {
            fixture.search.get("user", name)["metadata"]["finalizers"] == json!(["example.com/hold"])
        });
        assert!(fixture.search.get("user", name)["status"]["accounts"].is_null());
        assert_eq!(fixture.manticore.logs_in(name, &password), policy == "Retain");
    }
    eventually("two seconds go by without a pass or a request", || {
        let activity = || (fixture.operator().metric("passes_total"), fixture.requests().len());
        let before = activity();
        std::thread::sleep(std::time::Duration::from_secs(2));
        activity() == before
    });
    let events = fixture.control_plane.api.list(&fixture.search.name, "events");
    assert_eq!(events.iter().filter(|event| event["reason"] == "Retained").count(), 1);
}

#[test]
#[ignore = "needs Kubernetes (KUBEBUILDER_ASSETS)"]
fn the_old_account_stays_until_the_new_one_works_and_still_loses() {
    for change in ["username: renamed, serverRef: {name: search}", "serverRef: {name: other}"] {
        // The servers refuse a password that their ManticoreServers do not know to be too short.
        let strict = || Server::builder().setting("auth_password_min_length", "12").start();
        let (fixture, other) = (OperatorFixture::without_server(strict(), &[]), strict());
        fixture.declare_server(&[fixture.manticore.endpoint()], "interval: 1h");
        fixture.search.apply("server", "other", &server_spec(&[other.endpoint()], "interval: 1h"));
        fixture.search.add_user("app", &format!("serverRef: {{name: search}}, {}", read("a, b")));
        let password = fixture.search.credential("app", "password");
        fixture.search.set_password("new", "Too-short-1");
        let spec = |tables| format!("{change}, passwordSecretRef: {{name: new}}, {}", read(tables));
        for tables in ["a, b", "a, c"] {
            fixture.search.apply("user", "app", &spec(tables));
            fixture.search.await_reason("user", "app", "StatementFailed");
        }
        eventually("the old account loses", || !fixture.manticore.can("app", &password, "read", "b"));
        assert!(fixture.manticore.can("app", &password, "read", "a"));
        assert!(!fixture.manticore.can("app", &password, "read", "c"));

        fixture.search.set_password("new", "Long-enough-for-it-1");
        fixture.search.await_reason("user", "app", "InSync");
        assert!(!fixture.manticore.logs_in("app", &password));
        assert!(fixture.reads("app", "c") || other.can("app", "Long-enough-for-it-1", "read", "c"));
    }
}

#[test]
#[ignore = "needs Kubernetes (KUBEBUILDER_ASSETS)"]
fn a_leak_ends_the_old_account_while_the_new_one_does_not_work() {
    let fixture = OperatorFixture::new("interval: 1h");
    let strict = Server::builder().setting("auth_password_min_length", "100").start();
    fixture.search.apply("server", "strict", &server_spec(&[strict.endpoint()], "interval: 1h"));
    let here = "serverRef: {name: search}";
    fixture.search.add_user("taken", here);
    for (name, change, reason) in [
        ("renamed", "username: taken, serverRef: {name: search}", "UsernameConflict"),
        ("moved", "serverRef: {name: strict}", "StatementFailed"),
    ] {
        fixture.search.add_user(name, &format!("{here}, {READ_A}"));
        let leaked = fixture.search.credential(name, "password");
        fixture.search.apply("user", name, &format!("{change}, {READ_A}"));
        fixture.search.await_reason("user", name, reason);
        assert!(fixture.manticore.logs_in(name, &leaked));
        fixture.search.annotate(name, "rotate-now=1");
        eventually("the leaked password is refused", || !fixture.manticore.logs_in(name, &leaked));

        fixture.search.add_user(name, &format!("{here}, {READ_A}"));
        assert!(fixture.reads(name, "a") && !fixture.manticore.logs_in(name, &leaked));
    }
}
