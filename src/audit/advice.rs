//! What to do about a denial. Anybody can forge one, so the advice never goes beyond one action on one table.

use jiff::Timestamp;
use serde::Serialize;

use super::listings::is_one_table;
use crate::access::Action;
use crate::diagnostic::Location;
use crate::manifest::User;
use crate::manifest::kinds::UserState;

#[derive(Debug, PartialEq, Eq)]
pub enum Advice {
    /// The manifests deny it on purpose. No allow would beat that.
    DeniedByManifest(Option<Location>),
    UserDisabled,
    /// The manifests allow it, and the server did not at the time.
    AlreadyAllowed,
    /// Several tables, which the server matches as one name. A rule that allowed it would cover too much.
    TableList,
    /// A statement without a table, which any allow of the action permits.
    NoTable,
    /// The action is over the whole server, or the table holds the hashes.
    Privileged,
    /// The reconciler needs no table. Its denials of `read` come from `verify`, which lists tables as that account too.
    Reconciler,
    Allow(Permission),
}

/// An entry of `permissions`.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct Permission {
    pub actions: [String; 1],
    pub targets: [String; 1],
}

impl Advice {
    /// `user` is the manifest of the user that was denied, if there is one.
    pub(super) fn new(user: Option<&User>, action: &Action, target: Option<&str>, now: Timestamp) -> Self {
        let name = target.unwrap_or_default();
        if let Some(user) = user {
            if user.state_at(now) != UserState::Present {
                return Self::UserDisabled;
            }
            let mut denies = user.all_entries().filter(|(entry, _)| !entry.rule.is_allow() && entry.is_active(now));
            if let Some((entry, role)) = denies.find(|(entry, _)| entry.rule.covers(action, name)) {
                return Self::DeniedByManifest(user.origin_of(entry, role).location());
            }
        }
        if !(action.is_on_tables() || *action == Action::Replication) || name.starts_with("system.auth_") {
            Self::Privileged
        } else if target.is_none() {
            Self::NoTable
        } else if !is_one_table(name) {
            Self::TableList
        } else if user.is_some_and(|user| user.rules_at(now).allows(action, name)) {
            Self::AlreadyAllowed
        } else {
            Self::Allow(Permission { actions: [action.as_str().to_owned()], targets: [name.to_owned()] })
        }
    }
}
