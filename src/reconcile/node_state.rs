//! One node, auth file or dump as it was last read, with what is known of its credentials.

use std::collections::HashMap;

use crate::access::{Secret, Username};
use crate::manticore::{AuthState, TokenHash};
use crate::plan::Cluster;

#[derive(Default)]
pub(super) struct NodeState {
    pub name: String,
    pub auth: AuthState,
    /// For a running node, the passwords that logged in. A file has none to try.
    pub accepted: Option<HashMap<Username, Secret>>,
    /// What `SHOW TOKEN` said of the users that it was asked about.
    pub tokens: HashMap<Username, Option<TokenHash>>,
    pub clusters: Vec<Cluster>,
    /// The destination has other nodes besides this one.
    pub has_peers: bool,
    /// The password of the account in use, where it is known to work here.
    pub login_password: Option<Secret>,
}

impl NodeState {
    pub fn has(&self, user: &Username) -> bool {
        self.auth.state.contains_key(user)
    }

    pub fn is_one_of_many(&self) -> bool {
        self.has_peers || self.clusters.iter().any(|cluster| cluster.size > Some(1))
    }

    pub fn has_rules_for(&self, user: &Username) -> bool {
        self.auth.state.get(user).is_some_and(|rules| rules.iter().next().is_some())
    }

    /// `None` for a dump without hashes, which cannot tell.
    pub fn accepts(&self, user: &Username, password: &Secret) -> Option<bool> {
        match self.auth.hashes.get(user) {
            Some(hashes) => Some(hashes.has_password(password)),
            None => Some(self.accepted.as_ref()?.get(user) == Some(password)),
        }
    }

    /// False for a dump without hashes.
    pub fn shows_passwords(&self) -> bool {
        self.accepted.is_some() || !self.auth.hashes.is_empty()
    }

    pub fn refuses(&self, user: &Username, password: &Secret) -> bool {
        self.accepts(user, password) == Some(false)
    }

    /// The outer `None` is for a token that is not known, the inner for a user without one.
    pub fn token(&self, user: &Username) -> Option<Option<TokenHash>> {
        self.auth.hashes.get(user).map(|hashes| hashes.token).or_else(|| self.tokens.get(user).copied())
    }
}
