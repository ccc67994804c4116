//! Runs the passes over one server, one after another.

use std::sync::Arc;
use std::time::Duration;

use futures::FutureExt;
use jiff::Timestamp;
use tokio::sync::{Notify, watch};
use tokio::time::{Instant, sleep, sleep_until};
use tokio_util::sync::CancellationToken;

use super::deleted_server::DeletedServer;
use super::missing_server::MissingServer;
use super::node_directory::NodeDirectory;
use super::pass::{Pass, PassMemory};
use super::schedule::{PassSchedule, Triggers};
use super::snapshot::Snapshot;
use super::status_writer::{self, StatusUpdates};
use crate::diagnostic::{Code, Diagnostic};
use crate::operator::context::Context;
use crate::operator::kubernetes::{ApiError, Kubernetes};
use crate::operator::resource::Key;
use crate::reconcile::Recheck;

/// The objects of one `kubectl apply` arrive a moment apart.
const COALESCE_DELAY: Duration = Duration::from_millis(10);

pub struct Worker {
    key: Key,
    context: Arc<Context>,
    kubernetes: Arc<Kubernetes>,
    nodes: Arc<NodeDirectory>,
    memory: PassMemory,
    deleted_server: DeletedServer,
}

impl Worker {
    pub fn new(key: Key, context: Arc<Context>, kubernetes: Arc<Kubernetes>, nodes: Arc<NodeDirectory>) -> Self {
        Self {
            key,
            context,
            kubernetes,
            nodes,
            memory: PassMemory::default(),
            deleted_server: DeletedServer::default(),
        }
    }

    /// Returns on `shutdown`, and when neither the server nor a user of it is left.
    pub async fn run(mut self, pass_requests: Arc<Notify>, shutdown: CancellationToken) {
        let (sender, receiver) = watch::channel(Arc::default());
        let kubernetes = Arc::clone(&self.kubernetes);
        // Statuses are written while the next pass runs, so that a thousand of them do not delay a new user's login.
        tokio::select! {
            () = self.run_passes(&pass_requests, &shutdown, &sender) => {}
            () = status_writer::run(&kubernetes, receiver) => {}
        }
    }

    async fn run_passes(
        &mut self,
        pass_requests: &Notify,
        shutdown: &CancellationToken,
        statuses: &watch::Sender<Arc<StatusUpdates>>,
    ) {
        let mut schedule = PassSchedule::new(Instant::now());
        let mut recheck = Recheck::default();
        loop {
            self.context.metrics.set_pass_due(&self.key, Some(Instant::now()));
            sleep_until(schedule.claim_start(Instant::now())).await;
            // This pass sees whatever was asked for until now.
            recheck.is_brief |= pass_requests.notified().now_or_never().is_some();
            let node_restarts = self.memory.reconcile.restart_signal();
            let is_full_check = schedule.is_full_check_due(Instant::now());
            if is_full_check {
                self.memory.resting.users.begin_check();
            }
            if node_restarts.notified().now_or_never().is_some() {
                self.memory.resting.users.wake_all();
            }
            let Some((updates, triggers)) = self.run_pass(is_full_check, recheck, pass_requests).await else { return };
            recheck = Recheck { is_brief: triggers.is_unfinished, deadline: triggers.next_deadline };
            if is_full_check {
                schedule.note_full_check(Instant::now());
            }
            statuses.send_replace(updates.into());

            let due = schedule.next_pass(triggers, Instant::now(), Timestamp::now());
            self.context.metrics.set_pass_due(&self.key, due);
            tokio::select! {
                biased;
                () = shutdown.cancelled() => return,
                () = pass_requests.notified() => {
                    recheck.is_brief = true;
                    sleep(COALESCE_DELAY).await;
                }
                () = node_restarts.notified() => self.memory.resting.users.wake_all(),
                () = sleep_until(due.unwrap_or_else(Instant::now)), if due.is_some() => {}
            }
        }
    }

    /// `None` when there is nothing left to work on.
    async fn run_pass(
        &mut self,
        is_full_check: bool,
        recheck: Recheck,
        pass_requests: &Notify,
    ) -> Option<(StatusUpdates, Triggers)> {
        // The server may well exist, so its users must not be released. The end of the loading starts a new worker.
        if self.kubernetes.cache().listings.is_loading(&self.key.namespace) {
            return None;
        }
        let (turn, snapshot) = loop {
            let turn = self.nodes.take_turn(&self.kubernetes, &self.key).await;
            // Only now is it certain that no other ManticoreServer is adding an account that the snapshot would lack.
            let snapshot = Snapshot::take(&self.kubernetes.cache(), &self.key, &turn.peers);
            if turn.is_for(snapshot.server.as_deref()) && !self.deleted_server.update(&self.kubernetes, &snapshot).await
            {
                break (turn, snapshot);
            }
        };
        let Some(server_object) = &snapshot.server else {
            self.forget_server();
            return if snapshot.users.is_empty() { None } else { Some(self.report_missing_server(&snapshot).await) };
        };
        self.kubernetes.update(|cache| cache.set_peers(&self.key, turn.peers.on_same_node.clone()));
        let pass = Pass {
            context: &self.context,
            kubernetes: &self.kubernetes,
            snapshot: &snapshot,
            server_object,
            pass_requests,
            recheck,
        };
        let (updates, mut triggers) = pass.run(&mut self.memory, is_full_check).await;
        if triggers.has_made_changes {
            self.deleted_server.note_progress();
        }
        triggers.next_deadline = triggers.next_deadline.into_iter().chain(self.deleted_server.deadline).min();
        Some((updates, triggers))
    }

    async fn report_missing_server(&mut self, snapshot: &Snapshot) -> (StatusUpdates, Triggers) {
        // We may not list a namespace that has gone either.
        let namespace = &self.key.namespace;
        let may_exist = snapshot.unloaded.contains(namespace)
            && self.kubernetes.is_namespace_terminating(namespace).await != Err(ApiError::NotFound);
        let MissingServer { users, mut outcome, next_expiry } =
            MissingServer::assess(snapshot, may_exist, Timestamp::now());
        // A server that is gone has no metrics, unless the alert for overdue access needs them.
        if !outcome.overdue.is_empty() {
            outcome.errors.push(Diagnostic::error(Code::Unreachable, "the ManticoreServer does not exist", ""));
            self.context.service.passes.record(&self.key.to_string(), &outcome, Duration::ZERO);
        }
        (
            StatusUpdates { server: None, users },
            Triggers { next_deadline: next_expiry, needs_retry: may_exist, ..Triggers::default() },
        )
    }

    fn forget_server(&mut self) {
        self.context.service.passes.forget(&self.key.to_string());
        self.context.metrics.forget(&self.key);
        self.kubernetes.update(|cache| cache.forget_server(&self.key));
        self.nodes.forget(&self.key);
        self.memory = PassMemory::default();
    }
}

/// The Lease may be lost at any moment, and a replica that stands by must not go on showing its last metrics.
impl Drop for Worker {
    fn drop(&mut self) {
        self.forget_server();
    }
}
