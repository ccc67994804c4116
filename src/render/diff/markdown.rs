//! The comment on a pull request. The room goes first to the risks and the changed lines, and what is left to details.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use super::describe::{Markup, code_and_heading, headline, is_fully_summarised};
use crate::diagnostic::{Diagnostic, some_of};
use crate::render::markdown::{Page, code, prose, row_size};
use crate::render::style::count;
use crate::review::diff::{Change, Revision, Row, Variant, merge_lines, rows};

const MARKDOWN: Markup = Markup { quote: |text| code(text), prose };
const HEADING: [&str; 4] = ["Change", "What", "Who", "Caused by"];
/// More users than this are counted, and their names are folded away.
const USERS_INLINE: usize = 5;
const USERS_IN_A_LIST: usize = 100;
/// For the table's heading, and for the words that end a list which was cut.
const RESERVED_BYTES: usize = 200;

type Cells = [String; 4];

/// Without `changes`, the diagnostics say why there are none.
pub fn markdown(changes: Option<&[Change]>, names_servers: bool, diagnostics: &[&Diagnostic]) -> String {
    let mut page = Page::new("Manticore access review");
    let rows = rows(changes.unwrap_or_default());
    let headline = if changes.is_some() { headline(&rows) } else { "The revisions cannot be compared.".to_owned() };
    page.paragraph(&format!("**{headline}**"));
    page.diagnostics(diagnostics, changes.is_none());

    let table = Table { names_servers, room: page.room().saturating_sub(RESERVED_BYTES) };
    let mut cells: Vec<Cells> = rows.iter().map(|row| table.cells(row, MARKDOWN.cause(row))).collect();
    let shown = table.rows_that_fit(&rows, &cells);
    cells.truncate(shown);
    cells.extend(table.merged_cells(&rows[shown..]));
    if shown < rows.len() {
        page.leave_out(format!("the separate rows for {} of {}", rows.len() - shown, count(rows.len(), "change")));
    }
    let cut = table.add_details(&rows[..shown], &mut cells);
    if cut > 0 {
        page.leave_out(format!("some users and exceptions of {}", count(cut, "change")));
    }
    page.table(HEADING, cells.into_iter(), usize::MAX, "row");
    page.finish("diff")
}

struct Table {
    names_servers: bool,
    /// In bytes.
    room: usize,
}

impl Table {
    fn cells(&self, row: &Row, cause: String) -> Cells {
        let mut heading = code_and_heading(row.first).1.replace(' ', "&nbsp;");
        if row.first.risk().is_some() {
            heading = format!("⚠️&nbsp;**{heading}**");
        }
        if self.names_servers {
            heading += &format!("<br>on {}", code(row.server));
        }
        let who = match row.users.len() {
            0..=USERS_INLINE => some_of(row.users.iter().map(code), USERS_INLINE),
            users => count(users, "user"),
        };
        [heading, MARKDOWN.summary(row), who, cause]
    }

    /// How many of the first rows can have their own, while the rest share one for each effect.
    fn rows_that_fit(&self, rows: &[Row], cells: &[Cells]) -> usize {
        let sizes: Vec<usize> = cells.iter().map(|cells| row_size(cells)).collect();
        if sizes.iter().sum::<usize>() <= self.room {
            return rows.len();
        }
        let fits = |shown: usize| {
            let own: usize = sizes[..shown].iter().sum();
            let merged = || self.merged_cells(&rows[shown..]).iter().map(|cells| row_size(cells)).sum::<usize>();
            own <= self.room && own + merged() <= self.room
        };
        let counts: Vec<usize> = (1..rows.len()).collect();
        counts.partition_point(|shown| fits(*shown))
    }

    /// Their lines are given as numbers, so that thousands fit. A quarter of the room stays for the greatest risks.
    fn merged_cells(&self, rows: &[Row]) -> Vec<Cells> {
        let merged = merge_lines(rows);
        let room = self.room * 3 / 4;
        let share = |row: &Row| room / 2 / merged.len() + room / 2 * row.lines.len() / rows.len();
        merged.iter().map(|row| self.cells(row, line_numbers(row, share(row)))).collect()
    }

    /// Folds names and exceptions into the rows, which share the room that is left. Returns how many did not get enough.
    fn add_details(&self, rows: &[Row], cells: &mut [Cells]) -> usize {
        let mut room = self.room.saturating_sub(cells.iter().map(|cells| row_size(cells)).sum());
        let has_details = |(row, _): &(&Row, &mut Cells)| row.users.len() > USERS_INLINE || !is_fully_summarised(row);
        let detailed: Vec<_> = rows.iter().zip(cells).filter(has_details).collect();
        let mut cut = 0;
        for (rows_left, (row, cells)) in (1..=detailed.len()).rev().zip(detailed) {
            let lines = detail_lines(row);
            let taken = lines_within(&lines, (room / rows_left).saturating_sub(RESERVED_BYTES));
            cut += usize::from(taken < lines.len());
            if taken > 0 {
                let before = row_size(cells);
                let mut list = lines[..taken].join("<br>");
                if taken < lines.len() {
                    list += &format!("<br>and {} more", lines.len() - taken);
                }
                if is_fully_summarised(row) {
                    cells[2] = format!("<details><summary>{}</summary>{list}</details>", cells[2]);
                } else {
                    cells[1] += &format!("<details><summary>Details</summary>{list}</details>");
                }
                room = room.saturating_sub(row_size(cells) - before);
            }
        }
        cut
    }
}

fn detail_lines(row: &Row) -> Vec<String> {
    if is_fully_summarised(row) {
        return vec![some_of(row.users.iter().map(code), USERS_IN_A_LIST)];
    }
    let line = |variant: &Variant| {
        let colon = if variant.users.is_empty() { "" } else { ": " };
        let users = some_of(variant.users.iter().map(code), USERS_IN_A_LIST);
        format!("{}{colon}{users}", MARKDOWN.change(variant.kind))
    };
    row.parts.iter().flat_map(|part| &part.variants).map(line).collect()
}

/// How many of the first lines fit in one cell of this many bytes.
fn lines_within(lines: &[String], bytes: usize) -> usize {
    let mut used = 0;
    let fits = |line: &&String| {
        used += row_size(std::slice::from_ref(line));
        used <= bytes
    };
    lines.iter().take_while(fits).count()
}

/// The row's lines by file, in about this many bytes at most.
fn line_numbers(row: &Row, bytes: usize) -> String {
    let mut by_file: BTreeMap<(bool, Arc<str>), BTreeSet<usize>> = BTreeMap::new();
    for line in &row.lines {
        if let Some(location) = line.origin.location() {
            by_file.entry((line.revision == Revision::Base, location.file)).or_default().insert(location.line);
        }
    }
    let mut text = String::new();
    let mut listed = 0;
    for ((is_removed, file), numbers) in &by_file {
        let line_break = if text.is_empty() { "" } else { "<br>" };
        let mut separator = format!("{line_break}{}{} at ", if *is_removed { "removed from " } else { "" }, code(file));
        for number in numbers {
            if text.len() > bytes {
                return format!("{text} and {} more", row.lines.len() - listed);
            }
            text += &format!("{separator}{number}");
            separator = ", ".to_owned();
            listed += 1;
        }
    }
    text
}
