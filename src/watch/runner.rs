//! One cycle: guard the auth file, run a pass, and log what happened.

use std::collections::HashSet;
use std::sync::Arc;
use std::time::Instant;

use async_trait::async_trait;
use jiff::Timestamp;
use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::gauge::Gauge;
use tokio::sync::Notify;
use tokio_util::sync::CancellationToken;
use tracing::{Instrument, Level};

use super::accepted::Accepted;
use super::auth_file_guard::{AuthFileGuard, FileStatus, RunningServer};
use super::auth_log_watcher::AuthLogWatcher;
use super::file_watcher::FileWatcher;
use super::loader::ManifestLoader;
use super::rest::{RestingAccounts, stored_names};
use super::settings::Settings;
use super::state_log::StateLog;
use crate::audit::Event;
use crate::diagnostic::{Code, Diagnostic};
use crate::manifest::kinds::Mode;
use crate::manticore::FileError;
use crate::plan::Plan;
use crate::reconcile::{
    ChangeStatus, Gate, Job, Memory, Observer, Options, Outcome, Progress, Recheck, Storage, UsedApproval, reconcile,
};
use crate::service::Service;

pub(super) struct CycleRunner<'a> {
    settings: &'a Settings,
    service: &'a Service,
    stop: &'a CancellationToken,
    pub auth_log_watcher: AuthLogWatcher,
    pub resting: RestingAccounts,
    guard: Option<AuthFileGuard>,
    memory: Memory,
    used_approval: UsedApproval,
    state_log: StateLog,
    rejected: Gauge,
    damaged: Gauge,
    restores: Counter,
}

/// What the schedule needs to know of a cycle.
#[derive(Default)]
pub(super) struct CycleResult {
    pub is_clean: bool,
    /// It began a check of all passwords.
    pub was_full_check: bool,
    pub has_node_down: bool,
    pub next_deadline: Option<Timestamp>,
    /// It left some changes to the next cycle, which begins at once.
    pub is_unfinished: bool,
    /// It left a part of the check to the next cycle, which begins at once.
    pub has_unchecked_passwords: bool,
}

#[derive(Clone)]
struct PassObserver<'a> {
    stop: &'a CancellationToken,
    files: &'a FileWatcher,
    job: &'a Job,
    next_deadline: Option<Timestamp>,
    /// The secrets of the users in the plan. Storing each new token must not cut the pass short.
    written: HashSet<String>,
}

#[async_trait]
impl Observer for PassObserver<'_> {
    async fn approves(&mut self, plan: &Plan) -> bool {
        let users: HashSet<_> = plan.nodes.iter().flat_map(|node| &node.changes).map(|change| &change.user).collect();
        let accounts = users.into_iter().filter_map(|user| self.job.accounts.get(self.job.declared_name(user)));
        self.written = accounts.flat_map(stored_names).cloned().collect();
        true
    }

    fn may_write(&self) -> bool {
        !self.stop.is_cancelled()
    }

    fn is_job_outdated(&self) -> bool {
        self.files.may_have_changed(&self.written)
            || self.next_deadline.is_some_and(|deadline| deadline <= Timestamp::now())
    }
}

impl<'a> CycleRunner<'a> {
    pub fn new(settings: &'a Settings, service: &'a Service, stop: &'a CancellationToken) -> Self {
        let reported = service.metric("reported_changes", "Changes by other accounts that the auth log reported");
        Self {
            settings,
            service,
            stop,
            auth_log_watcher: AuthLogWatcher::new(settings.auth_log.as_deref(), reported),
            guard: settings.auth_file.as_deref().map(AuthFileGuard::new),
            resting: RestingAccounts::default(),
            memory: Memory::default(),
            used_approval: UsedApproval::default(),
            state_log: StateLog::default(),
            rejected: service.metric("manifests_rejected", "1 while the newest manifests are not wholly in force"),
            damaged: service.metric("auth_file_damaged", "1 while the auth file is damaged and not restored"),
            restores: service.metric("auth_file_restores", "Times that a damaged auth file was restored"),
        }
    }

    pub fn restart_signal(&self) -> Arc<Notify> {
        self.memory.restart_signal()
    }

    /// Called as soon as the auth file changes, so that little is lost if damage follows.
    pub async fn keep_copy(&mut self, manifests: &ManifestLoader<'_>) {
        let may_write = manifests.accepted().is_some_and(|accepted| accepted.mode() != Mode::Observe);
        if let Some(guard) = self.guard.as_ref().filter(|_| may_write) {
            // The next cycle tries again, and reports a failure.
            let _ = guard.keep_copy().await;
        }
    }

    /// Instead of a cycle, while there is nothing to enforce yet.
    pub fn skip(&mut self) -> CycleResult {
        CycleResult { is_clean: true, was_full_check: self.auth_log_watcher.take_changes(), ..CycleResult::default() }
    }

    /// A full check works on every user and tries every password, which may take several cycles. Any other cycle trusts
    /// the passwords that worked before.
    pub async fn cycle(
        &mut self,
        manifests: &ManifestLoader<'_>,
        files: &FileWatcher,
        is_full_check: bool,
        recheck: Recheck,
    ) -> CycleResult {
        self.state_log.start_cycle();
        let in_force = manifests.accepted();
        let account_in_use = in_force.and_then(|accepted| accepted.job.desired.account_in_use.as_ref());
        self.auth_log_watcher.account_in_use = account_in_use.map(|user| user.as_str().to_owned());
        let was_full_check = self.auth_log_watcher.take_changes() || is_full_check;
        let problems = manifests.problems();
        let mut is_rejected = !problems.is_empty();
        self.state_log.manifest_problems(problems, in_force.is_some());

        let guarded = self.guard_file(in_force).await;
        let mut result =
            CycleResult { is_clean: matches!(guarded, Ok(true)), was_full_check, ..CycleResult::default() };
        match (in_force, guarded) {
            (Some(accepted), guarded) => {
                let span = tracing::info_span!("pass", server = accepted.job.name);
                let next_change = manifests.next_deadline();
                let next_deadline = next_change.into_iter().chain(self.resting.next_deadline(accepted.job.now)).min();
                let observer =
                    PassObserver { stop: self.stop, files, job: &accepted.job, next_deadline, written: HashSet::new() };
                let outcome =
                    self.pass(accepted, guarded.err(), was_full_check, recheck, observer).instrument(span).await;
                result.is_unfinished = !outcome.deferred.is_empty();
                result.has_unchecked_passwords = outcome.has_unchecked_passwords;
                is_rejected |= outcome.errors.iter().any(is_the_manifests_fault);
                result.is_clean &= outcome.errors.is_empty();
                result.has_node_down = outcome.nodes.iter().any(|node| !node.reachable);
                result.next_deadline = next_change.into_iter().chain(outcome.next_rotation).min();
            }
            (None, Err(error)) => self.state_log.state(Level::ERROR, Diagnostic::from(error).to_string()),
            (None, Ok(_)) => {}
        }
        if result.is_clean && !result.has_unchecked_passwords && !result.is_unfinished {
            self.auth_log_watcher.reports.clear();
        }
        self.rejected.set(is_rejected.into());
        if !result.is_unfinished || !result.is_clean {
            self.service.set_ready(result.is_clean && in_force.is_some());
        }
        result
    }

    /// With a `file_error` the auth file is left alone, since a pass would take a missing file for one without users.
    async fn pass(
        &mut self,
        accepted: &Accepted,
        file_error: Option<FileError>,
        is_full_check: bool,
        recheck: Recheck,
        observer: PassObserver<'_>,
    ) -> Outcome {
        tracing::debug!(is_full_check, "a pass begins");
        let started = Instant::now();
        let mut options = Options { recheck: Some(recheck), ..accepted.options(is_full_check) };
        self.used_approval.restrict(&mut options.gate);
        let job = &*self.resting.narrow(accepted, &mut options);
        let mut outcome = match file_error {
            Some(error) => Outcome { errors: vec![error.into()], ..Outcome::default() },
            None => self.reconcile(job, &options, accepted, observer.clone()).await,
        };
        if let Some((job, options)) = losses_over_sql(job, &options, &outcome) {
            let over_sql = self.reconcile(&job, &options, accepted, observer).await;
            outcome.applied.extend(over_sql.applied);
            outcome.overdue = over_sql.overdue;
            outcome.deferred = over_sql.deferred;
            outcome.has_unchecked_passwords = over_sql.has_unchecked_passwords;
        }
        self.resting.learn_from(&options, &mut outcome);
        self.used_approval.note(&options.gate, &outcome);
        self.service.passes.record(&job.name, &outcome, started.elapsed());
        self.state_log.warnings(&outcome, job.left_out.is_empty());
        self.state_log.pass(accepted, &outcome, &self.auth_log_watcher.reports, &self.used_approval);
        outcome
    }

    async fn reconcile(
        &mut self,
        job: &Job,
        options: &Options,
        accepted: &Accepted,
        mut observer: PassObserver<'_>,
    ) -> Outcome {
        let recorder = self.settings.trail.observe(job, accepted.commit.as_deref(), &mut observer);
        let mut recorder = recorder.naming(&self.auth_log_watcher.reports);
        let mut outcome =
            reconcile(job, options, self.settings.store.as_deref(), &mut self.memory, &mut recorder).await;
        recorder.finish(&mut outcome);
        outcome
    }

    /// Returns whether the file is intact afterwards.
    async fn guard_file(&mut self, in_force: Option<&Accepted>) -> Result<bool, FileError> {
        let Some(guard) = &mut self.guard else { return Ok(true) };
        let store = self.settings.store.as_deref();
        let running = in_force.map(|accepted| RunningServer { job: &accepted.job, store, memory: &mut self.memory });
        // Without manifests the mode is unknown. A copy shows that an earlier run was allowed to write.
        let may_write = in_force.map_or_else(|| guard.has_copy(), |accepted| accepted.mode() != Mode::Observe);
        let path = guard.path().to_string_lossy().into_owned();
        let status = guard.check(running, may_write).await;
        let is_intact = !matches!(status, Err(_) | Ok(FileStatus::Damaged(_)));
        self.damaged.set((!is_intact).into());
        match status? {
            FileStatus::Intact => {}
            FileStatus::Uncopied(error) => {
                let text = format!("the last good copy is out of date: {error}; {}", error.help());
                self.state_log.state(Level::WARN, text);
            }
            FileStatus::Restored { damage, kept } => {
                let kept = kept.as_ref().map(|kept| kept.to_string_lossy());
                tracing::warn!(path, kept = kept.as_deref(), "restored the auth file: {damage}");
                self.record_restore(&path, &damage.to_string(), in_force);
            }
            FileStatus::Damaged(damage) if may_write => {
                let text = format!(
                    "the auth file is damaged, and there is no good copy: {damage}; correct it, or remove it to start afresh"
                );
                self.state_log.state(Level::ERROR, text);
            }
            FileStatus::Damaged(damage) => {
                self.state_log.state(Level::ERROR, format!("the auth file is damaged, and left as it is: {damage}"));
            }
        }
        Ok(is_intact)
    }

    fn record_restore(&self, path: &str, damage: &str, in_force: Option<&Accepted>) {
        self.restores.inc();
        let event = Event {
            kind: "restoreFile",
            outcome: Some(ChangeStatus::Done),
            message: Some(damage),
            server: in_force.map(|accepted| accepted.job.name.as_str()),
            node: Some(path),
            corrects_drift: Some(true),
            ..Event::default()
        };
        if let Err(error) = self.settings.trail.append(event) {
            tracing::error!(%error, "cannot write the audit log");
        }
    }
}

fn is_the_manifests_fault(error: &Diagnostic) -> bool {
    matches!(error.code, Code::PlanRefused | Code::PasswordMissing | Code::PasswordRejected)
}

/// The pass that follows one that could not use the auth file. The running server can still be told over SQL. Only
/// losses go that way, since new users need the file.
pub fn losses_over_sql(job: &Job, options: &Options, outcome: &Outcome) -> Option<(Job, Options)> {
    if options.gate != Gate::Apply || job.destination.endpoints.is_empty() || !has_unusable_file(job, outcome) {
        return None;
    }
    let mut job = job.clone();
    job.destination.storage = Storage::Server;
    job.desired.prune = false;
    Some((job, Options { losses_only: true, ..options.clone() }))
}

/// Whether the pass stopped because the auth file could not be read, written or reloaded.
fn has_unusable_file(job: &Job, outcome: &Outcome) -> bool {
    let is_about_file =
        |error: &Diagnostic| matches!(error.code, Code::AuthFileUnusable | Code::ReloadFailed | Code::PlanRefused);
    matches!(job.destination.storage, Storage::File(_))
        && matches!(outcome.progress, Progress::Refused | Progress::Failed)
        && outcome.errors.iter().any(is_about_file)
}

#[cfg(test)]
mod tests {
    use std::path::Path;
    use std::time::Duration;

    use super::*;
    use crate::reconcile::{MissingSecrets, Overrides, prepare};

    const NEVER: Duration = Duration::from_secs(86_400);

    /// It polls, so that no event can explain what it knows. No change ever settles.
    fn files_as_read(manifests: &Path, poll: Duration) -> FileWatcher {
        let mut files = FileWatcher::new(&Settings {
            files: vec![manifests.to_owned()],
            server: None,
            overrides: Box::new(|| Ok(Overrides::default())),
            secret_files: Vec::new(),
            secrets_dir: None,
            store: None,
            auth_file: None,
            auth_log: None,
            trail: Default::default(),
            interval: None,
            poll: Some(poll),
            settle: NEVER,
            grace: NEVER,
            once: false,
        });
        files.mark_read();
        files
    }

    fn is_outdated(files: &FileWatcher) -> bool {
        let ignored = &mut Default::default();
        let job = &prepare(
            &[],
            &Default::default(),
            &Overrides::default(),
            MissingSecrets::Refuse,
            Timestamp::now(),
            ignored,
        );
        PassObserver { stop: &CancellationToken::new(), files, job, next_deadline: None, written: HashSet::new() }
            .is_job_outdated()
    }

    #[test]
    fn a_change_that_is_still_settling_when_a_pass_begins_outdates_its_job() {
        let folder = tempfile::tempdir().unwrap();
        let mut files = files_as_read(folder.path(), NEVER);
        std::fs::write(folder.path().join("app.yaml"), "").unwrap();
        assert!(!is_outdated(&files));
        files.rescan();
        assert!(!files.has_new_inputs());
        assert!(is_outdated(&files));
        files.mark_read();
        assert!(!is_outdated(&files));
    }

    #[test]
    fn files_are_polled_during_a_pass() {
        let folder = tempfile::tempdir().unwrap();
        let files = files_as_read(folder.path(), Duration::ZERO);
        assert!(!is_outdated(&files));
        std::fs::write(folder.path().join("app.yaml"), "").unwrap();
        assert!(is_outdated(&files));
    }
}
