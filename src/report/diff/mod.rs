//! The change in access between two revisions.

mod json;
mod words;

pub use self::json::json;
use self::words::{PLAIN, Voice, has_several_servers, headline, kind};
use super::markdown::{Page, code, prose};
use super::style::{ADDED, CHANGED, FAINT, REMOVED, STRONG, count, paint, some_of};
use crate::access::printable;
use crate::diagnostic::{Diagnostic, Diagnostics, Origin, Severity};
use crate::review::diff::{Change, ChangeKind, Revision};

const MARKDOWN: Voice = Voice { quote: |text| code(text), prose };
/// In a table's cell. More users than the first number are folded away.
const USERS_SHOWN: (usize, usize) = (5, 100);
const CAUSES_SHOWN: usize = 5;

pub fn text(changes: &[Change]) -> String {
    let (mut text, names_servers) = (String::new(), has_several_servers(changes));
    for Change { server, what, users, causes } in changes {
        let (style, sign) = match what {
            _ if what.risk().is_some() => (REMOVED.bold(), '!'),
            ChangeKind::Gain(_) | ChangeKind::AddUser => (ADDED, '+'),
            ChangeKind::Loss(_) => (REMOVED, '-'),
            _ => (CHANGED, '~'),
        };
        let server = if names_servers { format!(" (server {})", printable(server)) } else { String::new() };
        text += &format!("{} {}{server}\n", paint(style, format!("{sign} {}:", kind(what).1)), PLAIN.what(what));
        if !users.is_empty() {
            text += &format!("    {}: {}\n", count(users.len(), "user"), some_of(users, usize::MAX));
        }
        text.extend(causes.iter().map(|(cause, _)| format!("    {}\n", paint(FAINT, PLAIN.cause(cause)))));
    }
    format!("{text}{}{}\n", if text.is_empty() { "" } else { "\n" }, paint(STRONG, headline(changes)))
}

/// Without `changes`, the diagnostics say why there are none.
pub fn markdown(changes: Option<&[Change]>, diagnostics: &[&Diagnostic]) -> String {
    let mut page = Page::new("Manticore access review");
    page.paragraph(&format!(
        "**{}**",
        changes.map_or_else(|| "The revisions cannot be compared.".to_owned(), headline)
    ));
    page.diagnostics(diagnostics, changes.is_none());
    let changes = changes.unwrap_or_default();
    let names_servers = has_several_servers(changes);
    let row = |Change { server, what, users, causes }: &Change| {
        let heading = kind(what).1.replace(' ', "&nbsp;");
        let heading = if what.risk().is_some() { format!("⚠️&nbsp;**{heading}**") } else { heading };
        let server = if names_servers { format!("<br>on {}", code(server)) } else { String::new() };
        let mut names = some_of(users.iter().map(code), USERS_SHOWN.1);
        if users.len() > USERS_SHOWN.0 {
            names = format!("<details><summary>{}</summary>{names}</details>", count(users.len(), "user"));
        }
        let mut lines: Vec<_> = causes.iter().take(CAUSES_SHOWN).map(|(cause, _)| MARKDOWN.cause(cause)).collect();
        lines.extend(causes.len().checked_sub(CAUSES_SHOWN + 1).map(|more| format!("and {} more", more + 1)));
        [heading + &server, MARKDOWN.what(what), names, lines.join("<br>")]
    };
    page.table(["Change", "What", "Who", "Caused by"], changes.iter().map(row), usize::MAX, "change");
    page.finish("diff")
}

/// A finding for each line that caused a change: a warning for a risk, else a note.
pub fn as_diagnostics(changes: &[Change], diagnostics: &mut Diagnostics) {
    for Change { what, causes, .. } in changes {
        let ((code, heading), is_risk) = (kind(what), what.risk().is_some());
        for (cause, users) in causes {
            let who = if users.is_empty() { String::new() } else { format!(", for {}", some_of(users, 20)) };
            // A line of the base is another line now.
            let origin = match (cause.revision, cause.origin.location()) {
                (Revision::Base, Some(location)) => Origin::at_file(&location.file),
                _ => cause.origin.clone(),
            };
            let severity = if is_risk { Severity::Warning } else { Severity::Note };
            diagnostics.add(
                severity,
                code,
                origin,
                format!("{heading}: {}{who}", PLAIN.what(what)),
                PLAIN.cause(cause),
            );
        }
    }
}
