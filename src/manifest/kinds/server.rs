//! `ManticoreServer`.

use std::collections::BTreeMap;
use std::time::Duration;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{ActionName, ExtraAction, SecretKeyRef};

pub const DEFAULT_MAX_DROPS: usize = 10;
pub const DEFAULT_INTERVAL: Duration = Duration::from_secs(60);

/// A Manticore server or cluster, and how its users are managed.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct ServerSpec {
    /// Every node, as `host:port` of its MySQL listener. The port defaults to 9306.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub endpoints: Vec<String>,
    /// True makes each address of an endpoint's name a node, as behind a headless Service.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub resolve_all: Option<bool>,
    /// The account that makes the changes. It needs only `admin` on `*`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub admin: Option<Admin>,
    /// When present, TLS is required.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub tls: Option<Tls>,
    /// True drops users that nothing declares.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub prune: Option<bool>,
    /// A plan that drops more users than this is refused. The default is 10.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(range(max = 1_000_000))]
    pub max_drops: Option<u32>,
    /// Names or patterns of users that are never touched.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub ignore_users: Vec<String>,
    /// Names or patterns of the users that this manifest answers for. It prunes and reports only these, and may declare no other. The default is all.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(min = 1))]
    pub manage_users: Option<Vec<String>>,
    /// Actions that the server's release has beyond the usual five. Only then are their rules granted and revoked.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub extra_actions: Vec<ExtraAction>,
    /// The server's own password policy. A password that the server refuses lands in its query log, so passwords are checked first.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub password_policy: Option<PasswordPolicy>,
    /// For `watch` and the operator: `Enforce` (the default) applies, `Observe` only reports, `Approve` applies the plan whose digest is in the annotation `manticore-auth.dev/approve`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub mode: Option<Mode>,
    /// How often `watch` and the operator look for drift. The default is `1m`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub interval: Option<String>,
    /// How clients reach the server, for users' connection Secrets.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub connection: Option<Connection>,
    /// When present, a password or token that has reached its age is replaced only at these times.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub rotation_window: Option<RotationWindowSpec>,
    /// For the operator: what other namespaces may declare on this server.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub tenants: Vec<Tenant>,
}

/// An account with `admin` on `*`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Admin {
    /// Its name.
    #[schemars(length(min = 1))]
    pub username: String,
    /// Where its password is kept. It may be left out where a ManticoreUser declares the account.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub password_secret_ref: Option<SecretKeyRef>,
}

/// How the server is verified, and how we identify ourselves to it.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Tls {
    /// The CA certificates to trust, in PEM. The default is the system's.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub ca_secret_ref: Option<SecretKeyRef>,
    /// A client certificate and its key, in PEM.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub client_cert_secret_ref: Option<TlsSecretRef>,
    /// The name that the server's certificate must have. The default is the endpoint's host.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(min = 1, max = 253))]
    pub server_name: Option<String>,
}

/// A Secret in the same namespace with the keys `tls.crt` and `tls.key`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct TlsSecretRef {
    /// The Secret's name.
    #[schemars(length(min = 1, max = 253))]
    pub name: String,
}

/// Mirrors `auth_password_policy` and `auth_password_min_length`.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct PasswordPolicy {
    /// `Low` (the default) asks only for the length. `Medium` adds a lower-case letter, a capital, a digit and another character.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub level: Option<PasswordLevel>,
    /// In bytes. The default is 8.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(range(max = 1024))]
    pub min_length: Option<u32>,
}

/// The address that clients should use, which may be a load balancer's.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Connection {
    /// A name or an IP address. The default is the first endpoint's.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(min = 1, max = 253))]
    pub host: Option<String>,
    /// The port of the MySQL listener. The default is the first endpoint's.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(range(min = 1, max = 65535))]
    pub sql_port: Option<u32>,
    /// The port of the HTTP listener.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(range(min = 1, max = 65535))]
    pub http_port: Option<u32>,
}

/// The times of the week at which scheduled rotations may start.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct RotationWindowSpec {
    /// Days of the week, such as `Saturday` or `Sat`. The default is every day.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub days: Vec<String>,
    /// A range such as `02:00-05:00`. One that passes midnight belongs to the day on which it starts. The default is the whole day.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub hours: Option<String>,
    /// A name from the time zone database, such as `Europe/Berlin`. The default is `UTC`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub time_zone: Option<String>,
}

/// What some namespaces may declare.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Tenant {
    /// The namespaces, by name.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(length(min = 1))]
    pub namespaces: Vec<String>,
    /// More namespaces, by their labels. Whoever can label a namespace can make it a tenant.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub namespace_selector: Option<LabelSelector>,
    /// Names or patterns that their users' names must match.
    #[schemars(length(min = 1))]
    pub usernames: Vec<String>,
    /// The actions that they may allow.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub actions: Vec<ActionName>,
    /// Each target that they allow must lie wholly inside one of these.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(inner(length(min = 1, max = 255)))]
    pub targets: Vec<String>,
    /// How many users each of the namespaces may have. The default is no limit.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(range(max = 1_000_000))]
    pub max_users: Option<u32>,
    /// How many rules each user may have, those of its roles included. The default is no limit.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(range(max = 1_000_000))]
    pub max_rules: Option<u32>,
    /// The shortest time between two rotations of a user, such as `1h`. A leak still ends access at once. The default is no limit.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub min_rotation_interval: Option<String>,
}

/// As in Kubernetes. It selects what meets every condition.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct LabelSelector {
    /// Labels that must have exactly these values.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub match_labels: BTreeMap<String, String>,
    /// Other conditions.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub match_expressions: Vec<LabelCondition>,
}

/// A condition on one label.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct LabelCondition {
    /// The label's name.
    #[schemars(length(min = 1))]
    pub key: String,
    /// `In`, `NotIn`, `Exists` or `DoesNotExist`.
    pub operator: LabelOperator,
    /// For `In` and `NotIn`.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub values: Vec<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub enum LabelOperator {
    In,
    NotIn,
    Exists,
    DoesNotExist,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub enum PasswordLevel {
    Low,
    Medium,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub enum Mode {
    #[default]
    Enforce,
    Observe,
    Approve,
}
