//! For programs.

use serde::Serialize;

use crate::access::Username;
use crate::diagnostic::{Diagnostic, Location, ObjectId, Severity};
use crate::manifest::GrantLabel;
use crate::render::json::document;
use crate::review::diff::{Change, ChangeKind, ChangedLine, Revision, Risk};

#[derive(Serialize)]
struct DiffJson<'a> {
    ok: bool,
    changed: bool,
    changes: Vec<ChangeJson<'a>>,
    #[serde(rename = "findings")]
    diagnostics: &'a [&'a Diagnostic],
}

#[derive(Serialize)]
struct ChangeJson<'a> {
    #[serde(flatten)]
    kind: &'a ChangeKind,
    #[serde(skip_serializing_if = "Option::is_none")]
    risk: Option<Risk>,
    server: &'a str,
    users: &'a [Username],
    causes: Vec<CauseJson<'a>>,
}

#[derive(Serialize)]
struct CauseJson<'a> {
    revision: Revision,
    #[serde(flatten)]
    location: Option<Location>,
    object: Option<&'a ObjectId>,
    field: &'a str,
    #[serde(skip_serializing_if = "Option::is_none")]
    role: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    grant: Option<&'a GrantLabel>,
    users: &'a [Username],
}

pub fn json(changes: &[Change], diagnostics: &[&Diagnostic]) -> String {
    document(DiffJson {
        ok: diagnostics.iter().all(|diagnostic| diagnostic.severity != Severity::Error),
        changed: changes.iter().any(Change::has_effect),
        changes: changes.iter().map(item).collect(),
        diagnostics,
    })
}

fn item(Change { server, kind, users, causes }: &Change) -> ChangeJson<'_> {
    ChangeJson { kind, risk: kind.risk(), server, users, causes: causes.iter().map(line).collect() }
}

fn line((ChangedLine { revision, origin, role, grant }, users): &(ChangedLine, Vec<Username>)) -> CauseJson<'_> {
    CauseJson {
        revision: *revision,
        location: origin.location(),
        object: origin.object(),
        field: origin.path(),
        role: role.as_deref(),
        grant: grant.as_ref(),
        users,
    }
}
