//! Every watched object, and which servers a change to one concerns.

use std::collections::{BTreeSet, HashMap, HashSet};
use std::sync::Arc;

use kube::api::DynamicObject;

use super::secrets::CachedSecret;
use super::table::{News, Table};
use super::{Key, Object, Resource, UserObject};
use crate::manifest::kinds::{Kind, PolicySpec, RoleSpec, ServerSpec, UserSpec};
use crate::operator::status::{NoDetails, ServerDetails, UserDetails};

#[derive(Default)]
pub struct Cache {
    pub servers: Table<Object<ServerSpec>>,
    pub roles: Table<Object<RoleSpec>>,
    pub users: Table<UserObject>,
    pub policies: Table<Object<PolicySpec>>,
    pub(super) secrets: Table<CachedSecret>,
    /// For each server, the Secrets that its last pass looked for.
    pub(super) wanted_secrets: HashMap<Key, HashSet<Key>>,
    pub(super) stale_servers: BTreeSet<Key>,
    pub(super) stale_definitions: bool,
}

impl Cache {
    /// The server that a user asks for, whether or not it exists. Its name is empty where there is no telling.
    pub fn home_of(&self, user: &UserObject) -> Key {
        let namespace = &user.key.namespace;
        if let Some(reference) = &user.spec.server_ref {
            return Key::new(reference.namespace.as_ref().unwrap_or(namespace), &reference.name);
        }
        let mut servers = self.servers.within(namespace);
        if let (Some(only), None) = (servers.next(), servers.next()) {
            return only.key.clone();
        }
        // A second server must not unsettle the users of the first.
        let mut owned = user.status.details.accounts.iter().map(|account| &account.server);
        owned.find(|server| server.namespace == *namespace).cloned().unwrap_or_else(|| user.key.sibling(""))
    }

    pub(super) fn put<Spec: Resource>(&mut self, object: DynamicObject, news: News) -> Arc<Object<Spec>> {
        let new = Arc::new(Object::<Spec>::new(object));
        match Spec::table(self).put(new.key.clone(), new.version, Arc::clone(&new), news) {
            Some(Some(old)) if old.declares_the_same_as(&new) => {}
            Some(old) => old.iter().chain([&new]).for_each(|object| Spec::touch(self, object)),
            None => {}
        }
        new
    }

    pub(super) fn touch_secret(&mut self, secret: &Key) {
        let wanting = self.wanted_secrets.iter().filter(|(_, wanted)| wanted.contains(secret));
        self.stale_servers.extend(wanting.map(|(server, _)| server.clone()));
    }

    fn touch_servers_in(&mut self, namespace: &str) {
        self.stale_servers.extend(self.servers.within(namespace).map(|server| server.key.clone()));
    }
}

impl Resource for ServerSpec {
    const KIND: Kind = Kind::Server;
    type Details = ServerDetails;

    fn table(cache: &mut Cache) -> &mut Table<Object<Self>> {
        &mut cache.servers
    }

    /// The number of servers in a namespace decides the home of its users without a `serverRef`.
    fn touch(cache: &mut Cache, server: &Object<Self>) {
        cache.touch_servers_in(&server.key.namespace);
        cache.stale_servers.extend([server.key.clone(), server.key.sibling("")]);
    }
}

impl Resource for UserSpec {
    const KIND: Kind = Kind::User;
    type Details = UserDetails;

    fn table(cache: &mut Cache) -> &mut Table<Object<Self>> {
        &mut cache.users
    }

    fn touch(cache: &mut Cache, user: &Object<Self>) {
        let home = cache.home_of(user);
        if home.name.is_empty() {
            cache.touch_servers_in(&home.namespace);
        }
        cache.stale_servers.extend(user.status.details.accounts.iter().map(|account| account.server.clone()));
        cache.stale_servers.insert(home);
    }
}

impl Resource for RoleSpec {
    const KIND: Kind = Kind::Role;
    type Details = NoDetails;

    fn table(cache: &mut Cache) -> &mut Table<Object<Self>> {
        &mut cache.roles
    }

    fn touch(cache: &mut Cache, role: &Object<Self>) {
        let namespace = &role.key.namespace;
        let hosts = |server: &&Arc<Object<ServerSpec>>| {
            server.spec.tenants.iter().any(|tenant| tenant.namespaces.contains(namespace))
        };
        cache.stale_servers.extend(cache.servers.all().filter(hosts).map(|server| server.key.clone()));
        cache.touch_servers_in(namespace);
        cache.stale_definitions = true;
    }
}

impl Resource for PolicySpec {
    const KIND: Kind = Kind::Policy;
    type Details = NoDetails;

    fn table(cache: &mut Cache) -> &mut Table<Object<Self>> {
        &mut cache.policies
    }

    fn touch(cache: &mut Cache, policy: &Object<Self>) {
        cache.touch_servers_in(&policy.key.namespace);
        cache.stale_definitions = true;
    }
}
