//! The change in access between two revisions.

mod describe;
mod json;
mod markdown;

use self::describe::{PLAIN, code_and_heading, headline, is_fully_summarised};
pub use self::json::json;
pub use self::markdown::markdown;
use super::style::{ADDED, CHANGED, FAINT, REMOVED, STRONG, count, paint};
use crate::access::printable;
use crate::diagnostic::{Diagnostic, Origin, Severity, some_of};
use crate::review::diff::{Change, ChangeKind, Revision, Row, rows};

/// How many users an annotation names.
const ANNOTATED_USERS: usize = 20;

pub fn text(changes: &[Change], names_servers: bool) -> String {
    let rows = rows(changes);
    let text: String = rows.iter().map(|row| row_text(row, names_servers)).collect();
    format!("{text}{}{}\n", if text.is_empty() { "" } else { "\n" }, paint(STRONG, headline(&rows)))
}

fn row_text(row: &Row, names_server: bool) -> String {
    let (style, sign) = match row.first {
        kind if kind.risk().is_some() => (REMOVED.bold(), '!'),
        ChangeKind::Gain(_) | ChangeKind::AddUser => (ADDED, '+'),
        ChangeKind::Loss(_) => (REMOVED, '-'),
        _ => (CHANGED, '~'),
    };
    let heading = paint(style, format!("{sign} {}:", code_and_heading(row.first).1));
    let server = if names_server { format!(" (server {})", printable(row.server)) } else { String::new() };
    let mut text = format!("{heading} {}{server}\n", PLAIN.summary(row));
    let has_details = !is_fully_summarised(row);
    if !row.users.is_empty() {
        let names = if has_details { String::new() } else { format!(": {}", some_of(&row.users, usize::MAX)) };
        text += &format!("    {}{names}\n", count(row.users.len(), "user"));
    }
    text += &format!("    {}\n", paint(FAINT, PLAIN.cause(row)));
    if has_details {
        for variant in row.parts.iter().flat_map(|part| &part.variants) {
            let colon = if variant.users.is_empty() { "" } else { ": " };
            text += &format!("      {}{colon}{}\n", PLAIN.change(variant.kind), some_of(&variant.users, usize::MAX));
        }
    }
    text
}

/// A diagnostic for each changed line and effect: a warning for a risk, else a note. The greatest risks come first.
pub fn as_diagnostics(changes: &[Change], names_servers: bool) -> Vec<Diagnostic> {
    let describe = |row: &Row| {
        let line = row.lines.first()?;
        let (code, heading) = code_and_heading(row.first);
        let server = if names_servers { format!(" on {}", (PLAIN.quote)(&row.server)) } else { String::new() };
        let mut message = format!("{heading}{server}: {}", PLAIN.summary(row));
        if !row.users.is_empty() {
            message += &format!(", for {}", some_of(&row.users, ANNOTATED_USERS));
        }
        // A line's number in the base means another line now, so only the file is marked.
        let origin = match (line.revision, line.origin.location()) {
            (Revision::Base, Some(location)) => Origin::at_file(&location.file),
            _ => line.origin.clone(),
        };
        let severity = if row.first.risk().is_some() { Severity::Warning } else { Severity::Note };
        Some(Diagnostic::new(severity, code, message, PLAIN.cause(row)).at(origin))
    };
    rows(changes).iter().filter_map(describe).collect()
}
