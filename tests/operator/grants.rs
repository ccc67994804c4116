//! A grant's access starts, ends on time and ends on deletion, through the operator.

use jiff::{SignedDuration, Timestamp};
use serde_json::json;

use crate::kubernetes::{
    ControlPlane, Namespace, OperatorFixture, READ_A, Release, TENANTS, manifest, read, server_spec, set_up_before,
};
use crate::support::{OPS_PASSWORD, Project, Server, eventually};

/// Lets `app` read `b`.
fn grant(more: &str) -> String {
    format!("users: [app], {}, {more}", read("b"))
}

fn is_ready_by_kubectl(namespace: &Namespace, name: &str, timeout: &str) -> bool {
    let args = ["wait", "-n", &namespace.name, "--for=condition=Ready", "--timeout", timeout, "mcgrant", name];
    namespace.control_plane.kubectl(&args).status == 0
}

#[test]
#[ignore = "needs Kubernetes (KUBEBUILDER_ASSETS)"]
fn a_printed_grant_is_ready_once_it_is_live_and_its_deletion_ends_both_accounts_of_an_overlap() {
    let fixture = OperatorFixture::new("");
    let search = &fixture.search;
    search.apply("role", "more", &read("b"));
    search.add_user("app", &format!("rotationOverlap: 1h, {READ_A}"));
    fixture.declare_server(&[fixture.manticore.endpoint()], "mode: Observe");
    search.await_reason("server", "search", "InSync");
    let command = "grant app --role more --for 2h --reason Outage --name incident -n";
    let printed = Project::new().command(command.split(' ').chain([search.name.as_str()])).success().stdout;
    fixture.control_plane.run("kubectl", &["apply", "-f", "-"], Some(&printed)).success();
    search.await_reason("grant", "incident", "OutOfSync");
    assert!(!is_ready_by_kubectl(search, "incident", "1s") && !fixture.reads("app", "b"));

    fixture.declare_server(&[fixture.manticore.endpoint()], "");
    assert!(is_ready_by_kubectl(search, "incident", "60s") && fixture.reads("app", "b"));
    let table = search.kubectl(&["get", "mcgrant"]);
    let rows: Vec<Vec<_>> = table.lines().map(|line| line.split_whitespace().collect()).collect();
    assert_eq!(rows[0][..5], ["NAME", "READY", "STATE", "USERS", "EXPIRES"]);
    assert_eq!(rows[1][..3], ["incident", "True", "Active"]);
    assert!(rows[1][3].contains("app") && printed.contains(rows[1][4]), "{table}");

    search.apply("role", "more", &read("b, c"));
    search.await_reason("role", "more", "Valid");
    assert!(fixture.reads("app", "c"));

    let old = search.credential("app", "password");
    search.annotate("app", "rotate-password=1");
    eventually("clients have the second account", || search.credential("app", "username") == "app_alt");
    let both_read = |table| [fixture.manticore.can("app", &old, "read", table), fixture.reads("app", table)];
    assert_eq!(both_read("b"), [true; 2]);
    search.delete("grant", "incident");
    eventually("both have lost it", || both_read("b") == [false; 2]);
    assert_eq!(both_read("a"), [true; 2]);
}

#[test]
#[ignore = "needs Kubernetes (KUBEBUILDER_ASSETS)"]
fn it_starts_and_ends_on_time_across_a_restart_and_a_restore_revives_nothing() {
    let (fixture, spec, end) = set_up_before(|deadline| {
        let mut fixture = OperatorFixture::new("interval: 1h");
        fixture.search.add_user("app", READ_A);
        let (start, end) = (Timestamp::now() + Timestamp::now().duration_until(deadline) / 2, deadline);
        let spec = grant(&format!("notBefore: '{start}', expiresAt: '{end}'"));
        fixture.search.apply("grant", "incident", &spec);
        fixture.search.await_reason("grant", "incident", "Active");
        assert!(Timestamp::now() >= start && fixture.reads("app", "b"));
        fixture.stop_operator();
        fixture.start_operator();
        fixture.search.add_user("other", "");
        assert!(fixture.reads("app", "b"));
        (fixture, spec, end)
    });
    std::thread::sleep(Timestamp::now().duration_until(end).try_into().unwrap_or_default());
    fixture.search.await_reason("grant", "incident", "Expired");
    assert!(Timestamp::now() >= end && fixture.reads("app", "a") && !fixture.reads("app", "b"));

    // Both the server and the resource come back from a backup.
    fixture.search.delete("grant", "incident");
    fixture.manticore.admin("GRANT read ON 'b' TO 'app'");
    fixture.search.create_all(&[manifest("grant", "incident", &spec)]);
    fixture.search.await_reason("grant", "incident", "Expired");
    assert!(!fixture.reads("app", "b") && !is_ready_by_kubectl(&fixture.search, "incident", "1s"));
}

#[test]
#[ignore = "needs Kubernetes (KUBEBUILDER_ASSETS)"]
fn deleting_it_while_the_user_is_broken_and_the_operator_is_down_ends_the_access() {
    let mut fixture = OperatorFixture::new("");
    fixture.search.apply_all(&[manifest("grant", "incident", &grant("")), manifest("user", "app", READ_A)]);
    fixture.search.await_reason("grant", "incident", "Active");
    fixture.search.apply("user", "app", &format!("rotatePasswordAfter: soon, {READ_A}"));
    fixture.search.await_reason("grant", "incident", "UsersNotReady");
    assert!(fixture.reads("app", "b"));
    fixture.stop_operator();
    fixture.search.delete("grant", "incident");
    fixture.start_operator();
    eventually("it has lost the grant", || !fixture.reads("app", "b"));
    assert!(fixture.reads("app", "a"));
}

#[test]
#[ignore = "needs Kubernetes (KUBEBUILDER_ASSETS)"]
fn a_deletion_that_cannot_be_applied_is_overdue() {
    let fixture = OperatorFixture::new("");
    fixture.search.apply_all(&[manifest("grant", "incident", &grant("")), manifest("user", "app", READ_A)]);
    fixture.search.await_reason("grant", "incident", "Active");
    fixture.search.patch("server", "search", &json!({"spec": {"admin": {"username": "nobody"}}}));
    fixture.search.await_reason("grant", "incident", "UsersNotReady");
    fixture.search.delete("grant", "incident");
    fixture.search.await_condition("user", "app", "Overdue");
    assert!(fixture.reads("app", "b"));
    fixture.declare_server(&[fixture.manticore.endpoint()], "");
    eventually("it is no longer overdue", || fixture.search.condition("user", "app", "Overdue").is_none());
    assert!(!fixture.reads("app", "b"));
}

#[test]
#[ignore = "needs Kubernetes (KUBEBUILDER_ASSETS)"]
fn the_status_says_why_a_grant_gives_nothing_and_the_user_stays_ready() {
    let fixture = OperatorFixture::new(TENANTS);
    let shop = &fixture.shop;
    fixture.search.apply("policy", "guard", "grants: {requireReason: true}");
    fixture.search.await_reason("policy", "guard", "Valid");
    shop.add_user("app", &fixture.tenant_spec("shop_app", &read("shop_a")));
    let inside = read("shop_b");
    for (name, spec, reason) in [
        ("unexplained", format!("users: [app], {inside}"), "PolicyViolation"),
        ("outside", format!("users: [app], reason: a, {}", read("shop_b, b")), "Forbidden"),
        ("early", format!("users: [app], reason: a, roles: [later], {inside}"), "RoleMissing"),
        ("mistyped", format!("users: [ap], reason: a, {inside}"), "UserNotFound"),
        ("future", format!("users: [app], reason: a, notBefore: '2999-01-01T00:00:00Z', {inside}"), "Scheduled"),
    ] {
        shop.apply("grant", name, &spec);
        shop.await_reason("grant", name, reason);
    }
    fixture.search.apply("grant", "foreign", &format!("users: [app], reason: a, {inside}"));
    fixture.search.await_reason("grant", "foreign", "UserNotFound");
    shop.await_reason("user", "app", "InSync");
    assert_eq!(["shop_a", "shop_b", "b"].map(|table| fixture.tenant_reads("app", table)), [true, false, false]);

    shop.apply("role", "later", "");
    shop.await_reason("grant", "early", "Active");
    assert!(fixture.tenant_reads("app", "shop_b"));
    shop.patch("user", "app", &json!({"spec": {"state": "Disabled"}}));
    shop.await_reason("grant", "early", "UsersNotReady");
    assert!(!fixture.manticore.logs_in("shop_app", &shop.credential("app", "password")));
}

#[test]
#[ignore = "needs Kubernetes (KUBEBUILDER_ASSETS)"]
fn the_operator_works_without_the_permission_and_without_the_crd() {
    const CRD: &str = "crd/manticoregrants.manticore-auth.dev";
    let control_plane = ControlPlane::start();
    let manticore = Server::new();
    let release = Release::install(&control_plane, "manticore-auth", &["admissionPolicies.enabled=false"]);
    let kubectl = |args: &[&str]| drop(control_plane.kubectl(args).success());
    let await_crds = || kubectl(&["wait", "--for=condition=Established", "--timeout=60s", "-f", "crds"]);
    let set_resources = |last: &str| {
        let patch = json!([{"op": "replace", "path": "/rules/0/resources/4", "value": last}]).to_string();
        kubectl(&["patch", "clusterrole", "manticore-auth.manticore-auth", "--type=json", "-p", &patch]);
    };
    await_crds();
    let namespace = Namespace { name: "default".into(), control_plane: &control_plane };
    let reads = |table| manticore.can("app", &namespace.credential("app", "password"), "read", table);
    namespace.set_password("admin", OPS_PASSWORD);
    namespace.apply("server", "search", &server_spec(&[manticore.endpoint()], ""));
    kubectl(&["delete", CRD]);

    set_resources("manticoreusers");
    let operator = release.start();
    namespace.add_user("app", READ_A);
    operator.process.wait_for("going on without this kind");
    operator.process.terminate().success();

    set_resources("manticoregrants");
    let operator = release.start();
    operator.process.wait_for("the CRD is not installed");
    namespace.add_user("app", &read("a, c"));
    assert!(reads("c") && namespace.condition("server", "search", "NamespaceNotListed").is_none());

    kubectl(&["apply", "-f", "crds"]);
    await_crds();
    namespace.apply("grant", "incident", &grant(""));
    namespace.await_reason("grant", "incident", "Active");
    assert!(reads("b"));
    kubectl(&["delete", CRD]);
    eventually("it has lost the grant", || !reads("b"));
    namespace.add_user("app", READ_A);
    assert!(reads("a") && !reads("c"));
}

#[test]
#[ignore = "needs Kubernetes (KUBEBUILDER_ASSETS)"]
fn it_ends_on_time_for_both_accounts_of_an_overlap() {
    let fixture = OperatorFixture::new("interval: 1h");
    let search = &fixture.search;
    search.add_user("app", &format!("rotationOverlap: 1h, {READ_A}"));
    search.apply("grant", "incident", &grant(""));
    search.await_reason("grant", "incident", "Active");
    let old = search.credential("app", "password");
    search.annotate("app", "rotate-password=1");
    eventually("clients have the second account", || search.credential("app", "username") == "app_alt");
    let both_read = |table| [fixture.manticore.can("app", &old, "read", table), fixture.reads("app", table)];
    assert_eq!(both_read("b"), [true; 2]);

    let end = Timestamp::now() + SignedDuration::from_secs(3);
    search.apply("grant", "incident", &grant(&format!("expiresAt: '{end}'")));
    search.await_reason("grant", "incident", "Expired");
    assert!(Timestamp::now() >= end);
    assert_eq!([both_read("a"), both_read("b")], [[true; 2], [false; 2]]);
}

#[test]
#[ignore = "needs Kubernetes (KUBEBUILDER_ASSETS)"]
fn on_two_servers_the_status_says_where_it_is_in_effect() {
    let fixture = OperatorFixture::new("");
    let (search, second) = (&fixture.search, Server::new());
    search.apply("server", "second", &server_spec(&[second.endpoint()], ""));
    search.add_user("app", &format!("serverRef: {{name: search}}, {READ_A}"));
    search.add_user("far", &format!("serverRef: {{name: second}}, {READ_A}"));
    let both_read =
        || [fixture.reads("app", "b"), second.can("far", &search.credential("far", "password"), "read", "b")];
    search.apply("grant", "incident", &format!("users: [app, far], {}", read("b")));
    search.await_reason("grant", "incident", "Active");
    assert_eq!(both_read(), [true, true]);

    search.apply("policy", "guard", "rules: [{name: b, targets: [b], users: [{names: [far]}]}]");
    let message = search.await_reason("grant", "incident", "PolicyViolation");
    let namespace = &search.name;
    let start = format!("it is in effect on ManticoreServer {namespace}/search, but on {namespace}/second the grant");
    assert!(message.contains(&start), "{message}");
    assert_eq!(both_read(), [true, false]);

    search.delete("policy", "guard");
    search.await_reason("grant", "incident", "Active");
    search.apply("grant", "incident", &format!("users: [far], {}", read("b")));
    eventually("the user that it no longer names has lost it", || both_read() == [false, true]);
}
