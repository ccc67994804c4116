//! For programs.

use serde::Serialize;

use crate::access::Username;
use crate::diagnostic::{Diagnostic, Location, ObjectId, Severity};
use crate::report::json::document;
use crate::review::diff::{Cause, Change, ChangeKind, Revision, Risk};

#[derive(Serialize)]
struct Report<'a> {
    ok: bool,
    changed: bool,
    changes: Vec<Item<'a>>,
    #[serde(rename = "findings")]
    diagnostics: &'a [&'a Diagnostic],
}

#[derive(Serialize)]
struct Item<'a> {
    #[serde(flatten)]
    what: &'a ChangeKind,
    #[serde(skip_serializing_if = "Option::is_none")]
    risk: Option<Risk>,
    server: &'a str,
    users: &'a [Username],
    causes: Vec<Line<'a>>,
}

#[derive(Serialize)]
struct Line<'a> {
    revision: Revision,
    #[serde(flatten)]
    location: Option<Location>,
    object: Option<&'a ObjectId>,
    field: &'a str,
    #[serde(skip_serializing_if = "Option::is_none")]
    role: Option<&'a str>,
    users: &'a [Username],
}

pub fn json(changes: &[Change], diagnostics: &[&Diagnostic]) -> String {
    document(Report {
        ok: diagnostics.iter().all(|diagnostic| diagnostic.severity != Severity::Error),
        changed: changes.iter().any(Change::has_effect),
        changes: changes.iter().map(item).collect(),
        diagnostics,
    })
}

fn item(Change { server, what, users, causes }: &Change) -> Item<'_> {
    Item { what, risk: what.risk(), server, users, causes: causes.iter().map(line).collect() }
}

fn line((Cause { revision, origin, role }, users): &(Cause, Vec<Username>)) -> Line<'_> {
    let (location, object, field) = (origin.location(), origin.object(), origin.path());
    Line { revision: *revision, location, object, field, role: role.as_deref(), users }
}
