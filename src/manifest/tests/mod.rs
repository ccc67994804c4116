//! Loading and resolving, from text to rules and diagnostics.

mod bad_input;
mod limits;
mod resolving;
mod untidy;

use super::Resolved;
use crate::access::Rules;
use crate::diagnostic::{Diagnostic, Severity};

/// An object on four lines, with its `spec` on the last.
fn object(kind: &str, name: &str, spec: &str) -> String {
    format!(
        "apiVersion: manticore-auth.dev/v1alpha1\nkind: Manticore{kind}\nmetadata: {{name: {name}}}\nspec: {spec}\n---\n"
    )
}

fn user(spec: &str) -> String {
    object("User", "app", spec)
}

/// Each diagnostic of a severity as `line code: message; help`.
fn found(text: &str, severity: Severity) -> Vec<String> {
    let (_, diagnostics) = Resolved::of(text);
    let line = |diagnostic: &Diagnostic| diagnostic.origin.location().map_or(0, |location| location.line);
    let wanted = diagnostics.sorted().into_iter().filter(|diagnostic| diagnostic.severity == severity);
    wanted
        .map(|diagnostic| {
            format!("{} {}: {}; {}", line(diagnostic), diagnostic.code, diagnostic.message, diagnostic.help)
        })
        .collect()
}

fn errors(text: &str) -> Vec<String> {
    found(text, Severity::Error)
}

/// The rules of the first user at a time. The text must have no error.
fn rules_at(text: &str, time: &str) -> Rules {
    assert_eq!(errors(text), [""; 0]);
    Resolved::of(text).0.by_server[0].users[0].rules_at(time.parse().unwrap())
}

fn rules(text: &str) -> Rules {
    rules_at(text, "2027-01-01T00:00:00Z")
}
