use std::fs;

use super::{PASSWORD, create_app};
use crate::support::{Cluster, Rule, Server};

#[test]
fn dump_auth_gives_the_auth_file() {
    let server = Server::stand_in().dump_auth().start();
    create_app(&server);
    assert_eq!(server.admin("DUMP AUTH").rows, [[fs::read_to_string(server.auth_file()).unwrap()]]);
}

#[test]
fn a_lost_write_is_acknowledged() {
    let server = Server::stand_in().start();
    create_app(&server);
    server.lose_next_writes(1);
    server.admin("GRANT read ON 'lost' TO 'app'");
    server.admin("GRANT read ON 'kept' TO 'app'");
    assert_eq!(server.rules("app"), [Rule::allow("read", "kept")]);
}

#[test]
fn an_extra_action_is_granted_and_reloaded() {
    let server = Server::stand_in().extra_action("backup").start();
    create_app(&server);
    server.admin("GRANT backup ON * TO 'app'");
    server.admin("RELOAD AUTH");
    assert_eq!(server.rules("app"), [Rule::allow("backup", "*")]);
}

#[test]
fn a_lagging_node_gets_changes_late() {
    let cluster =
        Cluster::start_with(3, |earlier| Server::stand_in().auth(Cluster::accounts()).stale_reads(earlier.len()));
    create_app(&cluster.nodes[0]);
    for expected in [[true, false, false], [true, true, false], [true; 3]] {
        assert_eq!(Vec::from_iter(cluster.nodes.iter().map(|node| node.logs_in("app", PASSWORD))), expected);
        cluster.nodes.iter().for_each(|node| _ = node.admin("SHOW PERMISSIONS"));
    }
}
