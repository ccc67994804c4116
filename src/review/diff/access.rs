//! What one user gains and loses.

use std::collections::{BTreeSet, HashMap};

use jiff::Timestamp;

use super::blame::blame;
use super::change::{Access, BudgetChange, Cause, ChangeKind, Revision};
use crate::access::{Action, Target, example_table, is_inside, overlap};
use crate::manifest::User;
use crate::review::standing::{Holding, Period, Standing, targets_of};

pub(super) type Found = Vec<(ChangeKind, Cause)>;

/// One action in one stretch of time.
struct Scope<'a> {
    action: &'a Action,
    period: Period,
    moment: Timestamp,
}

/// A user on one side of the comparison.
struct Side<'a> {
    revision: Revision,
    user: Option<&'a User>,
    standing: Standing<'a>,
}

pub(super) fn compare(old: Option<&User>, new: Option<&User>, now: Timestamp) -> Found {
    if old.zip(new).is_some_and(|(old, new)| has_same_entries(old, new)) {
        return Found::new();
    }
    let mut found = Found::new();
    for period in Period::between_edges(old.into_iter().chain(new), now) {
        let moment = period.start.unwrap_or(now);
        for action in Action::known() {
            let action = &action;
            let scope = Scope { action, period, moment };
            let [base, head] = [(Revision::Base, old), (Revision::Head, new)].map(|(revision, user)| Side {
                revision,
                user,
                standing: Standing::of(user, action, moment),
            });
            let start = found.len();
            for (without, with) in [(&base, &head), (&head, &base)] {
                scope.by_allows(without, with, &mut found);
                scope.by_denies(without, with, &mut found);
            }
            let budgets = scope.budgets(&base, &head, &found[start..]);
            found.extend(budgets);
        }
    }
    join_actions(join_periods(found))
}

fn has_same_entries(old: &User, new: &User) -> bool {
    let entries = |user| Holding::all(user).map(|held| (held.rule(), held.entry.not_before, held.entry.expires_at));
    (old.manifest.spec.state, old.expires_at) == (new.manifest.spec.state, new.expires_at)
        && entries(old).eq(entries(new))
}

impl Scope<'_> {
    /// What `with` has through an allow that `without` lacks. Names that `without` denies are left to [`Self::by_denies`].
    fn by_allows(&self, without: &Side, with: &Side, found: &mut Found) {
        let (denied, had) = (targets_of(&with.standing.denies), targets_of(&without.standing.allows));
        let outside = [&denied[..], &had, &targets_of(&without.standing.denies)].concat();
        for allow in with.standing.allows.iter().filter(|allow| had.binary_search(&allow.target()).is_err()) {
            let target = allow.target();
            let access = |example, except| self.access(&[target], except, example, false);
            let what = match (example_table(&[target], &outside).transpose(), with.revision) {
                (Some(example), Revision::Head) => ChangeKind::Gain(access(example.ok(), &denied)),
                (Some(example), Revision::Base) => ChangeKind::Loss(access(example.ok(), &had)),
                (None, Revision::Head) if is_inside(target, &denied) => {
                    ChangeKind::NoEffect(access(example_table(&[target], &[]).unwrap_or_default(), &denied))
                }
                (None, _) => continue,
            };
            found.push((what, blame(*allow, with.revision, without.user, self.moment)));
        }
    }

    /// What `with` has, and a deny that only `without` has would block.
    fn by_denies(&self, without: &Side, with: &Side, found: &mut Found) {
        let (denied, allowed) = (targets_of(&with.standing.denies), targets_of(&with.standing.allows));
        for deny in without.standing.denies.iter().filter(|deny| denied.binary_search(&deny.target()).is_err()) {
            let blocked = deny.target();
            let regions = match is_inside(blocked, &allowed) {
                true => vec![vec![blocked]],
                false => (allowed.iter().copied())
                    .map(|allow| if is_inside(allow, &[blocked]) { vec![allow] } else { vec![blocked, allow] })
                    .collect(),
            };
            for region in regions {
                let Some(example) = example_table(&region, &denied).transpose() else { continue };
                let what = match with.revision {
                    Revision::Head => ChangeKind::Gain(self.access(&region, &denied, example.ok(), true)),
                    Revision::Base => ChangeKind::Loss(self.access(&region, &[], example.ok(), true)),
                };
                found.push((what, blame(*deny, without.revision, with.user, self.moment)));
            }
        }
    }

    fn access(&self, region: &[&Target], except: &[&Target], example: Option<String>, by_deny: bool) -> Access {
        let near = except.iter().filter(|other| region.iter().all(|target| overlap(target, other)));
        Access {
            target: region.first().map_or_else(Target::everything, |target| (*target).clone()),
            actions: vec![self.action.clone()],
            within: region.get(1).map(|target| (*target).clone()),
            except: near.map(|target| (*target).clone()).collect(),
            example,
            by_deny,
            period: self.period,
        }
    }

    /// A budget that comes or goes with its access, which `told` has, is no change of its own.
    fn budgets(&self, base: &Side, head: &Side, told: &[(ChangeKind, Cause)]) -> Found {
        let limited = [head, base].into_iter().flat_map(|side| {
            let is_limited = |held: &Holding| {
                held.rule().budget.is_some() && held.rule().action == *self.action && held.entry.is_active(self.moment)
            };
            side.user.into_iter().flat_map(Holding::all).filter(is_limited).map(|held| (held, side.revision))
        });
        let limited: Vec<_> = limited.collect();
        let (Some(old), Some(new), false) = (base.user, head.user, limited.is_empty()) else { return Found::new() };
        let rules = [old, new].map(|user| user.rules_at(self.moment));
        let told: BTreeSet<_> = (told.iter())
            .filter_map(|(what, _)| match what {
                ChangeKind::Gain(access) | ChangeKind::Loss(access) => Some(&access.target),
                _ => None,
            })
            .collect();
        let mut found = Found::new();
        for (held, revision) in limited.into_iter().filter(|(held, _)| !told.contains(held.target())) {
            let [from, to] = rules.each_ref().map(|rules| rules.counterpart(held.rule())?.budget.clone());
            let other = if revision == Revision::Head { old } else { new };
            let is_shared = |other: Holding| other.rule() == held.rule() && other.entry.is_active(self.moment);
            if from != to && !Holding::all(other).any(is_shared) {
                let (target, actions) = (held.target().clone(), vec![self.action.clone()]);
                let change = BudgetChange { target, actions, from, to, period: self.period };
                found.push((ChangeKind::Budget(change), blame(held, revision, Some(other), self.moment)));
            }
        }
        found
    }
}

fn join_periods(found: Found) -> Found {
    join(
        found,
        |_, period| *period = Period::default(),
        |(_, earlier), (_, later)| {
            let follows = earlier.end == later.start && later.start.is_some();
            if follows {
                earlier.end = later.end;
            }
            follows
        },
    )
}

fn join_actions(found: Found) -> Found {
    join(
        found,
        |actions, _| actions.retain(|action| action.is_server_wide()),
        |(all, _), (more, _)| {
            all.append(more);
            all.sort_unstable();
            all.dedup();
            true
        },
    )
}

type Parts<'a> = (&'a mut Vec<Action>, &'a mut Period);

/// Offers each item to the last one that has the same cause and, after `blank`, is the same.
fn join(found: Found, blank: fn(&mut Vec<Action>, &mut Period), absorb: fn(Parts, Parts) -> bool) -> Found {
    let (mut joined, mut last) = (Found::new(), HashMap::new());
    for (what, cause) in &found {
        let (mut key, mut what) = (what.clone(), what.clone());
        key.actions_and_period().into_iter().for_each(|(actions, period)| blank(actions, period));
        let index = last.entry((key, cause.key())).or_insert(joined.len());
        let earlier = joined.get_mut(*index).and_then(|(earlier, _)| earlier.actions_and_period());
        if !earlier.zip(what.actions_and_period()).is_some_and(|(earlier, later)| absorb(earlier, later)) {
            *index = joined.len();
            joined.push((what, cause.clone()));
        }
    }
    joined
}
