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

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, strum::IntoStaticStr, strum::VariantNames)]
#[serde(tag = "type", rename_all = "camelCase")]
#[strum(serialize_all = "camelCase")]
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
    /// The account has a token, and we hold none.
    TokenMissing,
    Rotation,
    /// Half of a budget's replacement over SQL, between which the access lapses.
    Budget,
    /// A revoke that takes the rule in every letter case of its target.
    CaseTwin,
    /// As `CaseTwin`, where access that is to stay lapses for a moment.
    CaseTwinLapse,
    /// A grant of a target that was revoked together with its case twin.
    Regrant,
    /// A rule that takes another's place while that one's case twin is revoked.
    Temporary,
    /// As `Temporary`, for a deny that blocks more names than the one that it replaces.
    TemporaryAndWider,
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

    /// Whether it is a revoke that is known to remove the rule's case twins too.
    pub fn revokes_twins(&self) -> bool {
        matches!(self.step, Step::Revoke(_))
            && matches!(self.cause, Some(Cause::CaseTwin | Cause::CaseTwinLapse | Cause::Temporary))
    }

    pub fn is_temporary(&self) -> bool {
        matches!(self.cause, Some(Cause::Temporary | Cause::TemporaryAndWider))
    }

    /// Whether it is a part of keeping the user from logging in.
    pub fn is_lockout(&self) -> bool {
        self.step == Step::LockPassword || matches!(self.cause, Some(Cause::Disabled | Cause::DisabledWithToken))
    }
}

impl Step {
    pub fn name(&self) -> &'static str {
        self.into()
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
    for change @ Change { user, step, .. } in changes {
        match step {
            Step::Revoke(rule) if change.revokes_twins() => {
                state.entry(user.clone()).or_default().remove_with_twins(rule)
            }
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
            Self::TokenMissing => "ours is missing: the token that it has now stops working",
            Self::Rotation => "rotation",
            Self::Budget => "a new budget: this access lapses between the revoke and the grant",
            Self::CaseTwin => "in every letter case",
            Self::CaseTwinLapse => "in every letter case: the rule that stays is missing until it is granted again",
            Self::Regrant => "again, since the revoke removed it in every letter case",
            Self::Temporary => "temporary, while a rule in another letter case is revoked",
            Self::TemporaryAndWider => {
                "temporary, while a rule in another letter case is revoked: meanwhile it denies more names"
            }
            Self::Recreate => "to give every node one token: the user has no access until its rules are granted again",
            Self::Pruned => "not declared",
            Self::Disabled => "so that it cannot log in",
            Self::DisabledWithToken => {
                "so that it cannot log in; its token, which we do not keep, stops working permanently"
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
