//! `ManticoreGrant`.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::Permission;

/// Adds roles and permissions to some users, without a change to their own manifests. It never takes access away.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct GrantSpec {
    /// ManticoreUsers of the same namespace, by `metadata.name`.
    #[schemars(length(min = 1), inner(length(min = 1, max = 253)))]
    pub users: Vec<String>,
    /// ManticoreRoles of the same namespace. A deny in one must narrow nothing that the users have without this grant.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub roles: Vec<String>,
    /// What the users are allowed besides the roles. No entry may be a deny.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub permissions: Vec<Permission>,
    /// The grant has no effect before this time.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(extend("format" = "date-time"))]
    pub not_before: Option<String>,
    /// The grant has no effect from this time on.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(extend("format" = "date-time"))]
    pub expires_at: Option<String>,
    /// Why the access is needed. Reviews, reports and the audit trail show it.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(max = 1024))]
    pub reason: Option<String>,
}
