//! For a pull request or a job's summary.

use super::{Summary, all_diagnostics, changes_done, work_done};
use crate::diagnostic::{Code, Diagnostics, Severity, some_of};
use crate::plan::{Change, Step};
use crate::reconcile::{Job, Outcome, Progress};
use crate::render::markdown::{Page, code, prose};
use crate::render::style::count;

pub fn markdown(diagnostics: &Diagnostics, outcome: &Outcome) -> String {
    let plan = &outcome.plan;
    let mut page = Page::new("Manticore plan");
    let headline = match outcome.progress {
        Progress::Refused => "There is no plan. Nothing was changed.".to_owned(),
        _ if plan.is_empty() && outcome.errors.is_empty() => "No changes.".to_owned(),
        _ if plan.is_empty() => "No changes can be made.".to_owned(),
        Progress::Planned => format!("{}.", Summary::of(plan)),
        Progress::Unapproved => "The plan was not approved. Nothing was changed.".to_owned(),
        Progress::Failed => format!("Stopped after {}.", count(changes_done(outcome), "change")),
        Progress::Converged => format!("{}.", work_done(outcome)),
    };
    page.paragraph(&format!("**{headline}**"));
    if !plan.is_empty() {
        let nodes = some_of(plan.nodes.iter().map(|node| code(&node.node)), 5);
        let server = Vec::from_iter(plan.namespace.iter().chain([&plan.server]).map(String::as_str)).join("/");
        page.paragraph(&format!("Server {}, at {nodes}. Digest: `{}`", code(server), plan.digest()));
    }
    if !outcome.undeclared.is_empty() {
        page.paragraph(&format!("Not declared, and left alone: {}", some_of(outcome.undeclared.iter().map(code), 20)));
    }
    page.diagnostics(&all_diagnostics(diagnostics, outcome), plan.is_empty());
    let chores: Vec<_> = plan.chores().map(|(node, chore)| [code(node), prose(&chore.to_string())]).collect();
    page.table(["Node", "Repair"], chores.into_iter(), usize::MAX, "repair");

    // Drops run last, but are listed first, so that a full page does not leave them out.
    let mut changes = plan.changes();
    changes.sort_by_key(|(change, _)| change.step != Step::DropUser);
    let row = |(change, nodes): (&Change, Option<Vec<&str>>)| {
        let what = match &change.step {
            Step::Grant(rule) => format!("add {}", code(rule)),
            Step::Revoke(rule) => format!("remove {}", code(rule)),
            Step::DropUser => "⚠️ **drop user**".to_owned(),
            step => step.to_string(),
        };
        let cause = change.cause.map(|cause| format!(" ({cause})")).unwrap_or_default();
        let nodes = nodes.map_or_else(|| "all".to_owned(), |nodes| some_of(nodes.into_iter().map(code), 5));
        [code(&change.user), what + &cause, nodes]
    };
    page.table(["User", "Change", "Nodes"], changes.into_iter().map(row), usize::MAX, "change");
    page.finish("plan")
}

/// A diagnostic for each user that changes, at its manifest, and for each repair. Each names `server`, if given.
pub fn as_diagnostics(outcome: &Outcome, job: Option<&Job>, server: Option<&str>, diagnostics: &mut Diagnostics) {
    let changes = outcome.plan.changes();
    let server = server.map(|name| format!(" for server `{name}`")).unwrap_or_default();
    let digest = format!("plan {}{server}", outcome.plan.digest());
    for of_user in changes.chunk_by(|(first, _), (second, _)| first.user == second.user) {
        let Some((Change { user, .. }, _)) = of_user.first() else { continue };
        let origin = job.and_then(|job| job.origin_of(user));
        let (severity, code) = match of_user.iter().any(|(change, _)| change.step == Step::DropUser) {
            true => (Severity::Warning, Code::PlannedDrop),
            false => (Severity::Note, Code::PlannedChange),
        };
        let steps = some_of(of_user.iter().map(|(change, _)| &change.step), 20);
        diagnostics.add(severity, code, origin.unwrap_or_default(), format!("user `{user}`: {steps}"), &digest);
    }
    for (node, chore) in outcome.plan.chores() {
        diagnostics.add(Severity::Note, Code::PlannedChange, Default::default(), format!("{node}: {chore}"), &digest);
    }
}
