//! What the leader runs: it fills the cache, then keeps a worker running for each server that needs one.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use futures::FutureExt;
use tokio::sync::Notify;
use tokio::task::{self, JoinError, JoinSet};
use tokio_util::sync::CancellationToken;
use tracing::Instrument;

use super::context::Context;
use super::kubernetes::{Kubernetes, WritePermit};
use super::resource::Key;
use super::role_status;
use super::server::{NodeDirectory, Worker};

/// How long a shutdown waits for statements that are under way.
const SHUTDOWN_TIMEOUT: Duration = Duration::from_secs(10);
const DELAY_AFTER_CRASH: Duration = Duration::from_secs(10);
const RETRY_DELAY: Duration = Duration::from_secs(5);

/// Returns after `shutdown`. Dropping it ends every task that it started.
pub async fn run(context: &Arc<Context>, client: kube::Client, permit: WritePermit, shutdown: &CancellationToken) {
    let mut background = JoinSet::new();
    let kubernetes = Kubernetes::new(client, permit, context.settings.deletion_role_binding.clone(), &mut background);
    context.service.set_ready(false);
    if shutdown.run_until_cancelled(kubernetes.watch(&context.settings.namespaces, &mut background)).await.is_none() {
        return;
    }
    tracing::info!("the caches are complete");
    context.service.set_ready(true);
    background.spawn(role_status::keep_current(Arc::clone(&kubernetes)));
    background.spawn(keep_secrets_unowned(Arc::clone(&kubernetes)));
    background.spawn(keep_role_bindings(Arc::clone(context), Arc::clone(&kubernetes)));
    background.spawn(count_unlisted_namespaces(Arc::clone(context), Arc::clone(&kubernetes)));

    let mut workers = Workers::default();
    let nodes = Arc::new(NodeDirectory::default());
    loop {
        tokio::select! {
            biased;
            () = shutdown.cancelled() => break,
            Some(ended) = workers.tasks.join_next_with_id() => {
                if let Some((server, delay)) = workers.remove(ended) {
                    let kubernetes = Arc::clone(&kubernetes);
                    background.spawn(tokio::time::sleep(delay).map(move |()| kubernetes.request_passes([server])));
                }
            }
            stale = kubernetes.stale_servers() => for server in stale {
                let new = || Worker::new(server.clone(), Arc::clone(context), Arc::clone(&kubernetes), Arc::clone(&nodes));
                workers.request_pass(&server, new, shutdown);
            },
        }
    }
    let finished = async {
        while workers.tasks.join_next().await.is_some() {}
        kubernetes.events.flush().await;
    };
    let _ = tokio::time::timeout(SHUTDOWN_TIMEOUT, finished).await;
}

#[derive(Default)]
struct Workers {
    tasks: JoinSet<()>,
    servers: HashMap<task::Id, Key>,
    /// Notifying one of these makes that server's worker start a pass.
    pass_requests: HashMap<Key, Arc<Notify>>,
}

impl Workers {
    /// Starts a worker if the server has none. A new worker begins with a pass.
    fn request_pass(&mut self, server: &Key, new_worker: impl FnOnce() -> Worker, shutdown: &CancellationToken) {
        if let Some(requests) = self.pass_requests.get(server) {
            return requests.notify_one();
        }
        let requests = Arc::new(Notify::new());
        let span = tracing::info_span!("server", %server);
        let task = self.tasks.spawn(new_worker().run(Arc::clone(&requests), shutdown.clone()).instrument(span));
        self.servers.insert(task.id(), server.clone());
        self.pass_requests.insert(server.clone(), requests);
    }

    /// Forgets a worker that has ended. Returns its server and a delay if the server needs a new one.
    fn remove(&mut self, ended: Result<(task::Id, ()), JoinError>) -> Option<(Key, Duration)> {
        let id = ended.as_ref().map_or_else(JoinError::id, |(id, ())| *id);
        let (server, requests) = self.pass_requests.remove_entry(&self.servers.remove(&id)?)?;
        if ended.is_err() {
            tracing::error!(%server, "a worker crashed, and starts again");
            return Some((server, DELAY_AFTER_CRASH));
        }
        // A pass may have been requested just as the worker found nothing left to do.
        requests.notified().now_or_never().map(|()| (server, Duration::ZERO))
    }
}

async fn keep_role_bindings(context: Arc<Context>, kubernetes: Arc<Kubernetes>) {
    kubernetes.keep_role_bindings_current(&context.settings.namespaces).await;
}

async fn count_unlisted_namespaces(context: Arc<Context>, kubernetes: Arc<Kubernetes>) {
    loop {
        let count = kubernetes.cache().listings.failures().len();
        context.metrics.unlisted_namespaces.set(count.try_into().unwrap_or(i64::MAX));
        kubernetes.listings_changed.notified().await;
    }
}

async fn keep_secrets_unowned(kubernetes: Arc<Kubernetes>) {
    loop {
        kubernetes.owned_secret_found.notified().await;
        while let Err(error) = kubernetes.remove_owner_references().await {
            tracing::warn!(%error, "cannot remove the owner reference of a Secret, and will try again");
            tokio::time::sleep(RETRY_DELAY).await;
        }
    }
}
