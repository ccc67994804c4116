//! `ManticorePolicy`.

use std::collections::BTreeMap;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::ActionName;

/// Guardrails for the users of every ManticoreServer in the same namespace. They are checked against effective access, and give none.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct PolicySpec {
    /// What must not be. A user has to keep to every rule that binds it.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(length(min = 1))]
    pub rules: Vec<PolicyRuleSpec>,
    /// What every ManticoreGrant to those users must have.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub grants: Option<GrantDemands>,
}

/// A grant that lacks one of these gives nothing.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct GrantDemands {
    /// True demands a `reason`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub require_reason: Option<bool>,
    /// Demands an `expiresAt` that is at most this long after now or a later `notBefore`, such as `8h`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub expire_within: Option<String>,
}

/// Forbids some users some actions on some targets, wholly or for longer than `expireWithin`.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct PolicyRuleSpec {
    /// Names the rule in messages.
    #[schemars(length(min = 1, max = 253))]
    pub name: String,
    /// What to tell somebody who breaks the rule.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(max = 1024))]
    pub message: Option<String>,
    /// The rule binds the users that any of these select. The default is all users.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub users: Vec<UserSelector>,
    /// It does not bind the users that any of these select.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub except: Vec<UserSelector>,
    /// The forbidden actions. The default is all of them.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub actions: Vec<ActionName>,
    /// Names or patterns of the tables and clusters on which they are forbidden. The default is all of them.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(inner(length(min = 1, max = 255)))]
    pub targets: Vec<String>,
    /// Permits the access for this long at a stretch, such as `1d`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub expire_within: Option<String>,
}

/// Selects the users that fit every field that is given.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct UserSelector {
    /// Names on the server, or patterns of them.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(inner(length(min = 1, max = 255)))]
    pub names: Vec<String>,
    /// Labels that the ManticoreUser must all have. A tenant's own labels do not count: they select it under `users`, whatever they are, and never under `except`.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub labels: BTreeMap<String, String>,
    /// Namespaces of the ManticoreUser, by name.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub namespaces: Vec<String>,
}
