//! The known gaps in the server's permission check.

use crate::diagnostic::{Code, Diagnostic};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Gap {
    Join,
    TableList,
    HttpRoute,
}

impl Gap {
    pub fn code(self) -> Code {
        match self {
            Self::Join => Code::UncheckedJoin,
            Self::TableList => Code::UncheckedTableList,
            Self::HttpRoute => Code::UncheckedHttpRoute,
        }
    }

    pub fn description(self) -> &'static str {
        match self {
            Self::Join => "the server does not check the second table of a JOIN",
            Self::TableList => "the server checks a list of tables as one name",
            Self::HttpRoute => "the server checks no rule on one of its HTTP search routes",
        }
    }

    pub fn help(self) -> &'static str {
        match self {
            Self::Join => "no rule closes this, so keep tables that these users must never read on another server",
            Self::TableList => "allow whole table names instead of patterns with `*`",
            Self::HttpRoute => {
                "serve HTTP through the nginx.conf of examples/searchd, and block these users from the server's own HTTP and API ports"
            }
        }
    }

    /// A finding, since the tested build has every gap, and a job must not pass because a query failed.
    pub fn undecided(self, cause: &str) -> Diagnostic {
        let message = format!("cannot tell whether {}: {cause}", self.description());
        let help = format!("assume that the gap is open; `--ignore {}` accepts it", self.code());
        Diagnostic::warning(self.code(), message, help)
    }
}
