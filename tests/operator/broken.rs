//! One broken object harms no other.

use crate::kubernetes::OperatorFixture;
use crate::support::{Rule, Server, eventually};

const READ_A: &str = "permissions: [{actions: [read], targets: [a]}]";

#[test]
#[ignore = "needs Kubernetes (KUBEBUILDER_ASSETS)"]
fn a_broken_user_keeps_its_account_and_secret_and_is_not_pruned() {
    let fixture = OperatorFixture::new("");
    fixture.home.add_user("app", READ_A);
    for name in ["stray", "unadopted"] {
        fixture.manticore.admin(&format!("CREATE USER '{name}' IDENTIFIED BY 'By-hand-123'"));
    }
    for name in ["app", "unadopted"] {
        fixture.home.apply("user", name, "permissions: [{actions: [read], targets: ['p*?*']}]");
        let message = fixture.home.await_reason("user", name, "InvalidSpec");
        assert!(message.contains("spec.permissions[0].targets[0]"), "{message}");
    }
    fixture.home.await_event("app", "InvalidSpec");
    fixture.declare_server(&[fixture.manticore.endpoint()], "prune: true, ignoreUsers: [admin, ops]");
    assert_eq!(fixture.home.await_event("search", "Dropped"), "stray: drop user");
    fixture.home.add_user("other", READ_A);
    fixture.home.await_reason("server", "search", "InSync");
    assert_eq!(fixture.manticore.users(), ["admin", "app", "ops", "other", "unadopted"]);
    assert!(fixture.reads("app", "a"));
    assert_eq!(fixture.operator().metric("users_not_ready"), 2);

    fixture.home.apply("user", "app", "rotatePasswordAfter: soon, expiresAt: '2020-01-01T00:00:00Z'");
    eventually("it expires all the same", || fixture.manticore.rules("app").is_empty());
}

#[test]
#[ignore = "needs Kubernetes (KUBEBUILDER_ASSETS)"]
fn a_missing_or_weak_password_leaves_the_password_alone_and_the_rules_enforced() {
    let fixture = OperatorFixture::new("");
    fixture.home.apply("user", "app", "passwordSecretRef: {name: given}");
    assert!(fixture.home.await_reason("user", "app", "PasswordMissing").contains("given does not exist"));
    assert!(!fixture.has_account("app"));
    fixture.home.set_password("given", "Given-pass-1");
    fixture.home.await_reason("user", "app", "InSync");

    fixture.home.set_password("given", "short");
    fixture.home.await_reason("user", "app", "PasswordRejected");
    fixture.home.delete("secret", "given");
    fixture.home.apply("user", "app", &format!("passwordSecretRef: {{name: given}}, {READ_A}"));
    fixture.home.await_reason("user", "app", "PasswordMissing");
    assert!(fixture.manticore.can("app", "Given-pass-1", "read", "a"));
}

#[test]
#[ignore = "needs Kubernetes (KUBEBUILDER_ASSETS)"]
fn without_its_role_a_user_gains_nothing_and_after_the_grace_loses_what_the_role_gave() {
    let lose_role = |values: &[&str]| {
        let fixture = OperatorFixture::bare(Server::new(), values);
        fixture.declare_server(&[fixture.manticore.endpoint()], "interval: 1h");
        fixture.home.apply("role", "reader", "permissions: [{actions: [read], targets: [a, b]}]");
        fixture.home.add_user("app", &format!("roles: [reader], {READ_A}"));
        fixture.home.delete("role", "reader");
        fixture.home.await_reason("user", "app", "RoleMissing");
        fixture.home.apply("user", "app", "roles: [reader], permissions: [{actions: [read], targets: [a, c]}]");
        fixture.home.await_reason("user", "app", "RoleMissing");
        fixture
    };
    let patient = lose_role(&["extraArgs={--role-grace=1h}"]);
    assert_eq!(patient.manticore.rules("app"), [Rule::allow("read", "a"), Rule::allow("read", "b")]);

    let fixture = lose_role(&["extraArgs={--role-grace=2s}"]);
    eventually("the grace ends", || fixture.manticore.rules("app") == [Rule::allow("read", "a")]);
    fixture.home.apply("role", "reader", "roles: [reader]");
    assert!(fixture.home.await_reason("role", "reader", "InvalidSpec").contains("include each other"));
    fixture.home.apply("role", "reader", "");
    fixture.home.await_reason("user", "app", "InSync");
    assert!(fixture.reads("app", "c"));
}

#[test]
#[ignore = "needs Kubernetes (KUBEBUILDER_ASSETS)"]
fn a_server_says_what_it_lacks() {
    let fixture = OperatorFixture::new("interval: soon");
    fixture.home.apply("user", "app", "");
    assert!(fixture.home.await_reason("server", "search", "InvalidSpec").contains("spec.interval"));
    fixture.home.await_reason("user", "app", "ServerNotReady");
    fixture.home.delete("secret", "admin");
    fixture.declare_server(&[fixture.manticore.endpoint()], "");
    fixture.home.await_reason("server", "search", "SecretMissing");
    fixture.home.set_password("admin", "Not-the-one-1");
    fixture.home.await_reason("server", "search", "WrongPassword");
    fixture.home.set_password("admin", crate::support::OPS_PASSWORD);
    fixture.home.await_reason("user", "app", "InSync");
}
