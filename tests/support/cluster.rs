//! Servers in a replication cluster.

use super::accounts::{ADMIN, ADMIN_PASSWORD, AuthFile, Rule};
use super::eventually;
use super::server::{Builder, Server};
use super::stand_in::Group;

pub const CLUSTER: &str = "posts";
/// The cluster's replication user. It has only `replication` on [`CLUSTER`].
pub const REPLICATOR: &str = "replicator";
pub const REPLICATOR_PASSWORD: &str = "Replicator-pass-1";

pub struct Cluster {
    pub nodes: Vec<Server>,
}

impl Cluster {
    #[track_caller]
    pub fn new(size: usize) -> Self {
        Self::start_with(size, |_| Server::builder().auth(Self::accounts()))
    }

    /// The default accounts and [`REPLICATOR`], which every node's auth file must have.
    pub fn accounts() -> AuthFile {
        AuthFile::default().user(REPLICATOR, REPLICATOR_PASSWORD, [Rule::allow("replication", CLUSTER)])
    }

    /// `next` gets the nodes started so far, and describes the next one.
    #[track_caller]
    pub fn start_with(size: usize, mut next: impl FnMut(&[Server]) -> Builder) -> Self {
        let mut nodes = Vec::new();
        for id in 1..=size {
            // Left to themselves, two nodes on one machine can pick the same id, and the join is refused.
            nodes.push(next(&nodes).replicating().setting("server_id", &id.to_string()).start());
        }
        match nodes.iter().map(Server::node).collect::<Option<Vec<_>>>() {
            Some(stand_ins) => Group::form(CLUSTER, REPLICATOR, &stand_ins),
            None => form_over_sql(&nodes),
        }
        let cluster = Self { nodes };
        for node in &cluster.nodes {
            wait_until_synced(node, size);
        }
        cluster
    }

    pub fn endpoints(&self) -> Vec<String> {
        self.nodes.iter().map(|node| node.endpoint()).collect()
    }

    pub fn stop(&mut self, index: usize) {
        self.nodes[index].stop();
    }

    /// Starts a stopped node, and waits until it is back in the cluster.
    #[track_caller]
    pub fn start(&mut self, index: usize) {
        self.nodes[index].start();
        wait_until_synced(&self.nodes[index], 1);
    }
}

/// The value of `cluster_<name>_<variable>` in a node's `SHOW STATUS`.
#[track_caller]
pub fn status(node: &Server, variable: &str) -> Option<String> {
    let reply = node.admin(&format!("SHOW STATUS LIKE 'cluster_{CLUSTER}_{variable}'"));
    reply.rows.first().map(|row| row[1].clone())
}

fn form_over_sql(nodes: &[Server]) {
    let first = &nodes[0];
    let user = if first.has_auth() { format!("'{REPLICATOR}' AS user") } else { String::new() };
    first.admin(&format!("CREATE CLUSTER {CLUSTER} {user}"));
    for node in &nodes[1..] {
        wait_until_synced(first, 1);
        let join = format!("JOIN CLUSTER {CLUSTER} AT '{}' {user}", first.http_address);
        // The server gives its first request 200 ms, whatever its settings, which a busy machine can miss.
        eventually("the node joins", || match node.sql(ADMIN, ADMIN_PASSWORD, &join) {
            Err(error) if error.to_string().contains("timed out") => false,
            answer => answer.map(|_| true).unwrap(),
        });
    }
}

#[track_caller]
fn wait_until_synced(node: &Server, least_size: usize) {
    eventually("the node is in the cluster", || {
        let size = status(node, "size").and_then(|size| size.parse().ok());
        size >= Some(least_size) && status(node, "node_state").as_deref() == Some("synced")
    });
}
