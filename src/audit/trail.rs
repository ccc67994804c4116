//! Our own audit trail: one JSON event for each change that a pass makes.

use std::collections::HashMap;
use std::fs::{File, OpenOptions};
use std::io::{self, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};

use async_trait::async_trait;
use jiff::Timestamp;

use super::event::{Event, Manifest, ReportedBy, Source};
use crate::access::Username;
use crate::diagnostic::{Code, Diagnostic};
use crate::manifest::{Entry, GrantLabel};
use crate::plan::{Chore, Plan, Step};
use crate::reconcile::{Applied, ChangeStatus, Job, Observer, Outcome, Progress};

/// The default one writes nowhere.
#[derive(Clone, Debug, Default)]
pub struct Trail {
    path: Option<PathBuf>,
    source: Source,
}

impl Trail {
    /// `-` is standard output. A file that cannot be written fails here, before anything is changed.
    pub fn open(path: &Path, source: Source) -> io::Result<Self> {
        let trail = Self { path: Some(path.to_owned()), source };
        if !trail.is_stdout() {
            open(path)?;
        }
        Ok(trail)
    }

    pub fn is_stdout(&self) -> bool {
        self.path.as_deref() == Some(Path::new("-"))
    }

    /// The observer for one pass over `job`. It passes everything on to `inner`.
    pub fn observe<'a>(&'a self, job: &'a Job, commit: Option<&'a str>, inner: &'a mut dyn Observer) -> Recorder<'a> {
        Recorder { trail: self, job, commit, inner, reports: None, digest: None, failure: None, wrote: false }
    }

    /// Opens the file each time, so that it can be rotated without a signal. One write keeps a line whole.
    pub fn append(&self, event: Event) -> io::Result<()> {
        let Some(path) = &self.path else { return Ok(()) };
        let mut line = Vec::new();
        Event { source: self.source, time: event.time.or_else(|| Some(Timestamp::now())), ..event }.write(&mut line)?;
        if self.is_stdout() { io::stdout().lock().write_all(&line) } else { open(path)?.write_all(&line) }
    }

    fn sync(&self) -> io::Result<()> {
        match self.path.as_deref().filter(|path| !self.is_stdout() && path.is_file()) {
            Some(path) => open(path)?.sync_data(),
            None => Ok(()),
        }
    }
}

fn open(path: &Path) -> io::Result<File> {
    OpenOptions::new().append(true).create(true).mode(0o640).open(path)
}

pub struct Recorder<'a> {
    trail: &'a Trail,
    job: &'a Job,
    commit: Option<&'a str>,
    inner: &'a mut dyn Observer,
    reports: Option<&'a HashMap<String, ReportedBy>>,
    digest: Option<String>,
    failure: Option<io::Error>,
    wrote: bool,
}

impl<'a> Recorder<'a> {
    /// `reports` say, by username, who is said to have changed that user.
    pub fn naming(self, reports: &'a HashMap<String, ReportedBy>) -> Self {
        Self { reports: Some(reports), ..self }
    }

    /// Records the reloads and repairs. A trail that could not be written fails the pass, though it stops no revocation.
    pub fn finish(mut self, outcome: &mut Outcome) {
        let is_repair = |(_, chore): &(_, Chore)| *chore != Chore::Reload && outcome.progress == Progress::Converged;
        let reloads = outcome.reloaded.iter().map(|node| (node.as_str(), Chore::Reload));
        for (node, chore) in outcome.plan.chores().filter(is_repair).chain(reloads) {
            self.record(Event {
                kind: chore.name(),
                node: Some(node),
                outcome: Some(ChangeStatus::Done),
                ..Event::default()
            });
        }
        if let Some(error) = self.failure.or_else(|| self.wrote.then(|| self.trail.sync().err()).flatten()) {
            let message = format!("changes were made that the audit log does not have: {error}");
            outcome.errors.push(Diagnostic::error(Code::StoreFailed, message, "check its free space and permissions"));
        }
    }

    fn record(&mut self, event: Event) {
        let destination = &self.job.destination;
        let appended = self.trail.append(Event {
            actor: destination
                .login
                .as_ref()
                .filter(|_| !destination.endpoints.is_empty())
                .map(|login| login.user.as_str()),
            server: Some(&self.job.name),
            digest: self.digest.as_deref(),
            commit: self.commit,
            ..event
        });
        self.wrote = true;
        self.failure = self.failure.take().or(appended.err());
    }
}

#[async_trait]
impl Observer for Recorder<'_> {
    async fn approves(&mut self, plan: &Plan) -> bool {
        self.digest = self.trail.path.as_ref().map(|_| plan.digest());
        self.inner.approves(plan).await
    }

    fn has_asked(&self) -> bool {
        self.inner.has_asked()
    }

    fn may_write(&self) -> bool {
        self.inner.may_write()
    }

    fn is_job_outdated(&self) -> bool {
        self.inner.is_job_outdated()
    }

    fn applied(&mut self, applied: &Applied) {
        self.inner.applied(applied);
        if self.trail.path.is_none() {
            return;
        }
        let change = &applied.change;
        let rule = applied.change.step.rule();
        let origin = self.job.origin_of(&change.user);
        self.record(Event {
            time: Some(applied.time),
            kind: change.step.name(),
            outcome: Some(applied.status),
            user: Some(change.user.as_str()),
            action: rule.map(|rule| rule.action.as_str()),
            target: rule.map(|rule| rule.target.as_str()),
            effect: rule.map(|rule| rule.effect),
            budget: rule.and_then(|rule| rule.budget.as_ref()),
            node: Some(&applied.node),
            cause: change.cause,
            corrects_drift: applied.corrects_drift,
            reported_by: (self.reports.filter(|_| applied.corrects_drift != Some(false)))
                .and_then(|reports| reports.get(change.user.as_str())),
            manifest: origin
                .as_ref()
                .and_then(|origin| Some(Manifest { object: origin.object()?, location: origin.location() })),
            grants: grants_behind(self.job, &change.user, &change.step),
            ..Event::default()
        });
    }
}

/// The grants that give the account the step's rule now. For a rule that goes, else those that gave it last.
fn grants_behind<'a>(job: &'a Job, account: &Username, step: &Step) -> Vec<&'a GrantLabel> {
    let Some(rule) = step.rule() else { return Vec::new() };
    let counts = |entry: &&Entry| match step {
        Step::Revoke(_) => entry.start(job.now) == job.now,
        _ => entry.is_active(job.now),
    };
    let grants = job.grants.get(job.declared_name(account)).into_iter().flatten();
    let with_rule = grants.filter_map(|grant| {
        let begun = grant.entries().filter(counts);
        let same = begun.filter(|Entry { rule: own, .. }| own.is_revoked_with(rule) && own.effect == rule.effect);
        Some((same.map(|entry| entry.end().min(job.now)).max()?, &grant.label))
    });
    let with_rule: Vec<_> = with_rule.collect();
    let last = with_rule.iter().map(|(until, _)| *until).max();
    with_rule.into_iter().filter(|(until, _)| Some(*until) == last).map(|(_, label)| label).collect()
}
