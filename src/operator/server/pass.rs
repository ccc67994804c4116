//! One pass: from a snapshot to a job, through the reconcile function, to statuses, Events and metrics.

use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;
use std::time::Instant;

use jiff::Timestamp;
use tokio::sync::Notify;

use super::account_probe::AccountProbe;
use super::admission::{Admission, Inputs, admit};
use super::config::ServerConfig;
use super::events;
use super::grant_progress::grant_progress;
use super::missing_nodes::MissingNodeTracker;
use super::observer::{Declined, PassObserver};
use super::owner_list::OwnerList;
use super::owner_writer::save_owners;
use super::peers::PeerNames;
use super::rest::RestingResources;
use super::schedule::Triggers;
use super::server_status::ServerUpdate;
use super::snapshot::Snapshot;
use super::status_writer::StatusUpdates;
use super::user_status::{UserUpdate, user_updates};
use crate::access::{Username, printable};
use crate::diagnostic::{Code, Diagnostic};
use crate::manifest::kinds::ServerSpec;
use crate::operator::context::Context;
use crate::operator::kubernetes::{Kubernetes, PassProgress, SecretStore};
use crate::operator::resource::{Object, Secrets};
use crate::reconcile::{
    ChangeStatus, Destination, Gate, Job, Memory, Options, Outcome, Recheck, UsedApproval, reconcile,
};
use crate::secrets::Store;

/// What one pass over a server leaves for the next.
#[derive(Default)]
pub struct PassMemory {
    pub reconcile: Memory,
    pub resting: RestingResources,
    last_complete_destination: Option<Destination>,
    missing_nodes: Option<MissingNodeTracker>,
    used_approval: Option<UsedApproval>,
    /// See [`Inputs::next_expiries`].
    next_expiries: HashMap<String, Option<Timestamp>>,
}

pub struct Pass<'a> {
    pub context: &'a Context,
    pub kubernetes: &'a Kubernetes,
    pub snapshot: &'a Snapshot,
    pub server_object: &'a Arc<Object<ServerSpec>>,
    /// Notified when something that the pass depends on has changed.
    pub pass_requests: &'a Notify,
    pub recheck: Recheck,
}

/// What came of admitting the users and applying the job.
struct Attempt {
    admission: Admission,
    outcome: Outcome,
    /// Something was left out of the job that a later pass may be able to do.
    is_partial: bool,
}

impl Pass<'_> {
    pub async fn run(&self, memory: &mut PassMemory, is_full_check: bool) -> (StatusUpdates, Triggers) {
        let Self { context, kubernetes, snapshot, server_object, .. } = *self;
        let started = Instant::now();
        let secrets =
            kubernetes.secrets_for(&snapshot.key, snapshot.referenced_secrets(), snapshot.written_secrets()).await;
        let store = SecretStore::new(kubernetes, &snapshot.key, &secrets);
        let mut config = self.config(&secrets, &store).await;
        config.fall_back_on(&mut memory.last_complete_destination);
        config.check_surroundings(snapshot);
        // The Secret with our rotated password goes with the namespace too.
        if let Some(login) = config.destination.login.as_mut().filter(|_| snapshot.is_server_deleted) {
            login.password = memory.reconcile.last_login().cloned().or(login.password.take());
        }
        self.used_approval(memory).restrict(&mut config.gate);
        let owners = OwnerList::read(snapshot, server_object, &secrets, Timestamp::now());
        let peers = PeerNames::of(snapshot);
        let next_expiries = std::mem::take(&mut memory.next_expiries);
        let inputs = Inputs {
            snapshot,
            server_object,
            config: &config,
            secrets: &secrets,
            peers: &peers,
            owners: &owners,
            probed: &HashMap::new(),
            unrecorded: &HashMap::new(),
            next_expiries: &next_expiries,
            role_grace: context.settings.role_grace,
        };
        let snapshot = &memory.resting.narrow(inputs, self.recheck, Timestamp::now());
        let inputs = Inputs { snapshot, ..inputs };
        let store = store.leaving_out(snapshot.left_out.iter().map(|user| &user.key));
        let Attempt { admission, mut outcome, is_partial } =
            Pass { snapshot, ..*self }.admit_and_apply(inputs, &store, memory, is_full_check).await;
        self.used_approval(memory).note(&config.gate, &outcome);
        add_unenforced_losses(&admission, &mut outcome);

        let users = user_updates(snapshot, Some(&config), &secrets, &admission.decisions, &outcome);
        memory.next_expiries =
            users.iter().map(|update| (update.user.object.uid.clone(), update.next_expiry)).collect();
        let dropped = users.iter().flat_map(|update| &update.dropped);
        let missing_nodes = self.missing_nodes(memory).update(&config.server, &outcome, dropped, admission.job.now);
        let has_woken_users = memory.resting.learn_from(inputs, &admission.decisions, &users, &outcome);
        // A node that has left DNS comes back with whatever it had.
        if missing_nodes.is_some() {
            memory.resting.users.wake_all();
        }
        let mut server = ServerUpdate::new(inputs, &admission.job, &outcome, self.used_approval(memory));
        server.details.missing_nodes = missing_nodes;
        server.details.warnings.splice(0..0, self.unwatched_namespaces().map(unwatched_warning));
        events::publish_changes(&kubernetes.events, server_object, &admission.decisions, &outcome);
        let has_saved_owners = config.gate == Gate::Preview
            || snapshot.is_server_deleted
            || save_owners(kubernetes, snapshot, server_object, owners, &users, &secrets).await;

        let may_be_transient = |error: &Diagnostic| {
            error.user.is_none() || matches!(error.code, Code::StoreFailed | Code::StatementFailed)
        };
        let triggers = Triggers {
            interval: Some(config.server.interval),
            next_deadline: admission.next_deadline.into_iter().chain(outcome.next_rotation).min(),
            is_unfinished: !outcome.deferred.is_empty() || has_woken_users,
            has_unchecked_passwords: outcome.has_unchecked_passwords || memory.resting.users.has_unchecked_users(),
            has_made_changes: outcome.applied.iter().any(|applied| applied.status == ChangeStatus::Done),
            needs_retry: is_partial
                || !has_saved_owners
                || secrets.has_failures()
                || outcome.errors.iter().any(may_be_transient),
        };
        // The metrics count a pass over a broken server as failed, whatever it managed to do.
        outcome
            .errors
            .extend(config.problem.iter().map(|problem| Diagnostic::error(Code::PlanRefused, &problem.message, "")));
        self.record_metrics(&server, &users, &outcome, started);
        kubernetes.update(|cache| cache.set_progress(&snapshot.key, progress(snapshot, &admission, &users)));
        (StatusUpdates { server: (!snapshot.is_server_deleted).then_some(server), users }, triggers)
    }

    async fn config(&self, secrets: &Secrets, store: &dyn Store) -> ServerConfig {
        let Self { snapshot, server_object, .. } = *self;
        let timeout = self.context.settings.timeout;
        let is_declared = |in_use: &Username| {
            let mut trusted = snapshot.users.iter().filter(|user| user.object.key.namespace == snapshot.key.namespace);
            trusted.any(|user| user.server == snapshot.key && user.object.username() == in_use.as_str())
        };
        let config = ServerConfig::resolve(server_object, secrets, is_declared, timeout);
        // The Secret of a deleted ManticoreUser may have the password that replaced the one under `admin`.
        match config.server.admin.as_ref().filter(|_| config.lacks_secret()) {
            Some(in_use) if store.find_account(in_use.as_str()).await.is_ok_and(|found| !found.is_empty()) => {
                ServerConfig::resolve(server_object, secrets, |_| true, timeout)
            }
            _ => config,
        }
    }

    /// Whenever the observer declines the plan, it is made again without the part that was the cause.
    async fn admit_and_apply(
        &self,
        inputs: Inputs<'_>,
        store: &dyn Store,
        memory: &mut PassMemory,
        is_full_check: bool,
    ) -> Attempt {
        let config = inputs.config;
        let mut empty_job =
            Job::new(&self.snapshot.key.name, Some(&config.server), config.destination.clone(), Timestamp::now());
        empty_job.desired.prune &= config.problem.is_none() && self.unwatched_namespaces().next().is_none();
        // Such a namespace may also have another ManticoreServer for the same node.
        empty_job.desired.prune &= self.snapshot.unlisted.is_empty() && self.snapshot.unloaded.is_empty();
        let mut admission = admit(empty_job.clone(), inputs);
        if !config.can_connect {
            return Attempt { outcome: outcome_without_nodes(&admission.job), admission, is_partial: false };
        }
        let mut probed = HashMap::new();
        if !admission.unprobed.is_empty() {
            let probe = AccountProbe { empty_job: &empty_job, admission: &admission, secrets: inputs.secrets, store };
            probed = probe.run(&mut memory.reconcile).await.unwrap_or_default();
            admission = admit(empty_job.clone(), Inputs { probed: &probed, ..inputs });
        }

        let options = Options {
            gate: config.gate.clone(),
            isolate: true,
            losses_only: config.problem.is_some(),
            trust_passwords: !is_full_check,
            recheck: Some(self.recheck),
            ..Options::default()
        };
        let mut unrecorded = HashMap::new();
        let mut is_partial = !admission.unprobed.is_empty();
        let mut changed_passwords = BTreeSet::new();
        loop {
            self.missing_nodes(memory).repeat_drops(&mut admission.job);
            let mut observer = PassObserver::new(self.kubernetes, self.snapshot, &admission, self.pass_requests);
            let mut recorder = self.context.trail.observe(&admission.job, None, &mut observer);
            let mut outcome =
                reconcile(&admission.job, &options, Some(store), &mut memory.reconcile, &mut recorder).await;
            recorder.finish(&mut outcome);
            changed_passwords.append(&mut outcome.changed_passwords);
            match observer.declined {
                None => return Attempt { admission, outcome: Outcome { changed_passwords, ..outcome }, is_partial },
                Some(Declined::StaleCache) => empty_job.desired.prune = false,
                Some(Declined::Unrecorded(failures)) => unrecorded.extend(failures),
            }
            is_partial = true;
            admission = admit(empty_job.clone(), Inputs { probed: &probed, unrecorded: &unrecorded, ..inputs });
        }
    }

    fn used_approval<'m>(&self, memory: &'m mut PassMemory) -> &'m mut UsedApproval {
        memory
            .used_approval
            .get_or_insert_with(|| UsedApproval(self.server_object.status.details.used_approval.clone()))
    }

    fn missing_nodes<'m>(&self, memory: &'m mut PassMemory) -> &'m mut MissingNodeTracker {
        memory.missing_nodes.get_or_insert_with(|| MissingNodeTracker::of(&self.server_object.status.details))
    }

    /// Their users may be another operator's, or may have been ours, so nothing is pruned while there is one.
    fn unwatched_namespaces(&self) -> impl Iterator<Item = &str> {
        self.snapshot.namespaces_with_accounts().into_iter().filter(|name| !self.context.settings.watches(name))
    }

    fn record_metrics(&self, server: &ServerUpdate, users: &[UserUpdate], outcome: &Outcome, started: Instant) {
        let took = started.elapsed();
        tracing::debug!(
            ?took,
            users = users.len(),
            changes = outcome.applied.len(),
            errors = outcome.errors.len(),
            "a pass has ended"
        );
        self.context.service.passes.record(&self.snapshot.key.to_string(), outcome, took);
        let not_ready = users.iter().flat_map(|user| &user.readiness).filter(|readiness| !readiness.reason.is_ready());
        self.context.metrics.set(&self.snapshot.key, server.readiness.reason.is_ready(), not_ready.count());
    }
}

fn unwatched_warning(namespace: &str) -> String {
    format!(
        "tenant namespace `{}` is not watched, so its users are not seen and nothing is pruned",
        printable(namespace)
    )
}

/// The reconcile function says nothing of an account that it ignores.
fn add_unenforced_losses(admission: &Admission, outcome: &mut Outcome) {
    for (username, intent) in admission.decisions.iter().flat_map(|decision| &decision.unenforced) {
        let names = [username.clone(), username.alternate()];
        let mut found = outcome.before.iter().flat_map(|state| names.iter().filter_map(|name| state.get(name)));
        if outcome.before.is_empty() || found.any(|rules| intent.takes_access_from(rules)) {
            outcome.overdue.insert(username.clone());
        }
    }
}

/// With no node to read, any access that has ended may still work.
fn outcome_without_nodes(job: &Job) -> Outcome {
    let ended = job.accounts.iter().filter(|(_, account)| account.has_ended_access);
    Outcome { overdue: ended.map(|(username, _)| username.clone()).collect(), ..Outcome::default() }
}

fn progress(snapshot: &Snapshot, admission: &Admission, users: &[UserUpdate]) -> PassProgress {
    let unready = users.iter().filter(|update| update.has_enabled_account).filter_map(|update| {
        let reason = update.readiness.as_ref()?.reason;
        (!reason.is_ready()).then(|| (update.user.object.uid.clone(), reason))
    });
    PassProgress {
        generations: snapshot.roles.values().flatten().map(|role| (role.uid.clone(), role.generation)).collect(),
        unready_users: unready.collect(),
        grants: grant_progress(&admission.grants, users, admission.job.now),
    }
}
