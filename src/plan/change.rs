//! One change: over SQL, exactly one statement.

use std::fmt;

use serde::Serialize;

use crate::access::{Rule, Rules, State, Username};

/// Two changes are equal when they do the same, whatever their cause.
#[derive(Clone, Debug, Eq, Serialize)]
pub struct Change {
    pub user: Username,
    #[serde(flatten)]
    pub step: Step,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub cause: Option<Cause>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize)]
#[serde(tag = "type", rename_all = "camelCase")]
pub enum Step {
    CreateUser,
    SetPassword,
    /// Replaces the password with one that the user's clients do not have.
    LockPassword,
    SetToken,
    RevokeToken,
    ResetSalt,
    Grant(Rule),
    Revoke(Rule),
    DropUser,
}

/// What a reader of the plan should know about a change.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "camelCase")]
pub enum Cause {
    Mismatch,
    Rotation,
    /// Half of a budget's replacement over SQL: the one case in which access lapses.
    Budget,
    Recreate,
    Pruned,
    Unaligned,
    /// The token's hash depends on the salt, and we do not hold the token.
    UnalignedWithToken,
    Disabled,
    /// As `Disabled`, for a token that we could not give back.
    DisabledWithToken,
}

impl Change {
    pub fn new(user: &Username, step: Step, cause: Option<Cause>) -> Self {
        Self { user: user.clone(), step, cause }
    }

    /// Whether it is a part of keeping the user from logging in.
    pub fn is_lockout(&self) -> bool {
        self.step == Step::LockPassword || matches!(self.cause, Some(Cause::Disabled | Cause::DisabledWithToken))
    }
}

impl Step {
    pub fn name(&self) -> &'static str {
        match self {
            Self::CreateUser => "createUser",
            Self::SetPassword => "setPassword",
            Self::LockPassword => "lockPassword",
            Self::SetToken => "setToken",
            Self::RevokeToken => "revokeToken",
            Self::ResetSalt => "resetSalt",
            Self::Grant(_) => "grant",
            Self::Revoke(_) => "revoke",
            Self::DropUser => "dropUser",
        }
    }

    /// Over SQL, a password goes to the server or a token comes back.
    pub fn carries_secret(&self) -> bool {
        matches!(self, Self::CreateUser | Self::SetPassword | Self::LockPassword | Self::SetToken)
    }

    pub fn rule(&self) -> Option<&Rule> {
        match self {
            Self::Grant(rule) | Self::Revoke(rule) => Some(rule),
            _ => None,
        }
    }

    pub fn apply_to(&self, rules: &mut Rules) {
        match self {
            Self::Grant(rule) => rules.add(rule.clone()),
            Self::Revoke(rule) => rules.remove(rule),
            _ => {}
        }
    }
}

/// The state that `changes` lead to.
pub fn state_after(state: &State, changes: &[Change]) -> State {
    let mut state = state.clone();
    for Change { user, step, .. } in changes {
        match step {
            Step::DropUser => drop(state.remove(user)),
            step => step.apply_to(state.entry(user.clone()).or_default()),
        }
    }
    state
}

impl PartialEq for Change {
    fn eq(&self, other: &Self) -> bool {
        (&self.user, &self.step) == (&other.user, &other.step)
    }
}

impl std::hash::Hash for Change {
    fn hash<H: std::hash::Hasher>(&self, state: &mut H) {
        (&self.user, &self.step).hash(state);
    }
}

impl fmt::Display for Step {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::CreateUser => f.write_str("create user"),
            Self::SetPassword => f.write_str("set password"),
            Self::LockPassword => f.write_str("lock password"),
            Self::SetToken => f.write_str("set token"),
            Self::RevokeToken => f.write_str("revoke token"),
            Self::ResetSalt => f.write_str("reset salt"),
            Self::Grant(rule) => write!(f, "add {rule}"),
            Self::Revoke(rule) => write!(f, "remove {rule}"),
            Self::DropUser => f.write_str("drop user"),
        }
    }
}

impl fmt::Display for Cause {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Mismatch => "the server's differs from ours",
            Self::Rotation => "rotation",
            Self::Budget => "a new budget: this access lapses between the revoke and the grant",
            Self::Recreate => "to give every node one token: the user has no access until it is whole again",
            Self::Pruned => "not declared",
            Self::Disabled => "so that it cannot log in",
            Self::DisabledWithToken => {
                "so that it cannot log in; its token, which we do not keep, stops working for good"
            }
            Self::Unaligned => "so that every node has the same credentials",
            Self::UnalignedWithToken => {
                "so that every node has the same credentials; its token, which we do not hold, stops working"
            }
        })
    }
}

impl fmt::Display for Change {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: {}", self.user, self.step)
    }
}
