//! Users from another namespace.

use serde_json::json;

use crate::kubernetes::{OperatorFixture, TENANTS, manifest, read};
use crate::support::{Rule, eventually};

#[test]
#[ignore = "needs Kubernetes (KUBEBUILDER_ASSETS)"]
fn a_tenant_keeps_to_its_usernames_actions_and_targets() {
    let fixture = OperatorFixture::new("");
    fixture.shop.apply("user", "app", &fixture.tenant_spec("shop_app", &read("'shop_eu_*'")));
    assert!(fixture.shop.await_reason("user", "app", "Forbidden").contains("not a tenant"));
    fixture.declare_server(&[fixture.manticore.endpoint()], TENANTS);
    fixture.shop.await_reason("user", "app", "InSync");
    assert!(fixture.manticore.can("shop_app", &fixture.shop.credential("app", "password"), "read", "shop_eu_1"));

    fixture.search.apply("role", "ours", &read("shop_a"));
    fixture.search.set_password("ours", "Not-for-tenants-1");
    fixture.shop.apply("role", "wide", &read("'*'"));
    let refused = [
        ("name", "other", String::new(), "Forbidden"),
        ("pattern", "shop_1", read("'shop*'"), "Forbidden"),
        ("action", "shop_2", "permissions: [{actions: [write], targets: [shop_a]}]".into(), "Forbidden"),
        ("own-role", "shop_3", "roles: [wide]".into(), "Forbidden"),
        ("our-role", "shop_4", "roles: [ours]".into(), "RoleMissing"),
        ("our-secret", "shop_5", "passwordSecretRef: {name: ours}".into(), "PasswordMissing"),
    ];
    fixture.shop.apply_all(
        &refused
            .each_ref()
            .map(|(name, username, fields, _)| manifest("user", name, &fixture.tenant_spec(username, fields))),
    );
    for (name, .., reason) in refused {
        fixture.shop.await_reason("user", name, reason);
    }
    assert_eq!(fixture.manticore.users(), ["admin", "ops", "shop_app"]);
    fixture.search.await_reason("server", "search", "InSync");
}

#[test]
#[ignore = "needs Kubernetes (KUBEBUILDER_ASSETS)"]
fn a_tenant_cannot_take_or_drop_an_account_that_it_did_not_make() {
    let fixture = OperatorFixture::new(
        "interval: 200ms, ignoreUsers: [admin], tenants: [{namespaces: [SHOP], usernames: ['*']}]",
    );
    fixture.manticore.admin("CREATE USER 'legacy' IDENTIFIED BY 'By-hand-123'");
    fixture.manticore.admin("GRANT read ON 'a' TO 'legacy'");
    fixture.search.add_user("ours", "");
    fixture.shop.set_password("guess", "A-wrong-guess-1");
    let refused = [
        ("a", "legacy", "passwordSecretRef: {name: guess}", "AccountExists"),
        ("b", "legacy", "state: Absent", "AccountExists"),
        ("c", "LEGACY", "", "AccountExists"),
        ("d", "OPS", "state: Absent", "Forbidden"),
        ("e", "admin", "", "Forbidden"),
        ("f", "ours", "", "UsernameConflict"),
    ];
    fixture.shop.apply_all(
        &refused.map(|(name, username, fields, _)| manifest("user", name, &fixture.tenant_spec(username, fields))),
    );
    for (name, .., reason) in refused {
        assert!(!fixture.shop.await_reason("user", name, reason).contains(&fixture.search.name));
    }

    // An entry that the operator did not write, with a seal copied from one that it did.
    let mut forged = fixture.search.get("user", "ours")["status"]["accounts"].clone();
    forged[0]["username"] = "legacy".into();
    fixture.control_plane.api.patch_status(
        &fixture.shop.name,
        "manticoreusers",
        "a",
        &json!({"status": {"accounts": forged}}),
    );
    eventually("the entry is removed", || fixture.shop.get("user", "a")["status"]["accounts"].is_null());
    fixture.shop.kubectl(&["delete", "mcuser", "--all", "--timeout=60s"]);
    fixture.await_passes();
    assert_eq!(fixture.manticore.users(), ["admin", "legacy", "ops", "ours"]);
    assert!(fixture.manticore.can("legacy", "By-hand-123", "read", "a"));
}

#[test]
#[ignore = "needs Kubernetes (KUBEBUILDER_ASSETS)"]
fn a_tenant_finds_its_retained_account_again_by_its_password() {
    let fixture = OperatorFixture::new(&format!("maxDrops: 0, {TENANTS}"));
    fixture.shop.add_user("app", &fixture.tenant_spec("shop_app", "deletionPolicy: Retain"));
    let password = fixture.shop.credential("app", "password");
    fixture.shop.delete("user", "app");
    fixture.shop.add_user("app", &fixture.tenant_spec("shop_app", &read("shop_a")));
    assert!(fixture.manticore.can("shop_app", &password, "read", "shop_a"));
    fixture.shop.apply("user", "app", &fixture.tenant_spec("shop_app", "state: Absent"));
    fixture.shop.await_reason("user", "app", "Absent");
    assert!(!fixture.has_account("shop_app"));
}

#[test]
#[ignore = "needs Kubernetes (KUBEBUILDER_ASSETS)"]
fn narrowing_or_ending_a_tenancy_takes_access_away() {
    let fixture = OperatorFixture::new(TENANTS);
    let endpoints = [fixture.manticore.endpoint()];
    fixture.shop.add_user("app", &fixture.tenant_spec("shop_app", &read("shop_a, shop_b")));
    fixture.declare_server(&endpoints, &TENANTS.replace("targets: ['shop_*']", "targets: [shop_a]"));
    fixture.shop.await_reason("user", "app", "Forbidden");
    assert_eq!(fixture.manticore.rules("shop_app"), [Rule::allow("read", "shop_a")]);
    fixture.declare_server(&endpoints, "");
    eventually("it has no access", || fixture.manticore.rules("shop_app").is_empty());
    let password = fixture.shop.credential("app", "password");
    eventually("it is locked out", || !fixture.manticore.logs_in("shop_app", &password));
    fixture.declare_server(&endpoints, TENANTS);
    fixture.shop.await_reason("user", "app", "InSync");
    assert!(fixture.manticore.can("shop_app", &fixture.shop.credential("app", "password"), "read", "shop_b"));
}

#[test]
#[ignore = "needs Kubernetes (KUBEBUILDER_ASSETS)"]
fn nothing_is_pruned_while_a_tenant_is_not_watched() {
    let fixture = OperatorFixture::new(
        "prune: true, ignoreUsers: [admin, ops], tenants: [{namespaces: [unwatched], usernames: ['*']}]",
    );
    fixture.manticore.admin("CREATE USER 'theirs' IDENTIFIED BY 'By-hand-123'");
    fixture.search.add_user("app", "");
    assert!(fixture.has_account("theirs"));
    assert!(fixture.search.get("server", "search")["status"]["warnings"][0].as_str().unwrap().contains("unwatched"));
}
