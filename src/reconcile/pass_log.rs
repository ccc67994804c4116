//! Collects what a pass finds and does, and passes each change on to the driver's observer.

use std::collections::HashSet;

use jiff::Timestamp;

use super::crash_log::CrashLog;
use super::drift::DriftTracker;
use super::error::PassError;
use super::{Applied, ChangeStatus, Job, NodeStatus, Observer, Outcome, Progress, Storage};
use crate::access::{State, Username};
use crate::diagnostic::{Code, Diagnostic, Severity};
use crate::plan::{Change, NodePlan, Urgency};
use crate::secrets::StoreLock;

pub(super) struct PassLog<'a> {
    job: &'a Job,
    drift: &'a mut DriftTracker,
    pub crashes: &'a mut CrashLog,
    observer: &'a mut dyn Observer,
    lock: Option<&'a dyn StoreLock>,
    outcome: Outcome,
    /// Several nodes and rounds meet the same problem, and it is reported once.
    reported: HashSet<(Option<Username>, Option<String>, String)>,
}

impl<'a> PassLog<'a> {
    pub fn new(
        job: &'a Job,
        drift: &'a mut DriftTracker,
        crashes: &'a mut CrashLog,
        observer: &'a mut dyn Observer,
        lock: Option<&'a dyn StoreLock>,
    ) -> Self {
        let mut outcome = Outcome::default();
        outcome.plan.server.clone_from(&job.name);
        outcome.plan.namespace.clone_from(&job.namespace);
        outcome.plan.is_offline = matches!(job.destination.storage, Storage::Dump(_));
        Self { job, drift, crashes, observer, lock, outcome, reported: HashSet::new() }
    }

    pub fn outcome(&self) -> &Outcome {
        &self.outcome
    }

    pub fn into_parts(self) -> (Outcome, &'a mut DriftTracker) {
        (self.outcome, self.drift)
    }

    /// An error fails the run, but does not end the pass.
    pub fn error(&mut self, error: impl Into<Diagnostic>) {
        self.report(error.into());
    }

    /// Files the diagnostic by its severity, with the manifest of the user that it is about.
    pub fn report(&mut self, mut diagnostic: Diagnostic) {
        if !self.reported.insert((diagnostic.user.clone(), diagnostic.node.clone(), diagnostic.message.clone())) {
            return;
        }
        if let Some(origin) = diagnostic.user.as_ref().and_then(|user| self.job.origin_of(user)) {
            diagnostic.origin = origin;
        }
        match diagnostic.severity {
            Severity::Error => self.outcome.errors.push(diagnostic),
            Severity::Warning | Severity::Note => self.outcome.warnings.push(diagnostic),
        }
    }

    pub fn set_nodes(&mut self, nodes: Vec<NodeStatus>) {
        self.outcome.nodes = nodes;
    }

    pub fn add_undeclared(&mut self, users: Vec<Username>) {
        self.outcome.undeclared.extend(users);
    }

    pub fn set_unheld_passwords(&mut self, users: impl Iterator<Item = Username>) {
        self.outcome.unheld_passwords = users.collect();
    }

    /// Makes these the pass's plan. `before` has the state that each starts from.
    pub fn publish(&mut self, plans: Vec<NodePlan>, before: Vec<State>) {
        self.outcome.plan.nodes = plans;
        self.outcome.before = before;
        self.outcome.progress = Progress::Planned;
    }

    pub async fn observer_approves(&mut self) -> bool {
        self.observer.approves(&self.outcome.plan).await
    }

    pub fn has_asked_a_person(&self) -> bool {
        self.observer.has_asked()
    }

    pub fn check_may_write(&self) -> Result<(), Diagnostic> {
        self.lock.map_or(Ok(()), StoreLock::check)?;
        if self.observer.may_write() {
            return Ok(());
        }
        Err(Diagnostic::error(Code::Interrupted, "stopped before the plan was complete", "run again to finish it"))
    }

    pub fn is_job_outdated(&self) -> bool {
        self.observer.is_job_outdated()
    }

    /// Leaves the user of this account to the next pass.
    pub fn defer(&mut self, account: &Username) {
        self.outcome.deferred.insert(self.job.declared_name(account).clone());
    }

    /// As [`Self::defer`], for a user that the pass has not begun on.
    pub fn leave_waiting(&mut self, user: Username, urgency: Urgency) {
        self.defer(&user);
        self.outcome.waiting.insert(user, urgency);
    }

    pub fn is_deferred(&self, account: &Username) -> bool {
        !self.outcome.deferred.is_empty() && self.outcome.deferred.contains(self.job.declared_name(account))
    }

    /// `wanted` is the fingerprint of what is wanted of the account.
    pub fn record(&mut self, node: &str, change: &Change, status: ChangeStatus, wanted: impl FnOnce() -> Option<u64>) {
        let applied = Applied {
            time: Timestamp::now(),
            node: node.to_owned(),
            change: change.clone(),
            status,
            corrects_drift: self.drift.is_drift(change, wanted),
        };
        self.observer.applied(&applied);
        self.outcome.applied.push(applied);
    }

    pub fn record_reload(&mut self, node: &str) {
        if !self.outcome.reloaded.iter().any(|reloaded| reloaded == node) {
            self.outcome.reloaded.push(node.to_owned());
        }
    }

    /// An error after the plan was published is a failure part-way. Before that, nothing was changed.
    pub fn end(&mut self, result: Result<Progress, PassError>) {
        match result {
            Ok(progress) => self.outcome.progress = progress,
            Err(PassError(errors)) => {
                if self.outcome.progress != Progress::Refused {
                    self.outcome.progress = Progress::Failed;
                }
                for error in errors {
                    self.error(error);
                }
            }
        }
    }
}
