//! Namespaces that are deleted, by the real namespace controller, or that cannot be listed. None holds up another.

use crate::kubernetes::{Namespace, OperatorFixture, READ_A, TENANTS, manifest, read};
use crate::support::{OPS, OPS_PASSWORD, eventually};

/// Gives the operator's permissions in the namespace to the ServiceAccount of this name.
fn set_subject(namespace: &Namespace, name: &str) {
    let patch = format!(r#"[{{"op": "replace", "path": "/subjects/0/name", "value": "{name}"}}]"#);
    for binding in namespace.kubectl(&["get", "rolebindings", "-o", "name"]).lines() {
        namespace.kubectl(&["patch", binding, "--type=json", "-p", &patch]);
    }
}

#[test]
#[ignore = "needs Kubernetes (KUBEBUILDER_ASSETS)"]
fn a_tenants_namespace_ends_and_a_restart_does_not_wait_for_it() {
    let prune = format!("prune: true, ignoreUsers: [admin], {TENANTS}");
    let mut fixture = OperatorFixture::new(&prune);
    fixture.search.add_user("app", READ_A);
    fixture.shop.add_user("app", &fixture.tenant_spec("shop_app", &read("shop_a")));
    let password = fixture.shop.credential("app", "password");
    fixture.shop.delete_namespace();
    assert!(!fixture.manticore.logs_in("shop_app", &password));

    fixture.stop_operator();
    fixture.manticore.admin("CREATE USER 'by_hand' IDENTIFIED BY 'By-hand-123'");
    fixture.search.apply("user", "app", &format!("expiresAt: '{}', {READ_A}", jiff::Timestamp::now()));
    fixture.start_operator();
    fixture.search.await_reason("user", "app", "Disabled");
    assert!(!fixture.reads("app", "a"));
    assert!(fixture.search.await_condition("server", "search", "NamespaceNotListed").contains(&fixture.shop.name));
    assert_eq!(fixture.operator().metric("unlisted_namespaces"), 1);
    assert!(fixture.manticore.logs_in("by_hand", "By-hand-123"));
}

#[test]
#[ignore = "needs Kubernetes (KUBEBUILDER_ASSETS)"]
fn a_namespace_that_cannot_be_listed_keeps_its_accounts_and_is_enforced_once_it_can() {
    let mut fixture = OperatorFixture::new(&format!("prune: true, ignoreUsers: [admin], {TENANTS}"));
    fixture.search.add_user("app", READ_A);
    fixture.shop.add_user("app", &fixture.tenant_spec("shop_app", &read("shop_a")));
    fixture.stop_operator();
    set_subject(&fixture.shop, "mistyped");
    fixture.shop.apply("user", "app", &fixture.tenant_spec("shop_app", "state: Disabled"));
    let _operator = fixture.release.start();
    fixture.search.await_condition("server", "search", "NamespaceNotListed");
    fixture.search.add_user("app", &read("b"));
    assert!(fixture.reads("app", "b"));
    assert!(fixture.tenant_reads("app", "shop_a"));

    set_subject(&fixture.shop, "manticore-auth");
    fixture.shop.await_reason("user", "app", "Disabled");
    assert!(!fixture.manticore.logs_in("shop_app", &fixture.shop.credential("app", "password")));
    eventually("it is no longer reported", || {
        fixture.search.condition("server", "search", "NamespaceNotListed").is_none()
    });
}

/// The controller's own order is random, so the test first deletes some kinds itself.
#[test]
#[ignore = "needs Kubernetes (KUBEBUILDER_ASSETS)"]
fn the_namespace_of_a_server_takes_its_accounts_along_in_any_order() {
    for first in [&[][..], &["mcserver", "secrets", "roles"], &["secrets", "mcuser", "mcserver"]] {
        let fixture = OperatorFixture::new(TENANTS);
        fixture.search.apply_all(&[manifest("role", "reader", READ_A), manifest("user", "app", "roles: [reader]")]);
        fixture.search.await_reason("user", "app", "InSync");
        fixture.search.add_user("kept", "deletionPolicy: Retain");
        fixture.shop.add_user("app", &fixture.tenant_spec("shop_app", &read("shop_a")));
        let [app, kept] = ["app", "kept"].map(|name| fixture.search.credential(name, "password"));
        fixture.search.kubectl(&["delete", "namespace", &fixture.search.name, "--wait=false"]);
        for kind in first {
            fixture.search.kubectl(&["delete", kind, "--all", "--wait=false"]);
        }
        fixture.search.delete_namespace();
        assert!(!fixture.manticore.logs_in("app", &app), "{first:?}");
        assert!(fixture.manticore.logs_in("kept", &kept));
        fixture.shop.await_reason("user", "app", "ServerNotFound");
        assert!(fixture.tenant_reads("app", "shop_a"));
    }
}

#[test]
#[ignore = "needs Kubernetes (KUBEBUILDER_ASSETS)"]
fn a_namespace_ends_although_manticore_went_first() {
    let mut fixture = OperatorFixture::new("");
    fixture.search.add_user("app", READ_A);
    let password = fixture.search.credential("app", "password");
    fixture.manticore.stop();
    fixture.search.delete_namespace();
    fixture.operator().process.wait_for("its accounts cannot be dropped");
    fixture.manticore.start();
    assert!(fixture.manticore.logs_in("app", &password));
}

#[test]
#[ignore = "needs Kubernetes (KUBEBUILDER_ASSETS)"]
fn a_server_that_cannot_be_listed_is_not_taken_for_gone() {
    let mut fixture = OperatorFixture::new(TENANTS);
    fixture.shop.add_user("app", &fixture.tenant_spec("shop_app", &read("shop_a")));
    let password = fixture.shop.credential("app", "password");
    fixture.stop_operator();
    set_subject(&fixture.search, "mistyped");
    fixture.shop.start_deleting("user", "app");
    fixture.start_operator();
    fixture.shop.await_reason("user", "app", "NamespaceNotListed");
    fixture.shop.await_condition("user", "app", "Overdue");
    assert!(fixture.manticore.logs_in("shop_app", &password));

    set_subject(&fixture.search, "manticore-auth");
    fixture.shop.await_gone("user", "app");
    assert!(!fixture.manticore.logs_in("shop_app", &password));
}

#[test]
#[ignore = "needs Kubernetes (KUBEBUILDER_ASSETS)"]
fn a_namespace_takes_its_accounts_along_after_the_only_copy_of_our_password() {
    let mut fixture = OperatorFixture::new(TENANTS);
    fixture.search.add_user(OPS, "permissions: [{actions: [admin], targets: ['*']}]");
    fixture.search.annotate(OPS, "rotate-password=1");
    eventually("our password is replaced", || !fixture.manticore.logs_in(OPS, OPS_PASSWORD));
    fixture.search.add_user("app", READ_A);
    fixture.shop.add_user("app", &fixture.tenant_spec("shop_app", &read("shop_a")));
    let [own, tenants] = [&fixture.search, &fixture.shop].map(|namespace| namespace.credential("app", "password"));
    fixture.search.delete("user", OPS);
    fixture.search.delete("secret", &format!("{OPS}-manticore"));
    fixture.search.delete_namespace();
    assert!(!fixture.manticore.logs_in("app", &own));

    // The operator may not list a namespace that has gone. That must not hold up the tenant's.
    fixture.stop_operator();
    fixture.start_operator();
    fixture.shop.delete_namespace();
    assert!(fixture.manticore.logs_in("shop_app", &tenants));
}

/// As when the namespace is taken out of `watchNamespaces`.
#[test]
#[ignore = "needs Kubernetes (KUBEBUILDER_ASSETS)"]
fn the_operator_keeps_no_permission_that_is_taken_from_it() {
    let fixture = OperatorFixture::new(TENANTS);
    fixture.shop.add_user("app", &fixture.tenant_spec("shop_app", &read("shop_a")));
    fixture.shop.kubectl(&["delete", "rolebindings", "--all", "--wait=false"]);
    let ask = ["auth", "can-i", "get", "secrets", "-n", &fixture.shop.name, "--as", &fixture.release.account];
    eventually("it cannot read the Secrets", || fixture.control_plane.kubectl(&ask).stdout.starts_with("no"));
    assert!(fixture.tenant_reads("app", "shop_a"));
}
