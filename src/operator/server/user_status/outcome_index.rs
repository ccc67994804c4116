//! The outcome of a pass, arranged for looking up one user at a time.

use std::collections::{HashMap, HashSet};

use crate::access::Username;
use crate::diagnostic::{Code, Diagnostic};
use crate::operator::server::admission::Decision;
use crate::operator::server::server_status::pending_plan;
use crate::plan::Step;
use crate::reconcile::Outcome;

/// Whatever is about a user's `<username>_alt` is filed under its username.
pub(super) struct OutcomeIndex<'a> {
    /// The first of each for every user.
    pub errors: HashMap<&'a Username, &'a Diagnostic>,
    pub pending_steps: HashMap<&'a Username, &'a Step>,
    warnings: HashMap<(&'a Username, Code), &'a Diagnostic>,
    pub overdue: HashSet<&'a Username>,
    pub unheld_passwords: HashSet<&'a Username>,
    /// The users that some node had when the pass began.
    pub existing: HashSet<&'a Username>,
}

impl<'a> OutcomeIndex<'a> {
    pub fn new(outcome: &'a Outcome, decisions: &'a [Decision]) -> Self {
        let alternates: HashMap<Username, &Username> = decisions.iter().flat_map(Decision::alternates).collect();
        let user_of = |account: &'a Username| alternates.get(account).copied().unwrap_or(account);
        let by_user = |diagnostic: &'a Diagnostic| Some((user_of(diagnostic.user.as_ref()?), diagnostic));
        let pending = pending_plan(outcome).into_iter().flat_map(|plan| &plan.nodes).flat_map(|node| &node.changes);
        let warnings = outcome.warnings.iter().rev().filter_map(by_user);
        // Of several entries with one key the last stays, so the lists are reversed.
        Self {
            errors: outcome.errors.iter().rev().filter_map(by_user).collect(),
            pending_steps: pending.rev().map(|change| (user_of(&change.user), &change.step)).collect(),
            warnings: warnings.map(|(user, warning)| ((user, warning.code), warning)).collect(),
            overdue: outcome.overdue.iter().map(user_of).collect(),
            unheld_passwords: outcome.unheld_passwords.iter().map(user_of).collect(),
            existing: outcome.before.iter().flat_map(|state| state.keys()).map(user_of).collect(),
        }
    }

    pub fn warning<'b>(&'b self, username: &'b Username, code: Code) -> Option<&'b Diagnostic> {
        self.warnings.get(&(username, code)).copied()
    }
}
