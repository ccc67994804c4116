//! Which servers the credentials in a folder belong to.
//!
//! One `--secrets-dir` may serve several servers that each have a user of one name. A server is known by the namespace
//! and name of its manifest, so its nodes share credentials whatever flags each is applied with.

use super::credentials::Credentials;
use super::server_identity::ServerIdentity;

/// The server of this run, which claims credentials in the folder as its own.
#[derive(Clone, Debug)]
pub struct Claimant {
    pub identity: ServerIdentity,
    /// The endpoints of this run, which flags may have replaced.
    pub addresses: Vec<String>,
}

impl Claimant {
    /// The servers of `stored` with this one among them, or `None` where the credentials are another server's.
    pub fn claim(&self, stored: &Credentials) -> Option<Vec<ServerIdentity>> {
        if stored.servers.is_empty() {
            let elsewhere = address_of(stored).filter(|_| self.is_elsewhere(stored));
            let unknown = elsewhere.map(|address| ServerIdentity { endpoints: vec![address], ..Default::default() });
            return Some(self.added_to(unknown.into_iter().collect()));
        }
        let has_claim = stored.servers.iter().any(|server| self.is(server) || server.has_name_of(&self.identity));
        has_claim.then(|| self.added_to(stored.servers.clone()))
    }

    /// The servers of `stored` once its password has turned out to work on this one too.
    /// An owner at one of our addresses is this server under an earlier name.
    pub fn join(&self, stored: &Credentials) -> Vec<ServerIdentity> {
        let was_stored_here = stored.servers.len() == 1 && self.has_address_of(stored);
        let (renamed, others): (Vec<_>, Vec<_>) =
            stored.servers.iter().cloned().partition(|server| was_stored_here || self.shares_a_node_with(server));
        let mut servers = self.added_to(others);
        if let Some(own) = servers.iter_mut().find(|server| self.is(server)) {
            own.former_names.extend(
                renamed.iter().flat_map(|server| [server.full_name()].into_iter().chain(server.former_names.clone())),
            );
            own.former_names.sort_unstable();
            own.former_names.dedup();
        }
        servers
    }

    pub fn has_address_of(&self, stored: &Credentials) -> bool {
        address_of(stored).is_some_and(|address| self.reaches(&address))
    }

    /// Whether they were stored for one of this server's nodes, under whatever name.
    pub fn is_at_address_of(&self, stored: &Credentials) -> bool {
        self.has_address_of(stored) || stored.servers.iter().any(|server| self.shares_a_node_with(server))
    }

    /// Whether they were stored for an address, and this server has others.
    pub fn is_elsewhere(&self, stored: &Credentials) -> bool {
        !self.addresses.is_empty() && address_of(stored).is_some() && !self.is_at_address_of(stored)
    }

    /// Whether `server` is this one, as far as can be told.
    pub fn is(&self, server: &ServerIdentity) -> bool {
        let has_no_endpoints = server.endpoints.is_empty() || self.identity.endpoints.is_empty();
        match server.name {
            Some(_) => server.has_name_of(&self.identity) && (has_no_endpoints || self.shares_a_node_with(server)),
            None => self.shares_a_node_with(server),
        }
    }

    /// An entry that is this server stays as it is, so that nodes with their own manifests do not rewrite it in turn.
    fn added_to(&self, mut servers: Vec<ServerIdentity>) -> Vec<ServerIdentity> {
        servers.retain(|server| server.name.is_some() || !self.is(server));
        match servers.iter_mut().find(|server| self.is(server)) {
            Some(own) => {
                own.namespace = own.namespace.take().or_else(|| self.identity.namespace.clone());
                let new = self.identity.endpoints.iter().filter(|endpoint| !own.endpoints.contains(endpoint));
                own.endpoints.extend(new.cloned().collect::<Vec<_>>());
            }
            None => servers.push(self.identity.clone()),
        }
        servers
    }

    fn shares_a_node_with(&self, server: &ServerIdentity) -> bool {
        server.endpoints.iter().any(|endpoint| self.reaches(endpoint))
    }

    fn reaches(&self, address: &String) -> bool {
        self.addresses.contains(address) || self.identity.endpoints.contains(address)
    }
}

fn address_of(stored: &Credentials) -> Option<String> {
    Some(format!("{}:{}", stored.host.as_ref()?, stored.port.as_ref()?))
}
