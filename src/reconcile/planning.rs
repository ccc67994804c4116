//! Plans each node, and takes the plan through its gate.

use super::pass::{Halt, Pass};
use super::view::View;
use super::{Gate, Progress};
use crate::access::State;
use crate::diagnostic::{Code, Diagnostic};
use crate::plan::{self, Actual, Change, Draft, Intent, NodePlan, Transport};

impl Pass<'_> {
    pub(super) fn draft(&self, view: &View, transport: Transport) -> (Draft, Vec<Diagnostic>) {
        let (needs, problems) = self.needs_of(view, transport);
        (
            plan::draft(
                &self.desired,
                &Actual { state: &view.auth.state, needs: &needs, clusters: &view.clusters, transport },
            ),
            problems,
        )
    }

    /// One plan a view. A refusal on any of them refuses all, unless `isolate` can set its user aside.
    pub(super) fn plan_views(&mut self, views: &[&View], transport: Transport) -> Result<Vec<NodePlan>, Halt> {
        self.vet_credentials(views);
        loop {
            let drafts: Vec<_> = views.iter().map(|view| self.draft(view, transport)).collect();
            let mut again = false;
            for refusal in drafts.iter().flat_map(|(draft, _)| &draft.refusals) {
                if let Some(user) = refusal.user().filter(|_| self.options.isolate) {
                    again |=
                        self.desired.to_mut().users.insert(user.clone(), Intent::Untouched) != Some(Intent::Untouched);
                    self.wallet.get_mut(user).into_iter().for_each(|held| held.suspended = true);
                    self.error(refusal);
                }
            }
            if again {
                continue;
            }
            let mut nodes = Vec::new();
            for (view, (draft, problems)) in views.iter().zip(drafts) {
                self.blocked |= !draft.refusals.is_empty();
                draft.refusals.iter().map(Diagnostic::from).chain(problems).for_each(|problem| self.error(problem));
                draft.kept_rules.iter().for_each(|kept_rule| self.warn(kept_rule));
                self.outcome.undeclared.extend(draft.undeclared);
                nodes.push(NodePlan { node: view.name.clone(), changes: draft.changes, chore: None });
            }
            return if self.blocked { Err(Halt) } else { Ok(nodes) };
        }
    }

    pub(super) fn publish(&mut self, nodes: Vec<NodePlan>, before: Vec<State>) {
        (self.outcome.plan.nodes, self.outcome.before, self.outcome.progress) = (nodes, before, Progress::Planned);
    }

    /// Returns only if the published plan is to be applied.
    pub(super) async fn pass_gate(&mut self) -> Result<(), Halt> {
        let plan = &self.outcome.plan;
        let approved = match &self.options.gate {
            Gate::Preview => return Err(Halt),
            _ if plan.is_empty() => true,
            Gate::Expect(digest) if !digest.trim().eq_ignore_ascii_case(&plan.digest()) => false,
            Gate::Apply | Gate::Expect(_) => self.observer.approves(plan).await,
        };
        if self.options.gate != Gate::Apply || self.observer.has_asked() {
            self.approved = Some(plan.nodes.iter().flat_map(|node| node.changes.iter().cloned()).collect());
        }
        self.outcome.progress = if approved { Progress::Failed } else { Progress::Unapproved };
        if approved { Ok(()) } else { Err(Halt) }
    }

    /// A retry must not do what nobody approved.
    pub(super) fn check_approved(&mut self, nodes: &[NodePlan]) -> Result<(), Halt> {
        let is_new = |change: &&Change| self.approved.as_ref().is_some_and(|approved| !approved.contains(*change));
        let Some(change) = nodes.iter().flat_map(|node| &node.changes).find(is_new) else { return Ok(()) };
        let message =
            format!("the server changed meanwhile, and now needs `{change}`, which the approved plan does not have");
        Err(self.halt(Diagnostic::error(Code::PlanChanged, message, "review the new plan")))
    }
}
