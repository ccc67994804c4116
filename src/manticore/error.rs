//! What can go wrong with a node, each with its own message and help.

use std::time::Duration;

use mysql_async::{DriverError, IoError};

use super::tls::TlsFailure;
use crate::access::{Username, printable};

const ACCESS_DENIED: u16 = 1045;

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Error {
    #[error("the server is unreachable: {0}")]
    Unreachable(String),
    #[error("the connection was lost: {0}")]
    Lost(String),
    #[error("the server did not answer within {0:?}")]
    TimedOut(Duration),
    #[error("wrong password for `{0}`, or there is no such user")]
    WrongPassword(Username),
    #[error("the account `{0}` does not have `admin`")]
    NotAdmin(Username),
    #[error("authentication is switched off on this server")]
    AuthOff,
    #[error(transparent)]
    Tls(TlsFailure),
    #[error("the server refused: {0}")]
    Refused(String),
    /// The statement was planned for a state that has changed since.
    #[error("the server refused: {0}")]
    Stale(String),
    #[error("the server's answer is not what Manticore gives: {0}")]
    Unexpected(String),
}

impl Error {
    pub fn help(&self) -> &'static str {
        match self {
            Self::Unreachable(_) => "check that searchd runs and that the endpoint is its MySQL port (9306 by default)",
            Self::Lost(_) | Self::Stale(_) => "run again: the next run continues from the server's current state",
            Self::TimedOut(_) => "check that the endpoint is the MySQL port; a busy server needs a longer `--timeout`",
            Self::WrongPassword(_) => {
                "check `--user` and MANTICORE_PASSWORD, or the server's `admin` and its secret; a password that we \
                 generated or rotated needs the `--secrets-dir` or `--secrets-store` of that run; \
                 a server that started without users needs a restart"
            }
            Self::NotAdmin(_) => "use another account, or have an administrator run GRANT admin ON * TO it",
            Self::AuthOff => {
                "set `auth` in the searchd section of its configuration, and restart it on a file written with `--auth-file`"
            }
            Self::Tls(failure) => failure.help(),
            Self::Refused(message) if message.starts_with("unknown action") => {
                "this release lacks that action: take it out of `extraActions` and the users, or upgrade the server"
            }
            Self::Refused(_) => {
                "see the server's auth log; for a password, set `passwordPolicy` to what the server demands"
            }
            Self::Unexpected(_) => "check that the endpoint is Manticore Search 27 or later",
        }
    }

    /// The help for a Kubernetes resource, where [`Self::help`] names a flag or a variable.
    pub fn operator_help(&self) -> Option<&'static str> {
        match self {
            Self::TimedOut(_) => {
                Some("check that the endpoint is the MySQL port, and that the server is not overloaded")
            }
            Self::WrongPassword(_) => Some(
                "check `spec.admin` of the ManticoreServer, and the Secret that it names; a server that started without users needs a restart",
            ),
            Self::AuthOff => Some(
                "set `auth` in the searchd section of its configuration, and restart it with an auth file that has the `spec.admin` account",
            ),
            Self::Tls(TlsFailure::WrongName(_)) => Some("give one of the certificate's names in `tls.serverName`"),
            Self::Tls(TlsFailure::UnknownCa) => Some("give the CA's certificate in `tls.caSecretRef`"),
            Self::Tls(TlsFailure::ClientRejected) => {
                Some("give a certificate that the endpoint trusts, in `tls.clientCertSecretRef`")
            }
            Self::Tls(TlsFailure::Unusable(_)) => Some("check the Secrets under `tls`"),
            _ => None,
        }
    }

    /// Whether the server answered, so that the session is still usable.
    pub fn is_answer(&self) -> bool {
        matches!(self, Self::Refused(_) | Self::Stale(_))
    }

    pub(super) fn of_login(error: mysql_async::Error, user: &Username) -> Self {
        match error {
            mysql_async::Error::Server(error) if error.code == ACCESS_DENIED => Self::WrongPassword(user.clone()),
            mysql_async::Error::Server(error) => Self::Refused(scrub(&error.message, false)),
            other => TlsFailure::of(&other).map_or_else(|| Self::Unreachable(cause(&other)), Self::Tls),
        }
    }

    pub(super) fn of_statement(error: mysql_async::Error, user: &Username, holds_password: bool) -> Self {
        let mysql_async::Error::Server(error) = error else { return Self::Lost(cause(&error)) };
        let message = scrub(&error.message, holds_password);
        let is_stale = ["already exists", "not found", "already has", "does not have"]
            .iter()
            .any(|phrase| message.contains(phrase));
        if message.starts_with("Permission denied") {
            Self::NotAdmin(user.clone())
        } else if message.starts_with("user '") && is_stale {
            Self::Stale(message)
        } else {
            Self::Refused(message)
        }
    }
}

/// The driver's own errors may quote a packet or a row, so only their kind is reported.
fn cause(error: &mysql_async::Error) -> String {
    match error {
        mysql_async::Error::Io(IoError::Io(error)) => error.to_string(),
        mysql_async::Error::Driver(DriverError::ConnectionClosed) => "the connection was closed".into(),
        _ => "the other side does not speak the MySQL protocol as expected".into(),
    }
}

/// A syntax error quotes the statement, and a refused reload the file. Either may hold a secret.
fn scrub(message: &str, holds_password: bool) -> String {
    let message = message.split(" near ").next().unwrap_or_default();
    let is_known = ["password must ", "password is empty", "user '", "Permission denied", "failed to ", "cluster '"]
        .iter()
        .any(|start| message.starts_with(start));
    if holds_password && !is_known {
        "its reason is withheld, since it may quote the password".into()
    } else {
        printable(message).into_owned()
    }
}

#[cfg(test)]
mod tests {
    use super::scrub;

    #[test]
    fn no_error_text_carries_a_password() {
        for message in [
            "P01: syntax error, unexpected WITH, expecting BY near 'WITH 'Echoed-pass-1''",
            "cannot run: SET PASSWORD 'Echoed-pass-1'",
        ] {
            assert!(!scrub(message, true).contains("Echoed"));
        }
        assert_eq!(scrub("P10: syntax error near 'b54a556e'", false), "P10: syntax error");
        assert_eq!(scrub("password must be at least 12 characters", true), "password must be at least 12 characters");
    }
}
