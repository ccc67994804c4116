//! The entries that hold for a user at one moment.

use std::borrow::Cow;

use jiff::Timestamp;

use super::user_entry::UserEntry;
use crate::access::{Action, Target};
use crate::manifest::User;
use crate::manifest::kinds::UserState;

/// One action's allows and denies at one moment.
pub struct ActiveEntries<'a> {
    pub allows: EntrySet<'a>,
    pub denies: EntrySet<'a>,
}

/// Entries sorted by target.
pub struct EntrySet<'a> {
    entries: Vec<UserEntry<'a>>,
    /// Each target once.
    targets: Vec<&'a Target>,
    patterns: Vec<&'a Target>,
}

impl<'a> ActiveEntries<'a> {
    pub fn of(user: Option<&'a User>, action: &Action, moment: Timestamp) -> Self {
        let present = user.into_iter().filter(|user| user.state_at(moment) == UserState::Present);
        let is_active = |item: &UserEntry| item.rule().action == *action && item.entry.is_active(moment);
        let (allows, denies) =
            present.flat_map(UserEntry::all).filter(is_active).partition(|item| item.rule().is_allow());
        Self { allows: EntrySet::new(allows), denies: EntrySet::new(denies) }
    }
}

impl<'a> EntrySet<'a> {
    fn new(mut entries: Vec<UserEntry<'a>>) -> Self {
        entries.sort_by_key(|item| item.target());
        let mut targets: Vec<_> = entries.iter().map(|item| item.target()).collect();
        targets.dedup();
        let patterns = targets.iter().copied().filter(|target| target.is_pattern()).collect();
        Self { entries, targets, patterns }
    }

    /// Each target, with its entries. Several roles may give a user the same one.
    pub fn by_target(&self) -> impl Iterator<Item = (&'a Target, &[UserEntry<'a>])> {
        self.targets.iter().copied().zip(self.entries.chunk_by(|first, second| first.target() == second.target()))
    }

    pub fn contains(&self, target: &Target) -> bool {
        self.targets.binary_search(&target).is_ok()
    }

    /// The targets that could share a name with `target`. A whole name is not compared with thousands of other names.
    pub fn near(&self, target: &Target) -> Cow<'_, [&'a Target]> {
        if target.is_pattern() {
            return Cow::Borrowed(&self.targets);
        }
        let mut near = Cow::Borrowed(self.patterns.as_slice());
        if let Ok(index) = self.targets.binary_search(&target) {
            near.to_mut().insert(self.patterns.partition_point(|other| *other < target), self.targets[index]);
        }
        near
    }
}
