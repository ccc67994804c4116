//! Clusters, and nodes that do not replicate.

use crate::support::CliFixture;
use crate::support::cluster::REPLICATOR;
use crate::support::manifests::*;
use crate::support::{ADMIN, ADMIN_PASSWORD, AuthFile, Cluster, DistributedPair, Proxy, Rule, Server, eventually};

/// As the account that has `schema`, and so can see the cluster.
fn as_admin(endpoints: &[String]) -> CliFixture {
    let mut cli = CliFixture::bare().with(&["--user", ADMIN]);
    cli.login_password = Some(ADMIN_PASSWORD.into());
    endpoints.iter().fold(cli, |cli, endpoint| cli.with(&["--endpoint", endpoint]))
}

fn replicated_changes_are_made_once(cluster: &Cluster) {
    let proxies: Vec<_> = cluster.nodes.iter().map(|node| Proxy::start(node)).collect();
    let cli = CliFixture::at(proxies.iter().map(Proxy::endpoint));
    cli.declare(&[user("app", &may("read *, !read secret"))])
        .run("plan")
        .success()
        .says("1 user to create, 2 rules to add")
        .never_says("On ");
    cli.converge().never_says("SaltsDiffer");
    assert_eq!(proxies.iter().map(|proxy| proxy.writes().len()).collect::<Vec<_>>(), [3, 0, 0]);
    assert!(cluster.nodes.iter().all(|node| node.can("app", &cli.password("app"), "read", "a")));
}

#[test]
fn a_clusters_changes_are_made_once() {
    replicated_changes_are_made_once(&Cluster::new(3));
}

#[test]
fn replication_lag_is_waited_for() {
    replicated_changes_are_made_once(&Cluster::start_with(3, |_| {
        Server::stand_in().auth(Cluster::accounts()).stale_reads(1)
    }));
}

#[test]
fn a_rotation_reaches_every_node_even_one_that_was_down_for_it() {
    let mut cluster = Cluster::new(3);
    let cli = CliFixture::at(cluster.endpoints());
    cli.declare(&[user("app", ""), user("leaver", "")]).converge();
    let first = cli.password("app");
    cli.run("rotate app --password").success();
    let second = cli.password("app");
    for node in &cluster.nodes {
        assert!(node.logs_in("app", &second));
        assert!(!node.logs_in("app", &first));
    }

    cluster.stop(1);
    cli.run("rotate app --password").exits(1).says(&format!("{}: the server is unreachable", cluster.endpoints()[1]));
    cli.declare(&[user("app", ""), user("leaver", "state: Absent")]).run("apply").exits(1);
    let third = cli.password("app");
    assert!([0, 2].iter().all(|&index| cluster.nodes[index].logs_in("app", &third)));
    assert!(cli.stored("leaver", "password").is_some());
    cluster.start(1);
    cli.converge();
    assert!(cluster.nodes.iter().all(|node| node.logs_in("app", &third)
        && !node.logs_in("app", &second)
        && !node.users().contains(&"leaver".into())));
}

#[test]
fn a_plan_shows_what_only_one_node_needs() {
    let cluster = Cluster::new(2);
    let cli = CliFixture::at(cluster.endpoints());
    cli.declare(&[user("app", "")]).converge();
    cluster.nodes[1].admin("SET PASSWORD 'By-hand-1' FOR 'app'");
    cli.declare(&[user("app", &may("read a"))]);
    let expected = format!("app\n  + allow read on a\nOn {}:\n  app\n    ~ set password", cluster.endpoints()[1]);
    assert!(cli.run("plan").success().stdout.starts_with(&expected));
    let changes = &cli.run("plan -o json").json()["changes"];
    assert!(changes[0]["nodes"].is_null());
    assert_eq!(changes[1]["nodes"][0], cluster.endpoints()[1]);
    cli.converge();
    assert!(!cluster.nodes[1].logs_in("app", "By-hand-1"));
}

#[test]
fn an_unreplicated_node_catches_up_when_it_returns() {
    let accounts =
        || AuthFile::default().user("leaver", PASSWORD, []).user("app", PASSWORD, [Rule::allow("read", "old")]);
    let mut down = Server::builder().auth(accounts()).stopped();
    let up = Server::builder().auth(accounts()).start();
    let cli = CliFixture::at([down.endpoint(), up.endpoint()]);
    cli.set_secret("app", "Another-pass-1").declare(&[with_secret("app", "read new"), user("leaver", "state: Absent")]);
    assert_eq!(
        cli.run("apply -o json").exits(1).json()["nodes"][1],
        serde_json::json!({"name": down.endpoint(), "reachable": false})
    );
    assert!(up.can("app", "Another-pass-1", "read", "new"));
    down.start();
    cli.converge();
    assert!(down.can("app", "Another-pass-1", "read", "new"));
    assert_eq!(down.users(), up.users());
}

#[test]
fn a_password_that_we_do_not_hold_is_not_replaced_to_fill_a_gap() {
    let has = Server::builder().auth(AuthFile::default().user("app", PASSWORD, [])).start();
    let lacks = Server::new();
    CliFixture::at([has.endpoint(), lacks.endpoint()])
        .declare(&[user("app", "")])
        .run("apply")
        .exits(1)
        .says("a password that we do not hold");
    assert!(has.logs_in("app", PASSWORD));
}

#[test]
fn two_names_for_one_node_are_one_node() {
    let node = Server::new();
    let cli = CliFixture::at([node.endpoint(), format!("localhost:{}", node.address.port())]);
    assert_eq!(
        cli.declare(&[user("app", "token: {}")]).run("apply -o json").success().json()["nodes"]
            .as_array()
            .unwrap()
            .len(),
        1
    );
}

#[test]
#[ignore = "needs root"]
fn every_address_behind_a_name_is_a_node() {
    let first = Server::builder().loopback(2).start();
    let second = Server::builder().loopback(3).same_port_as(&first).start();
    let cli = CliFixture::bare().with(&["--user", "ops"]);
    cli.declare(&[
        server(&format!("endpoints: ['search.test:{}'], resolveAll: true", first.address.port())),
        user("app", ""),
    ]);
    for (hosts, users) in
        [("127.0.0.2 search.test\n", [3, 2]), ("127.0.0.2 search.test\n127.0.0.3 search.test\n", [3, 3])]
    {
        cli.write("hosts", hosts).write("host.conf", "multi on\n");
        cli.in_own_mounts(
            "mount --bind hosts /etc/hosts; export RESOLV_HOST_CONF=host.conf MANTICORE_PASSWORD=Ops-pass-1",
            "apply",
        )
        .success();
        assert_eq!([&first, &second].map(|node| node.users().len()), users);
    }
}

#[test]
fn files_written_apart_make_a_distributed_table_work() {
    let pair = DistributedPair::new();
    let mut cli = CliFixture::bare();
    cli.declare(&[user("app", &may("read *"))]);
    cli.login_password = Some("Ops-pass-1".into());
    for node in pair.nodes() {
        cli.flags = CliFixture::through_file(node).flags;
        cli.converge();
    }
    pair.query("app", &cli.password("app")).unwrap();
}

#[test]
fn creating_over_sql_on_unreplicated_nodes_warns_and_resetting_salts_fixes_it() {
    let pair = DistributedPair::new();
    let mut cli = CliFixture::at(pair.nodes().map(|node| node.endpoint()));
    cli.declare(&[user("app", &may("read *"))]).run("plan").success().says("--reset-salts");
    cli.converge().says("distributed tables").says("JOIN CLUSTER").says("--reset-salts");
    let password = cli.password("app");
    assert!(format!("{:?}", pair.query("app", &password)).contains("GCM authentication failed"));

    // The remote node's file is written without a reload, which must not be forgotten.
    cli.flags = vec!["--auth-file".into(), pair.remote.auth_file().to_str().unwrap().into()];
    cli.run("apply --reset-salts")
        .success()
        .says("its token, which we do not hold, stops working")
        .says("`admin` and 1 more keep their salts");
    for node in pair.nodes() {
        cli.flags = CliFixture::through_file(node).flags;
        cli.run("apply --reset-salts").success().says("Reloaded");
        cli.run("plan --reset-salts --exit-code").success();
    }
    pair.query("app", &password).unwrap();
}

#[test]
fn the_replication_user_is_protected_where_the_cluster_can_be_seen() {
    let cluster = Cluster::new(2);
    let cli = as_admin(&cluster.endpoints());
    cli.declare(&[user(REPLICATOR, "state: Absent")]).run("apply").exits(1).says("cluster `posts`");
    cli.declare(&[server("ignoreUsers: [admin, ops]"), user("app", "")])
        .run("apply --prune")
        .exits(1)
        .says("cluster `posts`");
    assert!(cluster.nodes[1].users().contains(&REPLICATOR.into()));
}

#[test]
#[ignore = "needs a real searchd (MANTICORE_SEARCHD)"]
fn real_searchd_the_data_folder_tells_exactly_who_the_replication_user_is() {
    let cluster = Cluster::start_with(2, |_| {
        Server::real().auth(Cluster::accounts().user("other", PASSWORD, [Rule::allow("replication", "*")]))
    });
    let cli = CliFixture::through_file(&cluster.nodes[1]);
    cli.declare(&[user(REPLICATOR, "state: Disabled")]).run("apply").exits(1).says("cluster `posts`");
    cli.declare(&[user("other", "state: Absent")]).converge();
}

#[test]
fn a_cluster_with_unlisted_nodes_is_warned_about() {
    let cluster = Cluster::new(2);
    let cli = as_admin(&cluster.endpoints()[..1]);
    cli.declare(&[user("app", "token: {}")]).converge();
    eventually("the token has replicated", || cluster.nodes[1].bearer_works(&cli.token("app")));
    cli.run("rotate app --token").exits(1).says("TokenNotShared");
    cli.run("rotate app --password").success().says("more nodes than the 1 listed");
}
