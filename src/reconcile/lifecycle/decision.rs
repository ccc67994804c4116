//! What is decided for one user.

use std::borrow::Cow;

use jiff::Timestamp;

use super::notice::Notice;
use crate::access::{Secret, Username};
use crate::plan::Intent;
use crate::secrets::Credentials;

#[derive(Default)]
pub(in crate::reconcile) struct Decision<'job> {
    /// The next stored state. It has the secrets of the wanted accounts.
    pub stored: Credentials,
    /// The first is the one that clients should use.
    pub accounts: Vec<WantedAccount<'job>>,
    /// Whether the connection Secret should now get the main account of `stored`.
    pub publishes: bool,
    /// Why the user gets new secrets.
    pub reason: Option<Reason>,
    pub notices: Vec<Notice>,
    /// When a secret is next replaced for its age.
    pub next_rotation: Option<Timestamp>,
    pub overlap_end: Option<Timestamp>,
}

pub(in crate::reconcile) struct WantedAccount<'job> {
    pub name: Username,
    pub intent: Cow<'job, Intent>,
    pub may_be_created: bool,
    pub secrets: Secrets,
    /// The password that an ordinary rotation replaces in this pass. A node that has it has missed no ending.
    pub replaced_password: Option<Secret>,
}

/// What is to be true of an account's password and token. A token that we ended is revoked in each case.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(in crate::reconcile) enum Secrets {
    Working {
        password: Goal,
        token: Goal,
        /// It may be dropped and created again, which is the only way to give a cluster a new token over SQL.
        may_recreate: bool,
    },
    /// Nobody can log in.
    Locked {
        /// False for a password that we could not put back.
        replaces_password: bool,
        /// It is locked anew, even if it seems to be locked already.
        is_forced: bool,
    },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(in crate::reconcile) enum Goal {
    Leave,
    /// The stored secret works. Over SQL, a token that does not is replaced by one that the server makes.
    Keep,
    /// As `Keep`, for a secret that a rotation has just stored.
    Rotated,
    /// Over SQL: the server is to make a new token, though the stored one works.
    Renew,
    /// Over SQL: the server has made the token in this pass.
    Issued,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, strum::Display)]
pub(in crate::reconcile) enum Reason {
    #[strum(to_string = "a leak was reported")]
    Leak,
    #[strum(to_string = "a rotation was asked for")]
    Requested,
    #[strum(to_string = "a secret has reached its age")]
    Aged,
    #[strum(to_string = "`rotationOverlap` was removed")]
    BackToOwnName,
    #[strum(to_string = "only a new account's token reaches every node")]
    TokenNeeded,
}

impl Secrets {
    pub const LEFT_ALONE: Self = Self::Working { password: Goal::Leave, token: Goal::Leave, may_recreate: false };

    pub fn is_locked(self) -> bool {
        matches!(self, Self::Locked { .. })
    }

    pub fn password(self) -> Goal {
        if let Self::Working { password, .. } = self { password } else { Goal::Leave }
    }

    pub fn token(self) -> Goal {
        if let Self::Working { token, .. } = self { token } else { Goal::Leave }
    }
}
