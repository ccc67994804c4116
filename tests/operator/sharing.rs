//! Several owners of one `searchd`.

use serde_json::json;

use crate::kubernetes::{OperatorFixture, READ_A, TENANTS, manifest, read, server_spec};
use crate::support::{Fault, Nth, Proxy, Server, eventually};

const PRUNE: &str = "prune: true, ignoreUsers: [admin], interval: 200ms";

/// The ManticoreServer `second`, which reaches the same node by another name.
fn declare_second(fixture: &OperatorFixture, endpoint: &str, fields: &str) {
    let fields = fields.replace("SHOP", &fixture.shop.name);
    fixture.search.apply("server", "second", &server_spec(&[endpoint.replace("127.0.0.1", "localhost")], &fields));
}

fn on(server: &str, fields: &str) -> String {
    format!("serverRef: {{name: {server}}}, {fields}")
}

#[test]
#[ignore = "needs Kubernetes (KUBEBUILDER_ASSETS)"]
fn two_servers_on_one_node_prune_only_what_neither_declares_also_after_a_restart() {
    let mut fixture = OperatorFixture::without_server(Server::new(), &[]);
    let proxy = Proxy::start(&fixture.manticore);
    let writing = std::sync::Mutex::new(());
    let check_turn = move |_: &str| {
        let _turn = writing.try_lock().expect("the two write at the same time");
        std::thread::sleep(std::time::Duration::from_millis(20));
    };
    proxy.before(Nth::EveryWrite, Fault::call(check_turn));
    let users: Vec<_> = ["search", "second"]
        .into_iter()
        .flat_map(|server| (0..5).map(move |number| (format!("{server}-{number}"), server)))
        .collect();
    fixture
        .search
        .apply_all(&Vec::from_iter(users.iter().map(|(name, server)| manifest("user", name, &on(server, READ_A)))));
    fixture.stop_operator();
    fixture.declare_server(&[proxy.endpoint()], PRUNE);
    declare_second(&fixture, &proxy.endpoint(), PRUNE);
    fixture.start_operator();
    for (name, _) in &users {
        fixture.search.await_reason("user", name, "InSync");
    }
    assert_eq!(proxy.writes().len(), 20);

    fixture.stop_operator();
    proxy.clear();
    fixture.manticore.admin("CREATE USER 'stray' IDENTIFIED BY 'By-hand-123'");
    fixture.start_operator();
    eventually("both have had several passes", || fixture.operator().metric("passes_total") >= 8);
    assert_eq!(proxy.writes(), ["DROP USER 'stray'"]);
    for (name, _) in &users {
        assert!(fixture.reads(name, "a"), "{name}");
    }
    let status = &fixture.search.get("server", "search")["status"];
    assert_eq!(status["sharedWith"], json!([{"namespace": fixture.search.name, "name": "second"}]));
    assert_eq!(fixture.search.condition("server", "search", "Overlap"), None);
}

#[test]
#[ignore = "needs Kubernetes (KUBEBUILDER_ASSETS)"]
fn the_older_keeps_a_username_that_both_declare_and_both_report_it() {
    let fixture = OperatorFixture::new(PRUNE);
    fixture.search.add_user("first", &on("search", &format!("username: app, {READ_A}")));
    declare_second(&fixture, &fixture.manticore.endpoint(), PRUNE);
    fixture.search.apply("user", "rival", &on("second", &format!("username: app, {}", read("b"))));
    assert!(fixture.search.await_reason("user", "rival", "UsernameConflict").contains("first"));
    for server in ["search", "second"] {
        assert!(fixture.search.await_condition("server", server, "Overlap").contains("`app`"));
        fixture.search.await_reason("server", server, "InSync");
    }
    fixture.search.add_user("unrelated", &on("second", READ_A));
    assert!(!fixture.reads("first", "b"));

    fixture.search.delete("user", "rival");
    eventually("the overlap is over", || fixture.search.condition("server", "search", "Overlap").is_none());
    assert!(fixture.reads("first", "a"));
    assert!(fixture.reads("unrelated", "a"));
}

#[test]
#[ignore = "needs Kubernetes (KUBEBUILDER_ASSETS)"]
fn moving_a_user_to_another_server_on_the_same_node_changes_nothing() {
    let fixture = OperatorFixture::without_server(Server::new(), &[]);
    let proxy = Proxy::start(&fixture.manticore);
    let fields = format!("{PRUNE}, {TENANTS}");
    fixture.declare_server(&[proxy.endpoint()], &fields);
    let spec = format!("token: {{}}, {READ_A}");
    let tenant_spec = fixture.tenant_spec("shop_app", &read("shop_a"));
    fixture.search.add_user("app", &on("search", &spec));
    fixture.shop.add_user("app", &tenant_spec);
    let [password, token] = ["password", "token"].map(|key| fixture.search.credential("app", key));
    proxy.clear();

    declare_second(&fixture, &proxy.endpoint(), &fields);
    fixture.search.add_user("app", &on("second", &spec));
    fixture.shop.add_user("app", &tenant_spec.replace("{name: search,", "{name: second,"));
    fixture.await_passes();
    assert_eq!(proxy.writes(), [""; 0]);
    assert_eq!(fixture.search.credential("app", "password"), password);
    assert!(fixture.manticore.bearer_works(&token));
    assert!(fixture.manticore.can("shop_app", &fixture.shop.credential("app", "password"), "read", "shop_a"));

    fixture.search.delete("user", "app");
    assert!(!fixture.manticore.logs_in("app", &password));
}

#[test]
#[ignore = "needs Kubernetes (KUBEBUILDER_ASSETS)"]
fn a_server_prunes_reports_and_accepts_only_within_manage_users() {
    let fixture = OperatorFixture::new("prune: true, interval: 200ms, manageUsers: ['team-*']");
    fixture.search.add_user("team-app", READ_A);
    for name in ["team-stray", "theirs"] {
        fixture.manticore.admin(&format!("CREATE USER '{name}' IDENTIFIED BY 'By-hand-123'"));
    }
    assert_eq!(fixture.search.await_event("search", "Dropped"), "team-stray: drop user");
    fixture.search.apply("user", "theirs", "state: Absent");
    assert!(fixture.search.await_reason("user", "theirs", "IgnoredUser").contains("manageUsers"));
    assert_eq!(fixture.search.get("server", "search")["status"]["undeclaredCount"], 0);
    assert!(fixture.manticore.logs_in("theirs", "By-hand-123"));
    assert!(fixture.reads("team-app", "a"));
}

#[test]
#[ignore = "needs Kubernetes (KUBEBUILDER_ASSETS)"]
fn a_user_that_somebody_keeps_changing_is_contested_and_no_longer_dropped() {
    let fixture = OperatorFixture::new(PRUNE);
    fixture.search.add_user("app", READ_A);
    for _ in 0..3 {
        fixture.manticore.admin("GRANT read ON 'b' TO 'app'");
        eventually("it is revoked", || !fixture.reads("app", "b"));
        fixture.await_passes();
        fixture.manticore.admin("CREATE USER 'theirs' IDENTIFIED BY 'By-hand-123'");
        eventually("it is pruned", || !fixture.has_account("theirs"));
        fixture.await_passes();
    }
    fixture.manticore.admin("CREATE USER 'theirs' IDENTIFIED BY 'By-hand-123'");
    fixture.manticore.admin("GRANT read ON 'b' TO 'theirs'");
    assert!(fixture.search.await_condition("user", "app", "Contested").contains("manageUsers"));
    eventually("it is revoked", || !fixture.manticore.can("theirs", "By-hand-123", "read", "b"));
    fixture.search.await_condition("server", "search", "Contested");
    assert_eq!(fixture.search.get("server", "search")["status"]["contestedUsers"], json!(["app", "theirs"]));
    assert_eq!(fixture.operator().metric("contested_users"), 2);
    assert!(fixture.manticore.logs_in("theirs", "By-hand-123"));
}
