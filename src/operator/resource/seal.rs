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
            seal: seal(server, user, username.as_str()),
            next_expiry: None,
        }
    }

    /// Whether it makes `user` an owner on `server`. The server's own namespace is trusted, and needs no seal.
    pub fn is_valid_for(&self, server: &Object<ServerSpec>, user: &UserObject) -> bool {
        self.server == server.key
            && (user.key.namespace == server.key.namespace || self.seal == seal(server, user, &self.username))
    }
}

fn seal(server: &Object<ServerSpec>, user: &UserObject, username: &str) -> String {
    hex::encode(&Sha256::digest([&server.uid, &user.uid, username].join("\0"))[..16])
}
