//! Joins the changes that one line causes for several actions, or in periods that follow each other.

use std::collections::HashMap;

use super::change::CausedChanges;
use crate::access::Action;
use crate::review::Period;

type ActionsAndPeriod<'a> = (&'a mut Vec<Action>, &'a mut Period);

pub(super) fn merge_periods(changes: CausedChanges) -> CausedChanges {
    merge(
        changes,
        |(_, period)| *period = Period::default(),
        |(_, earlier), (_, later)| {
            let follows = earlier.end == later.start && later.start.is_some();
            if follows {
                earlier.end = later.end;
            }
            follows
        },
    )
}

/// An action on the whole server stays a change of its own, since it has no target and its own risk.
pub(super) fn merge_actions(changes: CausedChanges) -> CausedChanges {
    merge(
        changes,
        |(actions, _)| actions.retain(Action::is_server_wide),
        |(all, _), (more, _)| {
            all.append(more);
            all.sort_unstable();
            all.dedup();
            true
        },
    )
}

/// Changes belong together if they have the same line, and are equal after `erase`. Each is offered to the last one that
/// it belongs with, and `absorb` says whether that one took it in.
fn merge(
    changes: CausedChanges,
    erase: fn(ActionsAndPeriod),
    absorb: fn(ActionsAndPeriod, ActionsAndPeriod) -> bool,
) -> CausedChanges {
    if changes.len() < 2 {
        return changes;
    }
    let mut merged = CausedChanges::new();
    let mut last_alike = HashMap::new();
    for (kind, line) in &changes {
        let mut key = kind.clone();
        if let Some(parts) = key.actions_and_period() {
            erase(parts);
        }
        let mut kind = kind.clone();
        let index = last_alike.entry((key, line.key())).or_insert(merged.len());
        let earlier = merged.get_mut(*index).and_then(|(earlier, _)| earlier.actions_and_period());
        if !earlier.zip(kind.actions_and_period()).is_some_and(|(earlier, later)| absorb(earlier, later)) {
            *index = merged.len();
            merged.push((kind, line.clone()));
        }
    }
    merged
}
