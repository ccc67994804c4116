//! `ManticorePolicy`.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// Guardrails that are checked against users' effective access.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct PolicySpec {}
