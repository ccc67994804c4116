//! Many nodes, rotation, expiry, and the account in use.

use jiff::{SignedDuration, Timestamp};

use crate::rig::{PASSWORD, Rig, document, reads, server_spec, user};
use crate::support::{Cluster, OPS, OPS_PASSWORD, Server, eventually};

const ADMINISTERS: &str = "permissions: [{actions: [admin], targets: ['*']}]";

#[test]
fn a_password_reaches_every_node_of_a_cluster_also_one_that_was_down() {
    let (rig, mut cluster) = (Rig::on(Server::builder().stopped()), Cluster::new(3));
    rig.write("manifests/server.yaml", document("Server", "name: search", &server_spec(&cluster.endpoints(), "")));
    rig.write(
        "manifests/ops.yaml",
        document("User", "name: ops", &format!("passwordSecretRef: {{name: ops}}, {ADMINISTERS}")),
    );
    let watcher = rig.watch(&[]);
    cluster.stop(2);
    rig.write("secrets/app/password", "Another-pass-2").write("secrets/ops/password", "Ops-pass-2");
    let has_changed = |node: &Server| node.logs_in("app", "Another-pass-2") && node.logs_in(OPS, "Ops-pass-2");
    eventually("the others have them", || has_changed(&cluster.nodes[0]) && has_changed(&cluster.nodes[1]));
    watcher.comes_to("unreachable_nodes", 1);
    assert!(watcher.get("/readyz").contains(" 503 "));
    cluster.start(2);
    eventually("the third has them", || has_changed(&cluster.nodes[2]));
    assert!((0..3).all(|node| !cluster.nodes[node].logs_in("app", PASSWORD)));
    watcher.comes_to("in_sync", 1);
}

#[test]
fn a_node_that_returns_catches_up_on_a_deletion() {
    let (rig, mut other) = (Rig::new(), Server::new());
    let _watcher = rig.watch(&["--endpoint", &rig.server.endpoint(), "--endpoint", &other.endpoint()]);
    assert!(other.logs_in("app", PASSWORD));
    other.stop();
    rig.write("manifests/app.yaml", user("app", "state: Absent"));
    eventually("the first drops it", || !rig.server.logs_in("app", PASSWORD));
    other.start();
    eventually("the second drops it", || !other.logs_in("app", PASSWORD));
}

#[test]
fn the_admin_accounts_own_password_changes_over_sql_and_through_the_file() {
    for through_file in [false, true] {
        let rig = Rig::new();
        rig.write(
            "manifests/ops.yaml",
            document("User", "name: ops", &format!("passwordSecretRef: {{name: ops}}, {ADMINISTERS}")),
        );
        let start = || if through_file { rig.watch_file(&[]) } else { rig.watch(&[]) };
        let watcher = start();
        rig.write("secrets/ops/password", "Ops-pass-2");
        eventually("the new password works", || rig.server.logs_in(OPS, "Ops-pass-2"));
        assert!(!rig.server.logs_in(OPS, OPS_PASSWORD));
        watcher.0.terminate().success();
        rig.write("secrets/ops/password", "Ops-pass-3");
        let _watcher = start();
        assert!(rig.server.logs_in(OPS, "Ops-pass-3"));
    }
}

#[test]
fn passwords_and_tokens_rotate_when_they_are_due() {
    for through_file in [false, true] {
        let rig = Rig::new();
        rig.write(
            "manifests/app.yaml",
            document("User", "name: app", "rotatePasswordAfter: 2s, token: {rotateAfter: 2s}"),
        );
        let _watcher = if through_file { rig.watch_file(&[]) } else { rig.watch(&[]) };
        let stored = |key: &str| rig.read(format!("secrets/app-manticore/{key}"));
        let (password, token) = (stored("password"), stored("token"));
        eventually("the old ones fail", || !rig.server.logs_in("app", &password) && !rig.server.bearer_works(&token));
        eventually("the stored ones work", || {
            rig.server.logs_in("app", &stored("password")) && rig.server.bearer_works(&stored("token"))
        });
        assert_eq!(rig.event(|event| event["type"] == "setPassword")["cause"], "rotation");
    }
}

#[test]
fn a_user_that_expires_loses_its_access_on_an_open_connection() {
    let rig = Rig::new();
    let _watcher = rig.watch_file(&[]);
    let mut session = rig.server.session("app", PASSWORD).unwrap();
    assert!(session.can("read", "products"));
    let end = Timestamp::now() + SignedDuration::from_secs(2);
    rig.write("manifests/app.yaml", user("app", &format!("expiresAt: '{end}', {}", reads("products"))));
    eventually("it is denied", || !session.can("read", "products"));
    let revoke = rig.event(|event| event["type"] == "revoke");
    assert!(revoke["time"].as_str().unwrap().parse::<Timestamp>().unwrap() >= end);
    assert_eq!(revoke["correctsDrift"], false);
}
