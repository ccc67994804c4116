//! What deserves a warning when the auth file is written.

use crate::access::Action;
use crate::diagnostic::{Code, Diagnostic};
use crate::plan::{Change, Cluster, state_after};
use crate::reconcile::node_state::NodeState;

/// For a file that existed before, and so may belong to a server that is running.
pub(super) fn not_reloaded() -> Diagnostic {
    let message = "no server reloaded the file. One that is running overwrites it from memory when Buddy starts or a user is changed";
    let help = "if the server is running, run again with an `--endpoint` that answers, or use `watch`; if it is stopped, nothing is needed";
    Diagnostic::warning(Code::NotReloaded, message, help)
}

/// With authentication on, a node skips such a cluster when it starts.
pub(super) fn clusters_without_user(file: &NodeState, changes: &[Change]) -> Vec<Diagnostic> {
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
