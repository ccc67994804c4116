//! Whether a plan may be applied, and what its retries may do.

use std::collections::HashSet;

use super::options::Gate;
use super::outcome::Progress;
use super::pass_log::PassLog;
use crate::diagnostic::{Code, Diagnostic};
use crate::plan::{Change, NodePlan};

/// The permission to apply a plan.
pub(super) struct Approval {
    /// The changes that somebody approved. `None` where nobody looked at them, so that a retry may do whatever is needed.
    changes: Option<HashSet<Change>>,
}

impl Gate {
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
