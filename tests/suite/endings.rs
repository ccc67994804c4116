//! A password or token that we ended stays ended, on every node.

use std::thread::sleep;
use std::time::Duration;

use crate::pair::{Login, app};
use crate::support::manifests::{may, server, user};
use crate::support::server::Mode;
use crate::support::{CliFixture, Cluster, Server};

/// The least that a manifest takes for an overlap or an age.
const SHORTEST: Duration = Duration::from_millis(100);

/// What somebody does who has got hold of the password.
fn make_token(node: &Server, account: &str, password: &str) -> String {
    node.session(account, password).unwrap().sql("TOKEN").unwrap().rows[0][1].clone()
}

/// One run for each node's auth file.
fn apply_to_each(cli: &mut CliFixture, nodes: &[Server]) {
    for node in nodes {
        cli.flags = CliFixture::through_file(node).flags;
        cli.run("apply").success();
    }
}

fn two_nodes() -> [Server; 2] {
    [(); 2].map(|()| Server::builder().mode(Mode::Plain).start())
}

#[test]
fn now_ends_a_token_that_was_made_with_the_password_also_on_a_node_that_was_down() {
    let mut nodes = two_nodes();
    let cli = CliFixture::at(nodes.iter().map(|node| node.endpoint()));
    cli.declare(&[user("app", &may("read products"))]).converge();
    let leaked = cli.password("app");
    let tokens = nodes.each_ref().map(|node| make_token(node, "app", &leaked));
    nodes[1].stop();
    cli.run("rotate app --now").exits(1).says("note[ConnectionsStayOpen]");
    assert!(!nodes[0].bearer_works(&tokens[0]));
    nodes[1].start();
    cli.converge();
    assert!(!nodes[1].bearer_works(&tokens[1]));
    assert!(nodes.iter().all(|node| !node.logs_in("app", &leaked) && node.logs_in("app", &cli.password("app"))));
}

#[test]
fn now_ends_the_token_of_a_user_whose_password_is_referenced() {
    let node = Server::new();
    let cli = CliFixture::over_sql(&node);
    cli.set_secret("app", "Given-pass-1").declare(&[user("app", "passwordSecretRef: {name: app}")]).converge();
    let first = make_token(&node, "app", "Given-pass-1");
    cli.run("rotate app --now").exits(1).says("comes from a secret");
    assert!(!node.bearer_works(&first));
    let second = make_token(&node, "app", "Given-pass-1");
    cli.set_secret("app", "Given-pass-2").converge();
    assert!(!node.bearer_works(&second));
}

#[test]
fn a_leaked_token_does_not_come_back_through_the_auth_files() {
    let nodes = two_nodes();
    let mut cli = CliFixture::at(nodes.iter().map(|node| node.endpoint()));
    let over_sql = cli.flags.clone();
    cli.declare(&[user("app", "token: {}")]);
    apply_to_each(&mut cli, &nodes);
    let leaked = cli.token("app");
    cli.flags = over_sql;
    cli.run("rotate app --now").exits(1).says("--auth-file");
    apply_to_each(&mut cli, &nodes);
    assert!(nodes.iter().all(|node| !node.bearer_works(&leaked) && node.bearer_works(&cli.token("app"))));
}

#[test]
fn an_ordinary_rotation_after_a_leak_leaves_a_token_that_we_do_not_keep() {
    let node = Server::new();
    let cli = CliFixture::over_sql(&node);
    cli.declare(&[user("app", "")]).converge();
    cli.run("rotate app --now").success();
    let token = node.admin("TOKEN 'app'").rows[0][1].clone();
    let old = cli.password("app");
    cli.run("rotate app --password").success();
    assert!(node.bearer_works(&token) && !node.logs_in("app", &old));
}

#[test]
fn a_token_made_with_a_leaked_referenced_password_ends_when_a_rotation_replaces_that() {
    let node = Server::new();
    let cli = CliFixture::over_sql(&node);
    cli.set_secret("app", "Given-pass-1").declare(&[user("app", "passwordSecretRef: {name: app}")]).converge();
    cli.run("rotate app --now").exits(1).says("keeps its password");
    let token = make_token(&node, "app", "Given-pass-1");
    cli.declare(&[user("app", "")]).run("rotate app --password").success();
    assert!(!node.bearer_works(&token));
}

#[test]
fn a_leaked_token_ends_in_a_cluster_though_a_case_twin_forbids_recreating_the_account() {
    let cluster = Cluster::new(2);
    let cli = CliFixture::at(cluster.endpoints());
    cli.declare(&[user("app", "token: {recreateUser: true}")]).converge();
    let (password, token) = (cli.password("app"), cli.token("app"));
    cluster.nodes[0].admin("CREATE USER 'APP' IDENTIFIED BY 'By-hand-123'");
    cli.run("rotate app --now").exits(1).says("differ only in case");
    for node in &cluster.nodes {
        assert!(!node.bearer_works(&token) && !node.logs_in("app", &password));
        assert!(node.logs_in("app", &cli.password("app")) && node.logs_in("APP", "By-hand-123"));
    }
}

#[test]
fn the_run_for_the_first_node_leaves_what_the_second_needs() {
    let nodes = two_nodes();
    let mut cli = CliFixture::at([]);
    cli.declare(&[app("1h", "")]);
    apply_to_each(&mut cli, &nodes);
    cli.run("rotate app --password").success();
    apply_to_each(&mut cli, &nodes);
    let login = Login::stored(&cli);

    cli.declare(&[user("app", "rotationOverlap: 1h")]);
    apply_to_each(&mut cli, &nodes);
    assert!(nodes.iter().all(|node| !node.bearer_works(&login.token) && node.logs_in("app_alt", &login.password)));
    cli.declare(&[user("app", "state: Absent")]);
    apply_to_each(&mut cli, &nodes);
    assert!(nodes.iter().all(|node| node.users() == ["admin", "ops"]));
}

#[test]
fn an_account_that_is_reused_at_once_loses_its_old_token() {
    let node = Server::new();
    let cli = CliFixture::over_sql(&node);
    let app = |overlap| [user("app", &format!("rotationOverlap: {overlap}"))];
    cli.declare(&app("1h")).converge();
    let token = make_token(&node, "app", &cli.password("app"));
    cli.run("rotate app --password").success();
    sleep(SHORTEST);
    cli.declare(&app("100ms")).run("rotate app --password").success();
    assert!(node.logs_in("app", &cli.password("app")));
    assert!(!node.bearer_works(&token));
}

#[test]
fn the_old_account_stays_while_the_connection_secret_names_it() {
    let node = Server::new();
    let cli = CliFixture::over_sql(&node);
    cli.declare(&[app("100ms", "connectionSecret: {name: search}")]).converge();
    let old = Login::stored(&cli);
    let marker = cli.read("secrets/search/.owner");
    cli.write("secrets/search/.owner", "damaged");
    for command in ["rotate app --password", "apply", "apply"] {
        cli.run(command).exits(1).says("error[SecretConflict]");
        sleep(SHORTEST);
    }
    old.assert_works(&node);
    cli.write("secrets/search/.owner", marker);
    cli.run("apply").success();
    assert_eq!(cli.read("secrets/search/MANTICORE_USER"), "app_alt");
    sleep(SHORTEST);
    cli.converge();
    old.assert_fails(&node);
}

#[test]
fn the_second_account_is_ignored_and_pruned_with_the_first() {
    let node = Server::new();
    let cli = CliFixture::over_sql(&node);
    let pruning = |more: &str| server(&format!("prune: true, maxDrops: 1, manageUsers: [app, other], {more}"));
    cli.declare(&[pruning(""), app("1h", "")]).converge();
    cli.run("rotate app --password").success();
    let login = Login::stored(&cli);
    cli.declare(&[pruning("ignoreUsers: [app]"), user("other", "")]).converge();
    login.assert_works(&node);
    cli.declare(&[pruning(""), user("other", "")]).converge();
    login.assert_fails(&node);
}

#[test]
fn a_user_with_replication_keeps_its_name_and_its_rotation_waits_for_every_node() {
    let mut cluster = Cluster::new(3);
    let cli = CliFixture::at(cluster.endpoints());
    let declare =
        |more: &str| cli.declare(&[user("repl", &format!("rotationOverlap: 1h, {}, {more}", may("replication *")))]);
    declare("").converge().says("warning[NeverAlternates]");
    let first = cli.password("repl");
    cluster.nodes[2].stop();
    sleep(SHORTEST);
    declare("rotatePasswordAfter: 100ms").run("apply").exits(1).says("warning[RotationWaits]");
    assert!(cluster.nodes[0].logs_in("repl", &first));
    cluster.nodes[2].start();
    crate::support::eventually("the rotation has reached every node", || cli.run("apply").status == 0);
    assert!(
        cluster.nodes.iter().all(|node| node.logs_in("repl", &cli.password("repl")) && !node.logs_in("repl", &first))
    );
}
