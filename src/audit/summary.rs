//! What deserves a look in an auth log: failed logins, denials, and changes that are not the reconciler's.

use std::collections::HashMap;

use jiff::Timestamp;
use serde::Serialize;

use super::counter::{Counter, Occurrences};
use crate::access::{Action, Pattern};
use crate::diagnostic::Location;
use crate::manifest::{ServerUsers, User};
use crate::manticore::auth_log::{Entry, Kind};

#[derive(Default)]
pub struct Summariser {
    reconciler: Option<String>,
    events: u64,
    unknown: u64,
    failed_logins: Counter<2>,
    denials: Counter<3>,
    changes: Counter<6>,
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Summary {
    pub events: u64,
    pub unknown: u64,
    /// Entries that are in no row, since there were too many different ones.
    pub omitted: u64,
    pub reconciler: Option<String>,
    pub failed_logins: Vec<FailedLogin>,
    pub denials: Vec<Denial>,
    pub changes: Vec<ForeignChange>,
}

#[derive(Serialize)]
pub struct FailedLogin {
    /// A refused token has none.
    pub user: Option<String>,
    pub address: Option<String>,
    #[serde(flatten)]
    pub occurrences: Occurrences,
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Denial {
    pub user: Option<String>,
    pub action: Option<String>,
    pub target: Option<String>,
    #[serde(flatten)]
    pub occurrences: Occurrences,
    /// The entry of `permissions` that would allow it. A statement without a table has none of its own.
    pub would_allow: Option<Permission>,
    /// A deny in the manifests, which no allow beats.
    pub denied_by: Option<Location>,
    pub user_manifest: Option<Location>,
}

#[derive(Serialize)]
pub struct Permission {
    pub actions: [String; 1],
    pub targets: [String; 1],
}

#[derive(Serialize)]
pub struct ForeignChange {
    pub actor: Option<String>,
    pub address: Option<String>,
    #[serde(rename = "type")]
    pub kind: Option<String>,
    pub user: Option<String>,
    pub action: Option<String>,
    pub target: Option<String>,
    #[serde(flatten)]
    pub occurrences: Occurrences,
}

impl Summariser {
    /// Without the reconciler's account, every change is listed.
    pub fn new(reconciler: Option<String>) -> Self {
        Self { reconciler, ..Self::default() }
    }

    pub fn add(&mut self, entry: &Entry) {
        let Entry { user, action, target, actor, time, .. } = *entry;
        self.events += 1;
        match entry.kind {
            Kind::Unknown => self.unknown += 1,
            Kind::LoginFailed => self.failed_logins.add([user, entry.host()], time),
            Kind::Denied => self.denials.add([user, action, target], time),
            kind if entry.is_change_by_other_than(self.reconciler.as_deref()) => {
                self.changes.add([actor, entry.host(), Some(kind.name()), user, action, target], time);
            }
            _ => {}
        }
    }

    pub fn finish(self, server_users: Option<&ServerUsers>, now: Timestamp) -> Summary {
        let users: HashMap<_, _> = server_users
            .iter()
            .flat_map(|server_users| &server_users.users)
            .map(|user| (user.username.as_str(), user))
            .collect();
        let denial = |([user, action, target], occurrences): ([Option<String>; 3], _)| {
            let declared = user.as_deref().and_then(|name| users.get(name).copied());
            let known = Action::named(action.as_deref().unwrap_or_default());
            let name = target.as_deref();
            let denied_by = declared.and_then(|user| deny_of(user, &known, name.unwrap_or_default(), now));
            let would_allow = allowing(&known, name).filter(|_| denied_by.is_none());
            let user_manifest = declared.and_then(|user| user.manifest.origin.field("metadata.name").location());
            Denial { user, action, target, occurrences, would_allow, denied_by, user_manifest }
        };
        let change = |([actor, address, kind, user, action, target], occurrences): ([Option<String>; 6], _)| {
            ForeignChange { actor, address, kind, user, action, target, occurrences }
        };
        Summary {
            events: self.events,
            unknown: self.unknown,
            omitted: self.failed_logins.omitted + self.denials.omitted + self.changes.omitted,
            reconciler: self.reconciler,
            failed_logins: (self.failed_logins.into_rows())
                .map(|([user, address], occurrences)| FailedLogin { user, address, occurrences })
                .collect(),
            denials: self.denials.into_rows().map(denial).collect(),
            changes: self.changes.into_rows().map(change).collect(),
        }
    }
}

/// The name is quoted, so that the entry allows that one table whatever the log says.
fn allowing(action: &Action, name: Option<&str>) -> Option<Permission> {
    let target = match action {
        Action::Unknown(_) => return None,
        Action::Admin => "*".to_owned(),
        Action::Replication => Pattern::quote(name?),
        _ => Pattern::quote(&name?.to_ascii_lowercase()),
    };
    Some(Permission { actions: [action.as_str().to_owned()], targets: [target] })
}

fn deny_of(user: &User, action: &Action, name: &str, now: Timestamp) -> Option<Location> {
    let mut denies = user.all_entries().filter(|(entry, _)| !entry.rule.is_allow() && entry.is_active(now));
    let (entry, role) = denies.find(|(entry, _)| entry.rule.covers(action, name))?;
    user.origin_of(entry, role).location()
}
