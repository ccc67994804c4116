//! Workflow commands, which GitHub Actions shows as annotations on a pull request's lines.

use super::diagnostics::repository_path;
use crate::diagnostic::{Diagnostic, Severity};

/// Each is one line that starts with `::`, so nothing in it can begin a command of its own.
pub fn annotations(diagnostics: &[&Diagnostic]) -> String {
    let data = |text: &str| text.replace('%', "%25").replace('\r', "%0D").replace('\n', "%0A");
    let property = |text: &str| data(text).replace(':', "%3A").replace(',', "%2C");
    let annotation = |diagnostic: &&Diagnostic| {
        let level = match diagnostic.severity {
            Severity::Error => "error",
            Severity::Warning => "warning",
            Severity::Note => "notice",
        };
        let place = diagnostic.origin.location().map(|location| {
            let file = property(&crate::access::printable(&repository_path(&location.file)));
            format!("file={file},line={},col={},", location.line, location.column)
        });
        let title = property(diagnostic.code.as_str());
        let text = data(&super::diagnostics::full_text(diagnostic));
        format!("::{level} {}title={title}::{text}\n", place.unwrap_or_default())
    };
    diagnostics.iter().map(annotation).collect()
}
