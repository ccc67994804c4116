//! Bearer tokens.

use crate::scene::*;
use crate::support::server::Mode;
use crate::support::{Cluster, Fault, Nth, Proxy, Server};

fn a_stored_token_works_and_the_one_before_it_does_not(node: &Server, scene: &Scene) {
    scene.declare(&[user("app", "token: {}")]).converge();
    let first = scene.token("app");
    assert!(node.bearer_works(&first));
    scene.run("apply").success().says("No changes.");

    scene.run("rotate app --token").success().never_says(&first);
    assert!(node.bearer_works(&scene.token("app")) && !node.bearer_works(&first));

    let rogue = node.admin("TOKEN 'app'").rows[0][1].clone();
    scene.run("plan --exit-code").exits(2).says("set token");
    scene.converge();
    assert!(node.bearer_works(&scene.token("app")) && !node.bearer_works(&rogue));

    std::fs::remove_file(scene.path("secrets/app-manticore/token")).unwrap();
    scene.converge();
    let last = scene.token("app");
    assert!(node.bearer_works(&last));

    scene.declare(&[user("app", "")]).converge().says("revoke token");
    assert!(!node.bearer_works(&last) && scene.stored("app", "token").is_none());
}

#[test]
fn tokens_are_kept_over_sql() {
    let node = Server::new();
    a_stored_token_works_and_the_one_before_it_does_not(&node, &Scene::over_sql(&node));
}

#[test]
fn tokens_are_kept_through_the_file() {
    let node = Server::builder().mode(Mode::Plain).start();
    a_stored_token_works_and_the_one_before_it_does_not(&node, &Scene::through_file(&node));
}

#[test]
fn a_token_that_was_lost_on_its_way_to_us_is_replaced() {
    let node = Server::new();
    let proxy = Proxy::start(&node);
    let scene = Scene::at([proxy.endpoint()]);
    scene.declare(&[user("app", "token: {}")]).converge();
    proxy.clear();
    proxy.after(Nth::Write(1), Fault::Cut);
    scene.run("rotate app --token").exits(1);
    assert!(!node.bearer_works(&scene.token("app")));
    scene.converge();
    assert!(node.bearer_works(&scene.token("app")));
}

#[test]
fn in_a_cluster_a_token_is_replaced_only_by_recreating_the_user() {
    let cluster = Cluster::new(3);
    let scene = Scene::at(cluster.endpoints());
    let works = |token: &str| cluster.nodes.iter().filter(|node| node.bearer_works(token)).count();
    scene.declare(&[user("app", &format!("token: {{}}, {}", may("read a")))]).converge();
    let (first, password) = (scene.token("app"), scene.password("app"));
    scene.run("rotate app --token").exits(1).says("token.recreateUser");
    assert_eq!((works(&first), scene.token("app")), (3, first.clone()));

    cluster.nodes[2].admin("TOKEN 'app'");
    scene
        .declare(&[user("app", &format!("token: {{}}, {}", may("read b")))])
        .run("apply")
        .exits(1)
        .says("TokenNotShared");
    assert_eq!(rules_on(&cluster.nodes[0], "app"), "read b");

    scene
        .declare(&[user("app", &format!("token: {{recreateUser: true}}, {}", may("read b")))])
        .converge()
        .says("no access until");
    let second = scene.token("app");
    assert_eq!((works(&first), works(&second)), (0, 3));
    scene.run("rotate app --token").success();
    assert_eq!((works(&second), works(&scene.token("app"))), (0, 3));
    assert!(cluster.nodes.iter().all(|node| node.can("app", &password, "read", "b")));
}

#[test]
fn on_unreplicated_nodes_sql_stores_no_token_and_the_files_share_one() {
    let nodes = [Server::new(), Server::new()];
    let mut scene = Scene::at(nodes.iter().map(|node| node.endpoint()));
    scene.declare(&[user("app", "token: {recreateUser: true}")]).run("apply").exits(1).says("did not reach every node");
    assert_eq!(scene.stored("app", "token"), None);
    scene.run("apply").exits(1).says("do not replicate").never_says("drop user");
    let over_sql = std::mem::take(&mut scene.flags);
    for node in &nodes {
        scene.flags = Scene::through_file(node).flags;
        scene.run("apply --reset-salts").success();
    }
    assert!(nodes.iter().all(|node| node.bearer_works(&scene.token("app"))));
    scene.flags = over_sql;
    scene.run("plan --exit-code").success();
}

#[test]
fn a_disabled_or_expired_user_loses_its_access_by_token_and_on_open_connections() {
    let node = Server::builder().tables(&["products"]).start();
    let scene = Scene::over_sql(&node);
    let declare = |extra: &str| {
        scene.declare(&[user("app", &format!("{extra} token: {{}}, {}", may("read products")))]).converge()
    };
    for ending in ["state: Disabled,", "expiresAt: 2020-01-01T00:00:00Z,"] {
        declare("");
        let (password, token) = (scene.password("app"), scene.token("app"));
        let over_http = || node.http_status(&format!("Bearer {token}"), "SELECT id FROM products");
        let mut open = node.session("app", &password).unwrap();
        assert!(open.can("read", "products") && over_http() == 200);
        declare(ending);
        assert!(!open.can("read", "products") && over_http() == 403);

        // What the docs say that it can still do.
        assert!(node.logs_in("app", &password) && node.bearer_works(&token));
        for statement in ["SHOW PERMISSIONS", "SHOW USAGE", "SHOW TOKEN", "SET PASSWORD 'Own-choice-1'", "TOKEN"] {
            open.sql(statement).unwrap();
        }
    }
}
