//! Finds the ManticoreServers whose endpoints lead to the same node, and makes their passes take turns.
//!
//! Manticore loses concurrent updates, so two workers must never write to one node at the same time.

use std::collections::{BTreeSet, HashMap};
use std::sync::{Arc, Mutex, PoisonError, Weak};
use std::time::Duration;

use futures::future::join_all;
use tokio::sync::{Mutex as AsyncMutex, OnceCell, OwnedMutexGuard};

use super::snapshot::PeerKeys;
use crate::manifest::Endpoint;
use crate::manifest::kinds::ServerSpec;
use crate::operator::kubernetes::Kubernetes;
use crate::operator::resource::{Key, Object};

/// It is short because a pass also waits for the names of the other servers.
const LOOKUP_TIMEOUT: Duration = Duration::from_secs(2);

/// One for all workers.
#[derive(Default)]
pub struct NodeDirectory {
    lookups: Mutex<HashMap<Key, Arc<EndpointLookup>>>,
    locks: Mutex<HashMap<Endpoint, Weak<AsyncMutex<()>>>>,
}

/// While it exists, no other worker runs a pass over any of the server's nodes.
#[derive(Default)]
pub struct Turn {
    pub peers: PeerKeys,
    /// The `endpoints` that it was taken for.
    endpoints: Option<Vec<String>>,
    _locks: Vec<OwnedMutexGuard<()>>,
}

/// One server's `endpoints`, and their addresses once somebody has needed them.
struct EndpointLookup {
    endpoints: Vec<String>,
    addresses: OnceCell<Addresses>,
}

#[derive(PartialEq)]
struct Addresses {
    /// Each endpoint by its name, and by each of its IP addresses.
    known: BTreeSet<Endpoint>,
    /// False if an endpoint cannot be read or does not resolve.
    are_complete: bool,
}

impl NodeDirectory {
    pub async fn take_turn(&self, kubernetes: &Kubernetes, key: &Key) -> Turn {
        let Some(server) = kubernetes.cache().live_server(key).cloned() else { return Turn::default() };
        let lookup = EndpointLookup::of(&server);
        let own = lookup.addresses().await;
        self.publish(key, &lookup);
        let mut locks = Vec::new();
        // Every worker locks in the order of the set, so none can wait for another in a circle.
        for address in &own.known {
            locks.push(self.lock_of(address).lock_owned().await);
        }

        let others: Vec<_> = {
            let cache = kubernetes.cache();
            let others = cache.servers.all().filter(|other| other.key != *key && !other.is_deleting);
            others.map(|other| (other.key.clone(), self.last_lookup(other))).collect()
        };
        let addresses = join_all(others.iter().map(|(_, lookup)| lookup.addresses())).await;
        let mut peers = PeerKeys::default();
        for ((other, _), theirs) in others.iter().zip(addresses) {
            if !own.known.is_disjoint(&theirs.known) {
                peers.on_same_node.insert(other.clone());
            } else if !own.are_complete || !theirs.are_complete {
                peers.unresolved.insert(other.clone());
            }
        }
        Turn { peers, endpoints: Some(lookup.endpoints.clone()), _locks: locks }
    }

    pub fn forget(&self, key: &Key) {
        self.lookups.lock().unwrap_or_else(PoisonError::into_inner).remove(key);
    }

    /// If the server's pods have moved, what is known of the other servers may be just as old, and is dropped.
    fn publish(&self, key: &Key, lookup: &Arc<EndpointLookup>) {
        let mut lookups = self.lookups.lock().unwrap_or_else(PoisonError::into_inner);
        if lookups.get(key).is_none_or(|before| before.addresses.get() != lookup.addresses.get()) {
            lookups.clear();
        }
        lookups.insert(key.clone(), Arc::clone(lookup));
    }

    fn last_lookup(&self, server: &Object<ServerSpec>) -> Arc<EndpointLookup> {
        let mut lookups = self.lookups.lock().unwrap_or_else(PoisonError::into_inner);
        let known = lookups.get(&server.key).filter(|lookup| lookup.endpoints == server.spec.endpoints).cloned();
        let lookup = known.unwrap_or_else(|| EndpointLookup::of(server));
        lookups.insert(server.key.clone(), Arc::clone(&lookup));
        lookup
    }

    fn lock_of(&self, address: &Endpoint) -> Arc<AsyncMutex<()>> {
        let mut locks = self.locks.lock().unwrap_or_else(PoisonError::into_inner);
        locks.retain(|_, lock| lock.strong_count() > 0);
        let lock = locks.get(address).and_then(Weak::upgrade).unwrap_or_default();
        locks.insert(address.clone(), Arc::downgrade(&lock));
        lock
    }
}

impl Turn {
    /// False if the server's `endpoints` have changed since the turn was taken.
    pub fn is_for(&self, server: Option<&Object<ServerSpec>>) -> bool {
        self.endpoints.as_ref() == server.map(|server| &server.spec.endpoints)
    }
}

impl EndpointLookup {
    fn of(server: &Object<ServerSpec>) -> Arc<Self> {
        Arc::new(Self { endpoints: server.spec.endpoints.clone(), addresses: OnceCell::new() })
    }

    async fn addresses(&self) -> &Addresses {
        let look_up = async || {
            let named: Vec<Endpoint> = self.endpoints.iter().flat_map(|text| text.parse()).collect();
            let resolved = join_all(named.iter().map(resolve)).await;
            let are_all_readable = !named.is_empty() && named.len() == self.endpoints.len();
            let are_complete = are_all_readable && resolved.iter().all(|addresses| !addresses.is_empty());
            Addresses { known: resolved.into_iter().flatten().chain(named).collect(), are_complete }
        };
        self.addresses.get_or_init(look_up).await
    }
}

/// Empty if the name does not resolve.
async fn resolve(Endpoint { host, port }: &Endpoint) -> Vec<Endpoint> {
    let found = tokio::time::timeout(LOOKUP_TIMEOUT, tokio::net::lookup_host((host.as_str(), *port))).await;
    let addresses = found.into_iter().flatten().flatten();
    addresses.map(|address| Endpoint { host: address.ip().to_canonical().to_string(), port: *port }).collect()
}
