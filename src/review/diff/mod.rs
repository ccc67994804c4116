//! The change in effective access between two revisions of the manifests.

mod access;
mod blame;
mod change;
mod policies;
mod settings;

use std::collections::{BTreeMap, HashMap};

pub use change::{Access, Cause, Change, ChangeKind, Revision, Risk, Setting};
use jiff::Timestamp;
use rayon::prelude::*;

use self::access::Found;
use self::policies::Rulebook;
use crate::access::Username;
use crate::manifest::kinds::UserState;
use crate::manifest::{Resolved, ServerUsers, User};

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
        let (olds, news, none) = (&self.base.by_server, &self.head.by_server, ServerUsers::default());
        let is_same =
            |old: &ServerUsers, new: &ServerUsers| olds.len() + news.len() == 2 || old.full_name() == new.full_name();
        let kept = news.iter().map(|new| (olds.iter().find(|old| is_same(old, new)).unwrap_or(&none), new, new));
        let gone = olds.iter().filter(|old| !news.iter().any(|new| is_same(old, new))).map(|old| (old, &none, old));
        let mut changes: Vec<_> =
            kept.chain(gone).flat_map(|(old, new, named)| self.of_site(old, new, &named.full_name())).collect();
        changes.sort_by(|first, second| {
            let rank = |change: &Change| (change.what.risk().is_none(), change.what.risk());
            (rank(first), &first.what, &first.server).cmp(&(rank(second), &second.what, &second.server))
        });
        changes
    }

    fn of_site(&self, base: &ServerUsers, head: &ServerUsers, name: &str) -> Vec<Change> {
        let books = (Rulebook::of(self.base, base), Rulebook::of(self.head, head));
        let mut users: BTreeMap<&Username, [Option<&User>; 2]> = BTreeMap::new();
        for (side, server_users) in [base, head].into_iter().enumerate() {
            server_users.users.iter().for_each(|user| users.entry(&user.username).or_default()[side] = Some(user));
        }
        let of_user = |(username, [old, new]): (_, [Option<&User>; 2])| {
            let mut found = self.of_user(old, new, head);
            found.extend(old.zip(new).into_iter().flat_map(|(old, new)| books.0.escapes(&books.1, old, new)));
            (Some(username), found)
        };
        let mut found: Vec<_> = users.into_par_iter().map(of_user).filter(|(_, found)| !found.is_empty()).collect();
        found.push((None, settings::of_server(base.server.as_ref(), head.server.as_ref())));
        found.push((None, books.0.compare(&books.1)));
        group(name, &found)
    }

    fn of_user(&self, old: Option<&User>, new: Option<&User>, head: &ServerUsers) -> Found {
        let is_there = |user: &&User| user.state_at(self.now) != UserState::Absent;
        let at = |revision, user: &User, path| Cause::new(revision, user.manifest.origin.field(path));
        let mut found = match (old.filter(is_there), new.filter(is_there), new) {
            (Some(old), Some(new), _) => settings::of_user(old, new),
            (None, Some(new), _) => vec![(ChangeKind::AddUser, Cause::new(Revision::Head, new.username_origin()))],
            (Some(old), None, None) if !self.prunes(head, &old.username) => {
                return vec![(ChangeKind::LeaveUser, at(Revision::Base, old, "metadata.name"))];
            }
            (Some(old), None, None) => {
                vec![(ChangeKind::DropUser { pruned: true }, at(Revision::Base, old, "metadata.name"))]
            }
            (was, None, Some(new)) if was.is_some() || old.is_none() => {
                vec![(ChangeKind::DropUser { pruned: false }, at(Revision::Head, new, "spec.state"))]
            }
            (_, None, _) => Found::new(),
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
fn group(server: &str, found: &[(Option<&Username>, Found)]) -> Vec<Change> {
    let (mut changes, mut by_what, mut by_cause) = (Vec::<Change>::new(), HashMap::new(), HashMap::new());
    for (user, (what, cause)) in found.iter().flat_map(|(user, found)| found.iter().map(move |item| (*user, item))) {
        let index = *by_what.entry(what).or_insert_with(|| {
            changes.push(Change {
                server: server.to_owned(),
                what: what.clone(),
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
