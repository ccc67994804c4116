//! What starts a pass. The interval is an hour, unless it is the subject.

use jiff::{SignedDuration, Timestamp};

use crate::kubernetes::{Stage, manifest};
use crate::support::{Proxy, Rule, Server, eventually};

const READ_A: &str = "permissions: [{actions: [read], targets: [a]}]";

#[test]
#[ignore = "needs Kubernetes (KUBEBUILDER_ASSETS)"]
fn a_user_a_role_and_an_unlabelled_secret_each_start_a_pass() {
    let stage = Stage::new("interval: 1h");
    stage.home.set_password("given", "First-pass-1");
    stage.home.set_password("unrelated", "Never-read-1");
    stage.home.apply("role", "reader", READ_A);
    stage.home.add_user("app", "roles: [reader], passwordSecretRef: {name: given}");
    assert!(stage.manticore.can("app", "First-pass-1", "read", "a"));
    assert_eq!(stage.home.await_event("app", "Created"), "app: create user");
    assert_eq!(stage.home.await_event("app", "RulesChanged"), "app: add allow read on a");

    stage.home.apply("role", "reader", "permissions: [{actions: [read], targets: [b]}]");
    eventually("the role's change arrives", || stage.manticore.rules("app") == [Rule::allow("read", "b")]);
    stage.home.set_password("given", "Second-pass-2\n");
    eventually("the new password works", || stage.manticore.logs_in("app", "Second-pass-2"));
    assert_eq!(stage.home.credential("app", "password"), "Second-pass-2");
    stage.home.apply("user", "app", "roles: [reader], state: Disabled");
    stage.home.await_reason("user", "app", "Disabled");
    assert_eq!(stage.manticore.rules("app"), []);
    assert!(!stage.requests().iter().any(|request| request.contains("unrelated")));
}

#[test]
#[ignore = "needs Kubernetes (KUBEBUILDER_ASSETS)"]
fn a_time_window_opens_and_closes_by_itself() {
    let stage = Stage::new("interval: 1h");
    stage.home.add_user("app", "");
    let edge = Timestamp::now() + SignedDuration::from_secs(3);
    let windows = format!(
        "{{actions: [read], targets: [a], expiresAt: '{edge}'}}, {{actions: [read], targets: [b], notBefore: '{edge}'}}"
    );
    stage.home.add_user("app", &format!("permissions: [{windows}]"));
    eventually("the edge has passed", || stage.manticore.rules("app") == [Rule::allow("read", "b")]);
    assert!(Timestamp::now() >= edge);
}

#[test]
#[ignore = "needs Kubernetes (KUBEBUILDER_ASSETS)"]
fn the_interval_corrects_drift_in_rules_and_passwords() {
    let stage = Stage::new("interval: 200ms");
    stage.home.add_user("app", READ_A);
    stage.manticore.admin("GRANT write ON '*' TO 'app'");
    assert_eq!(stage.home.await_event("app", "DriftCorrected"), "app: remove allow write on *");
    stage.manticore.admin("SET PASSWORD 'By-hand-123' FOR 'app'");
    eventually("the password is set back", || stage.reads("app", "a"));
    assert!(stage.operator().metric("drift_corrections_total") >= 1);
}

#[test]
#[ignore = "needs Kubernetes (KUBEBUILDER_ASSETS)"]
fn at_rest_and_after_a_restart_nothing_is_written_or_pruned() {
    let mut stage = Stage::bare(Server::new(), &[]);
    let proxy = Proxy::start(&stage.manticore);
    let users: Vec<_> = (0..30).map(|number| manifest("user", &format!("app-{number}"), READ_A)).collect();
    stage.home.apply_all(&users);
    stage.home.apply("user", "broken", "rotatePasswordAfter: soon");
    stage.declare_server(&[proxy.endpoint()], "interval: 200ms, prune: true, ignoreUsers: [admin, ops]");
    stage.home.await_reason("user", "broken", "InvalidSpec");
    for number in 0..30 {
        stage.home.await_reason("user", &format!("app-{number}"), "InSync");
    }
    // The users were there before their server, so they are one plan, sent over one connection.
    assert_eq!(proxy.writes().len(), 60);
    stage.await_passes();
    stage.operator.take().unwrap().process.terminate().success();

    let start = stage.requests().len();
    proxy.clear();
    stage.operator = Some(stage.release.start());
    stage.await_passes();
    let warm = stage.requests();
    assert!(
        warm[start..].iter().all(|request| request.starts_with("list ") || request.starts_with("get secrets/admin")),
        "{:?}",
        &warm[start..]
    );
    stage.await_passes();
    assert_eq!(stage.requests()[warm.len()..], [""; 0]);
    assert_eq!(proxy.writes(), [""; 0]);
}
