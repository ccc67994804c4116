//! What is kept for a user, as the keys of a Secret or the files of a folder.

use std::time::Duration;

use jiff::Timestamp;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use strum::VariantArray;

use super::ServerIdentity;
use crate::access::Secret;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Credentials {
    pub username: Option<String>,
    pub password: Option<Secret>,
    pub token: Option<Secret>,
    pub host: Option<String>,
    pub port: Option<String>,
    /// Of the account in use only, newest first. A node that was down for a change still wants one of these.
    pub previous_passwords: Vec<Secret>,
    /// The accounts that these credentials were for before a change of `username`, newest first.
    pub other_accounts: Vec<OtherAccount>,
    /// Outside Kubernetes: the servers that these credentials belong to. The first release did not record them.
    pub servers: Vec<ServerIdentity>,
    pub record: Record,
}

/// The secrets of an account that may still exist, although the manifest now names another.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct OtherAccount {
    pub username: String,
    #[serde(default, with = "exposed", skip_serializing_if = "Option::is_none")]
    pub password: Option<Secret>,
    #[serde(default, with = "exposed", skip_serializing_if = "Option::is_none")]
    pub token: Option<Secret>,
    #[serde(default)]
    pub record: Record,
}

/// Our notes on the credentials. Losing them costs at most one rotation.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase", default)]
pub struct Record {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub password_set_at: Option<Timestamp>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub token_set_at: Option<Timestamp>,
    /// The last values of the rotation annotations that were acted on.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub password_request: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub token_request: Option<String>,
    /// The same for the annotation that rotates both at once.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub password_urgent_request: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub token_urgent_request: Option<String>,
    /// Present from a user's first rotation with an overlap, in the record of the account that clients should use.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub pair: Option<Pair>,
    /// Ties the token to the hash that the server showed for it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub token_receipt: Option<String>,
    /// The nodes turned out not to replicate, so recreating the user again would only interrupt it again.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub token_unshared: bool,
    /// We revoked the token because the user was disabled, and owe it a working one.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub token_locked: bool,
    /// No password has been dropped from `previous_passwords`, so one that is not among them was never right.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub has_all_passwords: bool,
}

/// The two accounts that a user alternates between. That it is recorded means that both names are ours.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase", default)]
pub struct Pair {
    /// As the manifest has it, without `_alt`.
    pub username: String,
    /// The last `rotationOverlap`, for the way back to `username` once that field is removed.
    pub overlap: Duration,
    /// The other account is being made ready to take over. Its new secrets are among the other accounts.
    pub has_successor: bool,
    /// When this account took over, for as long as the other still works.
    pub switched_at: Option<Timestamp>,
    /// The connection Secret may not have the new account yet, so the overlap has not really begun.
    pub is_unpublished: bool,
    /// `rotate` was run during the overlap.
    pub is_rotation_waiting: bool,
}

/// A file of the folder, or a key of the Secret.
///
/// The order is the one for writing them one by one: an old secret is safe before the new one replaces it, and a
/// rotation is noted only once it is stored.
#[derive(Clone, Copy, Debug, PartialEq, Eq, strum::IntoStaticStr, strum::VariantArray)]
#[strum(serialize_all = "lowercase")]
enum Key {
    #[strum(serialize = ".servers")]
    Servers,
    #[strum(serialize = ".other-accounts")]
    OtherAccounts,
    #[strum(serialize = ".previous-passwords")]
    PreviousPasswords,
    Password,
    Token,
    #[strum(serialize = ".record")]
    Record,
    Username,
    Host,
    Port,
}

impl Credentials {
    pub fn key_names() -> impl Iterator<Item = &'static str> {
        Key::VARIANTS.iter().map(<&str>::from)
    }

    pub fn from_keys(mut value_of: impl FnMut(&str) -> Option<Secret>) -> Self {
        let mut value = |key: Key| value_of(key.into());
        let line = |value: Option<Secret>| {
            value.map(|value| Secret::from_line(value.expose())).filter(|value| !value.expose().is_empty())
        };
        let text = |value: Secret| value.expose().to_owned();
        let previous_passwords: Vec<String> = from_json(value(Key::PreviousPasswords));
        Self {
            username: value(Key::Username).map(text),
            password: line(value(Key::Password)),
            token: line(value(Key::Token)),
            host: line(value(Key::Host)).map(text),
            port: line(value(Key::Port)).map(text),
            previous_passwords: previous_passwords.into_iter().map(Secret::new).collect(),
            other_accounts: from_json(value(Key::OtherAccounts)),
            servers: from_json(value(Key::Servers)),
            record: from_json(value(Key::Record)),
        }
    }

    /// Every key in the order for writing, with `None` for one that should not exist.
    pub fn to_keys(&self) -> impl Iterator<Item = (&'static str, Option<Secret>)> {
        Key::VARIANTS.iter().map(|key| (key.into(), self.value(*key)))
    }

    fn value(&self, key: Key) -> Option<Secret> {
        match key {
            Key::Servers => to_json(&self.servers),
            Key::OtherAccounts => to_json(&self.other_accounts),
            Key::PreviousPasswords => to_json(&Vec::from_iter(self.previous_passwords.iter().map(Secret::expose))),
            Key::Password => self.password.clone(),
            Key::Token => self.token.clone(),
            Key::Record => to_json(&self.record),
            Key::Username => self.username.clone().map(Secret::new),
            Key::Host => self.host.clone().map(Secret::new),
            Key::Port => self.port.clone().map(Secret::new),
        }
    }

    /// Credentials without a name were put there by hand, for whoever the manifest declares.
    pub fn are_for(&self, username: &str) -> bool {
        self.username
            .as_deref()
            .is_none_or(|stored| stored == username || stored.trim_end_matches(['\r', '\n']) == username)
    }

    /// These credentials with `username` as their account. The account that they were for joins the other accounts.
    pub fn switched_to(&self, username: &str) -> Self {
        let mut switched = Self { username: Some(username.to_owned()), ..self.clone() };
        let saved = switched.other_accounts.extract_if(.., |other| other.username == username).next();
        if !self.are_for(username) {
            switched.keep_other_account(self);
            switched.clear_secrets();
        }
        match saved {
            Some(OtherAccount { password, token, record, .. }) => Self { password, token, record, ..switched },
            None => switched,
        }
    }

    /// Whether a password may once have been right although `previous_passwords` lacks it. The first release kept five.
    pub fn may_have_lost_passwords(&self) -> bool {
        self.previous_passwords.len() >= 5 && !self.record.has_all_passwords
    }

    /// The account that the user declared as `username` logs in with now, and the pair that it is one of.
    pub fn active_account(&self, username: &str) -> Option<(&str, &Pair)> {
        let others = self.other_accounts.iter().map(|other| (other.username.as_str(), &other.record));
        let mut accounts = self.username.as_deref().map(|name| (name, &self.record)).into_iter().chain(others);
        accounts.find_map(|(name, record)| Some((name, record.pair.as_ref().filter(|pair| pair.username == username)?)))
    }

    /// Puts the main account of `other` among the other accounts, in place of any of its name.
    pub fn keep_other_account(&mut self, other: &Self) {
        if let Some(account) = other.main_account() {
            self.forget_other_account(&account.username);
            self.other_accounts.insert(0, account);
        }
    }

    pub fn forget_other_account(&mut self, username: &str) {
        self.other_accounts.retain(|account| account.username != username);
    }

    pub fn other_account(&self, username: &str) -> Option<&OtherAccount> {
        self.other_accounts.iter().find(|other| other.username == username)
    }

    /// Forgets the main account's password and token.
    pub fn clear_secrets(&mut self) {
        self.password = None;
        self.token = None;
        self.record = Record::default();
    }

    /// `None` where it has no secret worth keeping.
    fn main_account(&self) -> Option<OtherAccount> {
        let account = OtherAccount {
            username: self.username.as_ref()?.trim_end_matches(['\r', '\n']).to_owned(),
            password: self.password.clone(),
            token: self.token.clone(),
            record: self.record.clone(),
        };
        (account.password.is_some() || account.token.is_some()).then_some(account)
    }
}

fn from_json<T: DeserializeOwned + Default>(value: Option<Secret>) -> T {
    value.and_then(|json| serde_json::from_str(json.expose()).ok()).unwrap_or_default()
}

/// `None` for the default, which needs no key.
fn to_json<T: Serialize + Default + PartialEq>(value: &T) -> Option<Secret> {
    (*value != T::default()).then(|| serde_json::to_string(value).ok().map(Secret::new)).flatten()
}

/// `Secret` has no `Serialize`, so that none reaches an output by accident.
mod exposed {
    use serde::{Deserialize, Deserializer, Serialize, Serializer};

    use crate::access::Secret;

    pub fn serialize<S: Serializer>(secret: &Option<Secret>, serializer: S) -> Result<S::Ok, S::Error> {
        secret.as_ref().map(Secret::expose).serialize(serializer)
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<Secret>, D::Error> {
        Ok(Option::<String>::deserialize(deserializer)?.map(Secret::new))
    }
}
