//! Diagnostics as text. No line of a manifest is ever quoted, since it may hold a password.

use std::path::{Component, Path, PathBuf};

use super::style::{CHANGED, NOTE, REMOVED, STRONG, paint};
use crate::diagnostic::{Diagnostic, Severity};

/// The message and the help, on a line each.
pub(super) fn full_text(diagnostic: &Diagnostic) -> String {
    let node = diagnostic.node.as_ref().map(|node| format!("{node}: ")).unwrap_or_default();
    let object = diagnostic.origin.piped_object().map(|object| format!("{object}: ")).unwrap_or_default();
    format!("{node}{object}{}\n{}", diagnostic.message, diagnostic.help)
}

/// A file's name as a code host knows it, given that CI runs in the repository's root. Never empty: the root is `.`.
pub(super) fn repository_path(file: &str) -> String {
    let path = Path::new(file);
    let inside = || path.strip_prefix(std::env::current_dir().ok()?).ok();
    let path = path.is_absolute().then(inside).flatten().unwrap_or(path);
    let path: PathBuf = path.components().filter(|part| *part != Component::CurDir).collect();
    if path.as_os_str().is_empty() { ".".to_owned() } else { path.to_string_lossy().into_owned() }
}

pub fn text(diagnostics: &[&Diagnostic]) -> String {
    let mut text = String::new();
    for Diagnostic { severity, code, message, help, origin, node, .. } in diagnostics {
        let style = match severity {
            Severity::Error => REMOVED,
            Severity::Warning => CHANGED,
            Severity::Note => NOTE,
        };
        let node = node.as_ref().map(|node| format!("{node}: ")).unwrap_or_default();
        text += &format!(
            "{} {}\n",
            paint(style.bold(), format!("{severity}[{code}]:")),
            paint(STRONG, format!("{node}{message}"))
        );
        if origin.location().is_some() {
            text += &format!("  --> {origin}\n");
        }
        text += &format!("  {} {help}\n", paint(NOTE, "help:"));
    }
    text
}
