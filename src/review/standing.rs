//! The entries that hold for a user at one moment, and the stretches of time over which they stay the same.

use jiff::Timestamp;
use serde::Serialize;

use crate::access::{Action, Effect, Rule, Target};
use crate::diagnostic::Origin;
use crate::manifest::kinds::{Metadata, Permission, UserState};
use crate::manifest::{Entry, Role, User};

/// An entry as one user has it.
#[derive(Clone, Copy)]
pub struct Holding<'a> {
    pub user: &'a User,
    pub entry: &'a Entry,
    /// The index in the user's roles of the one that it comes from.
    pub role: Option<usize>,
}

impl<'a> Holding<'a> {
    /// Whatever their windows.
    pub fn all(user: &'a User) -> impl Iterator<Item = Self> {
        user.all_entries().map(move |(entry, role)| Self { user, entry, role })
    }

    pub fn rule(self) -> &'a Rule {
        &self.entry.rule
    }

    pub fn target(self) -> &'a Target {
        &self.entry.rule.target
    }

    pub fn origin(self) -> Origin {
        self.user.origin_of(self.entry, self.role)
    }

    pub fn roles(self) -> Vec<&'a str> {
        self.user.chain(self.role)
    }

    /// The indices of the roles from the one that holds the entry up to the one that the user names.
    pub fn way(self) -> impl Iterator<Item = usize> {
        std::iter::successors(self.role, move |index| self.user.roles[*index].via)
    }

    /// The role that holds the entry, unless the user does.
    pub fn holder(self) -> Option<&'a str> {
        self.holding_role().map(|role| role.manifest.metadata.name.as_str())
    }

    /// Of the role or user that holds the entry.
    pub fn metadata(self) -> &'a Metadata {
        self.holding_role().map_or(&self.user.manifest.metadata, |role| &role.manifest.metadata)
    }

    /// The item of `permissions` that it comes from.
    pub fn written(self) -> &'a Permission {
        let own = &self.user.manifest.spec.permissions;
        &self.holding_role().map_or(own, |role| &role.manifest.spec.permissions)[self.entry.permission as usize]
    }

    /// A field of that item.
    pub fn field(self, name: &str) -> Origin {
        self.origin().field(format!("spec.permissions[{}].{name}", self.entry.permission))
    }

    /// The entries that its one written target gives, which are one for each action.
    pub fn line(self) -> &'a [Entry] {
        let all = self.holding_role().map_or(&self.user.entries, |role| &role.entries);
        let place = |entry: &Entry| (entry.permission, entry.target);
        let start = all.partition_point(|entry| place(entry) < place(self.entry));
        &all[start..all.partition_point(|entry| place(entry) <= place(self.entry))]
    }

    fn holding_role(self) -> Option<&'a Role> {
        self.role.map(|index| &*self.user.roles[index].role)
    }
}

/// One action's allows and denies at one moment, each sorted by target and with no target twice.
pub struct Standing<'a> {
    pub allows: Vec<Holding<'a>>,
    pub denies: Vec<Holding<'a>>,
}

impl<'a> Standing<'a> {
    pub fn of(user: Option<&'a User>, action: &Action, moment: Timestamp) -> Self {
        let [allows, denies] = [Effect::Allow, Effect::Deny].map(|effect| {
            let present = user.into_iter().filter(|user| user.state_at(moment) == UserState::Present);
            let fits = |held: &Holding| held.rule().effect == effect && held.rule().action == *action;
            let mut found: Vec<_> =
                present.flat_map(Holding::all).filter(|held| fits(held) && held.entry.is_active(moment)).collect();
            found.sort_by_key(|held| held.target());
            found.dedup_by_key(|held| held.target());
            found
        });
        Self { allows, denies }
    }
}

pub fn targets_of<'a>(holdings: &[Holding<'a>]) -> Vec<&'a Target> {
    holdings.iter().map(|held| held.target()).collect()
}

/// From its first moment until just before its last. Without a start it has begun, and without an end it lasts.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize)]
pub struct Period {
    #[serde(rename = "notBefore", skip_serializing_if = "Option::is_none")]
    pub start: Option<Timestamp>,
    #[serde(rename = "until", skip_serializing_if = "Option::is_none")]
    pub end: Option<Timestamp>,
}

impl Period {
    /// All time from `now` on, cut wherever the rules of one of `users` may change.
    pub fn between_edges<'a>(users: impl IntoIterator<Item = &'a User>, now: Timestamp) -> Vec<Self> {
        let mut edges: Vec<_> = users.into_iter().flat_map(User::edges).filter(|edge| *edge > now).map(Some).collect();
        edges.sort_unstable();
        edges.dedup();
        let (starts, ends) = ([None].into_iter().chain(edges.clone()), edges.into_iter().chain([None]));
        starts.zip(ends).map(|(start, end)| Self { start, end }).collect()
    }
}
