//! One broken object harms no other.

use crate::kubernetes::Stage;
use crate::support::{Rule, Server, eventually};

const READ_A: &str = "permissions: [{actions: [read], targets: [a]}]";

#[test]
#[ignore = "needs Kubernetes (KUBEBUILDER_ASSETS)"]
fn a_broken_user_keeps_its_account_and_secret_and_is_not_pruned() {
    let stage = Stage::new("");
    stage.home.add_user("app", READ_A);
    for name in ["stray", "unadopted"] {
        stage.manticore.admin(&format!("CREATE USER '{name}' IDENTIFIED BY 'By-hand-123'"));
    }
    for name in ["app", "unadopted"] {
        stage.home.apply("user", name, "permissions: [{actions: [read], targets: ['p*?*']}]");
        let message = stage.home.await_reason("user", name, "InvalidSpec");
        assert!(message.contains("spec.permissions[0].targets[0]"), "{message}");
    }
    stage.home.await_event("app", "InvalidSpec");
    stage.declare_server(&[stage.manticore.endpoint()], "prune: true, ignoreUsers: [admin, ops]");
    assert_eq!(stage.home.await_event("search", "Dropped"), "stray: drop user");
    stage.home.add_user("other", READ_A);
    stage.home.await_reason("server", "search", "InSync");
    assert_eq!(stage.manticore.users(), ["admin", "app", "ops", "other", "unadopted"]);
    assert!(stage.reads("app", "a"));
    assert_eq!(stage.operator().metric("users_not_ready"), 2);

    stage.home.apply("user", "app", "rotatePasswordAfter: soon, expiresAt: '2020-01-01T00:00:00Z'");
    eventually("it expires all the same", || stage.manticore.rules("app").is_empty());
}

#[test]
#[ignore = "needs Kubernetes (KUBEBUILDER_ASSETS)"]
fn a_missing_or_weak_password_leaves_the_password_alone_and_the_rules_enforced() {
    let stage = Stage::new("");
    stage.home.apply("user", "app", "passwordSecretRef: {name: given}");
    assert!(stage.home.await_reason("user", "app", "PasswordMissing").contains("given does not exist"));
    assert!(!stage.has_account("app"));
    stage.home.set_password("given", "Given-pass-1");
    stage.home.await_reason("user", "app", "InSync");

    stage.home.set_password("given", "short");
    stage.home.await_reason("user", "app", "PasswordRejected");
    stage.home.delete("secret", "given");
    stage.home.apply("user", "app", &format!("passwordSecretRef: {{name: given}}, {READ_A}"));
    stage.home.await_reason("user", "app", "PasswordMissing");
    assert!(stage.manticore.can("app", "Given-pass-1", "read", "a"));
}

#[test]
#[ignore = "needs Kubernetes (KUBEBUILDER_ASSETS)"]
fn without_its_role_a_user_gains_nothing_and_after_the_grace_loses_what_the_role_gave() {
    let lose_role = |values: &[&str]| {
        let stage = Stage::bare(Server::new(), values);
        stage.declare_server(&[stage.manticore.endpoint()], "interval: 1h");
        stage.home.apply("role", "reader", "permissions: [{actions: [read], targets: [a, b]}]");
        stage.home.add_user("app", &format!("roles: [reader], {READ_A}"));
        stage.home.delete("role", "reader");
        stage.home.await_reason("user", "app", "RoleMissing");
        stage.home.apply("user", "app", "roles: [reader], permissions: [{actions: [read], targets: [a, c]}]");
        stage.home.await_reason("user", "app", "RoleMissing");
        stage
    };
    let patient = lose_role(&["extraArgs={--role-grace=1h}"]);
    assert_eq!(patient.manticore.rules("app"), [Rule::allow("read", "a"), Rule::allow("read", "b")]);

    let stage = lose_role(&["extraArgs={--role-grace=2s}"]);
    eventually("the grace ends", || stage.manticore.rules("app") == [Rule::allow("read", "a")]);
    stage.home.apply("role", "reader", "roles: [reader]");
    assert!(stage.home.await_reason("role", "reader", "InvalidSpec").contains("include each other"));
    stage.home.apply("role", "reader", "");
    stage.home.await_reason("user", "app", "InSync");
    assert!(stage.reads("app", "c"));
}

#[test]
#[ignore = "needs Kubernetes (KUBEBUILDER_ASSETS)"]
fn a_server_says_what_it_lacks() {
    let stage = Stage::new("interval: soon");
    stage.home.apply("user", "app", "");
    assert!(stage.home.await_reason("server", "search", "InvalidSpec").contains("spec.interval"));
    stage.home.await_reason("user", "app", "ServerNotReady");
    stage.home.delete("secret", "admin");
    stage.declare_server(&[stage.manticore.endpoint()], "");
    stage.home.await_reason("server", "search", "SecretMissing");
    stage.home.set_password("admin", "Not-the-one-1");
    stage.home.await_reason("server", "search", "WrongPassword");
    stage.home.set_password("admin", crate::support::OPS_PASSWORD);
    stage.home.await_reason("user", "app", "InSync");
}
