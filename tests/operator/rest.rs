//! A pass leaves out the users that need nothing, and they lose nothing by it.

use serde_json::json;

use crate::kubernetes::{OperatorFixture, READ_A, TENANTS, manifest, read};
use crate::support::{Proxy, Server, eventually};

const QUIET: [&str; 3] = ["quiet-a", "quiet-b", "quiet-c"];

/// A pass asks the server for the token of each user that it works on.
fn with_resting_users() -> (OperatorFixture, Proxy) {
    let fixture = OperatorFixture::without_server(Server::new(), &[]);
    let proxy = Proxy::start(&fixture.manticore);
    let server = format!("interval: 1h, prune: true, ignoreUsers: [admin], {TENANTS}");
    fixture.declare_server(&[proxy.endpoint()], &server);
    fixture.search.apply("role", "reader", READ_A);
    for name in QUIET {
        fixture.search.add_user(name, &format!("token: {{}}, roles: [reader], connectionSecret: {{name: {name}}}"));
    }
    fixture.shop.add_user("quiet", &fixture.tenant_spec("shop_quiet", &format!("token: {{}}, {}", read("shop_a"))));
    await_rest(&fixture, &proxy);
    (fixture, proxy)
}

fn await_rest(fixture: &OperatorFixture, proxy: &Proxy) {
    let mut round = 0;
    eventually("a change asks nothing about the other users", || {
        round += 1;
        proxy.clear();
        change(fixture, &format!("t{round}"));
        !proxy.statements().iter().any(|statement| statement.contains("quiet"))
    });
}

fn change(fixture: &OperatorFixture, table: &str) {
    fixture.search.add_user("busy", &read(table));
    assert!(fixture.reads("busy", table));
}

#[test]
#[ignore = "needs Kubernetes (KUBEBUILDER_ASSETS)"]
fn resting_users_keep_their_accounts_secrets_and_names() {
    let (fixture, _proxy) = with_resting_users();
    let status = fixture.search.get("server", "search")["status"].take();
    assert_eq!((&status["users"], &status["undeclaredCount"]), (&json!(5), &json!(0)));
    assert!(fixture.search.secret_values("search-manticore-owners")["owners"].contains("shop_quiet"));

    let rivals = [("same", "quiet-a"), ("twin", "QUIET-B")];
    fixture.search.apply_all(&rivals.map(|(name, username)| manifest("user", name, &format!("username: {username}"))));
    for (name, _) in rivals {
        fixture.search.await_reason("user", name, "UsernameConflict");
        fixture.search.delete("user", name);
    }
    assert!(QUIET.iter().all(|name| fixture.client_reads(name, "a")));
    assert!(fixture.tenant_reads("quiet", "shop_a"));
}

#[test]
#[ignore = "needs Kubernetes (KUBEBUILDER_ASSETS)"]
fn any_pass_still_corrects_drift_and_prunes() {
    let (fixture, proxy) = with_resting_users();
    let secret = fixture.search.get("secret", "quiet-b")["metadata"]["uid"].take();
    fixture.manticore.admin("GRANT read ON 'secrets' TO 'quiet-a'");
    fixture.manticore.admin("DROP USER 'quiet-b'");
    change(&fixture, "drift");
    assert_eq!(fixture.search.await_event("quiet-a", "DriftCorrected"), "quiet-a: remove allow read on secrets");
    assert!(!fixture.reads("quiet-a", "secrets"));
    eventually("the account is back", || fixture.client_reads("quiet-b", "a"));
    assert_eq!(fixture.search.get("secret", "quiet-b")["metadata"]["uid"], secret);

    await_rest(&fixture, &proxy);
    fixture.manticore.admin("CREATE USER 'by_hand' IDENTIFIED BY 'By-hand-123'");
    change(&fixture, "prune");
    eventually("it is pruned", || !fixture.manticore.logs_in("by_hand", "By-hand-123"));
    assert!(QUIET.iter().all(|name| fixture.client_reads(name, "a")));
}

#[test]
#[ignore = "needs Kubernetes (KUBEBUILDER_ASSETS)"]
fn resting_users_follow_their_role_their_secrets_and_their_server() {
    let (mut fixture, proxy) = with_resting_users();
    fixture.search.kubectl(&["delete", "secret", "quiet-a"]);
    eventually("the connection Secret is back", || fixture.client_reads("quiet-a", "a"));
    fixture.search.apply("role", "reader", &read("b"));
    eventually("the role's change arrives", || {
        QUIET.iter().all(|name| fixture.reads(name, "b") && !fixture.reads(name, "a"))
    });

    await_rest(&fixture, &proxy);
    fixture.manticore.stop();
    fixture.search.await_reason("user", "quiet-c", "ServerNotReady");
    fixture.manticore.start();
    fixture.search.await_reason("user", "quiet-c", "InSync");
    assert!(fixture.reads("quiet-c", "b"));
}
