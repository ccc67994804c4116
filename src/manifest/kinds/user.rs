//! `ManticoreUser`.

use std::collections::BTreeMap;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{Permission, SecretKeyRef};

/// An account on a Manticore server. Its rules are exact: any other rule of the account is revoked.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct UserSpec {
    /// The ManticoreServer that holds the account. It may be left out where there is one server.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub server_ref: Option<ServerRef>,
    /// The account's name on the server. The default is `metadata.name`.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(min = 1))]
    pub username: Option<String>,
    /// Where the password is kept. Without it a new account gets a generated password, and an existing one keeps its own.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub password_secret_ref: Option<SecretKeyRef>,
    /// ManticoreRoles of the same namespace.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub roles: Vec<String>,
    /// What the user is allowed and denied, besides its roles.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub permissions: Vec<Permission>,
    /// `Present` (the default); `Disabled` keeps the credentials and removes the rules; `Absent` drops the account.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub state: Option<UserState>,
    /// The user is `Disabled` from this time on.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(extend("format" = "date-time"))]
    pub expires_at: Option<String>,
    /// While the user is disabled or has expired, its password is replaced even if we do not hold it, and is lost for good.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub discard_password: Option<bool>,
    /// When present, a working bearer token is kept in the user's credentials.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub token: Option<Token>,
    /// Replaces a generated password once it is this old, such as `90d`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub rotate_password_after: Option<String>,
    /// Makes a rotation alternate between the accounts `<username>` and `<username>_alt`, and keeps the old one for this long, such as `1h`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub rotation_overlap: Option<String>,
    /// A second Secret with the credentials, in the shape that the application wants.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub connection_secret: Option<ConnectionSecretSpec>,
    /// When this resource is deleted, `Delete` (the default) drops the account, and `Retain` keeps it and its Secret.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub deletion_policy: Option<DeletionPolicy>,
}

/// A ManticoreServer.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct ServerRef {
    /// Its name.
    #[schemars(length(min = 1, max = 253))]
    pub name: String,
    /// Its namespace. The default is the user's.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(min = 1, max = 63))]
    pub namespace: Option<String>,
}

/// A Secret for the application, in the user's namespace. Outside Kubernetes it is a folder under `--secrets-dir`.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct ConnectionSecretSpec {
    /// Its name.
    #[schemars(length(min = 1, max = 253))]
    pub name: String,
    /// Its labels.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub labels: BTreeMap<String, String>,
    /// Its annotations.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub annotations: BTreeMap<String, String>,
    /// A template for each key, such as `{{ password | urlencode }}`. The default is `MANTICORE_*` keys for `envFrom`.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub data: BTreeMap<String, String>,
}

/// A bearer token for the HTTP API.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Token {
    /// Replaces the token once it is this old, such as `90d`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub rotate_after: Option<String>,
    /// In a cluster only a new account's token reaches every node. True lets a token be replaced by dropping and creating the account, which is without access for that moment.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub recreate_user: Option<bool>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize, JsonSchema)]
pub enum UserState {
    #[default]
    Present,
    Disabled,
    Absent,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub enum DeletionPolicy {
    #[default]
    Delete,
    Retain,
}
