//! What went wrong in a pass, or deserves a warning.

use std::fmt;

use serde::Serialize;

use crate::access::{Username, printable};
use crate::manifest::Origin;
use crate::manticore::{self, FileError};
use crate::plan::{Notice, Refusal};
use crate::secrets::StoreError;

/// The kind of a problem: the `reason` in JSON output, in statuses and in events.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize)]
pub enum Reason {
    Unreachable,
    WrongPassword,
    NotAdmin,
    AuthDisabled,
    TlsFailed,
    StatementFailed,
    ReloadFailed,
    AuthFileUnusable,
    PlanRefused,
    PlanChanged,
    NotConverged,
    Interrupted,
    PasswordMissing,
    PasswordRejected,
    SecretConflict,
    StoreFailed,
    TokenNotShared,
    RuleKept,
    OldServer,
    Unencrypted,
    SaltsDiffer,
    NodesUnlisted,
}

#[derive(Clone, Debug)]
pub struct Problem {
    pub reason: Reason,
    pub message: String,
    pub help: String,
    pub node: Option<String>,
    /// Set where the problem is this user's alone.
    pub user: Option<Username>,
    /// That user's manifest.
    pub origin: Origin,
}

impl Problem {
    pub fn new(reason: Reason, message: impl fmt::Display, help: impl Into<String>) -> Self {
        Self {
            reason,
            message: printable(&message.to_string()).into_owned(),
            help: help.into(),
            node: None,
            user: None,
            origin: Origin::default(),
        }
    }

    pub fn on(self, node: &str) -> Self {
        Self { node: Some(printable(node).into_owned()), ..self }
    }

    pub fn of(self, user: &Username) -> Self {
        Self { user: Some(user.clone()), ..self }
    }

    pub(super) fn repeats(&self, other: &Self) -> bool {
        self.user == other.user && self.node == other.node && self.message == other.message
    }
}

impl From<manticore::Error> for Problem {
    fn from(error: manticore::Error) -> Self {
        use manticore::Error::*;
        let reason = match error {
            Unreachable(_) | Lost(_) | TimedOut(_) => Reason::Unreachable,
            WrongPassword(_) => Reason::WrongPassword,
            NotAdmin(_) => Reason::NotAdmin,
            AuthOff => Reason::AuthDisabled,
            Tls(_) => Reason::TlsFailed,
            Refused(_) | Stale(_) | Unexpected(_) => Reason::StatementFailed,
        };
        Self::new(reason, &error, error.mend())
    }
}

impl From<FileError> for Problem {
    fn from(error: FileError) -> Self {
        Self::from(&error)
    }
}

impl From<&FileError> for Problem {
    fn from(error: &FileError) -> Self {
        Self::new(Reason::AuthFileUnusable, error, error.mend())
    }
}

impl From<StoreError> for Problem {
    fn from(error: StoreError) -> Self {
        match error {
            StoreError::Foreign(_) => {
                Self::new(Reason::SecretConflict, error, "remove that Secret, or give the user another `metadata.name`")
            }
            _ => Self::new(
                Reason::StoreFailed,
                error,
                "make the place where credentials are kept writable, and check its free space",
            ),
        }
    }
}

impl From<&Refusal> for Problem {
    fn from(refusal: &Refusal) -> Self {
        Self { user: refusal.user().cloned(), ..Self::new(Reason::PlanRefused, refusal, refusal.mend()) }
    }
}

impl From<&Notice> for Problem {
    fn from(notice: &Notice) -> Self {
        let help = match notice {
            Notice::UnknownAction(..) => "revoke it by hand if it is not wanted",
            _ => "an apply through `--auth-file` changes it",
        };
        Self::new(Reason::RuleKept, notice, help).of(notice.user())
    }
}

impl fmt::Display for Reason {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Debug::fmt(self, f)
    }
}

/// One line, for logs and statuses.
impl fmt::Display for Problem {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.node.iter().try_for_each(|node| write!(f, "{node}: "))?;
        write!(f, "{}; {}", self.message, self.help)
    }
}
