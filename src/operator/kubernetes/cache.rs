//! Every watched object, and which servers a change to one concerns.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};
use std::sync::Arc;

use kube::api::DynamicObject;

use super::listings::Listings;
use super::object_map::{ObjectMap, VersionSource};
use crate::manifest::kinds::{GrantSpec, PolicySpec, RoleSpec, ServerSpec, UserSpec};
use crate::operator::resource::{CachedSecret, Key, Object, Readiness, Reason, Resource, UserObject};

#[derive(Default)]
pub struct Cache {
    pub servers: ObjectMap<Object<ServerSpec>>,
    pub roles: ObjectMap<Object<RoleSpec>>,
    pub users: ObjectMap<UserObject>,
    pub policies: ObjectMap<Object<PolicySpec>>,
    pub grants: ObjectMap<Object<GrantSpec>>,
    pub(super) secrets: ObjectMap<CachedSecret>,
    pub(super) namespaces: ObjectMap<NamespaceLabels>,
    /// Of the resources and Secrets.
    pub listings: Listings,
    /// Of the namespaces themselves.
    pub label_listings: Listings,
    /// Servers that were deleted with their namespace, and still serve to drop the accounts of its users.
    pub deleted_servers: HashMap<Key, Arc<Object<ServerSpec>>>,
    /// For each server, the Secrets that its last pass looked for.
    pub(super) wanted_secrets: HashMap<Key, HashSet<Key>>,
    /// For each server, the others that shared a node with it at its last pass.
    peers: HashMap<Key, BTreeSet<Key>>,
    progress: HashMap<Key, PassProgress>,
    pub(super) stale_servers: BTreeSet<Key>,
    pub(super) are_statuses_stale: bool,
    pub(super) has_owned_secret: bool,
    pub(super) has_selector: bool,
}

pub(super) struct NamespaceLabels {
    /// Its name is empty.
    pub key: Key,
    pub labels: BTreeMap<String, String>,
}

/// How far one server's last pass got with the roles and grants of its users.
#[derive(Debug, Default, PartialEq)]
pub struct PassProgress {
    /// The generation of each role that the pass used, by the role's uid.
    pub generations: HashMap<String, i64>,
    /// Why an account may not have the rules of its roles, by the uid of its user.
    pub unready_users: HashMap<String, Reason>,
    /// By the grant's uid.
    pub grants: HashMap<String, GrantProgress>,
}

/// What one server's last pass made of a grant.
#[derive(Debug, PartialEq)]
pub struct GrantProgress {
    pub generation: i64,
    /// The uids of the users that this is about.
    pub users: HashSet<String>,
    pub readiness: Readiness,
}

/// A kind of resource that the cache holds.
pub trait Cached: Resource {
    fn objects(cache: &mut Cache) -> &mut ObjectMap<Object<Self>>;

    /// Marks the work that depends on `object` as stale.
    fn mark_dependents(cache: &mut Cache, object: &Object<Self>);
}

impl Cache {
    /// The server that a user asks for, whether or not it exists. Its name is empty if the user has no `serverRef`
    /// and its namespace has no server, or several.
    pub fn server_of(&self, user: &UserObject) -> Key {
        let namespace = &user.key.namespace;
        if let Some(reference) = &user.spec.server_ref {
            return Key::new(reference.namespace.as_ref().unwrap_or(namespace), &reference.name);
        }
        let mut servers = self.servers.in_namespace(namespace);
        if let (Some(only), None) = (servers.next(), servers.next()) {
            return only.key.clone();
        }
        // When a second server is added, the users of the first stay where they are.
        let mut owned = user.accounts().iter().map(|account| &account.server);
        owned.find(|server| server.namespace == *namespace).cloned().unwrap_or_else(|| user.key.sibling(""))
    }

    /// `None` also for a server that is being deleted, unless it is one of [`Self::deleted_servers`].
    pub fn live_server(&self, key: &Key) -> Option<&Arc<Object<ServerSpec>>> {
        let is_loaded = || !self.listings.unloaded_namespaces().contains(&key.namespace);
        self.servers.get(key).filter(|server| !server.is_deleting && is_loaded()).or(self.deleted_servers.get(key))
    }

    pub fn progress(&self, server: &Key) -> Option<&PassProgress> {
        self.progress.get(server)
    }

    pub fn set_progress(&mut self, server: &Key, progress: PassProgress) {
        self.are_statuses_stale |= self.progress(server) != Some(&progress);
        self.progress.insert(server.clone(), progress);
    }

    /// A server that becomes a peer, or stops being one, gets a pass so that it finds out too.
    pub fn set_peers(&mut self, server: &Key, peers: BTreeSet<Key>) {
        let before = self.peers.remove(server).unwrap_or_default();
        self.stale_servers.extend(before.symmetric_difference(&peers).cloned());
        if !peers.is_empty() {
            self.peers.insert(server.clone(), peers);
        }
    }

    pub fn forget_server(&mut self, server: &Key) {
        self.wanted_secrets.remove(server);
        self.deleted_servers.remove(server);
        self.are_statuses_stale |= self.progress.remove(server).is_some();
        self.set_peers(server, BTreeSet::new());
    }

    pub fn put<Spec: Cached>(&mut self, object: DynamicObject, source: VersionSource) {
        let new = Arc::new(Object::<Spec>::new(object));
        let Some(old) = Spec::objects(self).put(new.key.clone(), new.version, Arc::clone(&new), source) else { return };
        if old.as_ref().is_none_or(|old| !old.declares_the_same_as(&new)) {
            for object in old.into_iter().chain([new]) {
                Spec::mark_dependents(self, &object);
            }
        }
    }

    pub(super) fn put_secret(&mut self, secret: CachedSecret, source: VersionSource) {
        self.has_owned_secret |= secret.owners_without_users().is_some();
        let key = secret.key.clone();
        let version = secret.version;
        let Some(old) = self.secrets.put(key.clone(), version, secret.into(), source) else { return };
        if old.is_none_or(|old| old.version != version) {
            self.mark_readers_of(&key);
        }
    }

    /// A server's peers need a pass whenever it does, since they leave its users alone.
    pub(super) fn take_stale_servers(&mut self) -> BTreeSet<Key> {
        let stale = std::mem::take(&mut self.stale_servers);
        let peers = stale.iter().filter_map(|server| self.peers.get(server)).flatten();
        peers.chain(&stale).cloned().collect()
    }

    pub(super) fn mark_readers_of(&mut self, secret: &Key) {
        let readers = self.wanted_secrets.iter().filter(|(_, wanted)| wanted.contains(secret));
        self.stale_servers.extend(readers.map(|(server, _)| server.clone()));
    }

    pub(super) fn mark_everything(&mut self) {
        let of_users =
            self.users.all().flat_map(|user| user.servers_in_status().cloned().chain([self.server_of(user)]));
        let servers: BTreeSet<_> = of_users.chain(self.servers.all().map(|server| server.key.clone())).collect();
        self.stale_servers.extend(servers);
        self.are_statuses_stale = true;
    }

    fn mark_servers_in(&mut self, namespace: &str) {
        self.stale_servers.extend(self.servers.in_namespace(namespace).map(|server| server.key.clone()));
    }
}

impl Cached for ServerSpec {
    fn objects(cache: &mut Cache) -> &mut ObjectMap<Object<Self>> {
        &mut cache.servers
    }

    /// The number of servers in a namespace decides where its users without a `serverRef` belong.
    fn mark_dependents(cache: &mut Cache, server: &Object<Self>) {
        cache.mark_servers_in(&server.key.namespace);
        cache.has_selector |= server.has_selector();
        cache.stale_servers.extend([server.key.clone(), server.key.sibling("")]);
    }
}

impl Cached for UserSpec {
    fn objects(cache: &mut Cache) -> &mut ObjectMap<Object<Self>> {
        &mut cache.users
    }

    fn mark_dependents(cache: &mut Cache, user: &Object<Self>) {
        let server = cache.server_of(user);
        if server.name.is_empty() {
            cache.mark_servers_in(&server.namespace);
        }
        cache.stale_servers.extend(user.servers_in_status().cloned());
        cache.stale_servers.insert(server);
        let has_grants = cache.grants.in_namespace(&user.key.namespace).next().is_some();
        cache.are_statuses_stale |= has_grants;
    }
}

impl Cached for RoleSpec {
    fn objects(cache: &mut Cache) -> &mut ObjectMap<Object<Self>> {
        &mut cache.roles
    }

    fn mark_dependents(cache: &mut Cache, role: &Object<Self>) {
        let namespace = &role.key.namespace;
        let has_tenant = |server: &&Arc<Object<ServerSpec>>| {
            server.has_selector() || server.spec.tenants.iter().any(|tenant| tenant.namespaces.contains(namespace))
        };
        cache.stale_servers.extend(cache.servers.all().filter(has_tenant).map(|server| server.key.clone()));
        cache.mark_servers_in(namespace);
        cache.are_statuses_stale = true;
    }
}

impl Cached for PolicySpec {
    fn objects(cache: &mut Cache) -> &mut ObjectMap<Object<Self>> {
        &mut cache.policies
    }

    fn mark_dependents(cache: &mut Cache, policy: &Object<Self>) {
        cache.mark_servers_in(&policy.key.namespace);
        cache.are_statuses_stale = true;
    }
}

impl Cached for GrantSpec {
    fn objects(cache: &mut Cache) -> &mut ObjectMap<Object<Self>> {
        &mut cache.grants
    }

    fn mark_dependents(cache: &mut Cache, grant: &Object<Self>) {
        for name in &grant.spec.users {
            if let Some(user) = cache.users.get(&grant.key.sibling(name)).cloned() {
                UserSpec::mark_dependents(cache, &user);
            }
        }
        cache.are_statuses_stale = true;
    }
}
