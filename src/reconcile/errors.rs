//! The errors of the modules below, as diagnostics.

use crate::diagnostic::{Code, Diagnostic};
use crate::manticore::{self, FileError};
use crate::plan::{KeptRule, Refusal};
use crate::secrets::StoreError;

impl From<manticore::Error> for Diagnostic {
    fn from(error: manticore::Error) -> Self {
        use manticore::Error::*;
        let reason = match error {
            Unreachable(_) | Lost(_) | TimedOut(_) => Code::Unreachable,
            WrongPassword(_) => Code::WrongPassword,
            NotAdmin(_) => Code::NotAdmin,
            AuthOff => Code::AuthDisabled,
            Tls(_) => Code::TlsFailed,
            Refused(_) | Stale(_) | Unexpected(_) => Code::StatementFailed,
        };
        Self { operator_help: error.operator_help(), ..Self::error(reason, &error, error.help()) }
    }
}

impl From<FileError> for Diagnostic {
    fn from(error: FileError) -> Self {
        Self::from(&error)
    }
}

impl From<&FileError> for Diagnostic {
    fn from(error: &FileError) -> Self {
        Self::error(Code::AuthFileUnusable, error, error.help())
    }
}

impl From<StoreError> for Diagnostic {
    fn from(error: StoreError) -> Self {
        match error {
            StoreError::Foreign(_) => {
                Self::error(Code::SecretConflict, error, "remove that Secret, or give the user another `metadata.name`")
            }
            _ => Self::error(
                Code::StoreFailed,
                error,
                "make the place where credentials are kept writable, and check its free space",
            )
            .with_operator_help("check the operator's RBAC rules, and the namespace's quota of Secrets"),
        }
    }
}

impl From<&Refusal> for Diagnostic {
    fn from(refusal: &Refusal) -> Self {
        Self { user: refusal.user().cloned(), ..Self::error(Code::PlanRefused, refusal, refusal.help()) }
    }
}

impl From<&KeptRule> for Diagnostic {
    fn from(kept_rule: &KeptRule) -> Self {
        let help = match kept_rule {
            KeptRule::UnknownAction(..) => "revoke it by hand if it is not wanted",
            _ => "an apply through `--auth-file` changes it",
        };
        Self::warning(Code::RuleKept, kept_rule, help).for_user(kept_rule.user())
    }
}
