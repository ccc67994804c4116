//! The report as RFC 4180 CSV, in which a name stays text when a spreadsheet opens it.

use std::fmt::Display;

use super::{Row, rows};
use crate::access::printable;
use crate::diagnostic::some_of;
use crate::review::inventory::Inventory;

const HEADER: &str = "server,user,state,action,target,effect,budget,status,privilege,except,notBefore,expiresAt,roles,file,line,grant,reason\r\n";

pub fn csv(inventory: &Inventory) -> String {
    let mut text = HEADER.to_owned();
    text.extend(rows(inventory).map(|row| fields(&row).join(",") + "\r\n"));
    text
}

/// Without a byte-order mark, Excel reads a file in the system's code page. Other programs may take the mark for a part of
/// the first heading, so `csv` has none.
pub fn csv_for_excel(inventory: &Inventory) -> String {
    format!("\u{feff}{}", csv(inventory))
}

fn fields(row: &Row) -> [String; 17] {
    let Row { server, user, state, rule, status, privilege, except, not_before, expires_at, roles, grant, location } =
        row;
    [
        name(server),
        name(user),
        format!("{state:?}"),
        rule.map(|rule| name(&rule.action)).unwrap_or_default(),
        rule.map(|rule| name(&rule.target)).unwrap_or_default(),
        plain(rule.map(|rule| rule.effect)),
        rule.and_then(|rule| rule.budget.as_ref()).map(name).unwrap_or_default(),
        plain(status.map(<&str>::from)),
        plain(privilege.map(<&str>::from)),
        name(some_of(*except, usize::MAX)),
        plain(*not_before),
        plain(*expires_at),
        name(roles.join(" -> ")),
        location.map(|location| name(&location.file)).unwrap_or_default(),
        plain(location.map(|location| location.line)),
        grant.map(|grant| name(&grant.name)).unwrap_or_default(),
        grant.and_then(|grant| grant.reason.as_ref()).map(name).unwrap_or_default(),
    ]
}

/// For our own words and numbers, which need no quotes.
fn plain(value: Option<impl Display>) -> String {
    value.map(|value| value.to_string()).unwrap_or_default()
}

/// A spreadsheet runs what looks like a formula and rewrites what looks like a number, unless an apostrophe comes first.
fn name(value: impl Display) -> String {
    let mut text = printable(&value.to_string()).into_owned();
    let is_formula = text.trim_start().starts_with(['=', '+', '-', '@', '＝', '＋', '－', '＠', '\'']);
    let is_number = text.contains(|character: char| character.is_ascii_digit())
        && text.chars().all(|character| character.is_ascii_digit() || "eE.,:/%$+- ".contains(character));
    if is_formula || is_number || text.eq_ignore_ascii_case("true") || text.eq_ignore_ascii_case("false") {
        text.insert(0, '\'');
    }
    // Some locales split a line at semicolons, whatever the quotes say.
    if text.contains(';') {
        for sign in ['=', '+', '-', '@'] {
            text = text.replace(&format!(";{sign}"), &format!(";'{sign}"));
        }
    }
    if text.contains([',', ';', '"', ' ']) { format!("\"{}\"", text.replace('"', "\"\"")) } else { text }
}
