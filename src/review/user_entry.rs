//! An entry as one user has it, directly or through its roles.

use crate::access::{Rule, Target};
use crate::diagnostic::Origin;
use crate::manifest::kinds::Metadata;
use crate::manifest::{Entry, Grant, GrantLabel, Role, User};

#[derive(Clone, Copy)]
pub struct UserEntry<'a> {
    pub user: &'a User,
    pub entry: &'a Entry,
    /// The index in the user's roles of the one that it comes from.
    pub role: Option<usize>,
}

impl<'a> UserEntry<'a> {
    /// All of the user's entries, whatever their time windows.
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

    /// The names of the roles from the one that the user names down to the one that declares the entry.
    pub fn role_chain(self) -> Vec<&'a str> {
        self.user.role_chain(self.role)
    }

    /// The indices of the same roles, in the opposite order.
    pub fn role_indices(self) -> impl Iterator<Item = usize> {
        std::iter::successors(self.role, move |index| self.user.roles[*index].via)
    }

    /// The name of the role that declares the entry, unless the user or a grant does.
    pub fn role_name(self) -> Option<&'a str> {
        self.declaring_role().filter(|role| role.number.is_some()).map(|role| role.manifest.metadata.name.as_str())
    }

    pub fn grant(self) -> Option<&'a Grant> {
        Some(&self.user.grants[self.user.roles[self.role?].grant?])
    }

    pub fn grant_label(self) -> Option<&'a GrantLabel> {
        self.grant().map(|grant| &grant.label)
    }

    /// The metadata of the role or user that declares the entry.
    pub fn metadata(self) -> &'a Metadata {
        self.declaring_role().map_or(&self.user.manifest.metadata, |role| &role.manifest.metadata)
    }

    /// Whether the items of `permissions` that the two come from list the same targets, whatever their actions.
    pub fn has_same_targets_as(self, other: Self) -> bool {
        let targets = |item: Self| {
            let entries = item.entries_alike(|entry| entry.permission);
            entries.chunk_by(|first, second| first.target == second.target).map(|same| &same[0].rule.target)
        };
        targets(self).eq(targets(other))
    }

    /// Where a field of its item of `permissions` was written.
    pub fn field(self, name: &str) -> Origin {
        self.origin().field(format!("spec.permissions[{}].{name}", self.entry.permission))
    }

    /// All the entries that come from the same written target: one for each action and spelling.
    pub fn siblings(self) -> &'a [Entry] {
        self.entries_alike(|entry| (entry.permission, entry.target))
    }

    /// `place` must follow the order in which entries are written.
    fn entries_alike<Place: Ord>(self, place: fn(&Entry) -> Place) -> &'a [Entry] {
        let all = self.declaring_role().map_or(&self.user.entries, |role| &role.entries);
        let start = all.partition_point(|entry| place(entry) < place(self.entry));
        &all[start..all.partition_point(|entry| place(entry) <= place(self.entry))]
    }

    fn declaring_role(self) -> Option<&'a Role> {
        self.role.map(|index| &*self.user.roles[index].role)
    }
}
