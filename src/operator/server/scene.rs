//! The objects that one pass is about, all taken from the cache at one moment.

use std::collections::{BTreeMap, BTreeSet, HashSet};
use std::sync::Arc;

use crate::manifest::kinds::{PolicySpec, RoleSpec, ServerSpec};
use crate::operator::cluster::{Cache, Key, Object, UserObject};

pub struct Scene {
    pub key: Key,
    /// `None` also for one that is being deleted.
    pub server: Option<Arc<Object<ServerSpec>>>,
    /// The oldest first.
    pub members: Vec<Member>,
    /// By namespace.
    pub roles: BTreeMap<String, Vec<Arc<Object<RoleSpec>>>>,
    pub policies: Vec<Arc<Object<PolicySpec>>>,
}

/// A user that asks for this server, may mean it, or still owns an account on it.
#[derive(Clone)]
pub struct Member {
    pub user: Arc<UserObject>,
    pub home: Key,
}

impl Scene {
    pub fn take(cache: &Cache, key: &Key) -> Self {
        let undecided = key.sibling("");
        let member = |user: &Arc<UserObject>| {
            let home = cache.home_of(user);
            let owns = user.status.details.accounts.iter().any(|account| account.server == *key);
            (owns || home == *key || home == undecided).then(|| Member { user: Arc::clone(user), home })
        };
        let mut members: Vec<_> = cache.users.all().filter_map(member).collect();
        // Times count in seconds. The sort is stable, so namespace and name decide a tie.
        members.sort_by_key(|member| member.user.created);
        let namespaces: BTreeSet<_> = members.iter().map(|member| member.user.key.namespace.as_str()).collect();
        let roles = namespaces.into_iter().map(|name| (name.to_owned(), cache.roles.within(name).cloned().collect()));
        Self {
            key: key.clone(),
            server: cache.servers.get(key).filter(|server| !server.is_going).cloned(),
            roles: roles.collect(),
            policies: cache.policies.within(&key.namespace).cloned().collect(),
            members,
        }
    }

    /// The server's namespace and its tenants'.
    pub fn namespaces(&self) -> BTreeSet<&str> {
        let tenants = self.server.iter().flat_map(|server| &server.spec.tenants).flat_map(|tenant| &tenant.namespaces);
        tenants.chain([&self.key.namespace]).map(String::as_str).collect()
    }

    /// The Secrets that manifests name, and those that credentials go to. A stranger's are never read.
    pub fn secrets(&self) -> (HashSet<Key>, Vec<Key>) {
        let mut referenced = HashSet::new();
        if let Some(ServerSpec { admin, tls, .. }) = self.server.as_ref().map(|server| &server.spec) {
            let admin = admin.iter().flat_map(|admin| &admin.password_secret_ref);
            let keyed = admin.chain(tls.iter().flat_map(|tls| &tls.ca_secret_ref)).map(|reference| &reference.name);
            let client = tls.iter().flat_map(|tls| &tls.client_cert_secret_ref).map(|reference| &reference.name);
            referenced.extend(keyed.chain(client).map(|name| self.key.sibling(name)));
        }
        let (namespaces, mut credentials) = (self.namespaces(), Vec::new());
        for Member { user, home } in &self.members {
            if *home == self.key && namespaces.contains(user.key.namespace.as_str()) {
                referenced
                    .extend(user.spec.password_secret_ref.iter().map(|reference| user.key.sibling(&reference.name)));
                credentials.push(user.credentials());
            }
        }
        (referenced, credentials)
    }
}
