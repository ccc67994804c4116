//! Follows the reconcile function: checks each plan before it is applied, and logs its changes.

use std::collections::{HashMap, HashSet};

use async_trait::async_trait;
use futures::{FutureExt, StreamExt, stream};
use jiff::Timestamp;
use tokio::sync::Notify;

use super::admission::{Admission, Decision, DeclaredAccount};
use super::snapshot::Snapshot;
use super::status_writer::record_ownership;
use crate::access::Username;
use crate::operator::kubernetes::{Kubernetes, PARALLEL_REQUESTS};
use crate::operator::resource::AccountRecord;
use crate::plan::{Cause, Plan, Step};
use crate::reconcile::{Applied, Observer};

pub struct PassObserver<'a> {
    kubernetes: &'a Kubernetes,
    snapshot: &'a Snapshot,
    decisions: &'a [Decision],
    next_deadline: Option<Timestamp>,
    pass_requests: &'a Notify,
    /// Set if it declined the plan.
    pub declined: Option<Declined>,
}

pub enum Declined {
    /// The plan prunes, and the cache may lack a user.
    StaleCache,
    /// Why the ownership of these users could not be recorded, by uid.
    Unrecorded(HashMap<String, String>),
}

impl<'a> PassObserver<'a> {
    pub fn new(
        kubernetes: &'a Kubernetes,
        snapshot: &'a Snapshot,
        admission: &'a Admission,
        pass_requests: &'a Notify,
    ) -> Self {
        let Admission { decisions, next_deadline, .. } = admission;
        Self { kubernetes, snapshot, decisions, next_deadline: *next_deadline, pass_requests, declined: None }
    }

    /// A watch can lag without any sign of it, and a pruned account does not come back.
    async fn snapshot_has_every_user(&self) -> bool {
        let snapshot = self.snapshot;
        let users = snapshot.users.iter().chain(snapshot.peers.iter().flat_map(|peer| &peer.users));
        let mut known: HashSet<_> = users.map(|user| (user.object.uid.clone(), user.object.generation)).collect();
        {
            let cache = self.kubernetes.cache();
            let elsewhere = cache.users.all().filter(|user| {
                let server = cache.server_of(user);
                server != snapshot.key && snapshot.peer(&server).is_none()
            });
            known.extend(elsewhere.map(|user| (user.uid.clone(), user.generation)));
        }
        for namespace in snapshot.namespaces_with_accounts() {
            if !self.kubernetes.live_users(namespace).await.is_ok_and(|live| live.is_subset(&known)) {
                return false;
            }
        }
        true
    }

    /// Ownership is recorded before the account is touched, so that no crash leaves one that nothing will drop.
    /// Returns the failures.
    async fn record_owners(&self, plan: &Plan) -> HashMap<String, String> {
        let mut is_created: HashMap<&Username, bool> = HashMap::new();
        for change in plan.nodes.iter().flat_map(|node| &node.changes) {
            *is_created.entry(&change.user).or_default() |= change.step == Step::CreateUser;
        }
        let mut writes = Vec::new();
        for decision in self.decisions {
            let user = &decision.user;
            let Some(DeclaredAccount { username, record: Some(record), .. }) = &decision.declared else { continue };
            let alternate = decision.paired.contains(username).then(|| username.alternate());
            let of_pair = alternate.iter().chain([username]).filter_map(|name| is_created.get(name));
            let Some(is_created) = of_pair.max() else { continue };
            let record = AccountRecord { created: record.created || *is_created, ..record.clone() };
            writes.push(async move {
                let error = record_ownership(self.kubernetes, &user.object, &record).await.err()?;
                Some((user.object.uid.clone(), error.to_string()))
            });
        }
        let failures: Vec<_> = stream::iter(writes).buffer_unordered(PARALLEL_REQUESTS).boxed().collect().await;
        failures.into_iter().flatten().collect()
    }
}

#[async_trait]
impl Observer for PassObserver<'_> {
    async fn approves(&mut self, plan: &Plan) -> bool {
        let prunes = plan.nodes.iter().flat_map(|node| &node.changes).any(|change| change.cause == Some(Cause::Pruned));
        self.declined = if prunes && !self.snapshot_has_every_user().await {
            Some(Declined::StaleCache)
        } else {
            Some(self.record_owners(plan).await).filter(|failures| !failures.is_empty()).map(Declined::Unrecorded)
        };
        self.declined.is_none()
    }

    fn may_write(&self) -> bool {
        self.kubernetes.permit.allows_statements()
    }

    fn is_job_outdated(&self) -> bool {
        // The request is put back, for the worker.
        let is_requested = self.pass_requests.notified().now_or_never().inspect(|()| self.pass_requests.notify_one());
        is_requested.is_some() || self.next_deadline.is_some_and(|deadline| deadline <= Timestamp::now())
    }

    fn applied(&mut self, applied: &Applied) {
        let Applied { node, change, status, corrects_drift, .. } = applied;
        tracing::info!(server = %self.snapshot.key, node, %change, outcome = status.name(), corrects_drift, "changed");
    }
}
