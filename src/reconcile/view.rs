//! One node or file as it was last read, with what is known of its credentials.

use std::collections::HashMap;

use crate::access::{Secret, Username};
use crate::manticore::{AuthState, TokenHash};
use crate::plan::Cluster;

#[derive(Default)]
pub(super) struct View {
    pub name: String,
    pub auth: AuthState,
    /// For a running node, the passwords that logged in. A file has none to try.
    pub accepted: Option<HashMap<Username, Secret>>,
    /// What `SHOW TOKEN` said of the users that it was asked about.
    pub tokens: HashMap<Username, Option<TokenHash>>,
    pub clusters: Vec<Cluster>,
}

impl View {
    pub fn has(&self, user: &Username) -> bool {
        self.auth.state.contains_key(user)
    }

    /// A dump without hashes cannot tell, and says no.
    pub fn refuses(&self, user: &Username, password: &Secret) -> bool {
        match (self.auth.hashes.get(user), &self.accepted) {
            (Some(hashes), _) => !hashes.has_password(password),
            (None, Some(accepted)) => accepted.get(user) != Some(password),
            (None, None) => false,
        }
    }

    /// The outer `None` is for a token that is not known, the inner for a user without one.
    pub fn token(&self, user: &Username) -> Option<Option<TokenHash>> {
        self.auth.hashes.get(user).map(|hashes| hashes.token).or_else(|| self.tokens.get(user).copied())
    }
}
