//! Entries that change nobody's access. A role's entry is one only if it does nothing for every user that has it.

use std::collections::{HashMap, HashSet};
use std::ptr;

use jiff::Timestamp;
use rayon::prelude::*;

use super::{Check, REDUNDANT_RULE, SHADOWED_ALLOW, USELESS_DENY};
use crate::access::{is_inside, overlap};
use crate::diagnostic::Diagnostics;
use crate::manifest::kinds::UserState;
use crate::manifest::{Entry, User};
use crate::review::standing::Holding;

#[derive(Clone, Copy)]
struct Verdict<'a> {
    held: Holding<'a>,
    check: Check,
    /// The entry that makes it so.
    because: Option<Holding<'a>>,
}

pub(super) fn check(users: &[&User], now: Timestamp, diagnostics: &mut Diagnostics) {
    // Thousands of users may have nothing but the same roles, and one of them answers for all.
    let mut seen = HashSet::new();
    let present = users.iter().copied().filter(|user| user.state_at(now) == UserState::Present);
    let distinct: Vec<&User> = present
        .filter(|user| {
            !user.entries.is_empty() || seen.insert((&user.manifest.metadata.namespace, &user.manifest.spec.roles))
        })
        .collect();
    let verdicts: Vec<Verdict> = distinct.par_iter().flat_map_iter(|user| verdicts_of(user, now)).collect();

    let mut tally: HashMap<_, (usize, usize)> = HashMap::new();
    verdicts.iter().for_each(|verdict| tally.entry(ptr::from_ref(verdict.held.entry)).or_default().0 += 1);
    for held in distinct.iter().filter(|_| !verdicts.is_empty()).flat_map(|user| Holding::all(user)) {
        tally.entry(ptr::from_ref(held.entry)).and_modify(|(_, holders)| *holders += 1);
    }
    let is_idle = |entry: &Entry| tally.get(&ptr::from_ref(entry)).is_some_and(|(idle, holders)| idle == holders);
    let mut told = HashSet::new();
    for verdict in verdicts.iter().filter(|verdict| is_idle(verdict.held.entry)) {
        // One line gives an entry for each action. Unless an allow is dead, one that works is reason enough for the line.
        let line = verdict.held.line();
        if (verdict.check == SHADOWED_ALLOW || line.iter().all(is_idle)) && told.insert(line.as_ptr()) {
            verdict.report(diagnostics);
        }
    }
}

fn verdicts_of(user: &User, now: Timestamp) -> Vec<Verdict<'_>> {
    let mut live: Vec<_> =
        Holding::all(user).filter(|held| held.entry.expires_at.is_none_or(|end| now < end)).collect();
    live.sort_by_key(|held| (&held.rule().action, held.target().is_pattern(), held.target()));
    let mut verdicts = Vec::new();
    for of_action in live.chunk_by(|first, second| first.rule().action == second.rule().action) {
        let (names, patterns) = of_action.split_at(of_action.partition_point(|held| !held.target().is_pattern()));
        for same in names.chunk_by(|first, second| first.target() == second.target()) {
            verdicts.extend(same.iter().filter_map(|held| judge(*held, same.iter().chain(patterns).copied(), now)));
        }
        verdicts.extend(patterns.iter().filter_map(|held| judge(*held, of_action.iter().copied(), now)));
    }
    verdicts
}

/// `all` has every entry of the same action that could match a name that `held` does.
fn judge<'a>(held: Holding<'a>, all: impl Iterator<Item = Holding<'a>>, now: Timestamp) -> Option<Verdict<'a>> {
    let start = |held: Holding| held.entry.not_before.map_or(now, |start| start.max(now));
    let end = |held: Holding| held.entry.expires_at.unwrap_or(Timestamp::MAX);
    let outlasts = |outer: Holding, inner: Holding| start(outer) <= start(inner) && end(inner) <= end(outer);
    let meets = |other: &Holding| {
        !ptr::eq(other.entry, held.entry)
            && start(*other) < end(held)
            && start(held) < end(*other)
            && overlap(held.target(), other.target())
    };
    let (alike, opposed): (Vec<_>, Vec<_>) =
        all.filter(meets).partition(|other| other.rule().effect == held.rule().effect);
    let verdict = |check, because| Some(Verdict { held, check, because });

    let lasting = || opposed.iter().copied().filter(|other| outlasts(*other, held));
    if !held.rule().is_allow() && opposed.is_empty() {
        return verdict(USELESS_DENY, None);
    } else if held.rule().is_allow() && is_inside(held.target(), &lasting().map(Holding::target).collect::<Vec<_>>()) {
        return verdict(SHADOWED_ALLOW, lasting().next());
    }
    let covers = |outer: Holding, inner: Holding| {
        outlasts(outer, inner)
            && (inner.rule().budget.is_none() || inner.rule() == outer.rule())
            && is_inside(inner.target(), &[outer.target()])
    };
    // Of two equal entries the later one is redundant, and a role cannot count on what its users have besides.
    let is_preferred = |other: Holding| match other.role == held.role {
        true => ptr::from_ref(other.entry) < ptr::from_ref(held.entry) || !covers(held, other),
        false => held.role.is_none() || other.way().any(|role| Some(role) == held.role),
    };
    alike
        .into_iter()
        .find(|other| covers(*other, held) && is_preferred(*other))
        .and_then(|other| verdict(REDUNDANT_RULE, Some(other)))
}

impl Verdict<'_> {
    fn report(&self, diagnostics: &mut Diagnostics) {
        let (rule, metadata) = (self.held.rule(), self.held.metadata());
        let other = self.because.map(|other| format!("`{}` at {}", other.rule(), other.origin())).unwrap_or_default();
        let (message, help) = match self.check {
            SHADOWED_ALLOW => (
                format!("`{rule}` has no effect, because of {other}"),
                "any deny beats any allow: narrow the deny, or remove the allow",
            ),
            USELESS_DENY => {
                (format!("`{rule}` blocks nothing, since no allow reaches it"), "check its spelling, or remove it")
            }
            _ => (format!("`{rule}` adds nothing to {other}"), "remove it"),
        };
        self.check.report(metadata, self.held.origin(), message, help, diagnostics);
    }
}
