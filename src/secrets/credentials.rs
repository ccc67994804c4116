//! What is kept for a user, as the keys of a Secret or the files of a folder.

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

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
    /// Ties the token to the hash that the server showed for it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub token_receipt: Option<String>,
    /// The nodes turned out not to replicate, so recreating the user again would only interrupt it again.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub token_unshared: bool,
}

impl Credentials {
    /// In the order for writing them one by one: an old password is safe before the new one replaces it,
    /// and a rotation is noted only once it is stored.
    pub const KEYS: [&str; 7] = [".previous-passwords", "password", "token", ".record", "username", "host", "port"];

    pub fn from_keys(mut value_of: impl FnMut(&str) -> Option<Secret>) -> Self {
        let [previous, password, token, record, username, host, port] = Self::KEYS.map(&mut value_of);
        let line = |value: Option<Secret>| {
            value.map(|value| Secret::from_line(value.expose())).filter(|value| !value.expose().is_empty())
        };
        let text = |value| line(value).map(|value| value.expose().to_owned());
        let previous: Vec<String> =
            previous.and_then(|list| serde_json::from_str(list.expose()).ok()).unwrap_or_default();
        Self {
            username: username.map(|name| name.expose().to_owned()),
            password: line(password),
            token: line(token),
            host: text(host),
            port: text(port),
            previous_passwords: previous.into_iter().map(Secret::new).collect(),
            record: record.and_then(|record| serde_json::from_str(record.expose()).ok()).unwrap_or_default(),
        }
    }

    /// Each of [`Self::KEYS`], with `None` for a key that should not exist.
    pub fn to_keys(&self) -> impl Iterator<Item = (&'static str, Option<Secret>)> {
        let previous: Vec<_> = self.previous_passwords.iter().map(Secret::expose).collect();
        let previous = serde_json::to_string(&previous).ok().filter(|_| !previous.is_empty());
        let record = serde_json::to_string(&self.record).ok().filter(|_| self.record != Record::default());
        let [previous, record, username, host, port] =
            [previous, record, self.username.clone(), self.host.clone(), self.port.clone()]
                .map(|text| text.map(Secret::new));
        Self::KEYS.into_iter().zip([previous, self.password.clone(), self.token.clone(), record, username, host, port])
    }

    /// Credentials without a name were put there by hand, for whoever the manifest declares.
    pub fn are_for(&self, username: &str) -> bool {
        self.username
            .as_deref()
            .is_none_or(|stored| stored == username || stored.trim_end_matches(['\r', '\n']) == username)
    }
}
