//! For programs.

use serde::Serialize;

use super::{Summary, all_diagnostics};
use crate::access::Username;
use crate::diagnostic::{Diagnostic, Diagnostics};
use crate::plan::{Change, Chore};
use crate::reconcile::{Applied, NodeStatus, Outcome, Progress};
use crate::render::json::document;

#[derive(Serialize)]
struct PlanJson<'a> {
    ok: bool,
    progress: Progress,
    server: &'a str,
    #[serde(skip_serializing_if = "Option::is_none")]
    namespace: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    digest: Option<String>,
    summary: Summary,
    changes: Vec<Planned<'a>>,
    chores: Vec<NodeChore<'a>>,
    undeclared: Vec<&'a Username>,
    nodes: &'a [NodeStatus],
    applied: &'a [Applied],
    reloaded: &'a [String],
    #[serde(rename = "findings")]
    diagnostics: Vec<&'a Diagnostic>,
}

#[derive(Serialize)]
struct Planned<'a> {
    #[serde(flatten)]
    change: &'a Change,
    /// Left out where every node needs the change.
    #[serde(skip_serializing_if = "Option::is_none")]
    nodes: Option<Vec<&'a str>>,
}

#[derive(Serialize)]
struct NodeChore<'a> {
    node: &'a str,
    #[serde(rename = "type")]
    chore: Chore,
}

pub fn json(diagnostics: &Diagnostics, outcome: &Outcome) -> String {
    let plan = &outcome.plan;
    document(PlanJson {
        ok: !diagnostics.has_errors() && outcome.errors.is_empty(),
        progress: outcome.progress,
        server: &plan.server,
        namespace: plan.namespace.as_deref(),
        digest: (outcome.progress != Progress::Refused).then(|| plan.digest()),
        summary: Summary::of(plan),
        changes: plan.changes().into_iter().map(|(change, nodes)| Planned { change, nodes }).collect(),
        chores: plan.chores().map(|(node, chore)| NodeChore { node, chore }).collect(),
        undeclared: outcome.undeclared.iter().collect(),
        nodes: &outcome.nodes,
        applied: &outcome.applied,
        reloaded: &outcome.reloaded,
        diagnostics: all_diagnostics(diagnostics, outcome),
    })
}
