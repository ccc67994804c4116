//! The accounts and tokens that we ended. A run may see only some nodes, so they are kept for the runs on the others.

use serde::{Deserialize, Serialize};

use super::generate::token_digest;
use crate::access::Secret;

/// Recognizing an account costs a login for each of these.
const KEPT_ACCOUNTS: usize = 10;
const KEPT_TOKENS: usize = 100;

/// Each list has the newest first.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase", default)]
pub struct Endings {
    accounts: Vec<EndedAccount>,
    /// Of tokens that we held, and of the hashes that nodes showed for any token.
    token_fingerprints: Vec<String>,
}

/// An account that was dropped, or whose name got new secrets after an overlap or a leak.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
struct EndedAccount {
    username: String,
    /// Over SQL, only a login can tell this account from a later one of its name. `None` if we did not hold it.
    #[serde(default, with = "crate::secrets::exposed", skip_serializing_if = "Option::is_none")]
    password: Option<Secret>,
}

impl Endings {
    pub fn add_account(&mut self, username: &str, password: Option<Secret>) {
        add(&mut self.accounts, EndedAccount { username: username.to_owned(), password }, KEPT_ACCOUNTS);
    }

    pub fn add_token(&mut self, fingerprint: String) {
        add(&mut self.token_fingerprints, fingerprint, KEPT_TOKENS);
    }

    pub fn add_all(&mut self, newer: &Self) {
        for account in newer.accounts.iter().rev() {
            self.add_account(&account.username, account.password.clone());
        }
        for fingerprint in newer.token_fingerprints.iter().rev() {
            self.add_token(fingerprint.clone());
        }
    }

    /// One for each ended account of this name.
    pub fn passwords_of(&self, username: &str) -> impl Iterator<Item = Option<&Secret>> {
        let named = self.accounts.iter().filter(move |account| account.username == username);
        named.map(|account| account.password.as_ref())
    }

    pub fn has_account(&self, username: &str) -> bool {
        self.passwords_of(username).next().is_some()
    }

    pub fn has_token(&self, token: &Secret) -> bool {
        token_digest(token).is_some_and(|digest| self.token_fingerprints.contains(&digest))
    }

    pub fn token_fingerprints(&self) -> &[String] {
        &self.token_fingerprints
    }
}

fn add<T: PartialEq>(list: &mut Vec<T>, newest: T, limit: usize) {
    if !list.contains(&newest) {
        list.insert(0, newest);
        list.truncate(limit);
    }
}
