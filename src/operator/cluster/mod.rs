//! The Kubernetes API: cached reads, and writes that only a leader makes.

mod cache;
mod edits;
mod error;
mod events;
mod object;
mod secrets;
mod store;
mod table;
mod watches;

use std::collections::BTreeSet;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

pub use cache::Cache;
pub use error::{ApiError, within};
pub use events::{Events, Tone};
pub use object::{Key, Object, Resource, UserObject, VERSION, plural};
pub use secrets::Secrets;
pub use store::{Binding, SecretStore};
use tokio::sync::Notify;
use tokio::task::JoinSet;

use super::lease::Mandate;

const PATIENCE: Duration = Duration::from_secs(20);
/// How many requests one task has under way, where it has many to make.
pub const PARALLEL_REQUESTS: usize = 8;
const MANAGER: &str = "manticore-auth";

pub struct Cluster {
    pub mandate: Mandate,
    pub events: Events,
    client: kube::Client,
    cache: Mutex<Cache>,
    server_bell: Notify,
    definitions_bell: Notify,
}

impl Cluster {
    pub fn new(client: kube::Client, mandate: Mandate, background: &mut JoinSet<()>) -> Arc<Self> {
        Arc::new(Self {
            events: Events::start(client.clone(), mandate.clone(), background),
            mandate,
            client,
            cache: Mutex::default(),
            server_bell: Notify::new(),
            definitions_bell: Notify::new(),
        })
    }

    pub fn cache(&self) -> MutexGuard<'_, Cache> {
        self.cache.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Asks for a pass over each of these servers.
    pub fn wake(&self, servers: impl IntoIterator<Item = Key>) {
        self.update(|cache| cache.stale_servers.extend(servers));
    }

    /// The servers that need a pass, once there are any.
    pub async fn woken(&self) -> BTreeSet<Key> {
        self.server_bell.notified().await;
        std::mem::take(&mut self.cache().stale_servers)
    }

    pub async fn definitions_changed(&self) {
        self.definitions_bell.notified().await;
    }

    fn update(&self, change: impl FnOnce(&mut Cache)) {
        let mut cache = self.cache();
        change(&mut cache);
        if !cache.stale_servers.is_empty() {
            self.server_bell.notify_one();
        }
        if std::mem::take(&mut cache.stale_definitions) {
            self.definitions_bell.notify_one();
        }
    }

    async fn read<T>(&self, request: impl Future<Output = kube::Result<T>>) -> Result<T, ApiError> {
        within(PATIENCE, request).await
    }

    async fn write<T>(&self, request: impl Future<Output = kube::Result<T>>) -> Result<T, ApiError> {
        if self.mandate.holds() { within(PATIENCE, request).await } else { Err(ApiError::Deposed) }
    }
}
