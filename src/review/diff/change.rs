//! What a diff consists of.

use serde::Serialize;

use crate::access::{Action, Budget, Target, Username};
use crate::diagnostic::{ObjectId, Origin};
use crate::manifest::GrantLabel;
use crate::review::Period;

/// The changes of one user, or of a server or its policies, each with the line behind it.
pub(super) type CausedChanges = Vec<(ChangeKind, ChangedLine)>;

/// One difference, with every user that it is true of.
#[derive(Debug)]
pub struct Change {
    pub server: String,
    pub kind: ChangeKind,
    /// Sorted. Empty for a change to a server or a policy.
    pub users: Vec<Username>,
    /// The lines behind it, each with the users that it reached.
    pub causes: Vec<(ChangedLine, Vec<Username>)>,
}

/// In the order in which a reviewer should read them.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize)]
#[serde(tag = "type", rename_all = "camelCase")]
pub enum ChangeKind {
    Gain(Access),
    Loss(Access),
    #[serde(rename_all = "camelCase")]
    DropUser {
        pruned: bool,
        /// The other servers that still have a user of that name.
        #[serde(skip_serializing_if = "Vec::is_empty")]
        stays_on: Vec<String>,
    },
    /// It is no longer declared, and nothing drops it.
    LeaveUser,
    AddUser,
    WeakenPolicy(PolicyChange),
    ServerSetting(Setting),
    TightenPolicy(PolicyChange),
    UserSetting(Setting),
    Budget(BudgetChange),
    /// A new allow that the denies in `except` wholly cover.
    NoEffect(Access),
}

/// After a gain the users have, and after a loss they lack, the actions on every name that matches `target` and
/// `within` and none of `except`. They may have been so on some of those names before, but not on `example`.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Access {
    pub target: Target,
    pub actions: Vec<Action>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub within: Option<Target>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub except: Vec<Target>,
    /// `None` where the patterns are too complex to prove that nothing changes.
    pub example: Option<String>,
    /// A deny that was added or removed made the change, and not an allow.
    pub by_deny: bool,
    #[serde(flatten)]
    pub period: Period,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize)]
pub struct BudgetChange {
    pub target: Target,
    pub actions: Vec<Action>,
    pub from: Option<Budget>,
    pub to: Option<Budget>,
    #[serde(flatten)]
    pub period: Period,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize)]
pub struct Setting {
    pub field: &'static str,
    pub from: Option<String>,
    pub to: Option<String>,
    /// It lets more happen, or protects less.
    #[serde(skip)]
    pub loosens: bool,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize)]
pub struct PolicyChange {
    pub policy: String,
    pub rule: String,
    pub detail: String,
}

/// The greatest first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize)]
#[serde(rename_all = "camelCase")]
pub enum Risk {
    NewAdmin,
    NewWildcard,
    RemovedDeny,
    DroppedUser,
    WeakenedPolicy,
    LooserServer,
    LeftBehind,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize)]
#[serde(rename_all = "camelCase")]
pub enum Revision {
    Base,
    Head,
}

/// A line that was added or changed, or in the base one that is gone.
#[derive(Clone, Debug)]
pub struct ChangedLine {
    pub revision: Revision,
    pub origin: Origin,
    /// The role that declares the entry.
    pub role: Option<String>,
    /// The grant that gives it.
    pub grant: Option<GrantLabel>,
}

impl Change {
    pub fn has_effect(&self) -> bool {
        !matches!(self.kind, ChangeKind::NoEffect(_))
    }
}

impl ChangedLine {
    pub(super) fn new(revision: Revision, origin: Origin) -> Self {
        Self { revision, origin, role: None, grant: None }
    }

    pub(super) fn key(&self) -> (Revision, Option<&ObjectId>, &str, Option<&GrantLabel>) {
        (self.revision, self.origin.object(), self.origin.path(), self.grant.as_ref())
    }
}

impl ChangeKind {
    pub fn risk(&self) -> Option<Risk> {
        match self {
            Self::Gain(access) if access.actions.contains(&Action::Admin) => Some(Risk::NewAdmin),
            Self::Gain(access) if access.within.is_none() && access.target.is_unbounded() => Some(Risk::NewWildcard),
            Self::Gain(access) if access.by_deny => Some(Risk::RemovedDeny),
            Self::DropUser { .. } => Some(Risk::DroppedUser),
            Self::WeakenPolicy(_) => Some(Risk::WeakenedPolicy),
            Self::ServerSetting(setting) if setting.loosens => Some(Risk::LooserServer),
            Self::LeaveUser => Some(Risk::LeftBehind),
            _ => None,
        }
    }

    /// `None` for a change that is not about access.
    pub(super) fn actions_and_period(&mut self) -> Option<(&mut Vec<Action>, &mut Period)> {
        match self {
            Self::Gain(Access { actions, period, .. })
            | Self::Loss(Access { actions, period, .. })
            | Self::NoEffect(Access { actions, period, .. })
            | Self::Budget(BudgetChange { actions, period, .. }) => Some((actions, period)),
            _ => None,
        }
    }
}
