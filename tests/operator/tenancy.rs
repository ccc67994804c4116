//! Users from another namespace.

use serde_json::json;

use crate::kubernetes::{Stage, manifest};
use crate::support::{Rule, eventually};

const TENANTS: &str = "tenants: [{namespaces: [SHOP], usernames: ['shop_*'], actions: [read], targets: ['shop_*']}]";

fn spec(stage: &Stage, username: &str, fields: &str) -> String {
    format!("serverRef: {{name: search, namespace: {}}}, username: {username}, {fields}", stage.home.name)
}

fn read(targets: &str) -> String {
    format!("permissions: [{{actions: [read], targets: [{targets}]}}]")
}

#[test]
#[ignore = "needs Kubernetes (KUBEBUILDER_ASSETS)"]
fn a_tenant_keeps_to_its_usernames_actions_and_targets() {
    let stage = Stage::new("");
    stage.shop.apply("user", "app", &spec(&stage, "shop_app", &read("'shop_eu_*'")));
    assert!(stage.shop.await_reason("user", "app", "Forbidden").contains("not a tenant"));
    stage.declare_server(&[stage.manticore.endpoint()], TENANTS);
    stage.shop.await_reason("user", "app", "InSync");
    assert!(stage.manticore.can("shop_app", &stage.shop.credential("app", "password"), "read", "shop_eu_1"));

    stage.home.apply("role", "ours", &read("shop_a"));
    stage.home.set_password("ours", "Not-for-tenants-1");
    stage.shop.apply("role", "wide", &read("'*'"));
    let refused = [
        ("name", "other", String::new(), "Forbidden"),
        ("pattern", "shop_1", read("'shop*'"), "Forbidden"),
        ("action", "shop_2", "permissions: [{actions: [write], targets: [shop_a]}]".into(), "Forbidden"),
        ("own-role", "shop_3", "roles: [wide]".into(), "Forbidden"),
        ("our-role", "shop_4", "roles: [ours]".into(), "RoleMissing"),
        ("our-secret", "shop_5", "passwordSecretRef: {name: ours}".into(), "PasswordMissing"),
    ];
    stage.shop.apply_all(
        &refused.each_ref().map(|(name, username, fields, _)| manifest("user", name, &spec(&stage, username, fields))),
    );
    for (name, .., reason) in refused {
        stage.shop.await_reason("user", name, reason);
    }
    assert_eq!(stage.manticore.users(), ["admin", "ops", "shop_app"]);
    stage.home.await_reason("server", "search", "InSync");
}

#[test]
#[ignore = "needs Kubernetes (KUBEBUILDER_ASSETS)"]
fn a_tenant_cannot_take_or_drop_an_account_that_it_did_not_make() {
    let stage = Stage::new("interval: 200ms, ignoreUsers: [admin], tenants: [{namespaces: [SHOP], usernames: ['*']}]");
    stage.manticore.admin("CREATE USER 'legacy' IDENTIFIED BY 'By-hand-123'");
    stage.manticore.admin("GRANT read ON 'a' TO 'legacy'");
    stage.home.add_user("ours", "");
    stage.shop.set_password("guess", "A-wrong-guess-1");
    let refused = [
        ("a", "legacy", "passwordSecretRef: {name: guess}", "AccountExists"),
        ("b", "legacy", "state: Absent", "AccountExists"),
        ("c", "LEGACY", "", "AccountExists"),
        ("d", "OPS", "state: Absent", "Forbidden"),
        ("e", "admin", "", "Forbidden"),
        ("f", "ours", "", "UsernameConflict"),
    ];
    stage
        .shop
        .apply_all(&refused.map(|(name, username, fields, _)| manifest("user", name, &spec(&stage, username, fields))));
    for (name, .., reason) in refused {
        assert!(!stage.shop.await_reason("user", name, reason).contains(&stage.home.name));
    }

    // An entry that the operator did not write, with a seal copied from one that it did.
    let mut forged = stage.home.get("user", "ours")["status"]["accounts"].clone();
    forged[0]["username"] = "legacy".into();
    stage.plane.api.patch_status(&stage.shop.name, "manticoreusers", "a", &json!({"status": {"accounts": forged}}));
    eventually("the entry is removed", || stage.shop.get("user", "a")["status"]["accounts"].is_null());
    stage.shop.kubectl(&["delete", "mcuser", "--all", "--timeout=60s"]);
    stage.await_passes();
    assert_eq!(stage.manticore.users(), ["admin", "legacy", "ops", "ours"]);
    assert!(stage.manticore.can("legacy", "By-hand-123", "read", "a"));
}

#[test]
#[ignore = "needs Kubernetes (KUBEBUILDER_ASSETS)"]
fn a_tenant_finds_its_retained_account_again_by_its_password() {
    let stage = Stage::new(&format!("maxDrops: 0, {TENANTS}"));
    stage.shop.add_user("app", &spec(&stage, "shop_app", "deletionPolicy: Retain"));
    let password = stage.shop.credential("app", "password");
    stage.shop.delete("user", "app");
    stage.shop.add_user("app", &spec(&stage, "shop_app", &read("shop_a")));
    assert!(stage.manticore.can("shop_app", &password, "read", "shop_a"));
    stage.shop.apply("user", "app", &spec(&stage, "shop_app", "state: Absent"));
    stage.shop.await_reason("user", "app", "Absent");
    assert!(!stage.has_account("shop_app"));
}

#[test]
#[ignore = "needs Kubernetes (KUBEBUILDER_ASSETS)"]
fn narrowing_or_ending_a_tenancy_takes_access_away() {
    let stage = Stage::new(TENANTS);
    let endpoints = [stage.manticore.endpoint()];
    stage.shop.add_user("app", &spec(&stage, "shop_app", &read("shop_a, shop_b")));
    stage.declare_server(&endpoints, &TENANTS.replace("targets: ['shop_*']", "targets: [shop_a]"));
    stage.shop.await_reason("user", "app", "Forbidden");
    assert_eq!(stage.manticore.rules("shop_app"), [Rule::allow("read", "shop_a")]);
    stage.declare_server(&endpoints, "");
    eventually("it has no access", || stage.manticore.rules("shop_app").is_empty());
    stage.declare_server(&endpoints, TENANTS);
    stage.shop.await_reason("user", "app", "InSync");
    assert!(stage.manticore.can("shop_app", &stage.shop.credential("app", "password"), "read", "shop_b"));
}

#[test]
#[ignore = "needs Kubernetes (KUBEBUILDER_ASSETS)"]
fn nothing_is_pruned_while_a_tenant_is_not_watched() {
    let stage =
        Stage::new("prune: true, ignoreUsers: [admin, ops], tenants: [{namespaces: [unwatched], usernames: ['*']}]");
    stage.manticore.admin("CREATE USER 'theirs' IDENTIFIED BY 'By-hand-123'");
    stage.home.add_user("app", "");
    assert!(stage.has_account("theirs"));
    assert!(stage.home.get("server", "search")["status"]["warnings"][0].as_str().unwrap().contains("unwatched"));
}
