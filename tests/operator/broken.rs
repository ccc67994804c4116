//! One broken object harms no other.

use crate::kubernetes::{OperatorFixture, READ_A};
use crate::support::{Rule, Server, eventually};

#[test]
#[ignore = "needs Kubernetes (KUBEBUILDER_ASSETS)"]
fn a_broken_user_keeps_its_account_and_secret_and_is_not_pruned() {
    let fixture = OperatorFixture::new("");
    fixture.search.add_user("app", READ_A);
    for name in ["stray", "unadopted"] {
        fixture.manticore.admin(&format!("CREATE USER '{name}' IDENTIFIED BY 'By-hand-123'"));
    }
    for name in ["app", "unadopted"] {
        fixture.search.apply("user", name, "permissions: [{actions: [read], targets: ['p*?*']}]");
        let message = fixture.search.await_reason("user", name, "InvalidSpec");
        assert!(message.contains("spec.permissions[0].targets[0]"), "{message}");
    }
    fixture.search.await_event("app", "InvalidSpec");
    fixture.declare_server(&[fixture.manticore.endpoint()], "prune: true, ignoreUsers: [admin, ops]");
    assert_eq!(fixture.search.await_event("search", "Dropped"), "stray: drop user");
    fixture.search.add_user("other", READ_A);
    fixture.search.await_reason("server", "search", "InSync");
    assert_eq!(fixture.manticore.users(), ["admin", "app", "ops", "other", "unadopted"]);
    assert!(fixture.reads("app", "a"));
    assert_eq!(fixture.operator().metric("users_not_ready"), 2);

    fixture.search.apply("user", "app", "rotatePasswordAfter: soon, expiresAt: '2020-01-01T00:00:00Z'");
    eventually("it expires all the same", || fixture.manticore.rules("app").is_empty());
}

#[test]
#[ignore = "needs Kubernetes (KUBEBUILDER_ASSETS)"]
fn a_missing_or_weak_password_leaves_the_password_alone_and_the_rules_enforced() {
    let fixture = OperatorFixture::new("");
    fixture.search.apply("user", "app", "passwordSecretRef: {name: given}");
    assert!(fixture.search.await_reason("user", "app", "PasswordMissing").contains("given does not exist"));
    assert!(!fixture.has_account("app"));
    fixture.search.set_password("given", "Given-pass-1");
    fixture.search.await_reason("user", "app", "InSync");

    fixture.search.set_password("given", "short");
    fixture.search.await_reason("user", "app", "PasswordRejected");
    fixture.search.delete("secret", "given");
    fixture.search.apply("user", "app", &format!("passwordSecretRef: {{name: given}}, {READ_A}"));
    fixture.search.await_reason("user", "app", "PasswordMissing");
    assert!(fixture.manticore.can("app", "Given-pass-1", "read", "a"));
}

#[test]
#[ignore = "needs Kubernetes (KUBEBUILDER_ASSETS)"]
fn without_its_role_a_user_gains_nothing_and_after_the_grace_loses_what_the_role_gave() {
    let lose_role = |values: &[&str]| {
        let fixture = OperatorFixture::without_server(Server::new(), values);
        fixture.declare_server(&[fixture.manticore.endpoint()], "interval: 1h");
        fixture.search.apply("role", "reader", "permissions: [{actions: [read], targets: [a, b]}]");
        fixture.search.add_user("app", &format!("roles: [reader], {READ_A}"));
        fixture.search.delete("role", "reader");
        fixture.search.await_reason("user", "app", "RoleMissing");
        fixture.search.apply("user", "app", "roles: [reader], permissions: [{actions: [read], targets: [a, c]}]");
        fixture.search.await_reason("user", "app", "RoleMissing");
        fixture
    };
    let within_grace = lose_role(&["extraArgs={--role-grace=1h}"]);
    assert_eq!(within_grace.manticore.rules("app"), [Rule::allow("read", "a"), Rule::allow("read", "b")]);

    let fixture = lose_role(&["extraArgs={--role-grace=2s}"]);
    eventually("the grace ends", || fixture.manticore.rules("app") == [Rule::allow("read", "a")]);
    fixture.search.apply("role", "reader", "roles: [reader]");
    assert!(fixture.search.await_reason("role", "reader", "InvalidSpec").contains("include each other"));
    fixture.search.apply("role", "reader", "");
    fixture.search.await_reason("user", "app", "InSync");
    assert!(fixture.reads("app", "c"));
}

#[test]
#[ignore = "needs Kubernetes (KUBEBUILDER_ASSETS)"]
fn a_server_says_what_it_lacks() {
    let fixture = OperatorFixture::new("interval: soon");
    fixture.search.apply("user", "app", "");
    assert!(fixture.search.await_reason("server", "search", "InvalidSpec").contains("spec.interval"));
    fixture.search.await_reason("user", "app", "ServerNotReady");
    fixture.search.delete("secret", "admin");
    fixture.declare_server(&[fixture.manticore.endpoint()], "");
    fixture.search.await_reason("server", "search", "SecretMissing");
    fixture.search.set_password("admin", "Not-the-one-1");
    fixture.search.await_reason("server", "search", "WrongPassword");
    fixture.search.set_password("admin", crate::support::OPS_PASSWORD);
    fixture.search.await_reason("user", "app", "InSync");
}
