//! Which servers the credentials in a folder belong to.
//!
//! One `--secrets-dir` may serve several servers that each have a user of one name. A server is known by the namespace
//! and name of its manifest, so its nodes share credentials whatever flags each is applied with.

use std::fmt;

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use serde::{Deserialize, Serialize};

use super::Credentials;
use crate::manifest::kinds::may_share_namespace;

const ESCAPED_IN_PATHS: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-');

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct ServerIdentity {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub namespace: Option<String>,
    /// `None` for a server that only the `host` and `port` of the first release's credentials tell of.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub name: Option<String>,
    /// Those of its manifest, as `host:port`. They tell apart two servers whose manifests have one name.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub endpoints: Vec<String>,
}

/// The server of this run, which claims credentials in the folder as its own.
#[derive(Clone, Debug)]
pub struct Claimant {
    pub identity: ServerIdentity,
    /// The endpoints of this run, which flags may have replaced.
    pub addresses: Vec<String>,
}

impl ServerIdentity {
    /// The folder, under `--secrets-dir`, for its credentials whose usual place belongs to another server.
    pub fn folder(&self) -> String {
        let parts = self.namespace.iter().chain(&self.name);
        let escaped: Vec<_> = parts.map(|part| utf8_percent_encode(part, ESCAPED_IN_PATHS).to_string()).collect();
        format!("servers/{}", escaped.join("_"))
    }

    pub fn has_name_of(&self, other: &Self) -> bool {
        self.name == other.name && may_share_namespace(self.namespace.as_deref(), other.namespace.as_deref())
    }
}

impl Claimant {
    /// The servers of `stored` with this one among them, or `None` where the credentials are another server's.
    pub fn claim(&self, stored: &Credentials) -> Option<Vec<ServerIdentity>> {
        if stored.servers.is_empty() {
            let elsewhere = address_of(stored).filter(|address| !self.addresses.is_empty() && !self.reaches(address));
            let unknown = elsewhere.map(|address| ServerIdentity { endpoints: vec![address], ..Default::default() });
            return Some(self.added_to(unknown.into_iter().collect()));
        }
        let has_claim = stored.servers.iter().any(|server| self.is(server) || server.has_name_of(&self.identity));
        has_claim.then(|| self.added_to(stored.servers.clone()))
    }

    /// The servers of `stored` once its password has turned out to work on this one too.
    /// An owner at one of our addresses is this server under an earlier name.
    pub fn join(&self, stored: &Credentials) -> Vec<ServerIdentity> {
        let was_stored_here = stored.servers.len() == 1 && address_of(stored).is_some_and(|at| self.reaches(&at));
        let others = stored.servers.iter().filter(|server| !was_stored_here && !self.shares_a_node_with(server));
        self.added_to(others.cloned().collect())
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

impl fmt::Display for ServerIdentity {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (&self.namespace, &self.name) {
            (Some(namespace), Some(name)) => write!(f, "server `{namespace}/{name}`")?,
            (None, Some(name)) => write!(f, "server `{name}`")?,
            (_, None) => f.write_str("a server")?,
        }
        self.endpoints.first().map_or(Ok(()), |endpoint| write!(f, " at {endpoint}"))
    }
}
