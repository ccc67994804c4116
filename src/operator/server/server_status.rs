//! What a pass says in its server's status.

use std::collections::BTreeSet;
use std::fmt::Display;
use std::sync::Arc;

use super::admission::Inputs;
use crate::access::{Username, printable};
use crate::diagnostic::{Code, Diagnostic, some_of};
use crate::manifest::kinds::{APPROVE, Mode, ServerSpec};
use crate::operator::resource::{
    ConditionType, NodeDetails, Object, PendingPlan, Readiness, Reason, ServerDetails, Status, operator_text,
};
use crate::plan::{Change, Plan};
use crate::reconcile::{Job, NodeStatus, Outcome, Progress, UsedApproval};
use crate::render::plan::Summary;

// An object must fit etcd's limit of 1.5 MB.
const MAX_CHANGES: usize = 500;
const MAX_NAMES: usize = 100;
const MAX_WARNINGS: usize = 20;
const MAX_NAMES_IN_MESSAGE: usize = 5;

pub struct ServerUpdate {
    pub server: Arc<Object<ServerSpec>>,
    pub readiness: Readiness,
    pub details: ServerDetails,
    /// The message of each of these conditions, while it is true.
    overdue: Option<String>,
    contested: Option<String>,
    overlap: Option<String>,
    unlisted: Option<String>,
}

impl ServerUpdate {
    pub fn new(inputs: Inputs, job: &Job, outcome: &Outcome, approval: &UsedApproval) -> Self {
        let Inputs { snapshot, server_object: object, config, peers, .. } = inputs;
        let plan = pending_plan(outcome);
        let error = outcome.errors.iter().find(|error| error.user.is_none());
        let readiness = config.problem.clone().or(error.map(Readiness::of_diagnostic)).unwrap_or_else(|| match plan {
            Some(plan) => held_back_by_mode(&object.spec, &format!("{}; see `status.plan`", Summary::of(plan))),
            None => Readiness::new(Reason::InSync, "every node is as declared, apart from users that are not ready"),
        });

        let overdue = list(&outcome.overdue, |name| format!("`{name}`")).map(|names| {
            format!("access that should have ended may still work for {names}; the `Ready` condition here, or that of the user, says why")
        });
        let contested = list(&outcome.contested, |name| format!("`{name}`")).map(|names| {
            format!("something else keeps undoing the operator's changes to {names}; find it in the server's auth log, and give each owner its own users with `manageUsers`")
        });
        let overlap = list(&peers.overlaps, |(name, peer)| format!("`{name}` (ManticoreServer {peer})")).map(|names| {
            format!("another ManticoreServer on the same node also has a user for {names}; only one of each pair is applied, so remove or rename the other")
        });
        let unlisted = snapshot.unlisted.values().next().map(|cause| {
            let name = |name: &String| if name.is_empty() { "any namespace".to_owned() } else { format!("namespace `{}`", printable(name)) };
            let names = some_of(snapshot.unlisted.keys().map(name), MAX_NAMES_IN_MESSAGE);
            format!("the operator cannot list {names}, so changes there are not seen and nothing is pruned: {cause}; restore its RoleBinding, or remove it from the chart's `watchNamespaces`")
        });
        let lasting = outcome.warnings.iter().filter(|warning| is_lasting(warning) && warning.code != Code::Contested);
        let versions: BTreeSet<_> = outcome.nodes.iter().filter_map(|node| node.version.as_deref()).collect();
        let names = |users: &BTreeSet<Username>| users.iter().take(MAX_NAMES).map(ToString::to_string).collect();
        let mut details = ServerDetails {
            version: (!versions.is_empty()).then(|| Vec::from_iter(versions).join(", ")),
            nodes: outcome.nodes.iter().map(|status| node(status, outcome)).collect(),
            users: Some(job.desired.users.values().filter(|intent| intent.is_kept()).count() + snapshot.left_out.len()),
            undeclared_count: (outcome.progress != Progress::Refused).then_some(outcome.undeclared.len()),
            undeclared_users: names(&outcome.undeclared),
            overdue_users: names(&outcome.overdue),
            contested_users: names(&outcome.contested),
            shared_with: snapshot.peers_on_same_node().map(|peer| peer.server.key.clone()).collect(),
            plan: plan.map(|plan| describe(plan, approval)),
            used_approval: approval.0.clone(),
            warnings: overlap.iter().cloned().chain(lasting.take(MAX_WARNINGS).map(operator_text)).collect(),
            missing_nodes: None,
        };
        if !config.can_connect {
            // The number of nodes must outlast a restart, for `missingNodes`.
            let unread = |node: &NodeDetails| NodeDetails {
                reachable: false,
                pending_changes: None,
                error: None,
                ..node.clone()
            };
            details.nodes = object.status.details.nodes.iter().map(unread).collect();
        }
        Self { server: Arc::clone(object), readiness, details, overdue, contested, overlap, unlisted }
    }

    /// Sets everything but the readiness.
    pub fn apply_to(&self, status: &mut Status<ServerDetails>) {
        status.details.clone_from(&self.details);
        for (condition, reason, message) in [
            (ConditionType::Overdue, Reason::AccessOverdue, &self.overdue),
            (ConditionType::Contested, Reason::Pass(Code::Contested), &self.contested),
            (ConditionType::Overlap, Reason::UsernameConflict, &self.overlap),
            (ConditionType::NamespaceNotListed, Reason::NamespaceNotListed, &self.unlisted),
        ] {
            status.set_while_true(condition, message.as_ref().map(|message| (reason, message)), self.server.generation);
        }
    }
}

/// The plan, if the server's mode keeps it from being applied.
pub fn pending_plan(outcome: &Outcome) -> Option<&Plan> {
    let is_held_back = matches!(outcome.progress, Progress::Planned | Progress::Unapproved);
    Some(&outcome.plan).filter(|plan| is_held_back && !plan.is_empty())
}

pub fn held_back_by_mode(server: &ServerSpec, changes: &str) -> Readiness {
    match server.mode {
        Some(Mode::Observe) => {
            Readiness::new(Reason::OutOfSync, format!("the server's mode is `Observe`, and it needs: {changes}"))
        }
        _ => Readiness::new(
            Reason::AwaitingApproval,
            format!("the plan waits for its digest in the server's annotation `{APPROVE}`: {changes}"),
        ),
    }
}

/// Whether every pass repeats the warning, so that it belongs in a status. The others come with a change, and are Events.
pub fn is_lasting(warning: &Diagnostic) -> bool {
    matches!(warning.code, Code::OldServer | Code::RuleKept | Code::StillLogsIn | Code::Contested)
}

/// The first few items, and how many more there are. `None` if there is none.
fn list<T, Text: Display>(items: &BTreeSet<T>, describe: impl Fn(&T) -> Text) -> Option<String> {
    (!items.is_empty()).then(|| some_of(items.iter().map(describe), MAX_NAMES_IN_MESSAGE))
}

fn node(status: &NodeStatus, outcome: &Outcome) -> NodeDetails {
    let planned = pending_plan(outcome).and_then(|plan| plan.nodes.iter().find(|node| node.node == status.name));
    let error = outcome.errors.iter().find(|error| error.user.is_none() && error.node.as_ref() == Some(&status.name));
    NodeDetails {
        name: status.name.clone(),
        reachable: status.reachable,
        version: status.version.clone(),
        pending_changes: planned.map(|node| node.changes.len()),
        error: error.map(|error| error.message.clone()),
    }
}

fn describe(plan: &Plan, approval: &UsedApproval) -> PendingPlan {
    let line = |(change, nodes): &(&Change, Option<Vec<&str>>)| {
        let cause = change.cause.map(|cause| format!(" ({cause})")).unwrap_or_default();
        let place = nodes.as_ref().map(|nodes| format!(", on {}", nodes.join(", "))).unwrap_or_default();
        format!("{change}{cause}{place}")
    };
    let changes = plan.changes();
    PendingPlan {
        digest: approval.value_for(plan),
        summary: Summary::of(plan).to_string(),
        changes: changes.iter().take(MAX_CHANGES).map(line).collect(),
        omitted: changes.len().saturating_sub(MAX_CHANGES),
    }
}
