//! No problem holds back a loss that is due. The interval is an hour, so only the expiry itself can start the pass.

use jiff::{SignedDuration, Timestamp};
use serde_json::json;

use crate::kubernetes::{OperatorFixture, READ_A, TENANTS, manifest, read, set_up_before};
use crate::support::{OPS_PASSWORD, Server, eventually};

/// Reads `a` for good, and `b` until `end`.
fn window(end: Timestamp) -> String {
    format!("permissions: [{{actions: [read], targets: [a]}}, {{actions: [read], targets: [b], expiresAt: '{end}'}}]")
}

#[track_caller]
fn await_window_closed(fixture: &OperatorFixture, user: &str) {
    eventually(&format!("{user} cannot read b"), || !fixture.reads(user, "b"));
    assert!(fixture.reads(user, "a"), "{user}");
}

#[track_caller]
fn await_locked_out(fixture: &OperatorFixture, user: &str) {
    let password = fixture.search.credential(user, "password");
    assert_ne!(password, "");
    eventually(&format!("{user} cannot log in"), || !fixture.manticore.logs_in(user, &password));
}

#[test]
#[ignore = "needs Kubernetes (KUBEBUILDER_ASSETS)"]
fn a_mistyped_server_or_a_taken_username_does_not_keep_the_old_account_alive() {
    let slips =
        [("typo", "serverRef: {name: saerch}", "ServerNotFound"), ("taken", "username: other", "UsernameConflict")];
    let fixture = set_up_before(|end| {
        let fixture = OperatorFixture::new("interval: 1h");
        fixture.search.add_user("other", "");
        let specs = [
            ("expires", format!("expiresAt: '{end}', {READ_A}")),
            ("window", window(end)),
            ("disabled", READ_A.to_owned()),
        ];
        for (name, slip, reason) in slips {
            let users = |slip: &str| {
                specs
                    .each_ref()
                    .map(|(kind, spec)| manifest("user", &format!("{name}-{kind}"), &format!("{spec}, {slip}")))
            };
            fixture.search.apply_all(&users(""));
            fixture.search.await_reason("user", &format!("{name}-window"), "InSync");
            fixture.search.await_reason("user", &format!("{name}-expires"), "InSync");
            fixture.search.await_reason("user", &format!("{name}-disabled"), "InSync");
            fixture.search.apply_all(&users(slip));
            fixture.search.await_reason("user", &format!("{name}-disabled"), reason);
            assert!(fixture.reads(&format!("{name}-disabled"), "a"));
        }
        fixture
    });
    for (name, slip, _) in slips {
        let disabled = format!("{name}-disabled");
        fixture.search.apply("user", &disabled, &format!("state: Disabled, {READ_A}, {slip}"));
        await_locked_out(&fixture, &disabled);
        await_locked_out(&fixture, &format!("{name}-expires"));
        await_window_closed(&fixture, &format!("{name}-window"));

        fixture.search.add_user(&disabled, READ_A);
        assert!(fixture.reads(&disabled, "a"));
    }
}

#[test]
#[ignore = "needs Kubernetes (KUBEBUILDER_ASSETS)"]
fn a_tenant_cannot_keep_its_access_by_having_its_plan_refused() {
    let (fixture, password) = set_up_before(|end| {
        let fixture = OperatorFixture::new(&format!("interval: 1h, {TENANTS}"));
        let spec = |cluster: &str| {
            let deny = format!("{{actions: [replication], targets: [{cluster}], effect: Deny}}");
            fixture.tenant_spec(
                "shop_app",
                &format!("permissions: [{deny}, {{actions: [read], targets: [shop_a], expiresAt: '{end}'}}]"),
            )
        };
        fixture.shop.add_user("app", &spec("C"));
        let password = fixture.shop.credential("app", "password");
        assert!(fixture.manticore.can("shop_app", &password, "read", "shop_a"));
        fixture.shop.apply("user", "app", &spec("c"));
        (fixture, password)
    });
    eventually("the read has ended", || !fixture.manticore.can("shop_app", &password, "read", "shop_a"));
    assert!(fixture.manticore.logs_in("shop_app", &password));
}

#[test]
#[ignore = "needs Kubernetes (KUBEBUILDER_ASSETS)"]
fn a_refused_prune_holds_back_only_the_prune() {
    let fixture = set_up_before(|end| {
        let fixture = OperatorFixture::new("interval: 1h, prune: true, maxDrops: 0, ignoreUsers: [admin]");
        for (name, spec) in [("disabled", READ_A), ("deleted", READ_A), ("absent", READ_A), ("window", &window(end))] {
            fixture.search.add_user(name, spec);
        }
        fixture.manticore.admin("CREATE USER 'stray' IDENTIFIED BY 'By-hand-123'");
        fixture
    });
    fixture.search.apply("user", "disabled", "state: Disabled");
    assert!(fixture.search.await_reason("server", "search", "PlanRefused").contains("drops 1 user,"));
    fixture.search.await_reason("user", "disabled", "Disabled");
    await_locked_out(&fixture, "disabled");
    fixture.search.delete("user", "deleted");
    assert!(!fixture.has_account("deleted"));
    await_window_closed(&fixture, "window");

    fixture.search.apply("user", "absent", "state: Absent");
    assert!(fixture.search.await_reason("user", "absent", "PlanRefused").contains("maxDrops"));
    await_locked_out(&fixture, "absent");
    assert!(fixture.manticore.logs_in("stray", "By-hand-123"));
}

#[test]
#[ignore = "needs Kubernetes (KUBEBUILDER_ASSETS)"]
fn an_expiry_that_a_broken_spec_hides_holds_across_a_restart() {
    let mut fixture = set_up_before(|end| {
        let mut fixture = OperatorFixture::new("interval: 1h");
        fixture.search.add_user("app", &window(end));
        fixture.stop_operator();
        fixture
    });
    fixture.search.apply(
        "user",
        "app",
        "permissions: [{actions: [read], targets: [a]}, {actions: [read], targets: ['p*?*']}]",
    );
    fixture.start_operator();
    fixture.search.await_reason("user", "app", "InvalidSpec");
    await_window_closed(&fixture, "app");
}

#[test]
#[ignore = "needs Kubernetes (KUBEBUILDER_ASSETS)"]
fn a_broken_server_pauses_gains_and_pruning_and_no_loss() {
    for (fields, reason) in [
        ("interval: soon", "InvalidSpec"),
        ("tls: {caSecretRef: {name: gone}}", "SecretMissing"),
        ("", "SecretMissing"),
    ] {
        let fixture = OperatorFixture::new("");
        fixture.search.add_user("app", &read("a, b"));
        fixture.search.add_user("disabled", READ_A);
        if fields.is_empty() {
            fixture.search.delete("secret", "admin");
            fixture.search.await_reason("server", "search", reason);
        }
        fixture.manticore.admin("CREATE USER 'stray' IDENTIFIED BY 'By-hand-123'");
        fixture
            .declare_server(&[fixture.manticore.endpoint()], &format!("prune: true, ignoreUsers: [admin], {fields}"));
        fixture.search.await_reason("server", "search", reason);

        let ends = window(Timestamp::now() + SignedDuration::from_secs(1)).replace("[a]", "[a, c]");
        fixture.search.apply_all(&[
            manifest("user", "app", &ends),
            manifest("user", "disabled", "state: Disabled"),
            manifest("user", "new", ""),
        ]);
        await_window_closed(&fixture, "app");
        await_locked_out(&fixture, "disabled");
        fixture.search.await_reason("user", "new", "ServerNotReady");
        assert!(!fixture.reads("app", "c"));
        assert_eq!(fixture.manticore.users(), ["admin", "app", "disabled", "ops", "stray"]);

        fixture.search.set_password("admin", OPS_PASSWORD);
        fixture.declare_server(&[fixture.manticore.endpoint()], "");
        eventually("the gain follows", || fixture.reads("app", "c"));
    }
}

#[test]
#[ignore = "needs Kubernetes (KUBEBUILDER_ASSETS)"]
fn an_account_loses_access_even_if_its_ownership_cannot_be_recorded() {
    let mut fixture = OperatorFixture::without_server(Server::new(), &["rbac.clusterRoles=false"]);
    fixture.declare_server(&[fixture.manticore.endpoint()], "");
    fixture.search.await_reason("server", "search", "InSync");
    // The second rule of the chart's Role is the one for the finalizer.
    let role = fixture.search.kubectl(&["get", "roles", "-o", "name"]);
    fixture.search.kubectl(&["patch", role.trim(), "--type=json", "-p", r#"[{"op": "remove", "path": "/rules/1"}]"#]);
    fixture.manticore.admin("CREATE USER 'app' IDENTIFIED BY 'By-hand-123'");
    fixture.manticore.admin("GRANT read ON 'b' TO 'app'");
    fixture.search.apply_all(&[manifest("user", "app", READ_A), manifest("user", "new", "state: Disabled")]);
    for name in ["app", "new"] {
        fixture.search.await_reason("user", name, "OwnershipNotRecorded");
    }
    for table in ["a", "b"] {
        assert!(!fixture.manticore.can("app", "By-hand-123", "read", table), "{table}");
    }
    assert!(!fixture.has_account("new"));
    fixture.stop_operator();
}

#[test]
#[ignore = "needs Kubernetes (KUBEBUILDER_ASSETS)"]
fn a_loss_that_a_node_misses_is_overdue_until_the_node_is_back() {
    let fixture = OperatorFixture::without_server(Server::new(), &[]);
    let mut second = Server::new();
    fixture.declare_server(&[fixture.manticore.endpoint(), second.endpoint()], "interval: 1h");
    fixture.search.add_user("app", &read("a, b"));
    fixture.search.add_user("other", READ_A);
    second.stop();
    fixture.search.apply("user", "app", &window(Timestamp::now() + SignedDuration::from_secs(1)));
    await_window_closed(&fixture, "app");
    fixture.search.await_condition("user", "app", "Overdue");
    assert!(fixture.search.await_condition("server", "search", "Overdue").contains("`app`"));
    assert_eq!(fixture.search.get("server", "search")["status"]["overdueUsers"], json!(["app"]));
    assert_eq!(fixture.operator().metric("overdue_users"), 1);
    fixture.search.await_event("app", "AccessOverdue");

    second.start();
    fixture.search.await_reason("user", "app", "InSync");
    assert!(!second.can("app", &fixture.search.credential("app", "password"), "read", "b"));
    assert_eq!(fixture.search.condition("user", "app", "Overdue"), None);
    assert_eq!(fixture.operator().metric("overdue_users"), 0);
}

#[test]
#[ignore = "needs Kubernetes (KUBEBUILDER_ASSETS)"]
fn observe_and_approve_hold_a_loss_back_and_say_so() {
    let fixture = OperatorFixture::new("");
    fixture.search.add_user("app", READ_A);
    for fields in ["mode: Observe", "mode: Approve", "mode: Approve, interval: soon"] {
        fixture.declare_server(&[fixture.manticore.endpoint()], fields);
        let generation = fixture.search.get("server", "search")["metadata"]["generation"].clone();
        eventually("the mode is in force", || {
            fixture.search.get("server", "search")["status"]["observedGeneration"] == generation
        });
        fixture.search.apply("user", "app", "state: Disabled");
        fixture.search.await_condition("user", "app", "Overdue");
        assert!(fixture.reads("app", "a"), "{fields}");
    }
}

#[test]
#[ignore = "needs Kubernetes (KUBEBUILDER_ASSETS)"]
fn a_disabled_user_is_locked_out_and_gets_its_credentials_back() {
    let fixture = OperatorFixture::new("");
    let spec = format!("token: {{}}, {READ_A}");
    fixture.search.add_user("app", &spec);
    let [password, token] = ["password", "token"].map(|key| fixture.search.credential("app", key));
    fixture.search.apply("user", "app", &format!("state: Disabled, {spec}"));
    fixture.search.await_reason("user", "app", "Disabled");
    assert!(!fixture.manticore.logs_in("app", &password));
    assert!(!fixture.manticore.bearer_works(&token));
    fixture.search.await_event("app", "LockedOut");

    fixture.search.add_user("app", &spec);
    assert!(fixture.manticore.can("app", &password, "read", "a"));
    assert!(fixture.manticore.bearer_works(&fixture.search.credential("app", "token")));
}

#[test]
#[ignore = "needs Kubernetes (KUBEBUILDER_ASSETS)"]
fn a_disabled_user_whose_password_we_do_not_hold_says_that_it_still_logs_in() {
    let fixture = OperatorFixture::new("");
    fixture.manticore.admin("CREATE USER 'old' IDENTIFIED BY 'By-hand-123'");
    fixture.search.apply("user", "old", "state: Disabled");
    assert!(fixture.search.await_reason("user", "old", "StillLogsIn").contains("rotate-password"));
    fixture.search.await_condition("server", "search", "Overdue");
    assert!(fixture.manticore.logs_in("old", "By-hand-123"));

    fixture.search.annotate("old", "rotate-password=1");
    fixture.search.await_reason("user", "old", "Disabled");
    assert!(!fixture.manticore.logs_in("old", "By-hand-123"));

    fixture.manticore.admin("CREATE USER 'gone' IDENTIFIED BY 'By-hand-123'");
    fixture.search.apply("user", "gone", "state: Disabled");
    fixture.search.await_condition("user", "gone", "Overdue");
    fixture.search.apply("user", "gone", "state: Disabled, discardPassword: true");
    fixture.search.await_reason("user", "gone", "Disabled");
    assert!(!fixture.manticore.logs_in("gone", "By-hand-123"));
    eventually("nothing is overdue", || fixture.search.condition("server", "search", "Overdue").is_none());
}

#[test]
#[ignore = "needs Kubernetes (KUBEBUILDER_ASSETS)"]
fn an_expiry_is_overdue_while_the_server_resource_is_gone() {
    let fixture = set_up_before(|end| {
        let fixture = OperatorFixture::new("interval: 1h");
        fixture.search.add_user("app", &window(end));
        fixture.search.delete("server", "search");
        fixture.search.await_reason("user", "app", "ServerNotFound");
        fixture
    });
    fixture.search.await_condition("user", "app", "Overdue");
    assert_eq!(fixture.operator().metric("overdue_users"), 1);
    assert!(fixture.reads("app", "b"));

    fixture.declare_server(&[fixture.manticore.endpoint()], "");
    await_window_closed(&fixture, "app");
    eventually("nothing is overdue", || fixture.search.condition("user", "app", "Overdue").is_none());
}
