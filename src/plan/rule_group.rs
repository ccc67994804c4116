//! The units in which a user's rules are planned, and the order of their steps.

use super::{Cause, Step};
use crate::access::Rule;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Phase {
    AddDenies,
    AddAllows,
    MixedGroups,
    RemoveAllows,
    RemoveDenies,
}

/// The rules that one REVOKE would remove, and those that are wanted in their place. Both are sorted by target.
#[derive(Default)]
pub(super) struct Group<'a> {
    pub current: Vec<&'a Rule>,
    pub wanted: Vec<&'a Rule>,
}

pub(super) type PhasedStep = (Phase, Step, Option<Cause>);

impl<'a> Group<'a> {
    pub fn rules(&self) -> impl Iterator<Item = &'a Rule> {
        self.current.iter().chain(&self.wanted).copied()
    }

    pub fn keeps_all(&self) -> bool {
        self.current.iter().all(|rule| self.wanted.contains(rule))
    }

    /// Whether it needs a REVOKE that cannot be ordered as that of a single rule would be.
    pub fn is_mixed(&self) -> bool {
        let has_one_effect = |rules: &[&Rule]| rules.windows(2).all(|pair| pair[0].effect == pair[1].effect);
        let has_same_targets =
            self.current.iter().map(|rule| &rule.target).eq(self.wanted.iter().map(|rule| &rule.target));
        let is_plain = match (&self.current[..], &self.wanted[..]) {
            (current, []) => has_one_effect(current),
            ([_], [_]) => has_same_targets,
            (current @ [old, ..], wanted @ [new, ..]) => {
                has_same_targets && has_one_effect(current) && has_one_effect(wanted) && old.effect != new.effect
            }
            ([], _) => true,
        };
        !is_plain && !self.keeps_all()
    }
}
