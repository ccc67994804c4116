//! What a rule lets a user do.

use std::fmt;
use std::sync::Arc;

use serde::{Serialize, Serializer};

use super::printable;

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Action {
    Read,
    Write,
    Schema,
    /// Its target is a cluster, not a table.
    Replication,
    /// Manages users. It implies no other action.
    Admin,
    /// An action of a later release, found on a server. No manifest can name it.
    Unknown(Arc<str>),
}

impl Action {
    pub const KNOWN: [Self; 5] = [Self::Read, Self::Write, Self::Schema, Self::Replication, Self::Admin];

    /// Letter case does not matter, as on the server.
    pub fn named(name: &str) -> Self {
        Self::KNOWN
            .into_iter()
            .find(|known| known.as_str().eq_ignore_ascii_case(name))
            .unwrap_or_else(|| Self::Unknown(name.into()))
    }

    pub fn as_str(&self) -> &str {
        match self {
            Self::Read => "read",
            Self::Write => "write",
            Self::Schema => "schema",
            Self::Replication => "replication",
            Self::Admin => "admin",
            Self::Unknown(name) => name,
        }
    }

    /// The server lower-cases a table's name before it checks a rule, but not a cluster's.
    pub fn is_on_tables(&self) -> bool {
        matches!(self, Self::Read | Self::Write | Self::Schema)
    }
}

impl fmt::Display for Action {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&printable(self.as_str()))
    }
}

impl Serialize for Action {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(self.as_str())
    }
}
