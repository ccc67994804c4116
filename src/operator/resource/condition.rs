//! The conditions of a status, and their reasons.

use std::fmt::Display;

use jiff::Timestamp;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::key::Key;
use crate::diagnostic::{Code, Diagnostic, Severity};

const MAX_MESSAGE_LENGTH: usize = 2_000;
const MAX_ERRORS_SHOWN: usize = 5;

/// One aspect of the state of the resource.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Condition {
    /// `Ready`, `Stalled`, `Overdue`, `Contested`, `Overlap`, `NamespaceNotListed` or `PasswordNotHeld`.
    pub r#type: String,
    /// `True` or `False`.
    pub status: String,
    /// One word that scripts can rely on.
    pub reason: String,
    /// The cause, and how to fix it.
    pub message: String,
    /// The `metadata.generation` that this condition describes.
    pub observed_generation: i64,
    /// When `status` last changed.
    #[schemars(with = "String", extend("format" = "date-time"))]
    pub last_transition_time: Timestamp,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, strum::IntoStaticStr)]
pub enum ConditionType {
    Ready,
    /// It is not ready, and waiting will not help. Flux then fails at once.
    Stalled,
    /// Access that should have ended still works, or may.
    Overdue,
    /// Something else keeps undoing our changes.
    Contested,
    /// Another ManticoreServer on the same node has a user of the same name.
    Overlap,
    /// The operator cannot list a namespace that it is to watch.
    NamespaceNotListed,
    PasswordNotHeld,
}

/// The `reason` of a condition. Scripts rely on the names, and docs/operator.md explains each.
#[derive(Clone, Copy, Debug, PartialEq, Eq, strum::Display)]
pub enum Reason {
    InSync,
    Disabled,
    Absent,
    Valid,
    Active,

    Scheduled,
    Expired,
    InvalidSpec,
    OutOfSync,
    AwaitingApproval,
    AwaitingSecret,
    SecretMissing,
    ServerNotFound,
    ServerNotReady,
    RoleMissing,
    UserNotFound,
    UsernameConflict,
    IgnoredUser,
    Forbidden,
    AccountExists,
    PolicyViolation,
    PolicyNotReady,
    Progressing,
    OwnershipNotRecorded,
    AccessOverdue,
    UsersNotReady,
    NamespaceNotListed,
    Released,
    /// An error or a warning of the pass.
    #[strum(to_string = "{0}")]
    Pass(Code),
}

/// What becomes the `Ready` and `Stalled` conditions.
#[derive(Clone, Debug, PartialEq)]
pub struct Readiness {
    pub reason: Reason,
    pub message: String,
    pub is_stalled: bool,
}

impl Condition {
    pub(super) fn new(r#type: ConditionType, is_true: bool, reason: Reason, message: &str, generation: i64) -> Self {
        Self {
            r#type: <&str>::from(r#type).to_owned(),
            status: if is_true { "True" } else { "False" }.to_owned(),
            reason: reason.to_string(),
            message: message[..message.floor_char_boundary(MAX_MESSAGE_LENGTH)].to_owned(),
            observed_generation: generation,
            last_transition_time: whole_second(Timestamp::now()),
        }
    }

    pub fn is(&self, condition_type: ConditionType) -> bool {
        self.r#type == <&str>::from(condition_type)
    }

    pub fn is_true(&self) -> bool {
        self.status == "True"
    }
}

impl Reason {
    pub fn is_ready(self) -> bool {
        matches!(self, Self::InSync | Self::Disabled | Self::Absent | Self::Valid | Self::Active)
    }

    /// Progress is no fault, and a fault of one resource is not repeated by each that depends on it.
    pub fn deserves_event(self) -> bool {
        !self.is_ready()
            && !matches!(self, Self::Scheduled | Self::Expired)
            && !matches!(self, Self::Progressing | Self::Released | Self::ServerNotReady | Self::UsersNotReady)
    }

    /// Whether only a change to some spec can make the resource ready.
    fn needs_spec_change(self) -> bool {
        matches!(self, Self::InvalidSpec | Self::Forbidden | Self::IgnoredUser | Self::PolicyViolation)
    }
}

impl Readiness {
    pub fn new(reason: Reason, message: impl Display) -> Self {
        Self { reason, message: message.to_string(), is_stalled: reason.needs_spec_change() }
    }

    pub fn of_diagnostic(diagnostic: &Diagnostic) -> Self {
        Self::new(Reason::Pass(diagnostic.code), operator_text(diagnostic))
    }

    /// For a user whose server has `failure`. Only the server's own namespace is trusted with the details.
    pub fn of_server_failure(server: &Key, failure: &Self, is_trusted: bool) -> Self {
        let details = if is_trusted { format!(": {}", failure.message) } else { String::new() };
        Self::new(
            Reason::ServerNotReady,
            format!("ManticoreServer {server} is not ready ({}){details}", failure.reason),
        )
    }

    /// For a role or a grant whose user is not ready.
    pub fn of_unready_user(user: &Key, cause: Reason) -> Self {
        let reason = match cause {
            Reason::AwaitingApproval | Reason::OutOfSync | Reason::Progressing => cause,
            _ => Reason::UsersNotReady,
        };
        Self::new(reason, format!("it may not be in effect for ManticoreUser {user} ({cause}); see that user's status"))
    }

    pub fn of_unrecorded_ownership(cause: impl Display) -> Self {
        let message =
            format!("the finalizer and `status.accounts` cannot be written, so the user gains nothing: {cause}");
        Self::new(Reason::OwnershipNotRecorded, message)
    }

    /// A role may be applied a moment after its grant, so its absence is the reason only where there is no other.
    pub fn of_refused_grant<'a>(diagnostics: impl Iterator<Item = &'a Diagnostic>) -> Self {
        let errors: Vec<_> = diagnostics.filter(|diagnostic| diagnostic.severity == Severity::Error).collect();
        let reason = match errors.iter().map(|error| error.code).find(|code| *code != Code::UnknownRole) {
            None => Reason::RoleMissing,
            Some(Code::PolicyViolation) => Reason::PolicyViolation,
            Some(Code::OutsideTenancy) => Reason::Forbidden,
            Some(_) => Reason::InvalidSpec,
        };
        let causes = Self::of_errors(reason, errors).map(|readiness| readiness.message).unwrap_or_default();
        Self::new(reason, format!("the grant gives nothing: {causes}"))
    }

    /// `None` where none of `diagnostics` is an error.
    pub fn of_errors<'a>(reason: Reason, diagnostics: impl IntoIterator<Item = &'a Diagnostic>) -> Option<Self> {
        let errors = diagnostics.into_iter().filter(|diagnostic| diagnostic.severity == Severity::Error);
        let lines: Vec<_> = errors.take(MAX_ERRORS_SHOWN).map(operator_text).collect();
        (!lines.is_empty()).then(|| Self::new(reason, lines.join("\n")))
    }
}

/// The diagnostic for a status or an Event, where help must not name a flag or an environment variable.
pub fn operator_text(diagnostic: &Diagnostic) -> String {
    let mut diagnostic = diagnostic.clone();
    diagnostic.use_operator_help();
    diagnostic.to_string()
}

/// Kubernetes keeps times without fractions of a second.
pub fn whole_second(time: Timestamp) -> Timestamp {
    Timestamp::from_second(time.as_second()).unwrap_or(time)
}
