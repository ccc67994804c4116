//! A plan, and what became of it.

mod ci;
mod json;
mod sql;
mod text;
mod unified;

use serde::Serialize;

pub use self::ci::{as_diagnostics, markdown};
pub use self::json::json;
pub use self::sql::sql;
pub use self::text::{changes, result};
pub use self::unified::unified;
use super::style::count;
use crate::diagnostic::{Diagnostic, Diagnostics, with_store_failures_once};
use crate::plan::{Plan, Step};
use crate::reconcile::{ChangeStatus, Outcome};

/// Everything that a run has to say besides its changes, errors last.
pub fn all_diagnostics<'a>(diagnostics: &'a Diagnostics, outcome: &'a Outcome) -> Vec<&'a Diagnostic> {
    with_store_failures_once(diagnostics.sorted().into_iter().chain(&outcome.warnings).chain(&outcome.errors)).collect()
}

fn changes_done(outcome: &Outcome) -> usize {
    outcome.applied.iter().filter(|applied| applied.status == ChangeStatus::Done).count()
}

/// What an apply that reached its end did. A repair is no change to a user, and is named where it is all that was done.
fn work_done(outcome: &Outcome) -> String {
    match (changes_done(outcome), outcome.plan.chores().count()) {
        (0, repairs @ 1..) => format!("Made {}", count(repairs, "repair")),
        (changes, _) => format!("Applied {}", count(changes, "change")),
    }
}

/// A change that several nodes need counts once.
#[derive(Default, Serialize)]
pub struct Summary {
    pub creates: usize,
    pub passwords: usize,
    pub tokens: usize,
    pub salts: usize,
    pub grants: usize,
    pub revokes: usize,
    pub drops: usize,
    pub chores: usize,
}

impl Summary {
    pub fn of(plan: &Plan) -> Self {
        let mut summary = Self { chores: plan.chores().count(), ..Self::default() };
        for (change, _) in plan.changes() {
            *match change.step {
                Step::CreateUser => &mut summary.creates,
                Step::SetPassword | Step::LockPassword => &mut summary.passwords,
                Step::SetToken | Step::RevokeToken => &mut summary.tokens,
                Step::ResetSalt => &mut summary.salts,
                Step::Grant(_) => &mut summary.grants,
                Step::Revoke(_) => &mut summary.revokes,
                Step::DropUser => &mut summary.drops,
            } += 1;
        }
        summary
    }
}

impl std::fmt::Display for Summary {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let parts = [
            (self.creates, "user", "create"),
            (self.passwords, "password", "set"),
            (self.tokens, "token", "change"),
            (self.salts, "salt", "reset"),
            (self.grants, "rule", "add"),
            (self.revokes, "rule", "remove"),
            (self.drops, "user", "drop"),
            (self.chores, "repair", "make"),
        ];
        let parts = parts
            .into_iter()
            .filter(|(number, ..)| *number > 0)
            .map(|(number, noun, verb)| format!("{} to {verb}", count(number, noun)));
        f.write_str(&parts.collect::<Vec<_>>().join(", "))
    }
}
