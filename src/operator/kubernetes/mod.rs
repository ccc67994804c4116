//! The Kubernetes API: cached reads, and writes that only the leader makes.

mod cache;
mod client;
mod error;
mod events;
mod listings;
mod namespaces;
mod object_map;
mod permit;
mod resource_writes;
mod role_binding;
mod secret_writes;
mod secrets;
mod store;
#[cfg(test)]
mod store_tests;
mod watches;

use std::collections::BTreeSet;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

pub use cache::{Cache, Cached, GrantProgress, PassProgress};
pub use client::connect;
use error::REQUEST_TIMEOUT;
pub use error::{ApiError, with_timeout};
pub use events::{EventType, Events};
#[cfg(test)]
pub use object_map::VersionSource;
pub use permit::WritePermit;
use role_binding::DeletionBindings;
pub use store::SecretStore;
use tokio::sync::Notify;
use tokio::task::JoinSet;

use super::resource::Key;

/// How many requests one task has under way, where it has many to make.
pub const PARALLEL_REQUESTS: usize = 8;
/// A page of a list is held as untyped JSON, at some twenty times the size of what is kept.
const PAGE_SIZE: u32 = 250;

pub struct Kubernetes {
    pub permit: WritePermit,
    pub events: Events,
    /// Notified when the status of a role, a policy or a grant may be out of date.
    pub statuses_changed: Notify,
    /// Notified when one of our Secrets turns out to have a ManticoreUser as its owner.
    pub owned_secret_found: Notify,
    /// Notified when a watch has listed, or has failed to.
    pub listings_changed: Notify,
    selector_found: Notify,
    servers_changed: Notify,
    deletion_bindings: DeletionBindings,
    client: kube::Client,
    cache: Mutex<Cache>,
}

impl Kubernetes {
    pub fn new(
        client: kube::Client,
        permit: WritePermit,
        role_binding: Option<String>,
        background: &mut JoinSet<()>,
    ) -> Arc<Self> {
        Arc::new(Self {
            events: Events::start(client.clone(), permit.clone(), background),
            permit,
            statuses_changed: Notify::new(),
            owned_secret_found: Notify::new(),
            listings_changed: Notify::new(),
            selector_found: Notify::new(),
            servers_changed: Notify::new(),
            deletion_bindings: DeletionBindings::new(role_binding),
            client,
            cache: Mutex::default(),
        })
    }

    /// For reading. Changes go through [`Self::update`].
    pub fn cache(&self) -> MutexGuard<'_, Cache> {
        self.cache.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Changes the cache, and notifies the tasks that have work because of it.
    pub fn update(&self, change: impl FnOnce(&mut Cache)) {
        let mut cache = self.cache();
        change(&mut cache);
        if !cache.stale_servers.is_empty() {
            self.servers_changed.notify_one();
        }
        if std::mem::take(&mut cache.are_statuses_stale) {
            self.statuses_changed.notify_one();
        }
        if std::mem::take(&mut cache.has_selector) {
            self.selector_found.notify_one();
        }
        if std::mem::take(&mut cache.has_owned_secret) {
            self.owned_secret_found.notify_one();
        }
    }

    pub fn request_passes(&self, servers: impl IntoIterator<Item = Key>) {
        self.update(|cache| cache.stale_servers.extend(servers));
    }

    /// The servers that need a pass, once there are any.
    pub async fn stale_servers(&self) -> BTreeSet<Key> {
        self.servers_changed.notified().await;
        self.cache().take_stale_servers()
    }

    async fn read<T>(&self, request: impl Future<Output = kube::Result<T>>) -> Result<T, ApiError> {
        with_timeout(REQUEST_TIMEOUT, request).await
    }

    async fn write<T>(&self, request: impl Future<Output = kube::Result<T>>) -> Result<T, ApiError> {
        if self.permit.is_valid() { with_timeout(REQUEST_TIMEOUT, request).await } else { Err(ApiError::NotLeader) }
    }
}
