//! Events and summaries for people. Anybody can put text in the log, so all of it is made printable.

use super::advice::{Advice, Permission};
use super::counter::Occurrences;
use super::summary::{Denial, Summary};
use crate::access::{Action, printable};
use crate::diagnostic::Location;
use crate::manticore::auth_log::Entry;

/// The rows of one section that are shown. JSON has them all.
const MAX_ROWS: usize = 50;

/// The widths are fixed, since rows are printed as they come.
fn event_line(cells: [&str; 6]) -> String {
    const WIDTHS: [usize; 6] = [24, 13, 16, 12, 21, 0];
    const SPACES: &str = "                          ";
    let mut line = String::with_capacity(160);
    for (cell, width) in cells.into_iter().map(printable).zip(WIDTHS) {
        let length = if cell.is_ascii() { cell.len() } else { cell.chars().count() };
        line.extend([&cell, &SPACES[..width.saturating_sub(length) + 2]]);
    }
    line.truncate(line.trim_end().len());
    line + "\n"
}

pub fn heading() -> String {
    event_line(["TIME", "TYPE", "USER", "BY", "FROM", "DETAIL"])
}

pub fn row(entry: &Entry) -> String {
    let time = entry.time.map_or_else(|| "-".to_owned(), |time| format!("{time:.3}"));
    let Entry { action, target, method, fingerprint, donor, message, .. } = *entry;
    let words =
        [action, action.and(target).and(Some("on")), target, donor.and(Some("via")), donor, method, fingerprint];
    let words = join(words, " ");
    let parts = [entry.failed.then_some("failed"), Some(words.as_str()).filter(|words| !words.is_empty()), message];
    let detail = join(parts, ": ");
    let [user, actor, address] = [entry.user, entry.actor, entry.address].map(|field| field.unwrap_or("-"));
    event_line([&time, entry.kind.name(), user, actor, address, &detail])
}

/// Joins the parts that are there, without collecting them first: this runs twice for each line of a log.
fn join<const PARTS: usize>(parts: [Option<&str>; PARTS], separator: &str) -> String {
    let mut text = String::with_capacity(128);
    for (index, part) in parts.into_iter().flatten().enumerate() {
        text.extend([if index == 0 { "" } else { separator }, part]);
    }
    text
}

pub fn summary(summary: &Summary) -> String {
    let logins = summary.failed_logins.iter().map(|row| cells(row.occurrences, [&row.user, &row.address]));
    let denials = summary.denials.iter().map(|row| {
        let source = if row.may_be_listing { "query or listing" } else { "statement" };
        cells(row.occurrences, [&row.user, &row.action, &row.target, &Some(source.into()), &Some(advice(row))])
    });
    let hidden = summary.hidden_tables.iter().map(|row| cells(row.occurrences, [&row.user, &row.table]));
    let caveat = match summary.denials.iter().any(|row| row.may_be_listing) {
        true => {
            "  The log does not tell a refused query from a SHOW TABLES that succeeded and hid that one table.
"
        }
        false => "",
    };
    let changes = (summary.changes.iter())
        .map(|row| cells(row.occurrences, [&row.actor, &row.address, &row.kind, &row.user, &row.action, &row.target]));
    let whose = summary.reconciler.as_deref().map(|account| format!(" not made by `{}`", printable(account)));
    let omitted = match summary.omitted {
        0 => String::new(),
        omitted => format!(" {omitted} rare events are left out of the tables."),
    };
    [
        section("Failed logins", &["USER", "FROM"], logins.collect()),
        section("Denials", &["USER", "ACTION", "TABLE", "CAUSED BY", "ADVICE"], denials.collect()) + caveat,
        section("Tables hidden from SHOW TABLES (no query was refused)", &["USER", "TABLE"], hidden.collect()),
        section(
            &format!("Changes{}", whose.unwrap_or_default()),
            &["BY", "FROM", "TYPE", "USER", "ACTION", "TARGET"],
            changes.collect(),
        ),
        format!("Events: {}, of which {} unknown.{omitted}\n", summary.events, summary.unknown),
    ]
    .join("\n")
}

fn advice(denial: &Denial) -> String {
    let at = |location: &Option<Location>| location.as_ref().map(|place| format!(" at {place}")).unwrap_or_default();
    let manifest = at(&denial.user_manifest);
    match &denial.advice {
        Advice::DeniedByManifest(location) => format!("none: the deny{} works as declared", at(location)),
        Advice::UserDisabled => format!("none: the user is disabled, expired or absent{manifest}"),
        Advice::AlreadyAllowed => "the manifests allow it now; if it is still denied, run `apply`".into(),
        Advice::TableList => "the server checks several tables as one name; query them one at a time".into(),
        Advice::NoTable => format!("if it is needed, allow that action on a table that the user works with{manifest}"),
        Advice::Reconciler => "none: the reconciler needs only `admin`, and `verify` causes this denial".into(),
        Advice::Privileged => "none: this is for administrators, so find out who tried it".into(),
        Advice::Allow(Permission { actions: [action], targets }) => {
            let warning = match Action::named(action) {
                Action::Schema => " (with `read` and `schema`, a user can reach every table)",
                _ => "",
            };
            format!(
                "if it is needed, add {{actions: [{action}], targets: {}}}{manifest}{warning}",
                serde_json::json!(targets)
            )
        }
    }
}

fn cells<const FIELDS: usize>(occurrences: Occurrences, fields: [&Option<String>; FIELDS]) -> Vec<String> {
    let last = occurrences.last.map_or_else(|| "-".to_owned(), |time| format!("{time:.0}"));
    let fields = fields.map(|field| printable(field.as_deref().unwrap_or("-")).into_owned());
    [occurrences.count.to_string(), last].into_iter().chain(fields).collect()
}

fn section(title: &str, columns: &[&str], mut rows: Vec<Vec<String>>) -> String {
    if rows.is_empty() {
        return format!("{title}: none\n");
    }
    let more = rows.len().saturating_sub(MAX_ROWS);
    rows.truncate(MAX_ROWS);
    rows.insert(0, ["COUNT", "LAST"].iter().chain(columns).map(ToString::to_string).collect());
    // One very long name must not push every other row off the screen.
    let width = |column: usize| rows.iter().map(|row| row[column].chars().count().min(32)).max().unwrap_or(0);
    let widths: Vec<_> = (0..columns.len() + 2).map(width).collect();
    let mut text = format!("{title}:\n");
    for row in &rows {
        let line: String = row.iter().zip(&widths).map(|(cell, width)| format!("  {cell:width$}")).collect();
        text += &format!("{}\n", line.trim_end());
    }
    if more > 0 {
        text += &format!("  and {more} more, which `-o json` lists\n");
    }
    text
}
