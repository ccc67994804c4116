//! Markdown that fits a GitHub comment, and in which other people's text stays text.

use std::fmt::Display;

use super::style::count;
use crate::access::printable;
use crate::diagnostic::{Diagnostic, Severity};

/// GitHub takes 65,536 characters. Bytes are never fewer, and the rest is for the last line and a bot's marker.
const MAX_BYTES: usize = 64_000;
/// Longer than any target. It keeps one row from filling the page.
const MAX_QUOTED: usize = 300;
const MAX_DIAGNOSTICS: usize = 50;

/// Text as a code span, where no mention, link, emoji or HTML is live.
pub fn code(text: impl Display) -> String {
    // In a table `\|` is a pipe, so a backslash before one has no spelling on which renderers agree.
    let text = printable(&text.to_string()).replace("\\|", "\\u{5c}|");
    let text = match text.char_indices().nth(MAX_QUOTED) {
        Some((end, _)) => format!("{}…", &text[..end]),
        None => text,
    };
    let fence = "`".repeat(text.split(|character| character != '`').map(str::len).max().unwrap_or(0) + 1);
    let pad = if text.is_empty() || text.starts_with(['`', ' ']) || text.ends_with(['`', ' ']) { " " } else { "" };
    format!("{fence}{pad}{text}{pad}{fence}")
}

/// A message, in which backticks mark names. Any other word that could mean something to a renderer is quoted too.
pub fn prose(message: &str) -> String {
    let is_plain = |word: &str| {
        let core = word.trim_start_matches('(').trim_end_matches([',', '.', ';', ':', '?', ')']);
        core.chars().all(|character| character.is_alphanumeric() || "'-".contains(character))
    };
    let word = |word: &str| if is_plain(word) { word.to_owned() } else { code(word) };
    let mut text = String::new();
    for (index, part) in message.split('`').enumerate().take(MAX_QUOTED) {
        let words = || part.split(' ').take(MAX_QUOTED).map(word).collect::<Vec<_>>().join(" ");
        let part = if index % 2 == 1 { code(part) } else { words() };
        // Two spans that touch would be read as one longer fence.
        if text.ends_with('`') && part.starts_with('`') {
            text.push(' ');
        }
        text += &part;
    }
    text
}

/// The bytes that these cells take as a row of a table.
pub fn row_size(cells: &[String]) -> usize {
    cells.iter().map(|cell| cell.len() + cell.matches('|').count() + " | ".len()).sum::<usize>() + "|\n".len()
}

/// A page of limited size. What is added first is sure to be on it.
pub struct Page {
    text: String,
    left_out: Vec<String>,
}

impl Page {
    pub fn new(title: &str) -> Self {
        Self { text: format!("### {title}\n"), left_out: Vec::new() }
    }

    pub fn paragraph(&mut self, text: &str) {
        self.text += &format!("\n{text}\n");
    }

    /// How many more bytes fit.
    pub fn room(&self) -> usize {
        MAX_BYTES.saturating_sub(self.text.len())
    }

    /// Notes something that the last line will say is missing.
    pub fn leave_out(&mut self, description: String) {
        self.left_out.push(description);
    }

    /// Takes as many of the first `most` rows as fit. `noun` is what a row stands for.
    pub fn table<const N: usize>(
        &mut self,
        heading: [&str; N],
        rows: impl ExactSizeIterator<Item = [String; N]>,
        most: usize,
        noun: &str,
    ) {
        let line = |cells: &[String]| format!("| {} |\n", cells.join(" | "));
        let mut table = format!("\n{}{}", line(&heading.map(str::to_owned)), line(&heading.map(|_| "---".to_owned())));
        let total = rows.len();
        let mut shown = 0;
        for row in rows.take(most).map(|cells| line(&cells.map(|cell| cell.replace('|', "\\|")))) {
            if self.text.len() + table.len() + row.len() > MAX_BYTES {
                break;
            }
            table += &row;
            shown += 1;
        }
        if shown > 0 {
            self.text += &table;
        }
        if shown < total {
            self.leave_out(format!("{} of {}", total - shown, count(total, noun)));
        }
    }

    /// Errors first. Unless they are the last thing on the page, they take a quarter of it at most.
    pub fn diagnostics(&mut self, diagnostics: &[&Diagnostic], is_last: bool) {
        let mut sorted: Vec<_> = diagnostics.iter().collect();
        sorted.sort_by_key(|diagnostic| diagnostic.severity);
        let row = |diagnostic: &&Diagnostic| {
            let sign = match diagnostic.severity {
                Severity::Error => "❌",
                Severity::Warning => "⚠️",
                Severity::Note => "ℹ️",
            };
            let line = diagnostic.origin.location().map(|location| format!("{}:{}", location.file, location.line));
            let mut place = line.as_deref().or(diagnostic.node.as_deref()).map(code).unwrap_or_default();
            if let Some(object) = diagnostic.origin.piped_object() {
                place += &format!("<br>{}", code(object));
            }
            [
                format!("{sign} {}", code(diagnostic.code)),
                format!("{}<br>{}", prose(&diagnostic.message), prose(&diagnostic.help)),
                place,
            ]
        };
        let mut used = 0;
        let leaves_room = |cells: &[String; 3]| {
            used += row_size(cells);
            used <= MAX_BYTES / 4
        };
        let first = sorted.iter().copied().take(MAX_DIAGNOSTICS).map(row);
        let most = if is_last { usize::MAX } else { first.take_while(leaves_room).count().max(1) };
        self.table(["Finding", "Cause and fix", "Where"], sorted.into_iter().map(row), most, "finding");
    }

    /// `command` shows all that was left out.
    pub fn finish(mut self, command: &str) -> String {
        if !self.left_out.is_empty() {
            let what = self.left_out.join(" and ");
            self.paragraph(&format!("**Left out to fit a comment: {what}.** `manticore-auth {command}` shows all."));
        }
        self.text
    }
}
