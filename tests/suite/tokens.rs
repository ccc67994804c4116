//! Bearer tokens.

use crate::support::CliFixture;
use crate::support::manifests::*;
use crate::support::server::Mode;
use crate::support::{Cluster, Fault, Nth, Proxy, Server};

fn a_stored_token_works_and_the_one_before_it_does_not(node: &Server, cli: &CliFixture) {
    cli.declare(&[user("app", "token: {}")]).converge();
    let first = cli.token("app");
    assert!(node.bearer_works(&first));
    cli.run("apply").success().says("No changes.");

    cli.run("rotate app --token").success().never_says(&first);
    assert!(node.bearer_works(&cli.token("app")));
    assert!(!node.bearer_works(&first));

    let rogue = node.admin("TOKEN 'app'").rows[0][1].clone();
    cli.run("plan --exit-code").exits(2).says("set token");
    cli.converge();
    assert!(node.bearer_works(&cli.token("app")));
    assert!(!node.bearer_works(&rogue));

    std::fs::remove_file(cli.path("secrets/app-manticore/token")).unwrap();
    cli.converge();
    let last = cli.token("app");
    assert!(node.bearer_works(&last));

    cli.declare(&[user("app", "")]).converge().says("revoke token");
    assert!(!node.bearer_works(&last));
    assert!(cli.stored("app", "token").is_none());
}

#[test]
fn tokens_are_kept_over_sql() {
    let node = Server::new();
    a_stored_token_works_and_the_one_before_it_does_not(&node, &CliFixture::over_sql(&node));
}

#[test]
fn tokens_are_kept_through_the_file() {
    let node = Server::builder().mode(Mode::Plain).start();
    a_stored_token_works_and_the_one_before_it_does_not(&node, &CliFixture::through_file(&node));
}

#[test]
fn a_token_that_was_lost_on_its_way_to_us_is_replaced() {
    let node = Server::new();
    let proxy = Proxy::start(&node);
    let cli = CliFixture::at([proxy.endpoint()]);
    cli.declare(&[user("app", "token: {}")]).converge();
    proxy.clear();
    proxy.after(Nth::Write(1), Fault::Cut);
    cli.run("rotate app --token").exits(1);
    assert!(!node.bearer_works(&cli.token("app")));
    cli.converge();
    assert!(node.bearer_works(&cli.token("app")));
}

#[test]
fn in_a_cluster_a_token_is_replaced_only_by_recreating_the_user() {
    let cluster = Cluster::new(3);
    let cli = CliFixture::at(cluster.endpoints());
    let works = |token: &str| cluster.nodes.iter().filter(|node| node.bearer_works(token)).count();
    cli.declare(&[user("app", &format!("token: {{}}, {}", may("read a")))]).converge();
    let first = cli.token("app");
    let password = cli.password("app");
    cli.run("rotate app --token").exits(1).says("token.recreateUser");
    assert_eq!((works(&first), cli.token("app")), (3, first.clone()));

    cluster.nodes[2].admin("TOKEN 'app'");
    cli.declare(&[user("app", &format!("token: {{}}, {}", may("read b")))])
        .run("apply")
        .exits(1)
        .says("TokenNotShared");
    assert_eq!(rules_on(&cluster.nodes[0], "app"), "read b");

    cli.declare(&[user("app", &format!("token: {{recreateUser: true}}, {}", may("read b")))])
        .converge()
        .says("no access until");
    let second = cli.token("app");
    assert_eq!((works(&first), works(&second)), (0, 3));
    cli.run("rotate app --token").success();
    assert_eq!((works(&second), works(&cli.token("app"))), (0, 3));
    assert!(cluster.nodes.iter().all(|node| node.can("app", &password, "read", "b")));
}

#[test]
fn a_leaked_token_ends_on_every_node_of_a_cluster_that_cannot_get_a_new_one() {
    let cluster = Cluster::new(3);
    let cli = CliFixture::at(cluster.endpoints());
    let works = |token: &str| cluster.nodes.iter().filter(|node| node.bearer_works(token)).count();
    cli.declare(&[user("app", &format!("token: {{}}, {}", may("read a")))]).converge();
    let leaked = cli.token("app");
    assert_eq!(works(&leaked), 3);
    cli.run("rotate app --now").exits(1).says("revoke token").says("token.recreateUser");
    assert_eq!(works(&leaked), 0);
    assert!(cluster.nodes.iter().all(|node| node.can("app", &cli.password("app"), "read", "a")));

    cli.declare(&[user("app", &format!("token: {{recreateUser: true}}, {}", may("read a")))]).converge();
    let second = cli.token("app");
    assert_eq!((works(&leaked), works(&second)), (0, 3));
    cli.run("rotate app --now").success();
    assert_eq!((works(&second), works(&cli.token("app"))), (0, 3));
}

#[test]
fn a_leaked_token_ends_on_unreplicated_nodes_too() {
    for token in ["token: {}", "token: {recreateUser: true}", "token: {}, rotationOverlap: 1h"] {
        let nodes = [Server::new(), Server::new()];
        let mut cli = CliFixture::at(nodes.iter().map(|node| node.endpoint()));
        let over_sql = std::mem::take(&mut cli.flags);
        cli.declare(&[user("app", token)]);
        for node in &nodes {
            cli.flags = CliFixture::through_file(node).flags;
            cli.run("apply").success();
        }
        let leaked = cli.token("app");
        assert!(nodes.iter().all(|node| node.bearer_works(&leaked)), "{token}");
        cli.flags = over_sql;
        cli.run("rotate app --now").exits(1).says("TokenNotShared");
        assert!(nodes.iter().all(|node| !node.bearer_works(&leaked)), "{token}");
        assert!(nodes.iter().all(|node| node.logs_in("app", &cli.password("app"))), "{token}");
    }
}

#[test]
fn on_unreplicated_nodes_sql_stores_no_token_and_the_files_share_one() {
    let nodes = [Server::new(), Server::new()];
    let mut cli = CliFixture::at(nodes.iter().map(|node| node.endpoint()));
    cli.declare(&[user("app", "token: {recreateUser: true}")]).run("apply").exits(1).says("did not reach every node");
    assert_eq!(cli.stored("app", "token"), None);
    cli.run("apply").exits(1).says("do not replicate").never_says("drop user");
    let over_sql = std::mem::take(&mut cli.flags);
    for node in &nodes {
        cli.flags = CliFixture::through_file(node).flags;
        cli.run("apply --reset-salts").success();
    }
    assert!(nodes.iter().all(|node| node.bearer_works(&cli.token("app"))));
    cli.flags = over_sql;
    cli.run("plan --exit-code").success();
}

#[test]
fn a_disabled_or_expired_user_loses_its_access_by_token_and_on_open_connections() {
    let node = Server::builder().tables(&["products"]).start();
    let cli = CliFixture::over_sql(&node);
    let declare =
        |extra: &str| cli.declare(&[user("app", &format!("{extra} token: {{}}, {}", may("read products")))]).converge();
    for ending in ["state: Disabled,", "expiresAt: 2020-01-01T00:00:00Z,"] {
        declare("");
        let password = cli.password("app");
        let token = cli.token("app");
        let over_http = || node.http_status(&format!("Bearer {token}"), "SELECT id FROM products");
        let mut open = node.session("app", &password).unwrap();
        assert!(open.can("read", "products"));
        assert_eq!(over_http(), 200);
        declare(ending);
        assert!(!open.can("read", "products"));
        assert_eq!(over_http(), 401);
        assert!(!node.logs_in("app", &password));

        // What the docs say that a connection that was already open can still do.
        for statement in ["SHOW PERMISSIONS", "SHOW USAGE", "SHOW TOKEN", "SET PASSWORD 'Own-choice-1'", "TOKEN"] {
            open.sql(statement).unwrap();
        }
    }
}
