//! What a rule lets a user do.

use std::fmt;
use std::sync::Arc;

use serde::{Serialize, Serializer};
use strum::IntoEnumIterator;

use super::printable;

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, strum::EnumIter)]
pub enum Action {
    Read,
    Write,
    Schema,
    Replication,
    /// Manages users. It implies no other action.
    Admin,
    /// Only later releases have it, so it is managed only where the server's manifest says so.
    Backup,
    /// An action of a later release, found on a server. No manifest can name it.
    #[strum(disabled)]
    Unknown(Arc<str>),
}

/// What the target of a rule names. It depends on the rule's action.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TargetKind {
    Table,
    Cluster,
    /// The action is on the whole server, and its only target is `*`.
    Server,
    Unknown,
}

impl Action {
    /// Every action but [`Self::Unknown`].
    pub fn known() -> impl Iterator<Item = Self> + Clone {
        Self::iter()
    }

    /// Letter case does not matter, as on the server.
    pub fn named(name: &str) -> Self {
        Self::known()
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
            Self::Backup => "backup",
            Self::Unknown(name) => name,
        }
    }

    pub fn target_kind(&self) -> TargetKind {
        match self {
            Self::Read | Self::Write | Self::Schema => TargetKind::Table,
            Self::Replication => TargetKind::Cluster,
            Self::Admin | Self::Backup => TargetKind::Server,
            Self::Unknown(_) => TargetKind::Unknown,
        }
    }

    /// Whether every supported release has it. A server does not start on a file with an action that it lacks.
    pub fn is_universal(&self) -> bool {
        match self {
            Self::Read | Self::Write | Self::Schema | Self::Replication | Self::Admin => true,
            Self::Backup | Self::Unknown(_) => false,
        }
    }

    pub fn is_on_tables(&self) -> bool {
        self.target_kind() == TargetKind::Table
    }

    pub fn is_server_wide(&self) -> bool {
        self.target_kind() == TargetKind::Server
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
