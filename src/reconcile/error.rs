//! What ends a pass early, and the errors of the modules below as diagnostics.

use crate::diagnostic::{Code, Diagnostic};
use crate::manticore::{self, FileError};
use crate::plan::{KeptRule, Refusal};
use crate::secrets::StoreError;

/// Why a pass cannot go on. It holds every cause that was found, so that one run shows them all.
#[derive(Debug)]
pub(super) struct PassError(pub Vec<Diagnostic>);

impl<Cause: Into<Diagnostic>> From<Cause> for PassError {
    fn from(cause: Cause) -> Self {
        Self(vec![cause.into()])
    }
}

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
            StoreError::Unusable { help, .. } => Self::error(Code::StoreFailed, error, help),
            StoreError::Conflict(_) => {
                Self::error(Code::StoreFailed, error, "run again, which starts from the new value")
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
        Self {
            user: refusal.user().cloned(),
            operator_help: refusal.operator_help(),
            ..Self::error(Code::PlanRefused, refusal, refusal.help())
        }
    }
}

impl From<&KeptRule> for Diagnostic {
    fn from(kept_rule: &KeptRule) -> Self {
        let by_hand = "revoke it by hand if it is not wanted; `extraActions: [backup]` in the ManticoreServer lets manifests manage `backup`";
        let warning = |help| Self::warning(Code::RuleKept, kept_rule, help).for_user(kept_rule.user());
        match kept_rule {
            KeptRule::UnknownAction(..) => warning(by_hand),
            _ => warning("an apply through `--auth-file` changes it")
                .with_operator_help("change it in the server's auth file, and run RELOAD AUTH"),
        }
    }
}
