//! For a terminal.

use super::{Summary, changes_done, work_done};
use crate::access::printable;
use crate::diagnostic::some_of;
use crate::plan::{Change, Plan, Step};
use crate::reconcile::{ChangeStatus, Outcome, Progress};
use crate::render::style::{ADDED, CHANGED, FAINT, REMOVED, STRONG, count, paint};

/// What all nodes need, once; then what each needs besides. Empty for an empty plan.
pub fn changes(plan: &Plan) -> String {
    if plan.is_empty() {
        return String::new();
    }
    let all = plan.changes();
    let mut text = by_user(all.iter().filter(|(_, nodes)| nodes.is_none()).map(|(change, _)| *change), "");
    let partial: std::collections::HashSet<_> =
        all.iter().filter(|(_, nodes)| nodes.is_some()).map(|(change, _)| *change).collect();
    for node in &plan.nodes {
        let mut own = by_user(node.changes.iter().filter(|change| partial.contains(change)), "  ");
        if let Some(chore) = node.chore {
            own += &format!("  {}\n", paint(CHANGED, format!("~ {chore}")));
        }
        if !own.is_empty() {
            text += &format!("{}\n{own}", paint(STRONG, format!("On {}:", printable(&node.node))));
        }
    }
    let nodes = some_of(plan.nodes.iter().map(|node| printable(&node.node)), 5);
    format!(
        "{text}\n{} {}.\nDigest: {}\n",
        paint(STRONG, format!("Plan for {nodes}:")),
        Summary::of(plan),
        plan.digest()
    )
}

fn by_user<'a>(changes: impl Iterator<Item = &'a Change>, indent: &str) -> String {
    let mut text = String::new();
    let mut user = None;
    for change in changes {
        if user.replace(&change.user) != Some(&change.user) {
            text += &format!("{indent}{}\n", paint(STRONG, &change.user));
        }
        let line = match &change.step {
            Step::Grant(rule) => paint(ADDED, format!("+ {rule}")),
            Step::Revoke(rule) => paint(REMOVED, format!("- {rule}")),
            step @ Step::CreateUser => paint(ADDED, format!("+ {step}")),
            step @ Step::DropUser => paint(REMOVED.bold(), format!("- {step}")),
            step => paint(CHANGED, format!("~ {step}")),
        };
        let cause = change.cause.map(|cause| paint(FAINT, format!(" ({cause})"))).unwrap_or_default();
        text += &format!("{indent}  {line}{cause}\n");
    }
    text
}

/// What follows the plan: undeclared users, and how an apply ended.
pub fn result(outcome: &Outcome) -> String {
    let mut text = String::new();
    if !outcome.undeclared.is_empty() && outcome.progress != Progress::Refused {
        text += &format!("Not declared, and left alone: {}\n", some_of(&outcome.undeclared, 20));
    }
    let reloaded =
        if outcome.reloaded.is_empty() { String::new() } else { format!(" Reloaded {}.", outcome.reloaded.join(", ")) };
    let made = work_done(outcome);
    let ending = match outcome.progress {
        Progress::Refused | Progress::Unapproved => "Nothing was changed.".to_owned(),
        Progress::Planned | Progress::Converged if outcome.plan.is_empty() && outcome.errors.is_empty() => {
            "No changes.".to_owned()
        }
        Progress::Planned | Progress::Converged if outcome.plan.is_empty() => "No changes can be made.".to_owned(),
        Progress::Planned => return text,
        Progress::Converged if outcome.errors.is_empty() => paint(ADDED, format!("{made}.{reloaded}")),
        Progress::Converged => paint(CHANGED, format!("{made}, with errors.{reloaded}")),
        Progress::Failed => {
            for applied in &outcome.applied {
                let status = match applied.status {
                    ChangeStatus::Done => paint(ADDED, "done     "),
                    ChangeStatus::Failed => paint(REMOVED, "failed   "),
                    ChangeStatus::Unknown => paint(CHANGED, "no answer"),
                    ChangeStatus::NotTried => paint(FAINT, "not tried"),
                };
                text += &format!("{status}  {}  {}\n", printable(&applied.node), applied.change);
            }
            paint(REMOVED, format!("Stopped after {}.", count(changes_done(outcome), "change")))
        }
    };
    text + &ending + "\n"
}
