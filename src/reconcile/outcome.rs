//! What a pass found and did.

use std::collections::BTreeSet;

use jiff::Timestamp;
use serde::Serialize;

use crate::access::{State, Username};
use crate::diagnostic::Diagnostic;
use crate::plan::{Change, Plan};

#[derive(Debug, Default)]
pub struct Outcome {
    pub progress: Progress,
    /// As first made, for the nodes that answered.
    pub plan: Plan,
    /// For each node of the plan, the state that it starts from.
    pub before: Vec<State>,
    pub applied: Vec<Applied>,
    /// The nodes that reloaded their auth file.
    pub reloaded: Vec<String>,
    /// Any error fails the run, however far it got.
    pub errors: Vec<Diagnostic>,
    pub warnings: Vec<Diagnostic>,
    pub undeclared: BTreeSet<Username>,
    pub nodes: Vec<NodeStatus>,
    /// When the next password or token is due.
    pub next_rotation: Option<Timestamp>,
}

/// How far a pass got.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
#[serde(rename_all = "camelCase")]
pub enum Progress {
    /// It stopped before there was a plan that could be applied. Nothing was changed.
    #[default]
    Refused,
    /// A preview.
    Planned,
    /// The plan is not the expected one, or the observer declined it. Nothing was changed.
    Unapproved,
    /// It stopped part-way.
    Failed,
    /// Each node that still answers was read back and needs nothing, users that were set aside apart.
    Converged,
}

#[derive(Clone, Debug, Serialize)]
pub struct Applied {
    #[serde(skip)]
    pub time: Timestamp,
    pub node: String,
    #[serde(flatten)]
    pub change: Change,
    #[serde(rename = "outcome")]
    pub status: ChangeStatus,
    /// Whether it undid somebody else's change. Only a pass that follows a converged one can tell.
    #[serde(skip)]
    pub corrects_drift: Option<bool>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "camelCase")]
pub enum ChangeStatus {
    Done,
    Failed,
    /// It was sent, and no answer came.
    Unknown,
    NotTried,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct NodeStatus {
    pub name: String,
    /// `None` for a node that could not be read.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub version: Option<String>,
    pub reachable: bool,
}

impl ChangeStatus {
    pub fn name(self) -> &'static str {
        match self {
            Self::Done => "done",
            Self::Failed => "failed",
            Self::Unknown => "unknown",
            Self::NotTried => "notTried",
        }
    }
}

impl Outcome {
    /// Whether every node now is as declared, for this user at least.
    pub fn has_settled(&self, user: &Username) -> bool {
        let pending = || self.plan.nodes.iter().any(|node| node.changes.iter().any(|change| change.user == *user));
        let reached = match self.progress {
            Progress::Converged => true,
            Progress::Planned | Progress::Unapproved => !pending(),
            Progress::Refused | Progress::Failed => false,
        };
        reached && self.errors.iter().all(|error| error.user.as_ref().is_some_and(|other| other != user))
    }
}
