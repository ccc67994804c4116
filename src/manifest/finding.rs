//! What is wrong with the input, where, and how to mend it.

use std::fmt;

use serde::Serialize;

use super::Origin;
use crate::access::printable;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Severity {
    Error,
    Warning,
    Note,
}

#[derive(Clone, Debug)]
pub struct Finding {
    pub severity: Severity,
    /// Stable: scripts and SARIF refer to it.
    pub code: &'static str,
    pub message: String,
    pub help: String,
    pub origin: Origin,
}

/// Findings are collected, not returned one by one, so that a run shows all of them.
#[derive(Clone, Debug, Default)]
pub struct Findings(Vec<Finding>);

impl Findings {
    pub fn error(&mut self, code: &'static str, origin: Origin, message: impl AsRef<str>, help: impl AsRef<str>) {
        self.add(Severity::Error, code, origin, message, help);
    }

    pub fn warning(&mut self, code: &'static str, origin: Origin, message: impl AsRef<str>, help: impl AsRef<str>) {
        self.add(Severity::Warning, code, origin, message, help);
    }

    pub fn add(
        &mut self,
        severity: Severity,
        code: &'static str,
        origin: Origin,
        message: impl AsRef<str>,
        help: impl AsRef<str>,
    ) {
        let [message, help] = [message.as_ref(), help.as_ref()].map(|text| printable(text).into_owned());
        self.0.push(Finding { severity, code, message, help, origin });
    }

    pub fn append(&mut self, mut other: Self) {
        self.0.append(&mut other.0);
    }

    pub fn iter(&self) -> impl Iterator<Item = &Finding> {
        self.0.iter()
    }

    pub fn count(&self, severity: Severity) -> usize {
        self.iter().filter(|finding| finding.severity == severity).count()
    }

    pub fn has_errors(&self) -> bool {
        self.count(Severity::Error) > 0
    }

    /// In reading order: by file, then by line.
    pub fn sorted(&self) -> Vec<&Finding> {
        let mut sorted: Vec<_> = self.iter().collect();
        sorted.sort_by_cached_key(|finding| finding.origin.location());
        sorted
    }
}

impl fmt::Display for Severity {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Error => "error",
            Self::Warning => "warning",
            Self::Note => "note",
        })
    }
}

/// One line, for logs and statuses.
impl fmt::Display for Finding {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.origin.is_known() {
            write!(f, "{}: ", self.origin)?;
        }
        write!(f, "{}; {}", self.message, self.help)
    }
}
