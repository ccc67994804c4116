//! What deserves a warning when changes go to running nodes as SQL.

use std::collections::{HashMap, HashSet};

use super::replication::replicates;
use crate::access::Username;
use crate::diagnostic::{Code, Diagnostic};
use crate::manticore::Node;
use crate::plan::{Change, NodePlan, Step};
use crate::reconcile::connections::Connections;
use crate::reconcile::{ChangeStatus, Outcome};

/// `plans` has one plan for each open connection.
pub(super) fn before_applying(
    connections: &Connections,
    plans: &[NodePlan],
    is_encrypted: bool,
    is_preview: bool,
) -> Vec<Diagnostic> {
    let with_plans = connections.open.iter().zip(plans);
    let mut warnings: Vec<_> = with_plans
        .filter_map(|(connection, plan)| unencrypted_secrets(&connection.node, &plan.changes, is_encrypted))
        .collect();
    let planned = || plans.iter().flat_map(|plan| plan.changes.iter().map(|change| (plan.node.as_str(), change)));
    let clusters = connections.open.iter().flat_map(|connection| &connection.state.clusters);
    let listed = connections.statuses.len();
    match clusters.max_by_key(|cluster| cluster.size) {
        None if is_preview => warnings.extend(created_on_several(planned()).map(|users| {
            salts_differ(format!(
                "unless these nodes replicate, {users} gets a different salt on each, and a distributed query or a JOIN CLUSTER as that user fails"
            ))
        })),
        Some(cluster) if cluster.size > Some(listed) && planned().any(|(_, change)| !replicates(&change.step)) => {
            let message = format!(
                "cluster `{}` has more nodes than the {listed} listed, and on those the old password goes on working",
                cluster.name
            );
            let help = "list every node in `endpoints`, or use `resolveAll`";
            warnings.push(Diagnostic::warning(Code::NodesUnlisted, message, help));
        }
        _ => {}
    }
    warnings
}

/// A user that had to be created on several nodes shows that they do not replicate.
pub(super) fn after_applying(outcome: &Outcome) -> Option<Diagnostic> {
    let done = outcome.applied.iter().filter(|applied| applied.status == ChangeStatus::Done);
    let users = created_on_several(done.map(|applied| (applied.node.as_str(), &applied.change)))?;
    Some(salts_differ(format!(
        "{users} now has a different salt on each node, so a distributed query or a JOIN CLUSTER as that user fails with `GCM authentication failed`"
    )))
}

fn salts_differ(message: String) -> Diagnostic {
    let help = "if they serve distributed tables or are to form a cluster, run `apply --auth-file PATH --reset-salts` on each node";
    Diagnostic::warning(Code::SaltsDiffer, message, help).with_operator_help(
        "if they serve distributed tables or are to form a cluster, write each node's auth file with a watcher instead",
    )
}

fn unencrypted_secrets(node: &Node, changes: &[Change], is_encrypted: bool) -> Option<Diagnostic> {
    let has_secret = changes.iter().any(|change| change.step.carries_secret());
    (has_secret && !is_encrypted && !node.is_loopback()).then(|| {
        let message = "passwords or tokens cross the network unencrypted";
        Diagnostic::warning(Code::Unencrypted, message, "set `tls` in the ManticoreServer, or pass `--tls`")
            .with_operator_help("set `tls` in the ManticoreServer")
            .on_node(&node.name)
    })
}

/// Names the users that are created on more than one node.
fn created_on_several<'a>(changes: impl Iterator<Item = (&'a str, &'a Change)>) -> Option<String> {
    let mut nodes: HashMap<&Username, HashSet<&str>> = HashMap::new();
    for (node, change) in changes.filter(|(_, change)| change.step == Step::CreateUser) {
        nodes.entry(&change.user).or_default().insert(node);
    }
    nodes.retain(|_, nodes| nodes.len() > 1);
    let first = nodes.keys().min()?;
    Some(if nodes.len() == 1 {
        format!("user `{first}`")
    } else {
        format!("user `{first}`, like {} more,", nodes.len() - 1)
    })
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    #[tokio::test]
    async fn only_secrets_that_would_cross_a_network_in_clear_are_warned_about() {
        for (address, step, is_encrypted, warns) in [
            ("192.0.2.1", Step::CreateUser, false, true),
            ("192.0.2.1", Step::SetPassword, false, true),
            ("192.0.2.1", Step::SetToken, false, true),
            ("192.0.2.1", Step::SetPassword, true, false),
            ("192.0.2.1", Step::DropUser, false, false),
            ("127.0.0.2", Step::SetPassword, false, false),
            ("::1", Step::SetPassword, false, false),
        ] {
            // An address is only parsed. Nothing is sent to it.
            let nodes = Node::look_up(address.into(), address, 9306, false, Duration::from_secs(60)).await.unwrap();
            let change = Change::new(&Username::new("app").unwrap(), step, None);
            assert_eq!(unencrypted_secrets(&nodes[0], &[change], is_encrypted).is_some(), warns, "{address}");
        }
    }
}
