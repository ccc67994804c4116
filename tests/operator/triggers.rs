//! What starts a pass. The interval is an hour, unless it is the subject.

use jiff::{SignedDuration, Timestamp};

use crate::kubernetes::{OperatorFixture, READ_A, manifest};
use crate::support::{Proxy, Rule, Server, eventually};

#[test]
#[ignore = "needs Kubernetes (KUBEBUILDER_ASSETS)"]
fn a_user_a_role_and_an_unlabelled_secret_each_start_a_pass() {
    let fixture = OperatorFixture::new("interval: 1h");
    fixture.search.set_password("given", "First-pass-1");
    fixture.search.set_password("unrelated", "Never-read-1");
    fixture.search.apply("role", "reader", READ_A);
    fixture.search.add_user("app", "roles: [reader], passwordSecretRef: {name: given}");
    assert!(fixture.manticore.can("app", "First-pass-1", "read", "a"));
    assert_eq!(fixture.search.await_event("app", "Created"), "app: create user");
    assert_eq!(fixture.search.await_event("app", "RulesChanged"), "app: add allow read on a");

    fixture.search.apply("role", "reader", "permissions: [{actions: [read], targets: [b]}]");
    eventually("the role's change arrives", || fixture.manticore.rules("app") == [Rule::allow("read", "b")]);
    fixture.search.set_password("given", "Second-pass-2\n");
    eventually("the new password works", || fixture.manticore.logs_in("app", "Second-pass-2"));
    assert_eq!(fixture.search.credential("app", "password"), "Second-pass-2");
    fixture.search.apply("user", "app", "roles: [reader], state: Disabled");
    fixture.search.await_reason("user", "app", "Disabled");
    assert_eq!(fixture.manticore.rules("app"), []);
    assert!(!fixture.requests().iter().any(|request| request.contains("unrelated")));
}

#[test]
#[ignore = "needs Kubernetes (KUBEBUILDER_ASSETS)"]
fn a_time_window_opens_and_closes_by_itself() {
    let fixture = OperatorFixture::new("interval: 1h");
    fixture.search.add_user("app", "");
    let edge = Timestamp::now() + SignedDuration::from_secs(3);
    let windows = format!(
        "{{actions: [read], targets: [a], expiresAt: '{edge}'}}, {{actions: [read], targets: [b], notBefore: '{edge}'}}"
    );
    fixture.search.add_user("app", &format!("permissions: [{windows}]"));
    eventually("the edge has passed", || fixture.manticore.rules("app") == [Rule::allow("read", "b")]);
    assert!(Timestamp::now() >= edge);
}

#[test]
#[ignore = "needs Kubernetes (KUBEBUILDER_ASSETS)"]
fn the_interval_corrects_drift_in_rules_and_passwords() {
    let fixture = OperatorFixture::new("interval: 200ms");
    fixture.search.add_user("app", READ_A);
    fixture.manticore.admin("GRANT write ON '*' TO 'app'");
    assert_eq!(fixture.search.await_event("app", "DriftCorrected"), "app: remove allow write on *");
    fixture.manticore.admin("SET PASSWORD 'By-hand-123' FOR 'app'");
    eventually("the password is set back", || fixture.reads("app", "a"));
    assert!(fixture.operator().metric("drift_corrections_total") >= 1);
}

#[test]
#[ignore = "needs Kubernetes (KUBEBUILDER_ASSETS)"]
fn at_rest_and_after_a_restart_nothing_is_written_or_pruned() {
    let mut fixture = OperatorFixture::without_server(Server::new(), &[]);
    let proxy = Proxy::start(&fixture.manticore);
    let users: Vec<_> = (0..30).map(|number| manifest("user", &format!("app-{number}"), READ_A)).collect();
    fixture.search.apply_all(&users);
    fixture.search.apply("user", "broken", "rotatePasswordAfter: soon");
    fixture.declare_server(&[proxy.endpoint()], "interval: 200ms, prune: true, ignoreUsers: [admin, ops]");
    fixture.search.await_reason("user", "broken", "InvalidSpec");
    for number in 0..30 {
        fixture.search.await_reason("user", &format!("app-{number}"), "InSync");
    }
    // No statement was sent twice.
    assert_eq!(proxy.writes().len(), 60);
    fixture.await_passes();
    fixture.stop_operator();

    let start = fixture.requests().len();
    proxy.clear();
    fixture.start_operator();
    fixture.await_passes();
    let warm = fixture.requests();
    assert!(
        warm[start..].iter().all(|request| ["list ", "get secrets/admin", "get rolebindings/"]
            .iter()
            .any(|read| request.starts_with(read))),
        "{:?}",
        &warm[start..]
    );
    fixture.await_passes();
    assert_eq!(fixture.requests()[warm.len()..], [""; 0]);
    assert_eq!(proxy.writes(), [""; 0]);
}
