//! What the operator writes under `status`. The doc comments are the CRDs' descriptions.

use jiff::Timestamp;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::cluster::Key;
use crate::diagnostic::{Diagnostic, Diagnostics, Severity};

const MAX_MESSAGE: usize = 2_000;

/// What the operator last found.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Status<Details> {
    /// The `metadata.generation` that this status describes.
    #[serde(default)]
    pub observed_generation: i64,
    /// One condition, `Ready`.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub conditions: Vec<Condition>,
    #[serde(flatten)]
    pub details: Details,
}

/// Whether the resource is as declared, and why not.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Condition {
    /// `Ready`.
    pub r#type: String,
    /// `True` or `False`.
    pub status: String,
    /// One word that scripts can rely on.
    pub reason: String,
    /// The cause, and how to mend it.
    pub message: String,
    /// The `metadata.generation` that this condition describes.
    pub observed_generation: i64,
    /// When `status` last changed.
    #[schemars(with = "String", extend("format" = "date-time"))]
    pub last_transition_time: Timestamp,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct NoDetails {}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct UserDetails {
    /// The accounts that this resource owns, and that go with it. There are two while `username` or `serverRef` changes.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub accounts: Vec<Owned>,
    /// The Secret that holds the credentials.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub secret_name: Option<String>,
}

/// An account that a resource owns.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Owned {
    /// The ManticoreServer that holds it.
    pub server: Key,
    /// Its name.
    pub username: String,
    /// True if the operator created it, and false if it was adopted.
    pub created: bool,
    /// Ties this entry to the server and to this resource, so that a tenant cannot write its own.
    pub seal: String,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct ServerDetails {
    /// The version of Manticore Search, or each version where the nodes differ.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub version: Option<String>,
    /// Each node that the last pass looked for.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub nodes: Vec<Node>,
    /// How many accounts ManticoreUsers manage.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub users: Option<usize>,
    /// How many accounts nothing declares or ignores.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub undeclared_count: Option<usize>,
    /// The first hundred of those.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub undeclared_users: Vec<String>,
    /// The changes that wait, in `Observe` or `Approve` mode.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub plan: Option<PendingPlan>,
    /// What deserves a look, and stops nothing.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub warnings: Vec<String>,
    /// Present while `resolveAll` finds fewer nodes than it once did.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub missing_nodes: Option<MissingNodes>,
}

/// One node.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Node {
    /// `host:port`.
    pub name: String,
    /// Whether it could be read.
    pub reachable: bool,
    /// Its version of Manticore Search.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub version: Option<String>,
    /// How many changes of the pending plan it needs.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub pending_changes: Option<usize>,
    /// What went wrong on it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub error: Option<String>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct PendingPlan {
    /// The value for the annotation `manticore-auth.dev/approve`.
    pub digest: String,
    /// How many changes of each kind it has.
    pub summary: String,
    /// The first 500 changes. One that only some nodes need names them.
    pub changes: Vec<String>,
    /// How many more there are.
    pub omitted: usize,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct MissingNodes {
    /// How many nodes there were.
    pub expected: usize,
    /// Since when there have been fewer.
    #[schemars(with = "String", extend("format" = "date-time"))]
    pub since: Timestamp,
    /// Accounts that were dropped meanwhile, and are dropped on a node that returns.
    pub dropped: Vec<String>,
}

/// What becomes the `Ready` condition.
#[derive(Clone, Debug, PartialEq)]
pub struct Verdict {
    pub is_ready: bool,
    pub reason: String,
    pub message: String,
}

impl Verdict {
    /// An account is on its way out, which is no fault.
    pub const MOVING: &str = "Progressing";
    pub const SERVER_NOT_READY: &str = "ServerNotReady";

    /// A server's trouble is told once, on the server, and not by each of its users.
    pub fn is_worth_an_event(&self) -> bool {
        !self.is_ready && ![Self::MOVING, Self::SERVER_NOT_READY].contains(&self.reason.as_str())
    }

    pub fn ready(reason: &str, message: &str) -> Self {
        Self { is_ready: true, ..Self::not_ready(reason, message) }
    }

    pub fn not_ready(reason: impl ToString, message: impl ToString) -> Self {
        let mut message = message.to_string();
        message.truncate(message.floor_char_boundary(MAX_MESSAGE));
        Self { is_ready: false, reason: reason.to_string(), message }
    }

    pub fn of_problem(problem: &Diagnostic) -> Self {
        Self::not_ready(problem.code, problem)
    }

    /// `None` where nothing is an error.
    pub fn of_diagnostics<'a>(reason: &str, diagnostics: impl IntoIterator<Item = &'a Diagnostic>) -> Option<Self> {
        let errors = diagnostics.into_iter().filter(|diagnostic| diagnostic.severity == Severity::Error);
        let lines: Vec<_> = errors.take(5).map(Diagnostic::to_string).collect();
        (!lines.is_empty()).then(|| Self::not_ready(reason, lines.join("\n")))
    }

    pub fn invalid(diagnostics: &Diagnostics) -> Option<Self> {
        Self::of_diagnostics("InvalidSpec", diagnostics.iter())
    }
}

impl<Details> Status<Details> {
    pub fn set(&mut self, verdict: &Verdict, generation: i64) {
        let status = if verdict.is_ready { "True" } else { "False" };
        let unchanged = self.conditions.iter().find(|condition| condition.status == status);
        let condition = Condition {
            r#type: "Ready".into(),
            status: status.into(),
            reason: verdict.reason.clone(),
            message: verdict.message.clone(),
            observed_generation: generation,
            last_transition_time: unchanged.map_or_else(this_second, |condition| condition.last_transition_time),
        };
        (self.observed_generation, self.conditions) = (generation, vec![condition]);
    }
}

pub fn this_second() -> Timestamp {
    Timestamp::from_second(Timestamp::now().as_second()).unwrap_or_default()
}
