//! Whether a plan may be applied, and what its retries may do.

use std::collections::HashSet;

use super::Progress;
use super::pass_log::PassLog;
use crate::diagnostic::{Code, Diagnostic};
use crate::manifest::Server;
use crate::manifest::kinds::{APPROVE, Mode};
use crate::plan::{Change, NodePlan};

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub enum Gate {
    /// Nothing is written, anywhere.
    #[default]
    Preview,
    Apply,
    /// Only the plan with this digest, and retries of its own changes.
    Expect(String),
}

/// The permission to apply a plan.
pub(super) struct Approval {
    /// The changes that somebody approved. `None` where nobody looked at them, so that a retry may do whatever is needed.
    changes: Option<HashSet<Change>>,
}

impl Gate {
    /// What a server's `mode` means to `watch` and the operator.
    pub fn of_server(server: Option<&Server>) -> Self {
        let Some(Server { manifest, .. }) = server else { return Self::Apply };
        match manifest.spec.mode.unwrap_or_default() {
            Mode::Enforce => Self::Apply,
            Mode::Observe => Self::Preview,
            Mode::Approve => Self::Expect(manifest.metadata.annotations.get(APPROVE).cloned().unwrap_or_default()),
        }
    }

    /// Decides on the published plan. The error is where the pass ends if the plan is not to be applied.
    pub(super) async fn approve(&self, log: &mut PassLog<'_>) -> Result<Approval, Progress> {
        let plan = &log.outcome().plan;
        let is_approved = match self {
            Self::Preview => return Err(Progress::Planned),
            // An empty plan needs no approval, so that credentials are still stored.
            _ if plan.is_empty() => true,
            Self::Expect(digest) if !plan.is_approved_by(digest) => false,
            Self::Apply | Self::Expect(_) => log.observer_approves().await,
        };
        if !is_approved {
            return Err(Progress::Unapproved);
        }
        let was_reviewed = *self != Self::Apply || log.has_asked_a_person();
        let planned = log.outcome().plan.nodes.iter().flat_map(|node| &node.changes);
        Ok(Approval { changes: was_reviewed.then(|| planned.cloned().collect()) })
    }
}

impl Approval {
    /// A retry must not do what nobody approved.
    pub fn check(&self, plans: &[NodePlan]) -> Result<(), Diagnostic> {
        let Some(approved) = &self.changes else { return Ok(()) };
        let Some(change) = plans.iter().flat_map(|plan| &plan.changes).find(|change| !approved.contains(*change))
        else {
            return Ok(());
        };
        let message =
            format!("the server changed meanwhile, and now needs `{change}`, which the approved plan does not have");
        Err(Diagnostic::error(Code::PlanChanged, message, "review the new plan"))
    }
}
