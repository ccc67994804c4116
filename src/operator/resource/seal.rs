//! Tells the operator's own entries in `status.accounts` from those that a tenant has written.
//!
//! A namespace's owner may be able to write statuses there. It cannot read the server's uid, which is random.

use sha2::{Digest, Sha256};

use super::object::Object;
use super::status::AccountRecord;
use super::user::UserObject;
use crate::access::Username;
use crate::manifest::kinds::ServerSpec;

impl AccountRecord {
    /// The entry by which `user` owns an adopted account.
    pub fn new(server: &Object<ServerSpec>, user: &UserObject, username: &Username) -> Self {
        Self {
            server: server.key.clone(),
            username: username.as_str().to_owned(),
            created: false,
            pending: false,
            seal: seal(server, user, username.as_str()),
            alternate_seal: None,
            next_expiry: None,
            grants: Vec::new(),
        }
    }

    /// Whether it makes `user` an owner on `server`. The server's own namespace is trusted, and needs no seal.
    pub fn is_valid_for(&self, server: &Object<ServerSpec>, user: &UserObject) -> bool {
        self.server == server.key
            && (user.key.namespace == server.key.namespace || self.seal == seal(server, user, &self.username))
    }

    /// The second name of a user with `rotationOverlap`, if the entry makes `user` its owner too.
    pub fn owned_alternate(&self, server: &Object<ServerSpec>, user: &UserObject) -> Option<Username> {
        let alternate = Username::new(&self.username)?.alternate();
        let found = self.alternate_seal.as_ref()?;
        let is_valid = user.key.namespace == server.key.namespace
            || *found == seal(server, user, &alternate_subject(&self.username));
        is_valid.then_some(alternate)
    }

    pub fn with_alternate(self, server: &Object<ServerSpec>, user: &UserObject) -> Self {
        Self { alternate_seal: Some(seal(server, user, &alternate_subject(&self.username))), ..self }
    }
}

/// No username has a NUL, so a seal for an alternate can never pass for that of an account, nor the other way round.
fn alternate_subject(username: &str) -> String {
    format!("{username}\0alternate")
}

fn seal(server: &Object<ServerSpec>, user: &UserObject, username: &str) -> String {
    hex::encode(&Sha256::digest([&server.uid, &user.uid, username].join("\0"))[..16])
}
