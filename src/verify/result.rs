//! What a run of `verify` found, and what it could not check.

use serde::Serialize;

use super::Exposure;
use crate::access::Username;
use crate::diagnostic::{Code, Diagnostic, Severity};
use crate::reconcile::NodeStatus;

#[derive(Default)]
pub struct Verification {
    pub server: String,
    pub nodes: Vec<NodeStatus>,
    /// The nodes on which the check came to its end.
    pub node_count: usize,
    /// The users whose passwords we hold.
    pub user_count: usize,
    pub table_count: usize,
    pub findings: Vec<Diagnostic>,
    /// How many findings `--ignore` took out.
    pub ignored: usize,
    pub differences: Vec<UserDifference>,
    pub exposures: Vec<Exposure>,
    pub unchecked: Vec<Unchecked>,
    /// About the run itself, such as a node that is down.
    pub problems: Vec<Diagnostic>,
}

/// How one user's access on one node differs from the manifests.
#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub struct UserDifference {
    pub node: String,
    pub user: Username,
    pub should_log_in: bool,
    pub logs_in: bool,
    pub extra_tables: Vec<String>,
    pub missing_tables: Vec<String>,
}

#[derive(Serialize)]
pub struct Unchecked {
    pub reason: Reason,
    pub detail: String,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub users: Vec<Username>,
    /// The finding that was not looked for.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub check: Option<Code>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub node: Option<String>,
}

#[derive(Clone, Copy, Serialize)]
#[serde(rename_all = "camelCase")]
pub enum Reason {
    NoPassword,
    Undeclared,
    GapNotTried,
}

impl Verification {
    pub fn ignore(&mut self, codes: &[Code]) {
        self.ignored += self.findings.extract_if(.., |finding| codes.contains(&finding.code)).count();
        self.exposures.retain(|exposure| !codes.contains(&exposure.code));
        if codes.contains(&Code::AccessDiffers) {
            self.differences.clear();
        }
    }

    pub fn has_checked_a_node(&self) -> bool {
        self.node_count > 0
    }

    pub fn has_failed(&self) -> bool {
        self.problems.iter().any(|problem| problem.severity == Severity::Error)
    }

    /// Notes are left out: an allow on a table that is yet to be created harms nobody.
    pub fn warning_count(&self) -> usize {
        self.findings.iter().filter(|finding| finding.severity != Severity::Note).count()
    }
}
