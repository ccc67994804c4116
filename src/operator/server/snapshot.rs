//! The resources that one pass is about, all taken from the cache at one moment.

use std::collections::{BTreeMap, BTreeSet, HashSet};
use std::sync::Arc;

use crate::manifest::kinds::{GrantSpec, PolicySpec, RoleSpec, ServerSpec};
use crate::operator::kubernetes::Cache;
use crate::operator::resource::{Key, Object, UserObject};
use crate::reconcile::SettledUser;

#[derive(Clone)]
pub struct Snapshot {
    pub key: Key,
    /// `None` also for one that is being deleted.
    pub server: Option<Arc<Object<ServerSpec>>>,
    /// The server was deleted with its namespace, and serves only to drop the accounts of that namespace's users.
    pub is_server_deleted: bool,
    /// The users that ask for this server, may mean it, or still own an account on it. The oldest comes first.
    pub users: Vec<UserResource>,
    /// Those that are not in `users` because they need nothing.
    pub left_out: Vec<Arc<LeftOutUser>>,
    /// By namespace.
    pub roles: BTreeMap<String, Vec<Arc<Object<RoleSpec>>>>,
    pub policies: Vec<Arc<Object<PolicySpec>>>,
    /// Those of the users' namespaces, by namespace and then with the oldest first.
    pub grants: Vec<Arc<Object<GrantSpec>>>,
    pub peers: Vec<Peer>,
    /// The namespaces whose resources are left out, since they have never been listed in full.
    pub unloaded: BTreeSet<String>,
    /// Why each of these namespaces cannot be listed now.
    pub unlisted: BTreeMap<String, String>,
    /// Why the labels of namespaces cannot be listed now, if the server has a selector.
    pub label_failure: Option<String>,
}

#[derive(Clone)]
pub struct UserResource {
    pub object: Arc<UserObject>,
    /// The server that its spec asks for. See [`Cache::server_of`].
    pub server: Key,
}

/// A user that owns one account here, or a pair, and has it as declared.
pub struct LeftOutUser {
    pub key: Key,
    pub settled: SettledUser,
}

/// Another ManticoreServer that reaches one of this one's nodes, or may.
#[derive(Clone)]
pub struct Peer {
    pub server: Arc<Object<ServerSpec>>,
    pub users: Vec<UserResource>,
    /// False where there is no telling, because an endpoint does not resolve.
    pub is_on_same_node: bool,
}

#[derive(Default)]
pub struct PeerKeys {
    pub on_same_node: BTreeSet<Key>,
    /// An endpoint of theirs or of ours does not resolve, so they may be on the same node.
    pub unresolved: BTreeSet<Key>,
}

impl Snapshot {
    pub fn take(cache: &Cache, key: &Key, peer_keys: &PeerKeys) -> Self {
        let users = users_of(cache, key);
        let namespaces: BTreeSet<_> = users.iter().map(|user| user.object.key.namespace.as_str()).collect();
        let roles_in = |namespace: &str| (namespace.to_owned(), cache.roles.in_namespace(namespace).cloned().collect());
        let grants = namespaces.iter().flat_map(|namespace| cache.grants.in_namespace(namespace));
        let mut grants: Vec<_> = grants.filter(|grant| !grant.is_deleting).cloned().collect();
        grants.sort_by(|first, second| {
            (&first.key.namespace, first.created).cmp(&(&second.key.namespace, second.created))
        });
        let peer = |key: &Key| {
            let server = cache.with_selected_namespaces(cache.live_server(key)?);
            Some(Peer { server, users: users_of(cache, key), is_on_same_node: peer_keys.on_same_node.contains(key) })
        };
        let selecting = cache.live_server(key).filter(|server| server.has_selector());
        Self {
            key: key.clone(),
            server: cache.live_server(key).map(|server| cache.with_selected_namespaces(server)),
            is_server_deleted: cache.deleted_servers.contains_key(key),
            unloaded: cache.listings.unloaded_namespaces(),
            unlisted: cache.listings.failures(),
            label_failure: selecting.and_then(|_| cache.label_listings.failures().into_values().next()),
            roles: namespaces.into_iter().map(roles_in).collect(),
            policies: cache.policies.in_namespace(&key.namespace).cloned().collect(),
            peers: peer_keys.on_same_node.iter().chain(&peer_keys.unresolved).filter_map(peer).collect(),
            left_out: Vec::new(),
            grants,
            users,
        }
    }

    pub fn peer(&self, key: &Key) -> Option<&Peer> {
        self.peers.iter().find(|peer| peer.server.key == *key)
    }

    pub fn peers_on_same_node(&self) -> impl Iterator<Item = &Peer> {
        self.peers.iter().filter(|peer| peer.is_on_same_node)
    }

    /// The namespaces whose users may have accounts on the server's nodes, through it or through a peer.
    pub fn namespaces_with_accounts(&self) -> BTreeSet<&str> {
        let peers = self.peers_on_same_node().map(|peer| &peer.server);
        self.server.iter().chain(peers).flat_map(|server| namespaces_of(server)).collect()
    }

    /// The Secrets that the server refers to.
    pub fn server_secrets(&self) -> Vec<Key> {
        let Some(ServerSpec { admin, tls, .. }) = self.server.as_ref().map(|server| &server.spec) else {
            return Vec::new();
        };
        let admin = admin.iter().flat_map(|admin| &admin.password_secret_ref);
        let keyed = admin.chain(tls.iter().flat_map(|tls| &tls.ca_secret_ref)).map(|reference| &reference.name);
        let client = tls.iter().flat_map(|tls| &tls.client_cert_secret_ref).map(|reference| &reference.name);
        keyed.chain(client).map(|name| self.key.sibling(name)).collect()
    }

    /// The Secrets that the server and its users refer to. Those of a namespace that is no tenant are never read.
    pub fn referenced_secrets(&self) -> HashSet<Key> {
        let password_of = |user: &UserObject| Some(user.key.sibling(&user.spec.password_secret_ref.as_ref()?.name));
        self.server_secrets().into_iter().chain(self.permitted_users().filter_map(password_of)).collect()
    }

    /// The Secrets that we write for the users. An owner's are needed even once it may no longer declare anything here,
    /// because only an account whose password we hold is locked out.
    pub fn written_secrets(&self) -> Vec<Key> {
        let is_owner = |user: &&UserObject| user.accounts().iter().any(|account| account.server == self.key);
        let owners = self.users.iter().map(|user| &*user.object).filter(is_owner);
        let credentials = self.permitted_users().chain(owners).map(UserObject::credentials_key);
        let connections = self.permitted_users().filter_map(UserObject::connection_secret_key);
        credentials.chain(connections).chain([self.owners_key()]).collect()
    }

    /// The Secret that lists the owners of tenants' accounts.
    pub fn owners_key(&self) -> Key {
        self.key.sibling(&format!("{}-manticore-owners", self.key.name))
    }

    /// The users that ask for this server from its own namespace or a tenant's.
    fn permitted_users(&self) -> impl Iterator<Item = &UserObject> {
        let namespaces: HashSet<_> = self.server.iter().flat_map(|server| namespaces_of(server)).collect();
        let here = self.users.iter().filter(|user| user.server == self.key).map(|user| &*user.object);
        here.filter(move |user| namespaces.contains(user.key.namespace.as_str()))
    }
}

impl UserResource {
    /// Whether it asks for this server, or could once its namespace has only one.
    pub fn may_mean(&self, server: &Key) -> bool {
        self.server == *server || (self.server.name.is_empty() && self.server.namespace == server.namespace)
    }
}

fn users_of(cache: &Cache, key: &Key) -> Vec<UserResource> {
    let unloaded = cache.listings.unloaded_namespaces();
    let is_concerned = |user: &UserResource| {
        (user.may_mean(key) || user.object.servers_in_status().any(|server| server == key))
            && !unloaded.contains(&user.object.key.namespace)
    };
    let all =
        cache.users.all().map(|object| UserResource { object: Arc::clone(object), server: cache.server_of(object) });
    let mut users: Vec<_> = all.filter(is_concerned).collect();
    // Creation times count in seconds. The sort is stable, so namespace and name decide a tie.
    users.sort_by_key(|user| user.object.created);
    users
}

/// The server's own namespace and its tenants'.
fn namespaces_of(server: &Object<ServerSpec>) -> impl Iterator<Item = &str> {
    let tenants = server.spec.tenants.iter().flat_map(|tenant| &tenant.namespaces);
    tenants.chain([&server.key.namespace]).map(String::as_str)
}
