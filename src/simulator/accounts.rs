//! A node's accounts, and its auth file. They are hashed and written without the code under test.

use std::fmt::Write;

use serde_json::Value;
use sha1::Sha1;
use sha2::{Digest, Sha256};

/// What a client can do, as a set of bits.
pub type Abilities = u8;

pub const LOG_IN: Abilities = 1;
pub const READ_PRODUCTS: Abilities = 2;
pub const READ_ORDERS: Abilities = 4;
pub const ADMINISTER: Abilities = 8;
pub const REPLICATE: Abilities = 16;
pub const EVERYTHING: Abilities = 31;

/// Every rule that a simulated manifest may have, with its action and target.
pub const RULES: [(Abilities, &str, &str); 4] = [
    (READ_PRODUCTS, "read", "products"),
    (READ_ORDERS, "read", "orders"),
    (ADMINISTER, "admin", "*"),
    (REPLICATE, "replication", crate::support::cluster::CLUSTER),
];

pub type Salt = [u8; 20];

#[derive(Clone, Copy, PartialEq)]
pub struct Account {
    pub name: &'static str,
    pub salt: Salt,
    pub password_sha1: [u8; 20],
    password_sha256: [u8; 32],
    pub token_hash: Option<[u8; 32]>,
    pub rules: Abilities,
}

/// Sorted by name.
#[derive(Clone, Default, PartialEq)]
pub struct Accounts(pub Vec<Account>);

impl Account {
    pub fn new(name: &str, password: &str, rules: Abilities) -> Self {
        // The zeros mark it as random, which lets a fingerprint tell it from a derived one.
        let mut salt = [0; 20];
        salt[12..].copy_from_slice(&fastrand::u64(..).to_le_bytes());
        let name = intern(name);
        let mut account =
            Self { name, salt, password_sha1: [0; 20], password_sha256: [0; 32], token_hash: None, rules };
        account.set_password(password);
        account
    }

    pub fn has_random_salt(&self) -> bool {
        self.salt[..12] == [0; 12]
    }

    pub fn set_password(&mut self, password: &str) {
        self.password_sha1 = sha1(password.as_bytes());
        self.password_sha256 = salted(&self.salt, password.as_bytes());
    }

    pub fn issue_token(&mut self) -> String {
        let token = format!("{:032x}{:032x}", fastrand::u128(..), fastrand::u128(..));
        self.token_hash = Some(token_hash(&self.salt, &token));
        token
    }
}

impl Accounts {
    pub fn get(&self, name: &str) -> Option<&Account> {
        self.0.iter().find(|account| account.name == name)
    }

    pub fn get_mut(&mut self, name: &str) -> Option<&mut Account> {
        self.0.iter_mut().find(|account| account.name == name)
    }

    pub fn insert(&mut self, account: Account) {
        self.0.retain(|other| other.name != account.name);
        self.0.insert(self.0.partition_point(|other| other.name < account.name), account);
    }

    pub fn to_json(&self) -> String {
        let (mut users, mut permissions) = (String::new(), String::new());
        for Account { name, salt, password_sha1, password_sha256, token_hash, rules } in &self.0 {
            let [salt, sha1, sha256] = [&salt[..], password_sha1, password_sha256].map(to_hex);
            let bearer = token_hash.map(|hash| to_hex(&hash)).unwrap_or_default();
            let hashes =
                format!(r#""password_sha1_no_salt":"{sha1}","password_sha256":"{sha256}","bearer_sha256":"{bearer}""#);
            write!(users, r#",{{"username":"{name}","salt":"{salt}","hashes":{{{hashes}}}}}"#).unwrap();
            for (_, action, target) in RULES.iter().filter(|(rule, ..)| rules & rule != 0) {
                write!(permissions, r#",{{"username":"{name}","action":"{action}","target":"{target}","allow":true}}"#)
                    .unwrap();
            }
        }
        format!(r#"{{"users":[{}],"permissions":[{}]}}"#, &users[1..], &permissions[1..])
    }

    pub fn from_json(text: &str) -> Self {
        let root: Value = serde_json::from_str(text).unwrap();
        let mut accounts = Self::default();
        for user in root["users"].as_array().unwrap() {
            let hashes = &user["hashes"];
            accounts.insert(Account {
                name: intern(user["username"].as_str().unwrap()),
                salt: from_hex(&user["salt"]).unwrap(),
                password_sha1: from_hex(&hashes["password_sha1_no_salt"]).unwrap(),
                password_sha256: from_hex(&hashes["password_sha256"]).unwrap(),
                token_hash: from_hex(&hashes["bearer_sha256"]),
                rules: 0,
            });
        }
        for permission in root["permissions"].as_array().unwrap() {
            let [user, action, target] = ["username", "action", "target"].map(|key| permission[key].as_str().unwrap());
            accounts.get_mut(user).unwrap().rules |= rule_named(action, target);
        }
        accounts
    }
}

pub fn rule_named(action: &str, target: &str) -> Abilities {
    RULES.iter().find(|rule| (rule.1, rule.2) == (action, target)).expect("no manifest has this rule").0
}

/// Names are copied with every world, so they own no memory.
pub fn intern(name: &str) -> &'static str {
    let usual =
        ["app", "app_alt", "ops", "shop", "shop_alt", "other", "replicator", "App", "App_alt", "Shop", "Shop_alt"];
    usual.into_iter().find(|usual| *usual == name).unwrap_or_else(|| name.to_owned().leak())
}

/// The name that a manifest would have for this account.
pub fn username_of(account: &str) -> &str {
    account.strip_suffix("_alt").unwrap_or(account)
}

pub fn sha1(bytes: &[u8]) -> [u8; 20] {
    Sha1::digest(bytes).into()
}

pub fn token_hash(salt: &Salt, token: &str) -> [u8; 32] {
    salted(salt, &Sha256::digest(hex::decode(token).unwrap_or_default()))
}

fn salted(salt: &Salt, bytes: &[u8]) -> [u8; 32] {
    Sha256::digest([salt, bytes].concat()).into()
}

/// Without optimization, `hex::encode` takes several times as long.
pub fn to_hex(bytes: &[u8]) -> String {
    let mut text = String::with_capacity(2 * bytes.len());
    for word in bytes.as_chunks().0 {
        write!(text, "{:08x}", u32::from_be_bytes(*word)).unwrap();
    }
    text
}

fn from_hex<const BYTES: usize>(text: &Value) -> Option<[u8; BYTES]> {
    hex::decode(text.as_str()?).ok()?.try_into().ok()
}
