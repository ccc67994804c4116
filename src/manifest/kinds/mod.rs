//! The manifests as Rust types. Their doc comments are the CRDs' descriptions.
//!
//! Times, durations and targets stay text here, so that any object that the API server accepts
//! can be read, and resolving can say what is wrong with it.

mod grant;
mod permission;
mod policy;
mod role;
mod schema;
mod server;
mod user;

use std::collections::BTreeMap;

pub use grant::GrantSpec;
pub use permission::{ActionName, ExtraAction, Permission};
pub use policy::{PolicyRuleSpec, PolicySpec, UserSelector};
pub use role::RoleSpec;
pub use schema::{editor_schema, schema_of};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::Value;
pub use server::{
    Admin, Connection, DEFAULT_INTERVAL, DEFAULT_MAX_DROPS, LabelCondition, LabelOperator, LabelSelector, Mode,
    PasswordLevel, RotationWindowSpec, ServerSpec, Tenant, Tls,
};
pub use user::{ConnectionSecretSpec, DeletionPolicy, Token, UserSpec, UserState};

pub use crate::diagnostic::Kind;

use crate::diagnostic::{Code, Origin};

pub const GROUP: &str = "manticore-auth.dev";
pub const API_VERSION: &str = "manticore-auth.dev/v1alpha1";

/// On a server in `Approve` mode: the digest of the plan that may be applied.
pub const APPROVE: &str = "manticore-auth.dev/approve";
/// On a server: the account that commands log in as while its `admin` cannot.
pub const FIRST_LOGIN: &str = "manticore-auth.dev/first-login";
/// On a user: each new value rotates its generated password once.
pub const ROTATE_PASSWORD: &str = "manticore-auth.dev/rotate-password";
/// On a user: each new value rotates its token once.
pub const ROTATE_TOKEN: &str = "manticore-auth.dev/rotate-token";
/// On a user: each new value replaces its generated password and its token once, and ends the old ones at once.
pub const ROTATE_NOW: &str = "manticore-auth.dev/rotate-now";
/// On any object: the codes of the lint checks that say nothing about it, between commas.
pub const IGNORE_LINT: &str = "manticore-auth.dev/ignore-lint";

impl Kind {
    /// The schema of this kind's `spec`.
    pub fn spec_schema(self) -> Value {
        match self {
            Self::Server => schema_of::<ServerSpec>(),
            Self::Role => schema_of::<RoleSpec>(),
            Self::User => schema_of::<UserSpec>(),
            Self::Policy => schema_of::<PolicySpec>(),
            Self::Grant => schema_of::<GrantSpec>(),
        }
    }
}

/// An object of one of the kinds, from a file or from Kubernetes.
#[derive(Clone, Debug)]
pub struct Manifest<Spec> {
    pub metadata: Metadata,
    pub spec: Spec,
    pub origin: Origin,
}

/// The part of Kubernetes' object metadata that means something here.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Metadata {
    /// The object's name, unique among its kind in its namespace.
    pub name: String,
    /// The object's namespace.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub namespace: Option<String>,
    /// Labels, which policies select users by.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub labels: BTreeMap<String, String>,
    /// Annotations.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub annotations: BTreeMap<String, String>,
}

impl Metadata {
    /// The codes in its [`IGNORE_LINT`] annotation.
    pub fn ignored_checks(&self) -> impl Iterator<Item = &str> {
        let codes = self.annotations.get(IGNORE_LINT).into_iter().flat_map(|codes| codes.split([',', ' ', '\n']));
        codes.filter(|code| !code.is_empty())
    }

    pub fn ignores(&self, code: Code) -> bool {
        self.ignored_checks().any(|ignored| ignored == code.as_str())
    }
}

/// One key of a Secret in the same namespace.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct SecretKeyRef {
    /// The Secret's name.
    #[schemars(length(min = 1, max = 253))]
    pub name: String,
    /// The key inside it. The default is `password`, and `ca.crt` for a CA.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(min = 1, max = 253))]
    pub key: Option<String>,
}

/// A file without a namespace lands in whichever one `kubectl` is using, so it may be in any.
pub fn may_share_namespace(first: Option<&str>, second: Option<&str>) -> bool {
    first.is_none() || second.is_none() || first == second
}

/// Of objects with one name, those that a reference from `namespace` means: its own, else any that may be.
pub fn nearest<'a, T>(namespace: Option<&str>, named: impl IntoIterator<Item = (Option<&'a str>, T)>) -> Vec<T> {
    let possible = named.into_iter().filter(|(other, _)| may_share_namespace(namespace, *other));
    let (own, others): (Vec<_>, Vec<_>) = possible.partition(|(other, _)| *other == namespace);
    if own.is_empty() { others } else { own }.into_iter().map(|(_, found)| found).collect()
}
