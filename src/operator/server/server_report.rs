//! What a pass says in its server's status.

use std::collections::BTreeSet;
use std::sync::Arc;

use crate::diagnostic::{Code, Diagnostic};
use crate::manifest::kinds::{APPROVE, Mode, ServerSpec};
use crate::operator::cluster::Object;
use crate::operator::status::{MissingNodes, Node, PendingPlan, ServerDetails, Verdict};
use crate::plan::{Change, Plan};
use crate::reconcile::{NodeStatus, Outcome, Progress};
use crate::report::plan::Summary;

/// An object must fit etcd's limit of 1.5 MB.
const MAX_CHANGES: usize = 500;
const MAX_NAMES: usize = 100;
const MAX_WARNINGS: usize = 20;

pub struct ServerReport {
    pub server: Arc<Object<ServerSpec>>,
    pub verdict: Verdict,
    pub details: ServerDetails,
}

impl ServerReport {
    /// Without a pass, what was known of the nodes stays.
    pub fn unusable(server: &Arc<Object<ServerSpec>>, verdict: Verdict) -> Self {
        let details = ServerDetails { plan: None, ..server.status.details.clone() };
        Self { server: Arc::clone(server), verdict, details }
    }

    pub fn of(
        server: Arc<Object<ServerSpec>>,
        outcome: &Outcome,
        users: usize,
        mut warnings: Vec<String>,
        missing_nodes: Option<MissingNodes>,
    ) -> Self {
        let plan = pending(outcome);
        let verdict = match (failure(outcome), plan) {
            (Some(problem), _) => Verdict::of_problem(problem),
            (None, Some(plan)) => waiting(&server.spec, &format!("{}; see `status.plan`", Summary::of(plan))),
            (None, None) => Verdict::ready("InSync", "every node is as declared, apart from users that are not ready"),
        };
        let versions: BTreeSet<_> = outcome.nodes.iter().filter_map(|node| node.version.as_deref()).collect();
        warnings.extend(
            outcome.warnings.iter().filter(|warning| lasts(warning)).take(MAX_WARNINGS).map(Diagnostic::to_string),
        );
        let details = ServerDetails {
            version: (!versions.is_empty()).then(|| Vec::from_iter(versions).join(", ")),
            nodes: outcome.nodes.iter().map(|status| node(status, outcome)).collect(),
            users: Some(users),
            undeclared_count: (outcome.progress != Progress::Refused).then_some(outcome.undeclared.len()),
            undeclared_users: outcome.undeclared.iter().take(MAX_NAMES).map(ToString::to_string).collect(),
            plan: plan.map(describe),
            warnings,
            missing_nodes,
        };
        Self { server, verdict, details }
    }
}

/// The first error that is not one user's alone.
pub fn failure(outcome: &Outcome) -> Option<&Diagnostic> {
    outcome.errors.iter().find(|error| error.user.is_none())
}

pub fn pending(outcome: &Outcome) -> Option<&Plan> {
    Some(&outcome.plan)
        .filter(|plan| matches!(outcome.progress, Progress::Planned | Progress::Unapproved) && !plan.is_empty())
}

/// The verdict where `changes` are planned and the mode keeps them from being made.
pub fn waiting(server: &ServerSpec, changes: &str) -> Verdict {
    match server.mode {
        Some(Mode::Observe) => {
            Verdict::not_ready("OutOfSync", format!("the server's mode is `Observe`, and it needs: {changes}"))
        }
        _ => Verdict::not_ready(
            "AwaitingApproval",
            format!("the plan waits for its digest in the server's annotation `{APPROVE}`: {changes}"),
        ),
    }
}

/// Whether each pass gives the warning. The others come only with a change, and are Events.
pub fn lasts(warning: &Diagnostic) -> bool {
    matches!(warning.code, Code::OldServer | Code::RuleKept)
}

fn node(status: &NodeStatus, outcome: &Outcome) -> Node {
    let planned = pending(outcome).and_then(|plan| plan.nodes.iter().find(|node| node.node == status.name));
    let error = outcome.errors.iter().find(|error| error.user.is_none() && error.node.as_ref() == Some(&status.name));
    Node {
        name: status.name.clone(),
        reachable: status.reachable,
        version: status.version.clone(),
        pending_changes: planned.map(|node| node.changes.len()),
        error: error.map(|error| error.message.clone()),
    }
}

fn describe(plan: &Plan) -> PendingPlan {
    let line = |(change, nodes): &(&Change, Option<Vec<&str>>)| {
        let cause = change.cause.map(|cause| format!(" ({cause})")).unwrap_or_default();
        let place = nodes.as_ref().map(|nodes| format!(", on {}", nodes.join(", "))).unwrap_or_default();
        format!("{change}{cause}{place}")
    };
    let changes = plan.changes();
    PendingPlan {
        digest: plan.digest(),
        summary: Summary::of(plan).to_string(),
        changes: changes.iter().take(MAX_CHANGES).map(line).collect(),
        omitted: changes.len().saturating_sub(MAX_CHANGES),
    }
}
