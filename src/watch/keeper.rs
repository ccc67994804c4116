//! One cycle: guard the auth file, reconcile, and tell what happened.

use std::rc::Rc;
use std::time::Instant;

use jiff::Timestamp;
use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::gauge::Gauge;
use tokio_util::sync::CancellationToken;
use tracing::Level;

use super::Settings;
use super::declaration::Declaration;
use super::guard::{Guard, Running, Verdict as FileVerdict};
use super::journal::Journal;
use super::manifests::Manifests;
use super::witness::Witness;
use crate::audit::Event;
use crate::diagnostic::Code;
use crate::manifest::kinds::Mode;
use crate::manticore::FileError;
use crate::reconcile::{ChangeStatus, Memory, Observer, Options, Outcome, Progress, reconcile};
use crate::service::Service;

pub(super) struct Keeper<'a> {
    settings: &'a Settings,
    service: &'a Service,
    stop: &'a CancellationToken,
    pub witness: Witness,
    guard: Option<Guard>,
    memory: Memory,
    journal: Journal,
    rejected: Gauge,
    damaged: Gauge,
    restores: Counter,
}

/// What the schedule needs to know of a cycle.
#[derive(Default)]
pub(super) struct Verdict {
    pub is_clean: bool,
    /// Every password was tried.
    pub was_thorough: bool,
    pub has_node_down: bool,
    pub next_edge: Option<Timestamp>,
}

struct UntilStopped<'a>(&'a CancellationToken);

impl Observer for UntilStopped<'_> {
    fn may_write(&self) -> bool {
        !self.0.is_cancelled()
    }
}

impl<'a> Keeper<'a> {
    pub fn new(settings: &'a Settings, service: &'a Service, stop: &'a CancellationToken) -> Self {
        let reported = service.metric("reported_changes", "Changes by other accounts that the auth log told of");
        Self {
            settings,
            service,
            stop,
            witness: Witness::new(settings.auth_log.as_deref(), reported),
            guard: settings.auth_file.as_deref().map(Guard::new),
            memory: Memory::default(),
            journal: Journal::default(),
            rejected: service.metric("manifests_rejected", "1 while the newest manifests are not in force"),
            damaged: service.metric("auth_file_damaged", "1 while the auth file is damaged and not restored"),
            restores: service.metric("auth_file_restores", "Times that a damaged auth file was restored"),
        }
    }

    /// Called as soon as the auth file changes, so that little is lost if damage follows.
    pub async fn keep_copy(&mut self, manifests: &Manifests<'_>) {
        let may_write = manifests.latest.as_ref().is_some_and(|latest| latest.mode() != Mode::Observe);
        if let Some(guard) = self.guard.as_ref().filter(|_| may_write) {
            // The next cycle tries again, and reports a failure.
            let _ = guard.keep_copy().await;
        }
    }

    /// Instead of a cycle, while there is nothing to enforce yet.
    pub fn skip(&mut self) -> Verdict {
        Verdict { is_clean: true, was_thorough: self.witness.take_cue(), ..Verdict::default() }
    }

    /// A cycle that is not `thorough` is for changed inputs alone, and trusts the passwords that worked before.
    pub async fn cycle(&mut self, manifests: &mut Manifests<'_>, thorough: bool) -> Verdict {
        self.journal.turn_page();
        let own = manifests.latest.as_ref().and_then(|latest| latest.job.desired.own.as_ref());
        self.witness.own = own.map(|own| own.as_str().to_owned());
        let mut verdict = Verdict { was_thorough: self.witness.take_cue() || thorough, ..Verdict::default() };
        let problems = manifests.problems();
        let mut is_rejected = !problems.is_empty();
        self.journal.states(Level::ERROR, problems);
        let guarded = self.guard_file(manifests.latest.as_ref()).await;
        verdict.is_clean = matches!(guarded, Ok(true));
        if let Err(error) = &guarded {
            self.damaged.set(1);
            self.journal.state(Level::ERROR, format!("{error}; {}", error.help()));
        }

        if let Some(latest) = manifests.latest.as_ref().filter(|_| guarded.is_ok()) {
            let outcome = self.pass(latest, &mut verdict).await;
            let stands_in = |proven: &&mut Declaration| {
                !Rc::ptr_eq(&proven.tree, &latest.tree) && proven.mode() == latest.mode() && is_refusal(&outcome)
            };
            if outcome.progress != Progress::Refused {
                manifests.proven = Some(latest.clone());
            } else if let Some(proven) = manifests.proven.as_mut().filter(stands_in) {
                is_rejected = true;
                proven.renew(None);
                self.pass(proven, &mut verdict).await;
            }
        }
        if is_rejected {
            let text = match manifests.latest {
                Some(_) => "the manifests cannot be applied as they are, so the last good state stays in force",
                None => "nothing is enforced until the manifests are mended",
            };
            self.journal.state(Level::ERROR, text.to_owned());
        }
        if verdict.is_clean {
            self.witness.reports.clear();
        }
        self.rejected.set(is_rejected.into());
        self.service.set_ready(verdict.is_clean && manifests.latest.is_some());
        verdict
    }

    async fn pass(&mut self, declaration: &Declaration, verdict: &mut Verdict) -> Outcome {
        tracing::debug!(thorough = verdict.was_thorough, "a pass begins");
        let (job, started, mut observer) = (&*declaration.job, Instant::now(), UntilStopped(self.stop));
        let options = Options {
            gate: declaration.gate(),
            trust_passwords: !verdict.was_thorough,
            file_first: true,
            isolate: false,
        };
        let recorder = self.settings.trail.observe(job, declaration.commit.as_deref(), &mut observer);
        let mut recorder = recorder.naming(&self.witness.reports);
        let mut outcome =
            reconcile(job, &options, self.settings.store.as_deref(), &mut self.memory, &mut recorder).await;
        recorder.finish(&mut outcome);
        self.service.passes.record(&job.name, &outcome, started.elapsed());
        self.journal.pass(declaration, &outcome, &self.witness.reports);
        verdict.is_clean &= outcome.errors.is_empty();
        verdict.has_node_down |= outcome.nodes.iter().any(|node| !node.reachable);
        verdict.next_edge =
            [verdict.next_edge, declaration.next_edge(), outcome.next_rotation].into_iter().flatten().min();
        outcome
    }

    /// Whether the file is sound afterwards.
    async fn guard_file(&mut self, latest: Option<&Declaration>) -> Result<bool, FileError> {
        let Some(guard) = &mut self.guard else { return Ok(true) };
        let store = self.settings.store.as_deref();
        let running = latest.map(|latest| Running { job: &latest.job, store, memory: &mut self.memory });
        // Without manifests the mode is unknown. A copy shows that an earlier run was allowed to write.
        let may_write = latest.map_or_else(|| guard.has_copy(), |latest| latest.mode() != Mode::Observe);
        let path = guard.path().to_string_lossy().into_owned();
        let failure = match guard.check(running, may_write).await? {
            FileVerdict::Sound => None,
            FileVerdict::Uncopied(error) => {
                self.journal
                    .state(Level::WARN, format!("the last good copy is out of date: {error}; {}", error.help()));
                None
            }
            FileVerdict::Restored { damage, kept } => {
                self.restores.inc();
                let kept = kept.as_ref().map(|kept| kept.to_string_lossy());
                tracing::warn!(path, kept = kept.as_deref(), "restored the auth file: {damage}");
                let appended = self.settings.trail.append(Event {
                    kind: "restoreFile",
                    outcome: Some(ChangeStatus::Done),
                    message: Some(&damage.to_string()),
                    server: latest.map(|latest| latest.job.name.as_str()),
                    node: Some(&path),
                    corrects_drift: Some(true),
                    ..Event::default()
                });
                appended.err().into_iter().for_each(|error| tracing::error!(%error, "cannot write the audit log"));
                None
            }
            FileVerdict::Damaged(damage) if may_write => Some(format!(
                "the auth file is damaged, and there is no good copy: {damage}; correct it, or remove it to start afresh"
            )),
            FileVerdict::Damaged(damage) => Some(format!("the auth file is damaged, and left as it is: {damage}")),
        };
        self.damaged.set(failure.is_some().into());
        Ok(failure.map(|failure| self.journal.state(Level::ERROR, failure)).is_none())
    }
}

/// Whether the manifests are to blame, and not the server.
fn is_refusal(outcome: &Outcome) -> bool {
    use Code::{PasswordMissing, PasswordRejected, PlanRefused, StoreFailed};
    outcome
        .errors
        .iter()
        .any(|error| matches!(error.code, PlanRefused | PasswordMissing | PasswordRejected | StoreFailed))
}
