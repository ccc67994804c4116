//! What is kept for a user, as the keys of a Secret or the files of a folder.

use jiff::Timestamp;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use strum::VariantArray;

use super::endings::Endings;
use super::exposed;
use super::generate::token_digest;
use super::record::{Pair, Record, TokenState};
use super::server_identity::ServerIdentity;
use crate::access::Secret;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Credentials {
    /// The account that clients should use.
    pub main: StoredAccount,
    /// The other account of a pair, and those that the manifest named before a change of `username`. Newest first.
    pub others: Vec<StoredAccount>,
    pub ended: Endings,
    pub host: Option<String>,
    pub port: Option<String>,
    /// Of the account in use only, newest first. A node that was down for a change still wants one of these.
    pub previous_passwords: Vec<Secret>,
    /// Outside Kubernetes: the servers that these credentials belong to. The first release did not record them.
    pub servers: Vec<ServerIdentity>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct StoredAccount {
    /// Empty where the secrets were put there by hand, for whoever the manifest declares.
    pub username: String,
    #[serde(default, with = "exposed", skip_serializing_if = "Option::is_none")]
    pub password: Option<Secret>,
    #[serde(default, with = "exposed", skip_serializing_if = "Option::is_none")]
    pub token: Option<Secret>,
    #[serde(default)]
    pub record: Record,
}

/// A file of the folder, or a key of the Secret. New credentials are written in this order, so their owner comes first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, strum::IntoStaticStr, strum::VariantArray)]
#[strum(serialize_all = "lowercase")]
enum Key {
    #[strum(serialize = ".servers")]
    Servers,
    #[strum(serialize = ".ended")]
    Ended,
    #[strum(serialize = ".other-accounts")]
    OtherAccounts,
    #[strum(serialize = ".previous-passwords")]
    PreviousPasswords,
    Username,
    #[strum(serialize = ".record")]
    Record,
    Password,
    Token,
    Host,
    Port,
}

impl StoredAccount {
    pub fn named(username: &str) -> Self {
        Self { username: username.to_owned(), ..Self::default() }
    }

    pub fn has_secrets(&self) -> bool {
        self.password.is_some() || self.token.is_some()
    }

    pub fn set_token(&mut self, token: Secret, now: Timestamp) {
        self.token = Some(token);
        self.record.token_set_at = Some(now);
        // A new token does not show that the nodes replicate, so `Unshared` stays until a decision has seen that.
        if self.record.token_state == TokenState::Locked {
            self.record.token_state = TokenState::Normal;
        }
    }

    fn is_for(&self, username: &str) -> bool {
        self.username == username || [username, ""].contains(&self.username.trim_end_matches(['\r', '\n']))
    }
}

impl Credentials {
    pub fn key_names() -> impl Iterator<Item = &'static str> {
        Key::VARIANTS.iter().map(<&str>::from)
    }

    pub fn from_keys(mut value_of: impl FnMut(&str) -> Option<Secret>) -> Result<Self, DamagedKey> {
        let mut value = |key: Key| value_of(key.into());
        let line = |value: Option<Secret>| {
            value.map(|value| Secret::from_line(value.expose())).filter(|value| !value.expose().is_empty())
        };
        let text = |value: Secret| value.expose().to_owned();
        let previous_passwords: Vec<String> = from_json(Key::PreviousPasswords, &mut value)?;
        Ok(Self {
            main: StoredAccount {
                username: value(Key::Username).map(text).unwrap_or_default(),
                password: line(value(Key::Password)),
                token: line(value(Key::Token)),
                record: from_json(Key::Record, &mut value)?,
            },
            others: from_json(Key::OtherAccounts, &mut value)?,
            ended: from_json(Key::Ended, &mut value)?,
            host: line(value(Key::Host)).map(text),
            port: line(value(Key::Port)).map(text),
            previous_passwords: previous_passwords.into_iter().map(Secret::new).collect(),
            servers: from_json(Key::Servers, &mut value)?,
        })
    }

    /// Every key in the order for writing, with `None` for one that should not exist.
    pub fn to_keys(&self) -> impl Iterator<Item = (&'static str, Option<Secret>)> {
        Key::VARIANTS.iter().map(|key| (key.into(), self.value(*key)))
    }

    fn value(&self, key: Key) -> Option<Secret> {
        match key {
            Key::Servers => to_json(&self.servers),
            Key::Ended => to_json(&self.ended),
            Key::OtherAccounts => to_json(&self.others),
            Key::PreviousPasswords => to_json(&Vec::from_iter(self.previous_passwords.iter().map(Secret::expose))),
            Key::Username => (!self.main.username.is_empty()).then(|| Secret::new(&self.main.username)),
            Key::Record => to_json(&self.main.record),
            Key::Password => self.main.password.clone(),
            Key::Token => self.main.token.clone(),
            Key::Host => self.host.clone().map(Secret::new),
            Key::Port => self.port.clone().map(Secret::new),
        }
    }

    pub fn accounts(&self) -> impl Iterator<Item = &StoredAccount> {
        [&self.main].into_iter().chain(&self.others)
    }

    pub fn account(&self, username: &str) -> Option<&StoredAccount> {
        self.others.iter().chain([&self.main]).find(|account| account.is_for(username))
    }

    pub fn password_of(&self, username: &str) -> Option<&Secret> {
        self.account(username)?.password.as_ref()
    }

    /// An account that is not there yet becomes the first of the others.
    pub fn account_mut(&mut self, username: &str) -> &mut StoredAccount {
        if self.main.is_for(username) {
            return &mut self.main;
        }
        let index = self.others.iter().position(|other| other.is_for(username)).unwrap_or_else(|| {
            self.others.insert(0, StoredAccount::named(username));
            0
        });
        &mut self.others[index]
    }

    pub fn remove_account(&mut self, username: &str) -> Option<StoredAccount> {
        let other = self.others.extract_if(.., |other| other.is_for(username)).last();
        let main = self.main.is_for(username).then(|| std::mem::take(&mut self.main));
        other.or(main)
    }

    /// The account's token is deleted, and only what recognizes it is kept.
    pub fn end_token(&mut self, username: &str) {
        if self.account(username).is_some_and(|account| account.token.is_some()) {
            let StoredAccount { token, record, .. } = self.account_mut(username);
            let fingerprints = [token.take().as_ref().and_then(token_digest), record.token_hash_fingerprint.take()];
            (record.token_receipt, record.token_set_at) = (None, None);
            fingerprints.into_iter().flatten().for_each(|fingerprint| self.ended.add_token(fingerprint));
        }
    }

    /// The main account so far joins the others, so that a slip in `username` loses no secret.
    pub fn make_main(&mut self, username: &str) {
        let account =
            StoredAccount { username: username.to_owned(), ..self.remove_account(username).unwrap_or_default() };
        let mut former = std::mem::replace(&mut self.main, account);
        if former.has_secrets() {
            former.username = former.username.trim_end_matches(['\r', '\n']).to_owned();
            self.others.insert(0, former);
        }
    }

    /// The account that the user declared as `username` logs in with now, and the pair that it is one of.
    pub fn pair_of(&self, username: &str) -> Option<(&str, &Pair)> {
        self.accounts().find_map(|account| {
            let pair = account.record.pair.as_ref().filter(|pair| pair.username == username)?;
            Some((account.username.as_str(), pair))
        })
    }

    /// The account that the user declared as `username` logs in with now.
    pub fn account_for_clients<'a>(&'a self, username: &'a str) -> &'a str {
        self.pair_of(username).map_or(username, |(name, _)| name)
    }

    /// Whether a password may once have been right although `previous_passwords` lacks it. The first release kept five.
    pub fn may_have_lost_passwords(&self) -> bool {
        self.previous_passwords.len() >= 5 && !self.accounts().any(|account| account.record.has_all_passwords)
    }
}

/// A key that is there and cannot be read. Taking it for empty would lose passwords and endings.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct DamagedKey(pub &'static str);

/// The parser's own message is left out, since it may quote a secret.
fn from_json<T: DeserializeOwned + Default>(
    key: Key,
    mut value_of: impl FnMut(Key) -> Option<Secret>,
) -> Result<T, DamagedKey> {
    let parse = |json: Secret| serde_json::from_str(json.expose()).map_err(|_| DamagedKey(key.into()));
    value_of(key).map_or_else(|| Ok(T::default()), parse)
}

/// `None` for the default, which needs no key.
fn to_json<T: Serialize + Default + PartialEq>(value: &T) -> Option<Secret> {
    (*value != T::default()).then(|| serde_json::to_string(value).ok().map(Secret::new)).flatten()
}
