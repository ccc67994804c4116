//! The accounts that a test server starts with, hashed without the code under test.

use std::fs::Permissions;
use std::io::Write;
use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use serde_json::{Value, json};
use sha1::Sha1;
use sha2::{Digest, Sha256};
use tempfile::NamedTempFile;

/// Has every action on `*`. Tests look at the server and tamper with it as this user.
pub const ADMIN: &str = "admin";
pub const ADMIN_PASSWORD: &str = "Admin-pass-1";
/// Has only `admin`, which is all that reconciling may need.
pub const OPS: &str = "ops";
pub const OPS_PASSWORD: &str = "Ops-pass-1";

pub const ACTIONS: [&str; 5] = ["read", "write", "schema", "replication", "admin"];

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Rule {
    pub action: String,
    pub target: String,
    pub allow: bool,
    /// The server's text, or empty.
    pub budget: String,
}

impl Rule {
    pub fn allow(action: &str, target: &str) -> Self {
        Self { action: action.into(), target: target.into(), allow: true, budget: String::new() }
    }

    pub fn deny(action: &str, target: &str) -> Self {
        Self { allow: false, ..Self::allow(action, target) }
    }

    pub fn with_budget(self, budget: &str) -> Self {
        Self { budget: budget.into(), ..self }
    }

    pub fn everything() -> [Self; 5] {
        ACTIONS.map(|action| Self::allow(action, "*"))
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct Credentials {
    pub salt: Vec<u8>,
    pub password_sha1: Vec<u8>,
    pub password_sha256: Vec<u8>,
    /// Empty without a token.
    pub bearer_sha256: Vec<u8>,
}

impl Credentials {
    pub fn new(salt: &[u8], password: &str) -> Self {
        Self {
            salt: salt.to_vec(),
            password_sha1: Sha1::digest(password).to_vec(),
            password_sha256: Sha256::digest([salt, password.as_bytes()].concat()).to_vec(),
            bearer_sha256: Vec::new(),
        }
    }

    pub fn hash_token(&self, token: &[u8]) -> Vec<u8> {
        Sha256::digest([&self.salt[..], &Sha256::digest(token)].concat()).to_vec()
    }
}

/// The content of an auth file. The default has [`ADMIN`] and [`OPS`].
#[derive(Clone, Debug)]
pub struct AuthFile {
    users: Vec<Value>,
    permissions: Vec<Value>,
}

impl Default for AuthFile {
    fn default() -> Self {
        Self::empty().user(ADMIN, ADMIN_PASSWORD, Rule::everything()).user(
            OPS,
            OPS_PASSWORD,
            [Rule::allow("admin", "*")],
        )
    }
}

impl AuthFile {
    pub fn empty() -> Self {
        Self { users: Vec::new(), permissions: Vec::new() }
    }

    /// The salt follows from the name, so servers that start on such files can talk to each other.
    pub fn user(mut self, name: &str, password: &str, rules: impl IntoIterator<Item = Rule>) -> Self {
        let credentials = Credentials::new(&Sha1::digest(name), password);
        self.users.push(json!({
            "username": name,
            "salt": hex::encode(credentials.salt),
            "hashes": {
                "password_sha1_no_salt": hex::encode(credentials.password_sha1),
                "password_sha256": hex::encode(credentials.password_sha256),
                "bearer_sha256": "",
            },
        }));
        for Rule { action, target, allow, budget } in rules {
            let mut entry = json!({"username": name, "action": action, "target": target, "allow": allow});
            if !budget.is_empty() {
                entry["budget"] = serde_json::from_str(&budget).unwrap();
            }
            self.permissions.push(entry);
        }
        self
    }
}

impl From<AuthFile> for String {
    fn from(file: AuthFile) -> Self {
        json!({"users": file.users, "permissions": file.permissions}).to_string()
    }
}

/// Writes a file with the only mode that the server accepts for an auth file. It is replaced in one step, since a
/// watcher may read it at any moment, and would take an empty one for damage.
pub fn write_private(path: &Path, content: impl Into<String>) {
    let mut file = NamedTempFile::new_in(path.parent().unwrap()).unwrap();
    file.write_all(content.into().as_bytes()).unwrap();
    file.as_file().set_permissions(Permissions::from_mode(0o600)).unwrap();
    file.persist(path).unwrap();
}
