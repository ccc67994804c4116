//! Only the resource that owns an account drops it.

use crate::kubernetes::{OperatorFixture, READ_A};
use crate::support::{Rule, eventually};

#[test]
#[ignore = "needs Kubernetes (KUBEBUILDER_ASSETS)"]
fn the_older_claim_wins_in_any_letter_case_and_deleting_the_loser_drops_nothing() {
    let fixture = OperatorFixture::new("");
    fixture.search.add_user("oldest", "");
    fixture.search.add_user("winner", &format!("username: app, {READ_A}"));
    for (name, username) in [("a-twin", "APP"), ("a-copy", "app"), ("oldest", "app")] {
        fixture.search.apply("user", name, &format!("username: {username}, state: Absent"));
        assert!(fixture.search.await_reason("user", name, "UsernameConflict").contains("winner"));
        fixture.search.delete("user", name);
        assert!(fixture.reads("winner", "a"), "{name}");
    }

    fixture.search.apply("user", "successor", "username: app");
    fixture.search.await_reason("user", "successor", "UsernameConflict");
    let old_password = fixture.search.credential("winner", "password");
    fixture.search.delete("user", "winner");
    fixture.search.await_reason("user", "successor", "InSync");
    assert!(fixture.manticore.logs_in("app", &fixture.search.credential("successor", "password")));
    assert!(!fixture.manticore.logs_in("app", &old_password));
}

#[test]
#[ignore = "needs Kubernetes (KUBEBUILDER_ASSETS)"]
fn only_a_resource_that_owned_an_account_drops_it() {
    let fixture = OperatorFixture::new("ignoreUsers: [ignored]");
    for (name, spec, reason) in [
        ("broken", "rotatePasswordAfter: soon", "InvalidSpec"),
        ("roleless", "roles: [missing]", "RoleMissing"),
        ("ignored", "", "IgnoredUser"),
        ("adopted", READ_A, "InSync"),
    ] {
        fixture.manticore.admin(&format!("CREATE USER '{name}' IDENTIFIED BY 'By-hand-123'"));
        fixture.manticore.admin(&format!("GRANT read ON 'a' TO '{name}'"));
        fixture.search.apply("user", name, spec);
        fixture.search.await_reason("user", name, reason);
        assert_eq!(fixture.manticore.rules(name), [Rule::allow("read", "a")]);
        fixture.search.delete("user", name);
    }
    fixture.search.add_user("last", "");
    assert_eq!(fixture.manticore.users(), ["admin", "broken", "ignored", "last", "ops", "roleless"]);
}

#[test]
#[ignore = "needs Kubernetes (KUBEBUILDER_ASSETS)"]
fn absent_drops_the_account_and_gives_it_up() {
    let fixture = OperatorFixture::new("");
    fixture.search.add_user("app", "");
    fixture.search.apply("user", "app", "state: Absent");
    fixture.search.await_reason("user", "app", "Absent");
    assert!(!fixture.has_account("app"));
    assert!(fixture.search.get("user", "app")["status"]["accounts"].is_null());
    eventually("its Secret is gone", || fixture.search.get("secret", "app-manticore").is_null());
    fixture.search.delete("user", "app");
}

#[test]
#[ignore = "needs Kubernetes (KUBEBUILDER_ASSETS)"]
fn a_second_server_leaves_the_users_of_the_first_where_they_are() {
    let fixture = OperatorFixture::new("");
    fixture.search.add_user("settled", "");
    fixture.search.apply("server", "second", "");
    fixture.search.await_reason("server", "second", "InvalidSpec");
    fixture.search.apply("user", "undecided", "");
    assert!(fixture.search.await_reason("user", "undecided", "ServerNotFound").contains("serverRef"));
    fixture.search.add_user("settled", READ_A);
    fixture.search.delete("server", "second");
    fixture.search.await_reason("user", "undecided", "InSync");
}

#[test]
#[ignore = "needs Kubernetes (KUBEBUILDER_ASSETS)"]
fn an_owned_account_that_expires_while_it_is_ignored_is_overdue() {
    let fixture = OperatorFixture::new("");
    fixture.search.add_user("app", READ_A);
    fixture.declare_server(&[fixture.manticore.endpoint()], "interval: 1h, ignoreUsers: [app]");
    fixture.search.await_reason("user", "app", "IgnoredUser");
    assert_eq!(fixture.search.condition("user", "app", "Overdue"), None);
    let end = jiff::Timestamp::now() + jiff::SignedDuration::from_secs(3);
    fixture.search.apply("user", "app", &format!("expiresAt: '{end}', {READ_A}"));
    fixture.search.await_condition("user", "app", "Overdue");
    fixture.search.await_condition("server", "search", "Overdue");
    assert!(fixture.reads("app", "a"));

    fixture.declare_server(&[fixture.manticore.endpoint()], "");
    fixture.search.await_reason("user", "app", "Disabled");
    assert_eq!(fixture.search.condition("user", "app", "Overdue"), None);
    assert!(!fixture.manticore.logs_in("app", &fixture.search.credential("app", "password")));
}
