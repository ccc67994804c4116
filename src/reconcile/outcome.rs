//! What a pass found and did.

use std::collections::{BTreeMap, BTreeSet};

use jiff::Timestamp;
use serde::Serialize;

use crate::access::{State, Username};
use crate::diagnostic::{Code, Diagnostic};
use crate::plan::{Change, Plan, Urgency};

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
    /// Declared users whose accounts have a password that we do not hold.
    pub unheld_passwords: BTreeSet<Username>,
    /// Under `isolate`: the users that have, or may have, access that should have ended.
    pub overdue: BTreeSet<Username>,
    /// Under `isolate`: the users for which the same change has been undone again and again.
    pub contested: BTreeSet<Username>,
    /// Under `isolate`, by the username in its manifest: the users whose changes were left to the next pass, which the
    /// driver must begin at once.
    pub deferred: BTreeSet<Username>,
    /// Those of them that the pass did not begin on, each with how urgent its changes are.
    pub waiting: BTreeMap<Username, Urgency>,
    /// The check of all passwords has stopped early. The driver must begin the next pass at once, which goes on with it.
    pub has_unchecked_passwords: bool,
    /// The accounts whose password that check found changed. The job may have left some of them out.
    pub changed_passwords: BTreeSet<Username>,
    pub nodes: Vec<NodeStatus>,
    /// When a rotation next starts or an overlap next ends, so that a pass must run.
    pub next_rotation: Option<Timestamp>,
    /// By the username in its manifest: when each user's next scheduled rotation starts.
    pub next_rotations: BTreeMap<Username, Timestamp>,
    /// Under `isolate`: the users that are `waiting`, and those whose credentials need no further pass.
    pub settled: Vec<SettledUser>,
}

/// A user that a pass may leave out.
#[derive(Clone, Debug)]
pub struct SettledUser {
    pub username: Username,
    pub has_alternate: bool,
    /// When it next needs a pass.
    pub deadline: Option<Timestamp>,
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
    /// Each node that still answers was read back and needs nothing, apart from changes that were held back or deferred.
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

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, strum::IntoStaticStr, strum::VariantNames)]
#[serde(rename_all = "camelCase")]
#[strum(serialize_all = "camelCase")]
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

impl SettledUser {
    pub fn accounts(&self) -> impl Iterator<Item = Username> {
        [self.username.clone()].into_iter().chain(self.has_alternate.then(|| self.username.alternate()))
    }
}

impl ChangeStatus {
    pub fn name(self) -> &'static str {
        self.into()
    }
}

impl Outcome {
    /// The first error that may concern every user, such as a node that is down.
    /// A guard that held back only some changes is none.
    pub fn server_failure(&self) -> Option<&Diagnostic> {
        let has_plan = self.progress != Progress::Refused;
        self.errors.iter().find(|error| error.user.is_none() && !(has_plan && error.code == Code::PlanRefused))
    }

    /// Whether every node was read back and needs nothing, apart from changes that were held back.
    pub fn has_converged(&self) -> bool {
        self.progress == Progress::Converged && self.server_failure().is_none()
    }

    /// Whether every node now is as declared, for this user at least.
    pub fn has_settled(&self, user: &Username) -> bool {
        let pending = || self.plan.nodes.iter().any(|node| node.changes.iter().any(|change| change.user == *user));
        let reached = match self.progress {
            Progress::Converged => true,
            Progress::Planned | Progress::Unapproved => !pending(),
            Progress::Refused | Progress::Failed => false,
        };
        reached
            && self.server_failure().is_none()
            && !self.overdue.contains(user)
            && !self.deferred.contains(user)
            && self.errors.iter().all(|error| error.user.as_ref() != Some(user))
    }
}
