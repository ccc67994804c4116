//! Many nodes, rotation, expiry, and the account in use.

use jiff::{SignedDuration, Timestamp};

use crate::fixture::{PASSWORD, WatchFixture, reads, server_spec, user_with_password};
use crate::support::manifests::document;
use crate::support::{Cluster, OPS, OPS_PASSWORD, Server, eventually};

const ADMINISTERS: &str = "permissions: [{actions: [admin], targets: ['*']}]";

#[test]
fn a_password_reaches_every_node_of_a_cluster_also_one_that_was_down() {
    let fixture = WatchFixture::on(Server::builder().stopped());
    let mut cluster = Cluster::new(3);
    fixture.write("manifests/server.yaml", document("Server", "name: search", &server_spec(&cluster.endpoints(), "")));
    fixture.write(
        "manifests/ops.yaml",
        document("User", "name: ops", &format!("passwordSecretRef: {{name: ops}}, {ADMINISTERS}")),
    );
    let watcher = fixture.watch(&[]);
    cluster.stop(2);
    fixture.write("secrets/app/password", "Another-pass-2").write("secrets/ops/password", "Ops-pass-2");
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
    let fixture = WatchFixture::new();
    let mut other = Server::new();
    let _watcher = fixture.watch(&["--endpoint", &fixture.server.endpoint(), "--endpoint", &other.endpoint()]);
    assert!(other.logs_in("app", PASSWORD));
    other.stop();
    fixture.write("manifests/app.yaml", user_with_password("app", "state: Absent"));
    eventually("the first drops it", || !fixture.server.logs_in("app", PASSWORD));
    other.start();
    eventually("the second drops it", || !other.logs_in("app", PASSWORD));
}

#[test]
fn the_admin_accounts_own_password_changes_over_sql_and_through_the_file() {
    for through_file in [false, true] {
        let fixture = WatchFixture::new();
        fixture.write(
            "manifests/ops.yaml",
            document("User", "name: ops", &format!("passwordSecretRef: {{name: ops}}, {ADMINISTERS}")),
        );
        let start = || if through_file { fixture.watch_file(&[]) } else { fixture.watch(&[]) };
        let watcher = start();
        fixture.write("secrets/ops/password", "Ops-pass-2");
        eventually("the new password works", || fixture.server.logs_in(OPS, "Ops-pass-2"));
        assert!(!fixture.server.logs_in(OPS, OPS_PASSWORD));
        watcher.0.terminate().success();
        fixture.write("secrets/ops/password", "Ops-pass-3");
        let _watcher = start();
        assert!(fixture.server.logs_in(OPS, "Ops-pass-3"));
    }
}

#[test]
fn passwords_and_tokens_rotate_when_they_are_due() {
    for through_file in [false, true] {
        let fixture = WatchFixture::new();
        fixture.write(
            "manifests/app.yaml",
            document("User", "name: app", "rotatePasswordAfter: 2s, token: {rotateAfter: 2s}"),
        );
        let _watcher = if through_file { fixture.watch_file(&[]) } else { fixture.watch(&[]) };
        let stored = |key: &str| fixture.read(format!("secrets/app-manticore/{key}"));
        let password = stored("password");
        let token = stored("token");
        eventually("the old ones fail", || {
            !fixture.server.logs_in("app", &password) && !fixture.server.bearer_works(&token)
        });
        // Otherwise a slow machine could find each of them replaced before it has tried them.
        fixture.write("manifests/app.yaml", document("User", "name: app", "token: {}"));
        eventually("the stored ones work", || {
            fixture.server.logs_in("app", &stored("password")) && fixture.server.bearer_works(&stored("token"))
        });
        assert_eq!(fixture.event(|event| event["type"] == "setPassword")["cause"], "rotation");
    }
}

#[test]
fn a_user_that_expires_loses_its_access_on_an_open_connection() {
    let fixture = WatchFixture::new();
    let _watcher = fixture.watch_file(&[]);
    let mut session = fixture.server.session("app", PASSWORD).unwrap();
    assert!(session.can("read", "products"));
    let end = Timestamp::now() + SignedDuration::from_secs(2);
    fixture
        .write("manifests/app.yaml", user_with_password("app", &format!("expiresAt: '{end}', {}", reads("products"))));
    eventually("it is denied", || !session.can("read", "products"));
    let revoke = fixture.event(|event| event["type"] == "revoke");
    assert!(revoke["time"].as_str().unwrap().parse::<Timestamp>().unwrap() >= end);
    assert_eq!(revoke["correctsDrift"], false);
}
