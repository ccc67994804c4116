//! The summary of an auth log: failed logins, denials, and changes that are not the reconciler's.

use std::collections::{HashMap, HashSet};

use jiff::Timestamp;
use serde::Serialize;

use super::advice::{Advice, Permission};
use super::counter::{Counter, Occurrences};
use super::listings::{DenialSorter, may_be_of_listing};
use crate::access::Action;
use crate::diagnostic::Location;
use crate::manifest::ServerUsers;
use crate::manticore::auth_log::{Entry, Kind};

#[derive(Default)]
pub struct Summariser {
    reconciler: Option<String>,
    events: u64,
    unknown: u64,
    failed_logins: Counter<2>,
    denials: DenialSorter,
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
    pub hidden_tables: Vec<HiddenTable>,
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
    /// The log does not show whether a query was refused, or a listing hid this one table.
    pub may_be_listing: bool,
    /// The entry of `permissions` that would allow it, where one is safe to advise.
    pub would_allow: Option<Permission>,
    /// A deny in the manifests, which no allow beats.
    pub denied_by: Option<Location>,
    pub user_manifest: Option<Location>,
    #[serde(skip)]
    pub advice: Advice,
}

/// A table that `SHOW TABLES` left out. Nothing was refused.
#[derive(Serialize)]
pub struct HiddenTable {
    pub user: Option<String>,
    pub table: Option<String>,
    #[serde(flatten)]
    pub occurrences: Occurrences,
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
            Kind::Denied => self.denials.add(entry),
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
        let denials = self.denials.finish();
        let omitted =
            self.failed_logins.omitted + denials.others.omitted + denials.hidden_tables.omitted + self.changes.omitted;
        let hidden_tables: Vec<_> = (denials.hidden_tables.into_rows())
            .map(|([user, table], occurrences)| HiddenTable { user, table, occurrences })
            .collect();
        // A listing by one of these users hides several tables, so a single denial of theirs is a refused query.
        let users_with_listings: HashSet<_> = hidden_tables.iter().map(|hidden| &hidden.user).collect();
        let denial = |([user, action, target], occurrences): ([Option<String>; 3], _)| {
            let declared = user.as_deref().and_then(|name| users.get(name).copied());
            let denied = Action::named(action.as_deref().unwrap_or_default());
            let is_reconciler = user.is_some() && user == self.reconciler;
            let advice = match Advice::new(declared, &denied, target.as_deref(), now) {
                Advice::NoTable | Advice::Allow(_) if is_reconciler && denied == Action::Read => Advice::Reconciler,
                advice => advice,
            };
            Denial {
                may_be_listing: may_be_of_listing(action.as_deref(), target.as_deref())
                    && !users_with_listings.contains(&user),
                would_allow: if let Advice::Allow(permission) = &advice { Some(permission.clone()) } else { None },
                denied_by: if let Advice::DeniedByManifest(location) = &advice { location.clone() } else { None },
                user_manifest: declared.and_then(|user| user.manifest.origin.field("metadata.name").location()),
                user,
                action,
                target,
                occurrences,
                advice,
            }
        };
        let change = |([actor, address, kind, user, action, target], occurrences): ([Option<String>; 6], _)| {
            ForeignChange { actor, address, kind, user, action, target, occurrences }
        };
        Summary {
            events: self.events,
            unknown: self.unknown,
            omitted,
            reconciler: self.reconciler.clone(),
            failed_logins: (self.failed_logins.into_rows())
                .map(|([user, address], occurrences)| FailedLogin { user, address, occurrences })
                .collect(),
            denials: denials.others.into_rows().map(denial).collect(),
            hidden_tables,
            changes: self.changes.into_rows().map(change).collect(),
        }
    }
}
