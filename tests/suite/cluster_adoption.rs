//! Turning authentication on in a replication cluster that was made without it.

use std::fs;

use serde_json::{Value, json};

use crate::support::cluster::{CLUSTER, status};
use crate::support::manifests::{may, user};
use crate::support::server::Mode;
use crate::support::{ADMIN, ADMIN_PASSWORD, CliFixture, Cluster, Server, eventually};

#[test]
fn a_cluster_without_a_usable_replication_user_is_warned_about() {
    let cli = CliFixture::bare().with(&["--auth-file", "data/auth.json"]);
    cli.declare(&[user("root", &may("admin *")), user("replicator", &may("replication posts"))]);
    for (cluster, warning) in [
        (json!({}), Some("has no replication user")),
        (json!({"user": "root"}), Some("who does not have `replication`")),
        (json!({"user": "replicator"}), None),
    ] {
        cli.write("data/manticore.json", json!({"clusters": {"posts": cluster}}).to_string());
        let plan = cli.run("plan").success();
        match warning {
            Some(text) => plan.says("warning[NoReplicationUser]").says(text),
            None => plan.never_says("NoReplicationUser"),
        };
    }
}

/// The steps of docs/adopting.md.
#[test]
#[ignore = "needs a real searchd (MANTICORE_SEARCHD)"]
fn real_searchd_a_running_cluster_is_adopted_as_the_docs_say() {
    let mut nodes = Cluster::start_with(2, |_| Server::real().mode(Mode::AuthOff)).nodes;
    nodes[0].admin("CREATE TABLE products (title text)");
    nodes[0].admin(&format!("ALTER CLUSTER {CLUSTER} ADD products"));
    nodes[0].admin(&format!("INSERT INTO {CLUSTER}:products VALUES (1, 'before')"));
    for node in nodes.iter_mut().rev() {
        node.stop();
    }

    let cli = CliFixture::bare();
    cli.set_secret(ADMIN, ADMIN_PASSWORD).declare(&[
        user(ADMIN, &format!("passwordSecretRef: {{name: admin}}, {}", may("admin *, read *, write *, schema *"))),
        user("replicator", &may(&format!("replication {CLUSTER}"))),
        user("app", &may("read products")),
    ]);
    for (index, node) in nodes.iter_mut().enumerate() {
        let settings_path = node.auth_file().with_file_name("manticore.json");
        let mut settings: Value = serde_json::from_slice(&fs::read(&settings_path).unwrap()).unwrap();
        fs::remove_file(node.auth_file()).unwrap();
        let apply = format!("apply --no-reload --auth-file {}", node.auth_file().display());
        // Without authentication, the cluster stored whatever name the client had logged in with.
        cli.run(&apply).success().says("warning[NoReplicationUser]");
        settings["clusters"][CLUSTER]["user"] = "replicator".into();
        if index == 0 {
            // Even with --new-cluster, a node gives up on a cluster whose other nodes do not answer.
            settings["clusters"][CLUSTER]["nodes"] = "".into();
        }
        fs::write(&settings_path, settings.to_string()).unwrap();
        cli.run(&apply).success().never_says("NoReplicationUser");
        node.turn_auth_on();
    }
    nodes[0].start_with_arguments(&["--new-cluster"]);
    eventually("the first node is up", || status(&nodes[0], "node_state").as_deref() == Some("synced"));
    // A node takes the cluster's user from its peers as it starts, and this one had none.
    nodes[0].admin(&format!("ALTER CLUSTER {CLUSTER} UPDATE user 'replicator'"));
    nodes[1].start();
    eventually("the second node has joined", || status(&nodes[1], "node_state").as_deref() == Some("synced"));

    nodes[0].admin(&format!("ALTER CLUSTER {CLUSTER} UPDATE nodes"));
    nodes[0].admin(&format!("INSERT INTO {CLUSTER}:products VALUES (2, 'after')"));
    let rows = || nodes[1].sql("app", &cli.password("app"), "SELECT id FROM products").unwrap().rows.len();
    eventually("both rows are on the second node", || rows() == 2);
    assert!(!nodes[1].logs_in("app", "Wrong-pass-1"));
}
