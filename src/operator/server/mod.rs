//! One server's worker. It is the only writer to that server, and waits for no other.

mod absence;
mod announce;
mod guard;
mod ownership;
mod pass;
mod policies;
mod probe;
mod roster;
mod scene;
mod scribe;
mod server_report;
mod user_report;

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use backon::{BackoffBuilder, ExponentialBackoff, ExponentialBuilder};
use futures::FutureExt;
use jiff::Timestamp;
use tokio::sync::{Notify, watch};
use tokio::time::{Instant, sleep, sleep_until};
use tokio_util::sync::CancellationToken;

use self::absence::Absence;
use self::scene::Scene;
use self::scribe::Report;
use super::Operator;
use super::cluster::{Cluster, Key};
use crate::reconcile::Memory;

/// The objects of one `kubectl apply` arrive a moment apart.
const COALESCE: Duration = Duration::from_millis(10);

pub struct Worker {
    key: Key,
    operator: Arc<Operator>,
    cluster: Arc<Cluster>,
    memory: Memory,
    absence: Option<Absence>,
    /// By the id of each user that lacks a role: since when.
    lacking_since: HashMap<String, Timestamp>,
}

/// When to look again, if nothing changes.
#[derive(Default)]
struct Next {
    interval: Option<Duration>,
    /// A time window's edge, a rotation, or the end of a grace.
    edge: Option<Timestamp>,
    has_failed: bool,
}

impl Worker {
    pub fn new(key: Key, operator: Arc<Operator>, cluster: Arc<Cluster>) -> Self {
        Self { key, operator, cluster, memory: Memory::default(), absence: None, lacking_since: HashMap::new() }
    }

    /// Returns on `shutdown`, and when neither the server nor a user of it is left.
    pub async fn run(mut self, bell: Arc<Notify>, shutdown: CancellationToken) {
        let (reports, inbox) = watch::channel(Arc::default());
        let (cluster, key) = (Arc::clone(&self.cluster), self.key.clone());
        // Statuses are written beside the passes, so that a thousand of them do not hold up the next login.
        tokio::select! {
            () = self.converge(&bell, &shutdown, &reports) => {}
            () = scribe::run(&cluster, &key, inbox) => {}
        }
    }

    async fn converge(&mut self, bell: &Notify, shutdown: &CancellationToken, reports: &watch::Sender<Arc<Report>>) {
        let (mut retries, mut checked_at) = (backoff(), Instant::now());
        let mut interval = None;
        loop {
            let scene = Scene::take(&self.cluster.cache(), &self.key);
            if scene.server.is_none() {
                self.forget_server();
                if scene.members.is_empty() {
                    return;
                }
            }
            let is_check = interval.is_some_and(|interval| checked_at.elapsed() >= interval);
            let (report, next) = self.pass(scene, !is_check).await;
            if is_check {
                checked_at = Instant::now();
            }
            if let Some(server) = &report.server {
                let not_ready = report.users.iter().flat_map(|user| &user.verdict).filter(|verdict| !verdict.is_ready);
                self.operator.gauges.set(&self.key, server.verdict.is_ready, not_ready.count());
            }
            reports.send_replace(report.into());

            interval = next.interval;
            if !next.has_failed {
                retries = backoff();
            }
            let retry = retries.next().filter(|_| next.has_failed);
            let until_edge = next.edge.map(|edge| Timestamp::now().duration_until(edge).try_into().unwrap_or_default());
            let soon = retry.into_iter().chain(until_edge).filter_map(|wait| Instant::now().checked_add(wait));
            let due = soon.chain(interval.map(|interval| checked_at + interval)).min();
            tokio::select! {
                biased;
                () = shutdown.cancelled() => return,
                () = bell.notified() => {
                    sleep(COALESCE).await;
                    let _ = bell.notified().now_or_never();
                }
                () = sleep_until(due.unwrap_or_else(Instant::now)), if due.is_some() => {}
            }
        }
    }

    fn forget_server(&mut self) {
        self.operator.service.passes.forget(&self.key.to_string());
        self.operator.gauges.forget(&self.key);
        self.cluster.forget_secrets_of(&self.key);
        (self.memory, self.absence) = (Memory::default(), None);
    }
}

/// A term may end at any moment, and a replica that stands by must not go on showing its last figures.
impl Drop for Worker {
    fn drop(&mut self) {
        self.forget_server();
    }
}

fn backoff() -> ExponentialBackoff {
    let (first, longest) = (Duration::from_millis(250), Duration::from_secs(30));
    ExponentialBuilder::new().with_min_delay(first).with_max_delay(longest).with_jitter().without_max_times().build()
}
