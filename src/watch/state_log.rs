//! The watcher's log. A state is logged when it begins, not again on every pass.

use std::collections::{HashMap, HashSet};

use tracing::Level;

use super::accepted::Accepted;
use crate::access::Username;
use crate::audit::ReportedBy;
use crate::diagnostic::{Code, Diagnostic, Severity, some_of, with_store_failures_once};
use crate::manifest::kinds::{APPROVE, Mode};
use crate::reconcile::{ChangeStatus, Outcome, Progress, UsedApproval};
use crate::render::style::count;

/// A first pass may make a hundred thousand changes. The audit trail has them all.
const MAX_LINES: usize = 100;

#[derive(Default)]
pub(super) struct StateLog {
    before: HashSet<String>,
    now: HashSet<String>,
    had_manifest_problems: bool,
    /// The codes of the warnings about several users at once, since the last pass with all users.
    summaries: HashSet<Code>,
    /// The users that one of those was about, since we do not hold their passwords.
    unheld_passwords: HashSet<Username>,
}

impl StateLog {
    pub fn start_cycle(&mut self) {
        self.before = std::mem::take(&mut self.now);
    }

    /// Logs `text` unless it held in the last cycle too.
    pub fn state(&mut self, level: Level, text: String) {
        if !self.before.contains(&text) && !self.now.contains(&text) {
            match level {
                Level::ERROR => tracing::error!("{text}"),
                Level::WARN => tracing::warn!("{text}"),
                _ => tracing::info!("{text}"),
            }
        }
        self.now.insert(text);
    }

    pub fn states(&mut self, level: Level, texts: impl IntoIterator<Item = String>) {
        let mut texts = texts.into_iter();
        texts.by_ref().take(MAX_LINES).for_each(|text| self.state(level, text));
        match texts.count() {
            0 => {}
            more => self.state(level, format!("and {more} more")),
        }
    }

    pub fn manifest_problems(&mut self, problems: Vec<String>, has_fallback: bool) {
        let had_problems = std::mem::replace(&mut self.had_manifest_problems, !problems.is_empty());
        if problems.is_empty() {
            if had_problems {
                tracing::info!("the manifests are fixed, and in force again");
            }
            return;
        }
        self.states(Level::ERROR, problems);
        let effect = match has_fallback {
            true => {
                "the manifests cannot be applied as they are, so the last good state stays in force where they fail"
            }
            false => "nothing is enforced until the manifests are fixed",
        };
        self.state(Level::ERROR, effect.to_owned());
    }

    /// A warning about several users names those that its pass worked on, so other names in it are no news.
    pub fn warnings(&mut self, outcome: &Outcome, has_all_users: bool) {
        if has_all_users {
            self.summaries.clear();
            self.unheld_passwords.clear();
        }
        if outcome.unheld_passwords.iter().any(|user| !self.unheld_passwords.contains(user)) {
            self.summaries.remove(&Code::PasswordNotHeld);
            self.unheld_passwords.extend(outcome.unheld_passwords.iter().cloned());
        }
        let is_summary = |warning: &&Diagnostic| warning.user.is_none() && warning.node.is_none();
        let (old, new): (Vec<_>, Vec<_>) =
            outcome.warnings.iter().partition(|warning| is_summary(warning) && self.summaries.contains(&warning.code));
        self.now.extend(old.into_iter().map(ToString::to_string));
        self.summaries.extend(outcome.warnings.iter().filter(is_summary).map(|warning| warning.code));
        for (severity, level) in [(Severity::Note, Level::INFO), (Severity::Warning, Level::WARN)] {
            self.states(level, new.iter().filter(|warning| warning.severity == severity).map(ToString::to_string));
        }
    }

    pub fn pass(
        &mut self,
        accepted: &Accepted,
        outcome: &Outcome,
        reports: &HashMap<String, ReportedBy>,
        used_approval: &UsedApproval,
    ) {
        tracing::debug!(progress = ?outcome.progress, "a pass has ended");
        log_changes(outcome, reports);
        self.states(Level::WARN, accepted.valid.warnings.iter().map(ToString::to_string));
        self.states(Level::ERROR, with_store_failures_once(&outcome.errors).map(ToString::to_string));
        if !outcome.overdue.is_empty() {
            let users = some_of(&outcome.overdue, 20);
            self.state(Level::ERROR, format!("access that should have ended may still work for: {users}"));
        }
        if !outcome.undeclared.is_empty() {
            self.state(Level::INFO, format!("not declared, and left alone: {}", some_of(&outcome.undeclared, 20)));
        }
        let plan = &outcome.plan;
        if matches!(outcome.progress, Progress::Planned | Progress::Unapproved) && !plan.is_empty() {
            let changes = plan.changes().into_iter().map(|(change, _)| format!("pending: {change}"));
            self.states(
                Level::WARN,
                changes.chain(plan.chores().map(|(node, chore)| format!("pending: {node}: {chore}"))),
            );
            let digest = used_approval.value_for(plan);
            self.state(
                Level::WARN,
                match accepted.mode() {
                    Mode::Approve => format!("to apply this plan, annotate the server with `{APPROVE}: \"{digest}\"`"),
                    _ => format!("plan {digest} is not applied, since the mode is Observe"),
                },
            );
        } else if outcome.errors.is_empty() && outcome.deferred.is_empty() {
            let users = count(accepted.job.accounts.len(), "declared user");
            let commit = accepted.commit.as_ref().map(|commit| format!(", commit {commit}")).unwrap_or_default();
            self.state(Level::INFO, format!("in sync: {users}{commit}"));
        }
    }
}

fn log_changes(outcome: &Outcome, reports: &HashMap<String, ReportedBy>) {
    let done = || outcome.applied.iter().filter(|applied| applied.status == ChangeStatus::Done);
    for applied in done().take(MAX_LINES) {
        let node = applied.node.as_str();
        let report = reports.get(applied.change.user.as_str());
        if applied.corrects_drift.unwrap_or(report.is_some()) {
            let (actor, address) = report.map(|report| (report.actor.as_str(), report.address.as_str())).unzip();
            tracing::warn!(node, actor, address, "corrected drift: {}", applied.change);
        } else {
            tracing::info!(node, "applied: {}", applied.change);
        }
    }
    if done().count() > MAX_LINES {
        tracing::info!("applied {} more changes", done().count() - MAX_LINES);
    }
    for node in &outcome.reloaded {
        tracing::info!(node, "reloaded");
    }
}
