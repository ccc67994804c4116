//! The change in effective access between two revisions of the manifests.

mod access;
mod cause;
mod change;
mod merge;
mod policies;
mod rows;
mod settings;

use std::collections::{BTreeMap, HashMap, HashSet};

pub use change::{Access, Change, ChangeKind, ChangedLine, Revision, Risk, Setting};
use jiff::Timestamp;
use rayon::prelude::*;
pub use rows::{Part, Row, Variant, merge_lines, rows};

use self::change::CausedChanges;
use self::policies::ServerPolicies;
use super::schema_with_read::{self, bypasses};
use crate::access::Username;
use crate::diagnostic::{Diagnostic, Severity};
use crate::manifest::kinds::UserState;
use crate::manifest::{Resolved, ServerUsers, User};

/// The full names of the servers that have each user after the change. Empty where there is only one server.
type ServersByUser<'a> = HashMap<&'a Username, Vec<&'a str>>;

pub struct Comparison<'a> {
    pub base: &'a Resolved,
    pub head: &'a Resolved,
    /// Access before this moment does not count.
    pub now: Timestamp,
    /// As `apply --prune` would.
    pub prune: bool,
}

impl Comparison<'_> {
    /// The risks first, the greatest at the top.
    pub fn changes(&self) -> Vec<Change> {
        let none = ServerUsers::default();
        let kept = self.head.by_server.iter().map(|new| (self.base_of(new).unwrap_or(&none), new, new));
        let is_gone = |old: &&ServerUsers| !self.head.by_server.iter().any(|new| self.is_same_server(old, new));
        let gone = self.base.by_server.iter().filter(is_gone).map(|old| (old, &none, old));
        let servers: Vec<_> = kept.chain(gone).map(|(old, new, named)| (old, new, named.full_name())).collect();
        let mut remaining = ServersByUser::new();
        for (old, new, name) in servers.iter().filter(|_| servers.len() > 1) {
            for user in self.remaining_users(old, new) {
                remaining.entry(user).or_default().push(name);
            }
        }
        let mut changes: Vec<_> =
            servers.iter().flat_map(|(old, new, name)| self.of_server(old, new, name, &remaining)).collect();
        changes.sort_by(|first, second| {
            let rank = |change: &Change| (change.kind.risk().is_none(), change.kind.risk());
            (rank(first), &first.kind, &first.server).cmp(&(rank(second), &second.kind, &second.server))
        });
        changes
    }

    /// Whether a reader must be told which server each change is for.
    pub fn has_environments(&self) -> bool {
        self.base.has_environments() || self.head.has_environments()
    }

    /// Notes on the users that can newly get round their limits with `schema` and `read`.
    pub fn notes(&self) -> Vec<Diagnostic> {
        let mut added = Vec::new();
        for new in &self.head.by_server {
            let before = self.base_of(new).map(|old| bypasses(&self.base.policies, old, self.now)).unwrap_or_default();
            let known: HashSet<&Username> = before.iter().map(|bypass| &bypass.schema.user.username).collect();
            let after = bypasses(&self.head.policies, new, self.now);
            added.extend(after.into_iter().filter(|bypass| !known.contains(&bypass.schema.user.username)));
        }
        schema_with_read::as_diagnostics(added.iter(), Severity::Note)
    }

    fn base_of(&self, new: &ServerUsers) -> Option<&ServerUsers> {
        self.base.by_server.iter().find(|old| self.is_same_server(old, new))
    }

    /// With one server on each side, another name is a rename.
    fn is_same_server(&self, old: &ServerUsers, new: &ServerUsers) -> bool {
        self.base.by_server.len() + self.head.by_server.len() == 2 || old.full_name() == new.full_name()
    }

    /// The users that a server has after the change: those that are declared, and those that are left behind.
    fn remaining_users<'a>(&self, base: &'a ServerUsers, head: &'a ServerUsers) -> Vec<&'a Username> {
        let declared: HashSet<_> = head.users.iter().map(|user| &user.username).collect();
        let is_left = |user: &&User| !declared.contains(&user.username) && !self.prunes(head, &user.username);
        let users = head.users.iter().chain(base.users.iter().filter(is_left));
        users.filter(|user| user.state_at(self.now) != UserState::Absent).map(|user| &user.username).collect()
    }

    fn of_server(&self, base: &ServerUsers, head: &ServerUsers, name: &str, remaining: &ServersByUser) -> Vec<Change> {
        let old_policies = ServerPolicies::of(self.base, base);
        let new_policies = ServerPolicies::of(self.head, head);
        let mut users: BTreeMap<&Username, [Option<&User>; 2]> = BTreeMap::new();
        for (side, server_users) in [base, head].into_iter().enumerate() {
            for user in &server_users.users {
                users.entry(&user.username).or_default()[side] = Some(user);
            }
        }
        let of_user = |(username, [old, new]): (_, [Option<&User>; 2])| {
            let mut found = self.of_user(old, new, head, remaining);
            if let Some((old, new)) = old.zip(new) {
                found.extend(old_policies.exemptions_gained(&new_policies, old, new));
            }
            (Some(username), found)
        };
        let mut found: Vec<_> = users.into_par_iter().map(of_user).filter(|(_, found)| !found.is_empty()).collect();
        found.push((None, settings::of_server(base.server.as_ref(), head.server.as_ref())));
        found.push((None, old_policies.compare(&new_policies)));
        group(name, &found)
    }

    fn of_user(
        &self,
        old: Option<&User>,
        new: Option<&User>,
        head: &ServerUsers,
        remaining: &ServersByUser,
    ) -> CausedChanges {
        let dropped = |user: &User, pruned| {
            let servers = remaining.get(&user.username).into_iter().flatten();
            ChangeKind::DropUser { pruned, stays_on: servers.map(|name| (*name).to_owned()).collect() }
        };
        let is_there = |user: &&User| user.state_at(self.now) != UserState::Absent;
        let at = |revision, user: &User, path| ChangedLine::new(revision, user.manifest.origin.field(path));
        let mut found = match (old.filter(is_there), new.filter(is_there), new) {
            (Some(old), Some(new), _) => settings::of_user(old, new),
            (None, Some(new), _) => {
                vec![(ChangeKind::AddUser, ChangedLine::new(Revision::Head, new.username_origin()))]
            }
            (Some(old), None, None) if !self.prunes(head, &old.username) => {
                return vec![(ChangeKind::LeaveUser, at(Revision::Base, old, "metadata.name"))];
            }
            (Some(old), None, None) => {
                vec![(dropped(old, true), at(Revision::Base, old, "metadata.name"))]
            }
            (was, None, Some(new)) if was.is_some() || old.is_none() => {
                vec![(dropped(new, false), at(Revision::Head, new, "spec.state"))]
            }
            (_, None, _) => CausedChanges::new(),
        };
        found.extend(access::compare(old, new, self.now));
        found
    }

    fn prunes(&self, server_users: &ServerUsers, user: &Username) -> bool {
        let server = server_users.server.as_ref();
        (self.prune || server.is_some_and(|server| server.manifest.spec.prune == Some(true)))
            && !server.is_some_and(|server| server.ignores(user))
    }
}

/// `found` is in the order of its users.
fn group(server: &str, found: &[(Option<&Username>, CausedChanges)]) -> Vec<Change> {
    let mut changes: Vec<Change> = Vec::new();
    let mut by_kind = HashMap::new();
    let mut by_cause = HashMap::new();
    for (user, (kind, cause)) in found.iter().flat_map(|(user, found)| found.iter().map(move |item| (*user, item))) {
        let index = *by_kind.entry(kind).or_insert_with(|| {
            changes.push(Change {
                server: server.to_owned(),
                kind: kind.clone(),
                users: Vec::new(),
                causes: Vec::new(),
            });
            changes.len() - 1
        });
        let Change { users, causes, .. } = &mut changes[index];
        let position = *by_cause.entry((index, cause.key())).or_insert_with(|| {
            causes.push((cause.clone(), Vec::new()));
            causes.len() - 1
        });
        for list in [users, &mut causes[position].1] {
            list.extend(user.filter(|user| list.last() != Some(user)).cloned());
        }
    }
    changes
}
