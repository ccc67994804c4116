//! One line of `audit`'s output, or of our own trail.

use std::io::{self, Write};

use jiff::Timestamp;
use serde::Serialize;

use crate::access::{Budget, Effect};
use crate::diagnostic::{Location, ObjectId};
use crate::manifest::GrantLabel;
use crate::manticore::auth_log::Entry;
use crate::plan::Cause;
use crate::reconcile::ChangeStatus;

/// Who reports the event.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
#[serde(rename_all = "camelCase")]
pub enum Source {
    #[default]
    Server,
    Apply,
    Rotate,
    Watch,
    Operator,
}

#[derive(Clone, Serialize)]
#[serde(transparent)]
pub struct FormatVersion(u32);

impl Default for FormatVersion {
    fn default() -> Self {
        Self(1)
    }
}

/// A field that is not known is left out.
#[derive(Clone, Default, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Event<'a> {
    pub format_version: FormatVersion,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub time: Option<Timestamp>,
    pub source: Source,
    #[serde(rename = "type")]
    pub kind: &'a str,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub outcome: Option<ChangeStatus>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub user: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub action: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub target: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub effect: Option<Effect>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub budget: Option<&'a Budget>,
    /// The account that made the change.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub actor: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub address: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub method: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub fingerprint: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub donor: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub level: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub message: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub server: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub node: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub cause: Option<Cause>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub corrects_drift: Option<bool>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub reported_by: Option<&'a ReportedBy>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub digest: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub manifest: Option<Manifest<'a>>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub grants: Vec<&'a GrantLabel>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub commit: Option<&'a str>,
}

#[derive(Clone, Serialize)]
pub struct Manifest<'a> {
    #[serde(flatten)]
    pub object: &'a ObjectId,
    #[serde(flatten)]
    pub location: Option<Location>,
}

/// Who made the drift that a change undoes, according to the auth log, whose lines can be forged.
#[derive(Clone, Serialize)]
pub struct ReportedBy {
    pub actor: String,
    pub address: String,
}

impl Event<'_> {
    /// As one line.
    pub fn write(&self, out: &mut impl Write) -> io::Result<()> {
        serde_json::to_writer(&mut *out, self)?;
        out.write_all(b"\n")
    }
}

impl<'a> From<&Entry<'a>> for Event<'a> {
    fn from(entry: &Entry<'a>) -> Self {
        let Entry {
            time,
            level,
            kind,
            failed,
            user,
            action,
            target,
            actor,
            address,
            method,
            fingerprint,
            donor,
            message,
        } = *entry;
        let outcome = kind.is_change().then_some(if failed { ChangeStatus::Failed } else { ChangeStatus::Done });
        Self {
            time,
            kind: kind.name(),
            outcome,
            user,
            action,
            target,
            actor,
            address,
            method,
            fingerprint,
            donor,
            level,
            message,
            ..Self::default()
        }
    }
}
