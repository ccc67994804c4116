//! Deletion never overreaches.

use crate::kubernetes::Stage;
use crate::support::{Rule, eventually};

const READ_A: &str = "permissions: [{actions: [read], targets: [a]}]";

#[test]
#[ignore = "needs Kubernetes (KUBEBUILDER_ASSETS)"]
fn the_older_claim_wins_in_any_letter_case_and_deleting_the_loser_drops_nothing() {
    let stage = Stage::new("");
    stage.home.add_user("oldest", "");
    stage.home.add_user("winner", &format!("username: app, {READ_A}"));
    for (name, username) in [("a-twin", "APP"), ("a-copy", "app"), ("oldest", "app")] {
        stage.home.apply("user", name, &format!("username: {username}, state: Absent"));
        assert!(stage.home.await_reason("user", name, "UsernameConflict").contains("winner"));
        stage.home.delete("user", name);
        assert!(stage.reads("winner", "a"), "{name}");
    }

    stage.home.apply("user", "heir", "username: app");
    stage.home.await_reason("user", "heir", "UsernameConflict");
    let old_password = stage.home.credential("winner", "password");
    stage.home.delete("user", "winner");
    stage.home.await_reason("user", "heir", "InSync");
    assert!(stage.manticore.logs_in("app", &stage.home.credential("heir", "password")));
    assert!(!stage.manticore.logs_in("app", &old_password));
}

#[test]
#[ignore = "needs Kubernetes (KUBEBUILDER_ASSETS)"]
fn only_a_resource_that_owned_an_account_drops_it() {
    let stage = Stage::new("ignoreUsers: [ignored]");
    for (name, spec, reason) in [
        ("broken", "rotatePasswordAfter: soon", "InvalidSpec"),
        ("roleless", "roles: [missing]", "RoleMissing"),
        ("ignored", "", "IgnoredUser"),
        ("adopted", READ_A, "InSync"),
    ] {
        stage.manticore.admin(&format!("CREATE USER '{name}' IDENTIFIED BY 'By-hand-123'"));
        stage.manticore.admin(&format!("GRANT read ON 'a' TO '{name}'"));
        stage.home.apply("user", name, spec);
        stage.home.await_reason("user", name, reason);
        assert_eq!(stage.manticore.rules(name), [Rule::allow("read", "a")]);
        stage.home.delete("user", name);
    }
    stage.home.add_user("last", "");
    assert_eq!(stage.manticore.users(), ["admin", "broken", "ignored", "last", "ops", "roleless"]);
}

#[test]
#[ignore = "needs Kubernetes (KUBEBUILDER_ASSETS)"]
fn absent_drops_the_account_and_gives_it_up() {
    let stage = Stage::new("");
    stage.home.add_user("app", "");
    stage.home.apply("user", "app", "state: Absent");
    stage.home.await_reason("user", "app", "Absent");
    assert!(!stage.has_account("app") && stage.home.get("user", "app")["status"]["accounts"].is_null());
    eventually("its Secret is gone", || stage.home.get("secret", "app-manticore").is_null());
    stage.home.delete("user", "app");
}

#[test]
#[ignore = "needs Kubernetes (KUBEBUILDER_ASSETS)"]
fn a_second_server_unsettles_no_user_of_the_first() {
    let stage = Stage::new("");
    stage.home.add_user("settled", "");
    stage.home.apply("server", "second", "");
    stage.home.await_reason("server", "second", "InvalidSpec");
    stage.home.apply("user", "undecided", "");
    assert!(stage.home.await_reason("user", "undecided", "ServerNotFound").contains("serverRef"));
    stage.home.add_user("settled", READ_A);
    stage.home.delete("server", "second");
    stage.home.await_reason("user", "undecided", "InSync");
}
