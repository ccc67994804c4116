//! Two servers that share no auth data, with a distributed table on one over a table of the other.

use super::server::{Builder, Server};
use super::session::{Reply, SqlError};

/// The distributed table, on the front node.
pub const FRONT_TABLE: &str = "all_products";
/// The table behind it, on the remote node. A user needs `read` on each, where it lives.
pub const REMOTE_TABLE: &str = "products";

pub struct DistributedPair {
    pub front: Server,
    pub remote: Server,
}

impl DistributedPair {
    #[track_caller]
    pub fn new() -> Self {
        Self::start_with(Server::builder(), Server::builder())
    }

    #[track_caller]
    pub fn start_with(front: Builder, remote: Builder) -> Self {
        let remote = remote.tables(&[REMOTE_TABLE]).start();
        let front = front.distributed(FRONT_TABLE, &remote, REMOTE_TABLE).start();
        Self { front, remote }
    }

    pub fn nodes(&self) -> [&Server; 2] {
        [&self.front, &self.remote]
    }

    pub fn query(&self, user: &str, password: &str) -> Result<Reply, SqlError> {
        self.front.sql(user, password, &format!("SELECT id FROM {FRONT_TABLE}"))
    }
}
