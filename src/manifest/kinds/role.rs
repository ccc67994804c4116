//! `ManticoreRole`.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::Permission;

/// A named set of permissions. Manticore has no roles: they expand into each user's rules.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct RoleSpec {
    /// Roles of the same namespace that this one includes.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub roles: Vec<String>,
    /// What the role allows and denies.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub permissions: Vec<Permission>,
}
