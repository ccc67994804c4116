//! Findings and problems as text and as JSON. No line of a manifest is ever quoted, since it may hold a password.

use std::path::{Component, Path, PathBuf};

use serde::Serialize;

use super::style::{CHANGED, NOTE, REMOVED, STRONG, paint};
use crate::access::{Username, printable};
use crate::manifest::{Finding, Findings, Location, ObjectId, Origin, Severity};
use crate::reconcile::Problem;

/// A finding about the manifests, or a problem with a server.
#[derive(Serialize)]
pub struct Diagnostic<'a> {
    pub severity: Severity,
    /// A finding's code, or a problem's reason.
    pub code: String,
    pub message: &'a str,
    pub help: &'a str,
    #[serde(flatten)]
    pub location: Option<Location>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub object: Option<&'a ObjectId>,
    #[serde(skip_serializing_if = "str::is_empty")]
    pub field: &'a str,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub node: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub user: Option<&'a Username>,
}

impl<'a> Diagnostic<'a> {
    pub fn of_findings(findings: &'a Findings) -> Vec<Self> {
        let of = |finding: &'a Finding| {
            Self::new(finding.severity, finding.code.to_owned(), &finding.message, &finding.help, &finding.origin)
        };
        findings.sorted().into_iter().map(of).collect()
    }

    pub fn of_problems(severity: Severity, problems: &'a [Problem]) -> Vec<Self> {
        let of = |problem: &'a Problem| Self {
            node: problem.node.as_deref(),
            user: problem.user.as_ref(),
            ..Self::new(severity, problem.reason.to_string(), &problem.message, &problem.help, &problem.origin)
        };
        problems.iter().map(of).collect()
    }

    /// The message and the help, on a line each.
    pub(super) fn full_text(&self) -> String {
        let node = self.node.map(|node| format!("{node}: ")).unwrap_or_default();
        format!("{node}{}\n{}", self.message, printable(self.help))
    }

    fn new(severity: Severity, code: String, message: &'a str, help: &'a str, origin: &'a Origin) -> Self {
        Self {
            severity,
            code,
            message,
            help,
            location: origin.location(),
            object: origin.object(),
            field: origin.path(),
            node: None,
            user: None,
        }
    }
}

/// A file's name as a code host knows it, given that CI runs in the repository's root.
pub(super) fn repository_path(file: &str) -> String {
    let path = Path::new(file);
    let inside = || path.strip_prefix(std::env::current_dir().ok()?).ok();
    let path = path.is_absolute().then(inside).flatten().unwrap_or(path);
    path.components().filter(|part| *part != Component::CurDir).collect::<PathBuf>().to_string_lossy().into_owned()
}

pub fn text(diagnostics: &[Diagnostic]) -> String {
    let mut text = String::new();
    for Diagnostic { severity, code, message, help, location, node, .. } in diagnostics {
        let style = match severity {
            Severity::Error => REMOVED,
            Severity::Warning => CHANGED,
            Severity::Note => NOTE,
        };
        let node = node.map(|node| format!("{node}: ")).unwrap_or_default();
        text += &format!(
            "{} {}\n",
            paint(style.bold(), format!("{severity}[{code}]:")),
            paint(STRONG, format!("{node}{message}"))
        );
        text.extend(location.iter().map(|location| format!("  --> {location}\n")));
        text += &format!("  {} {help}\n", paint(NOTE, "help:"));
    }
    text
}
