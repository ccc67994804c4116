//! What a decision has to tell a person.

use jiff::Timestamp;

use crate::access::Username;
use crate::diagnostic::{Code, Diagnostic, Severity};
use crate::manticore::PasswordPolicy;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(in crate::reconcile) enum Notice {
    /// With the kind of secret: "password" or "token".
    NeedsStore(&'static str),
    ReferenceMissing,
    MissingOnSomeNodes,
    WeakPassword(String),
    NotOnServer,
    PasswordIsReferenced {
        is_error: bool,
    },
    WaitsForNodes {
        is_error: bool,
    },
    WaitsForOverlap(Option<Timestamp>),
    AccountInUseUnknown {
        main: Username,
        other: Username,
    },
    SecondAccountUnchecked {
        is_error: bool,
    },
    SecondAccountDeclared,
    NeverAlternates,
    AgeUnknown,
    LeakUnchecked,
    LockedAfterLeak,
    ConnectionsStayOpen,
    StillLogsIn,
}

impl Notice {
    /// Whether a single run must change nothing.
    pub fn refuses_plan(&self) -> bool {
        use Notice::*;
        matches!(
            self,
            NeedsStore(_)
                | ReferenceMissing
                | MissingOnSomeNodes
                | WeakPassword(_)
                | NotOnServer
                | SecondAccountDeclared
        )
    }

    pub fn describe(&self, user: &Username) -> Diagnostic {
        use Severity::{Error, Note, Warning};
        let error_if = |is_error: &bool| if *is_error { Error } else { Warning };
        let new = |severity, code, message: &str, help: &str| {
            Diagnostic::new(severity, code, format!("user `{user}` {message}"), help).for_user(user)
        };
        let take_over = |severity, code, message| Self::with_takeover_help(new(severity, code, message, ""), user);
        match self {
            Self::NeedsStore(secret) => {
                let or = if *secret == "password" { ", or give the user a `passwordSecretRef`" } else { "" };
                let message = format!("needs a generated {secret}, and there is nowhere to store it");
                new(Error, Code::StoreFailed, &message, &format!("pass `--secrets-dir` or `--secrets-store`{or}"))
            }
            Self::ReferenceMissing => new(
                Error,
                Code::PasswordMissing,
                "cannot be created without its password",
                "create the secret that `passwordSecretRef` names",
            ),
            Self::MissingOnSomeNodes => take_over(
                Error,
                Code::PasswordMissing,
                "is missing on some nodes, and has a password that we do not hold on the others",
            ),
            Self::WeakPassword(cause) => {
                let message = format!("the password of user `{user}` {cause}");
                Diagnostic::error(Code::PasswordRejected, message, PasswordPolicy::HELP).for_user(user)
            }
            Self::NotOnServer => new(Error, Code::NotConverged, "is not on the server yet", "run `apply` first"),
            Self::PasswordIsReferenced { is_error } => new(
                error_if(is_error),
                Code::NotRotatable,
                "loses its token and keeps its password, which comes from a secret",
                "change that secret, then apply",
            )
            .with_operator_help("change that Secret"),
            Self::WaitsForNodes { is_error } => new(
                error_if(is_error),
                Code::RotationWaits,
                "has `replication`, so its rotation waits for every node: one that missed it would not rejoin its cluster",
                "start the node, or remove it from `endpoints`",
            ),
            Self::WaitsForOverlap(end) => {
                let after = end.map_or("its end".into(), |end| end.strftime("%Y-%m-%dT%H:%M:%SZ").to_string());
                let message =
                    format!("is in an overlap, so its rotation waits, and starts with the first run after {after}");
                new(Warning, Code::RotationWaits, &message, "to end the old secrets at once, add `--now`")
                    .with_operator_help(
                        "to end the old secrets at once, set the annotation `manticore-auth.dev/rotate-now`",
                    )
            }
            Self::AccountInUseUnknown { main, other } => {
                let message = format!(
                    "has the accounts `{main}` and `{other}`, and nothing stored says which is in use, so both get its rules and neither is dropped"
                );
                let help = format!(
                    "run with the secrets that were stored for it, or move its clients to `{main}` and rotate it, which ends `{other}`"
                );
                new(Warning, Code::AccountInUseUnknown, &message, &help).with_operator_help(
                    "restore its Secret, or rotate it by setting the annotation `manticore-auth.dev/rotate-password`",
                )
            }
            Self::SecondAccountUnchecked { is_error } => new(
                error_if(is_error),
                Code::AccountInUseUnknown,
                &format!("may also have the account `{}`, and nothing stored says whether it does", user.alternate()),
                "if that account is this user's, add `rotationOverlap`, which ends its access too; otherwise list it in `ignoreUsers`",
            ),
            Self::SecondAccountDeclared => new(
                Error,
                Code::PlanRefused,
                &format!("logs in as `{}`, which another manifest declares, and would get its rules", user.alternate()),
                "give the other user another name, or leave it out until this one is back under its own",
            ),
            Self::NeverAlternates => new(
                Warning,
                Code::NeverAlternates,
                "has `replication`, so it is rotated without an overlap: a cluster stores its user's name",
                "remove `rotationOverlap`, and give applications a user of their own",
            ),
            Self::AgeUnknown => take_over(
                Warning,
                Code::NeverRotates,
                "has a password that we do not hold, so `rotatePasswordAfter` does not replace it",
            ),
            Self::LeakUnchecked => new(
                Warning,
                Code::StoreFailed,
                "has the annotation `rotate-now`, which is not acted on without the stored credentials",
                "pass `--secrets-dir` or `--secrets-store`",
            ),
            Self::LockedAfterLeak => new(
                Error,
                Code::StoreFailed,
                "has leaked, and is locked out until a new password can be stored",
                "make the place where credentials are kept writable",
            ),
            Self::ConnectionsStayOpen => new(
                Note,
                Code::ConnectionsStayOpen,
                "may have connections that were opened with the old secrets, and Manticore keeps those open",
                "restart searchd on every node to close them, then rotate again if one may have set a token",
            ),
            Self::StillLogsIn => new(
                Warning,
                Code::StillLogsIn,
                "is disabled and can still log in: we do not hold its password, so we do not replace it",
                &format!(
                    "set `discardPassword: true` to give that password up, or replace it with `rotate {user} --password` and a place to store it"
                ),
            )
            .with_operator_help(
                "set `discardPassword: true` to give that password up, or replace it by setting the annotation `manticore-auth.dev/rotate-password`",
            ),
        }
    }

    /// Adds the help that says how to take over the password of an adopted account.
    pub fn with_takeover_help(diagnostic: Diagnostic, user: &Username) -> Diagnostic {
        let help = format!(
            "to take it over, give the user a `passwordSecretRef`, or replace it with `rotate {user} --password` and `--secrets-dir`"
        );
        Diagnostic { help, ..diagnostic }.with_operator_help(
            "to take it over, give the user a `passwordSecretRef`, or replace it by setting the annotation `manticore-auth.dev/rotate-password`",
        )
    }
}
