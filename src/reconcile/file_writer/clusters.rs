//! Finds the replication clusters that a node would not rejoin with this auth file.

use crate::access::Action;
use crate::diagnostic::{Code, Diagnostic};
use crate::plan::{Change, Cluster, state_after};
use crate::reconcile::node_state::NodeState;

/// With authentication on, a node skips such a cluster when it starts.
pub(super) fn without_user(file: &NodeState, changes: &[Change]) -> Vec<Diagnostic> {
    if file.clusters.is_empty() {
        return Vec::new();
    }
    let after = state_after(&file.auth.state, changes);
    let warning = |Cluster { name, user, .. }: &Cluster| {
        let cause = match user {
            None => "has no replication user".to_owned(),
            Some(user) if after.get(user).is_some_and(|rules| rules.allows(&Action::Replication, name)) => return None,
            // Without authentication, the server stores whatever name its client logged in with.
            Some(user) => format!("replicates as `{user}`, who does not have `replication` on it"),
        };
        let help = format!(
            "declare a user with `replication` on `{name}`; while the node is stopped, make it the cluster's \"user\" in manticore.json"
        );
        let message = format!("cluster `{name}` {cause}, so with authentication on this node does not rejoin it");
        Some(Diagnostic::warning(Code::NoReplicationUser, message, help))
    };
    file.clusters.iter().filter_map(warning).collect()
}
