//! An entry of `permissions`, in a role or in a user.

use std::collections::BTreeMap;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::access::{Action, Effect};

/// Allows or denies each of some actions on each of some targets.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Permission {
    /// What may be done. `admin` and `backup` go only with the target `*`, and imply no other action. `backup` needs the server's `extraActions`.
    #[schemars(length(min = 1))]
    pub actions: Vec<ActionName>,
    /// Tables, or clusters for `replication`. `*` is any run of characters, `?` one, `%` zero or one.
    #[schemars(length(min = 1), inner(length(min = 1, max = 255)))]
    pub targets: Vec<String>,
    /// A table's name with capitals holds as written and in lower case. True leaves the lower-case rule out.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub exact_case: Option<bool>,
    /// `Allow` (the default) or `Deny`. Any matching deny beats any allow.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub effect: Option<EffectName>,
    /// Limits such as `queries_per_minute` and `queries_per_day`. The server stores them and does not enforce them.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub budget: BTreeMap<String, serde_json::Number>,
    /// The entry has no effect before this time.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(extend("format" = "date-time"))]
    pub not_before: Option<String>,
    /// The entry has no effect from this time on.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(extend("format" = "date-time"))]
    pub expires_at: Option<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum ActionName {
    Read,
    Write,
    Schema,
    Replication,
    Admin,
    Backup,
}

/// An action that only some releases have.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum ExtraAction {
    Backup,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub enum EffectName {
    Allow,
    Deny,
}

impl From<ActionName> for Action {
    fn from(name: ActionName) -> Self {
        match name {
            ActionName::Read => Self::Read,
            ActionName::Write => Self::Write,
            ActionName::Schema => Self::Schema,
            ActionName::Replication => Self::Replication,
            ActionName::Admin => Self::Admin,
            ActionName::Backup => Self::Backup,
        }
    }
}

impl From<ExtraAction> for Action {
    fn from(name: ExtraAction) -> Self {
        match name {
            ExtraAction::Backup => Self::Backup,
        }
    }
}

impl Permission {
    pub fn effect(&self) -> Effect {
        if self.effect == Some(EffectName::Deny) { Effect::Deny } else { Effect::Allow }
    }
}
