//! Deletion never overreaches.

use crate::kubernetes::OperatorFixture;
use crate::support::{Rule, eventually};

const READ_A: &str = "permissions: [{actions: [read], targets: [a]}]";

#[test]
#[ignore = "needs Kubernetes (KUBEBUILDER_ASSETS)"]
fn the_older_claim_wins_in_any_letter_case_and_deleting_the_loser_drops_nothing() {
    let fixture = OperatorFixture::new("");
    fixture.home.add_user("oldest", "");
    fixture.home.add_user("winner", &format!("username: app, {READ_A}"));
    for (name, username) in [("a-twin", "APP"), ("a-copy", "app"), ("oldest", "app")] {
        fixture.home.apply("user", name, &format!("username: {username}, state: Absent"));
        assert!(fixture.home.await_reason("user", name, "UsernameConflict").contains("winner"));
        fixture.home.delete("user", name);
        assert!(fixture.reads("winner", "a"), "{name}");
    }

    fixture.home.apply("user", "heir", "username: app");
    fixture.home.await_reason("user", "heir", "UsernameConflict");
    let old_password = fixture.home.credential("winner", "password");
    fixture.home.delete("user", "winner");
    fixture.home.await_reason("user", "heir", "InSync");
    assert!(fixture.manticore.logs_in("app", &fixture.home.credential("heir", "password")));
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
        fixture.home.apply("user", name, spec);
        fixture.home.await_reason("user", name, reason);
        assert_eq!(fixture.manticore.rules(name), [Rule::allow("read", "a")]);
        fixture.home.delete("user", name);
    }
    fixture.home.add_user("last", "");
    assert_eq!(fixture.manticore.users(), ["admin", "broken", "ignored", "last", "ops", "roleless"]);
}

#[test]
#[ignore = "needs Kubernetes (KUBEBUILDER_ASSETS)"]
fn absent_drops_the_account_and_gives_it_up() {
    let fixture = OperatorFixture::new("");
    fixture.home.add_user("app", "");
    fixture.home.apply("user", "app", "state: Absent");
    fixture.home.await_reason("user", "app", "Absent");
    assert!(!fixture.has_account("app") && fixture.home.get("user", "app")["status"]["accounts"].is_null());
    eventually("its Secret is gone", || fixture.home.get("secret", "app-manticore").is_null());
    fixture.home.delete("user", "app");
}

#[test]
#[ignore = "needs Kubernetes (KUBEBUILDER_ASSETS)"]
fn a_second_server_unsettles_no_user_of_the_first() {
    let fixture = OperatorFixture::new("");
    fixture.home.add_user("settled", "");
    fixture.home.apply("server", "second", "");
    fixture.home.await_reason("server", "second", "InvalidSpec");
    fixture.home.apply("user", "undecided", "");
    assert!(fixture.home.await_reason("user", "undecided", "ServerNotFound").contains("serverRef"));
    fixture.home.add_user("settled", READ_A);
    fixture.home.delete("server", "second");
    fixture.home.await_reason("user", "undecided", "InSync");
}
