//! What must be true before a plan is applied.

use std::collections::{HashMap, HashSet};

use async_trait::async_trait;
use futures::{StreamExt, stream};

use super::ownership;
use super::roster::Seat;
use super::scene::Scene;
use crate::access::Username;
use crate::manifest::kinds::UserState;
use crate::operator::cluster::{ApiError, Cluster, PARALLEL_REQUESTS, UserObject};
use crate::operator::status::Owned;
use crate::plan::{Cause, Plan, Step};
use crate::reconcile::{Applied, Observer};

pub struct Guard<'a> {
    cluster: &'a Cluster,
    scene: &'a Scene,
    seats: &'a [Seat],
    /// The users whose ownership could not be recorded. The plan was declined for them.
    pub unclaimed: HashMap<Username, ApiError>,
    /// The plan was declined because it prunes, and the cache is not known to have every user.
    pub doubts_cache: bool,
}

impl<'a> Guard<'a> {
    pub fn new(cluster: &'a Cluster, scene: &'a Scene, seats: &'a [Seat]) -> Self {
        Self { cluster, scene, seats, unclaimed: HashMap::new(), doubts_cache: false }
    }

    /// A watch can lag without a sign, and a pruned account does not come back.
    async fn has_every_user(&self) -> bool {
        let mut known: HashSet<_> =
            self.scene.members.iter().map(|member| (member.user.uid.clone(), member.user.generation)).collect();
        let cached: Vec<_> = {
            let cache = self.cluster.cache();
            cache
                .users
                .all()
                .filter(|user| cache.home_of(user) != self.scene.key)
                .map(|user| (user.uid.clone(), user.generation))
                .collect()
        };
        known.extend(cached);
        for namespace in self.scene.namespaces() {
            if !self.cluster.live_users(namespace).await.is_ok_and(|live| live.is_subset(&known)) {
                return false;
            }
        }
        true
    }

    /// Ownership is recorded before the account is touched, so that no crash leaves one that nothing will drop.
    async fn claim_accounts(&mut self, plan: &Plan) {
        let mut touched: HashMap<&Username, bool> = HashMap::new();
        for change in plan.nodes.iter().flat_map(|node| &node.changes) {
            *touched.entry(&change.user).or_default() |= change.step == Step::CreateUser;
        }
        let (cluster, mut claims) = (self.cluster, Vec::new());
        for seat in self.seats {
            let Some((username, UserState::Present | UserState::Disabled)) = &seat.declared else { continue };
            let Some(creates) = touched.get(username) else { continue };
            let created = *creates || seat.current().is_some_and(|holding| holding.entry.created);
            let entry = ownership::entry(self.scene, &seat.member.user, username, created);
            claims.push(async move {
                claim(cluster, &seat.member.user, &entry).await.err().map(|error| (username.clone(), error))
            });
        }
        let failures: Vec<_> = stream::iter(claims).buffer_unordered(PARALLEL_REQUESTS).boxed().collect().await;
        self.unclaimed.extend(failures.into_iter().flatten());
    }
}

/// The finalizer comes first: an entry without it could go with its resource.
pub async fn claim(cluster: &Cluster, user: &UserObject, entry: &Owned) -> Result<(), ApiError> {
    let is_recorded = cluster.set_finalizer(user, true).await?
        && cluster.edit_status(user, |status| ownership::record(&mut status.details.accounts, entry)).await?;
    // An account that the resource had before may go now.
    let earlier = user.status.details.accounts.iter().filter(|other| *other != entry);
    if !user.status.details.accounts.contains(entry) {
        cluster.wake(earlier.map(|other| other.server.clone()));
    }
    if is_recorded { Ok(()) } else { Err(ApiError::Conflict) }
}

#[async_trait]
impl Observer for Guard<'_> {
    async fn approves(&mut self, plan: &Plan) -> bool {
        let prunes = plan.nodes.iter().flat_map(|node| &node.changes).any(|change| change.cause == Some(Cause::Pruned));
        self.doubts_cache = prunes && !self.has_every_user().await;
        if !self.doubts_cache {
            self.claim_accounts(plan).await;
        }
        !self.doubts_cache && self.unclaimed.is_empty()
    }

    fn may_write(&self) -> bool {
        self.cluster.mandate.lets_a_pass_write()
    }

    fn applied(&mut self, applied: &Applied) {
        let Applied { node, change, status, corrects_drift, .. } = applied;
        tracing::info!(server = %self.scene.key, node, %change, outcome = status.name(), corrects_drift, "changed");
    }
}
