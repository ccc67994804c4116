//! Our own audit trail: one JSON event for each change that a pass makes.

use std::fs::{File, OpenOptions};
use std::io::{self, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};

use async_trait::async_trait;
use jiff::Timestamp;

use super::event::{Event, Manifest, Source};
use crate::plan::Plan;
use crate::reconcile::{Applied, Fate, Job, Observer, Outcome, Problem, Reason};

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
        Recorder { trail: self, job, commit, inner, digest: None, failure: None, wrote: false }
    }

    /// Opens the file each time, so that it can be rotated without a signal. One write keeps a line whole.
    fn append(&self, event: Event) -> io::Result<()> {
        let Some(path) = &self.path else { return Ok(()) };
        let mut line = serde_json::to_vec(&Event { source: self.source, ..event })?;
        line.push(b'\n');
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
    digest: Option<String>,
    failure: Option<io::Error>,
    wrote: bool,
}

impl Recorder<'_> {
    /// Records the reloads. A trail that could not be written fails the pass, though it stops no revocation.
    pub fn finish(mut self, outcome: &mut Outcome) {
        for node in &outcome.reloaded {
            self.record(Event { kind: "reload", node: Some(node), outcome: Some(Fate::Done), ..Event::default() });
        }
        if let Some(error) = self.failure.or_else(|| self.wrote.then(|| self.trail.sync().err()).flatten()) {
            let message = format!("changes were made that the audit log does not have: {error}");
            outcome.errors.push(Problem::new(Reason::StoreFailed, message, "check its free space and permissions"));
        }
    }

    fn record(&mut self, event: Event) {
        let target = &self.job.target;
        let appended = self.trail.append(Event {
            time: event.time.or_else(|| Some(Timestamp::now())),
            actor: target.login.as_ref().filter(|_| !target.endpoints.is_empty()).map(|login| login.user.as_str()),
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

    fn applied(&mut self, applied: &Applied) {
        self.inner.applied(applied);
        if self.trail.path.is_none() {
            return;
        }
        let (change, rule) = (&applied.change, applied.change.step.rule());
        let origin = self.job.accounts.get(&change.user).map(|account| account.origin.field("metadata.name"));
        self.record(Event {
            time: Some(applied.time),
            kind: change.step.name(),
            outcome: Some(applied.fate),
            user: Some(change.user.as_str()),
            action: rule.map(|rule| rule.action.as_str()),
            target: rule.map(|rule| rule.target.as_str()),
            effect: rule.map(|rule| rule.effect),
            budget: rule.and_then(|rule| rule.budget.as_ref()),
            node: Some(&applied.node),
            cause: change.cause,
            corrects_drift: applied.corrects_drift,
            manifest: origin
                .as_ref()
                .and_then(|origin| Some(Manifest { object: origin.object()?, location: origin.location() })),
            ..Event::default()
        });
    }
}
