//! What one user gains and loses.

use std::collections::{BTreeSet, HashSet};

use jiff::Timestamp;

use super::cause::{line_behind, with_source};
use super::change::{Access, BudgetChange, CausedChanges, ChangeKind, ChangedLine, Revision};
use super::merge::{merge_actions, merge_periods};
use crate::access::{Action, Comparer, Target, TooComplex};
use crate::manifest::User;
use crate::manifest::kinds::UserState;
use crate::review::Period;
use crate::review::active_entries::ActiveEntries;
use crate::review::user_entry::UserEntry;

/// Compares one action in one stretch of time.
struct ActionComparison<'a> {
    action: &'a Action,
    period: Period,
    moment: Timestamp,
    comparer: &'a Comparer,
    /// The entries of both sides together, which the search for a changed line goes through.
    entry_count: usize,
}

/// A user on one side of the comparison.
struct Side<'a> {
    revision: Revision,
    user: Option<&'a User>,
    active: ActiveEntries<'a>,
}

pub(super) fn compare(old: Option<&User>, new: Option<&User>, now: Timestamp) -> CausedChanges {
    if old.zip(new).is_some_and(|(old, new)| has_same_entries(old, new)) {
        return CausedChanges::new();
    }
    let found = compare_exactly(old, new, now).unwrap_or_else(|TooComplex| possible_changes(old, new, now));
    merge_actions(merge_periods(found))
}

fn compare_exactly(old: Option<&User>, new: Option<&User>, now: Timestamp) -> Result<CausedChanges, TooComplex> {
    let users = || old.into_iter().chain(new);
    let entry_count = users().map(User::entry_count).sum();
    let comparer = Comparer::for_rules(entry_count);
    let actions: BTreeSet<&Action> = users().flat_map(UserEntry::all).map(|item| &item.rule().action).collect();
    let mut found = CausedChanges::new();
    for period in Period::all_for(users(), now) {
        let moment = period.start.unwrap_or(now);
        for &action in &actions {
            comparer.spend(entry_count)?;
            let comparison = ActionComparison { action, period, moment, comparer: &comparer, entry_count };
            let base = Side { revision: Revision::Base, user: old, active: ActiveEntries::of(old, action, moment) };
            let head = Side { revision: Revision::Head, user: new, active: ActiveEntries::of(new, action, moment) };
            let start = found.len();
            for (without, with) in [(&base, &head), (&head, &base)] {
                comparison.by_allows(without, with, &mut found)?;
                comparison.by_denies(without, with, &mut found)?;
            }
            let budgets = comparison.budgets(&base, &head, &found[start..])?;
            found.extend(budgets);
        }
    }
    comparer.spend(0).map(|()| found)
}

/// Past the limit on comparing patterns, each entry that only one side has counts as a change, without an example.
fn possible_changes(old: Option<&User>, new: Option<&User>, now: Timestamp) -> CausedChanges {
    let mut found = CausedChanges::new();
    for (revision, user, other) in [(Revision::Head, new, old), (Revision::Base, old, new)] {
        let Some(user) = user.filter(|user| user.state_at(now) == UserState::Present) else { continue };
        let lasts_as_long =
            |other: &&User| other.state_at(now) == UserState::Present && other.expires_at == user.expires_at;
        let shared: HashSet<_> =
            other.filter(lasts_as_long).into_iter().flat_map(UserEntry::all).map(identity).collect();
        for item in UserEntry::all(user).filter(|item| now < item.entry.end() && !shared.contains(&identity(*item))) {
            let access = Access {
                target: item.target().clone(),
                actions: vec![item.rule().action.clone()],
                within: None,
                except: Vec::new(),
                example: None,
                by_deny: !item.rule().is_allow(),
                period: Period {
                    start: item.entry.not_before().filter(|start| now < *start),
                    end: item.entry.expires_at(),
                },
            };
            let is_gain = item.rule().is_allow() == (revision == Revision::Head);
            let kind = if is_gain { ChangeKind::Gain(access) } else { ChangeKind::Loss(access) };
            found.push((kind, with_source(ChangedLine::new(revision, item.origin()), item)));
        }
    }
    found
}

fn identity(item: UserEntry<'_>) -> impl Eq + std::hash::Hash {
    (item.rule(), item.entry.not_before(), item.entry.expires_at())
}

fn has_same_entries(old: &User, new: &User) -> bool {
    old.manifest.spec.state == new.manifest.spec.state
        && old.expires_at == new.expires_at
        && UserEntry::all(old).map(identity).eq(UserEntry::all(new).map(identity))
}

impl ActionComparison<'_> {
    /// What `with` has through an allow that `without` lacks. Names that `without` denies are left to [`Self::by_denies`].
    fn by_allows(&self, without: &Side, with: &Side, found: &mut CausedChanges) -> Result<(), TooComplex> {
        for (target, allows) in
            with.active.allows.by_target().filter(|(target, _)| !without.active.allows.contains(target))
        {
            let denied = with.active.denies.near(target);
            let had = without.active.allows.near(target);
            let outside = [&*denied, &*had, &*without.active.denies.near(target)].concat();
            self.comparer.spend(outside.len() / 8)?;
            let access = |example, except: &[&Target]| self.access(&[target], except, example, false);
            let kind = match (self.comparer.example(&[target], &outside).transpose(), with.revision) {
                (Some(example), Revision::Head) => ChangeKind::Gain(access(example.ok(), &denied)),
                (Some(example), Revision::Base) => ChangeKind::Loss(access(example.ok(), &had)),
                (None, Revision::Head) if self.comparer.is_inside(target, &denied) => {
                    ChangeKind::NoEffect(access(self.comparer.example(&[target], &[]).unwrap_or_default(), &denied))
                }
                (None, _) => continue,
            };
            for allow in allows {
                found.push((kind.clone(), self.line_behind(*allow, with.revision, without.user)?));
            }
        }
        Ok(())
    }

    /// What `with` has, and a deny that only `without` has would block.
    fn by_denies(&self, without: &Side, with: &Side, found: &mut CausedChanges) -> Result<(), TooComplex> {
        for (blocked, denies) in
            without.active.denies.by_target().filter(|(target, _)| !with.active.denies.contains(target))
        {
            let denied = with.active.denies.near(blocked);
            let allowed = with.active.allows.near(blocked);
            let regions = if self.comparer.is_inside(blocked, &allowed) {
                vec![vec![blocked]]
            } else {
                self.comparer.spend(allowed.len())?;
                let region =
                    |allow| if self.comparer.is_inside(allow, &[blocked]) { vec![allow] } else { vec![blocked, allow] };
                allowed.iter().copied().filter(|allow| allow.may_overlap(blocked)).map(region).collect()
            };
            for region in regions {
                let Some(example) = self.comparer.example(&region, &denied).transpose() else { continue };
                let kind = match with.revision {
                    Revision::Head => ChangeKind::Gain(self.access(&region, &denied, example.ok(), true)),
                    Revision::Base => ChangeKind::Loss(self.access(&region, &[], example.ok(), true)),
                };
                for deny in denies {
                    found.push((kind.clone(), self.line_behind(*deny, without.revision, with.user)?));
                }
            }
        }
        Ok(())
    }

    fn access(&self, region: &[&Target], except: &[&Target], example: Option<String>, by_deny: bool) -> Access {
        let near = except.iter().filter(|other| region.iter().all(|target| self.comparer.overlap(target, other)));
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

    /// A budget that comes or goes with its access, which is in `reported`, is no change of its own.
    fn budgets(
        &self,
        base: &Side,
        head: &Side,
        reported: &[(ChangeKind, ChangedLine)],
    ) -> Result<CausedChanges, TooComplex> {
        let mut found = CausedChanges::new();
        let has_budget = |item: &UserEntry| {
            item.rule().budget.is_some() && item.rule().action == *self.action && item.entry.is_active(self.moment)
        };
        let Some((old, new)) = base.user.zip(head.user) else { return Ok(found) };
        if !UserEntry::all(old).chain(UserEntry::all(new)).any(|item| has_budget(&item)) {
            return Ok(found);
        }
        let rules = [old, new].map(|user| user.rules_at(self.moment));
        let reported: BTreeSet<&Target> = (reported.iter())
            .filter_map(|(kind, _)| match kind {
                ChangeKind::Gain(access) | ChangeKind::Loss(access) => Some(&access.target),
                _ => None,
            })
            .collect();
        for (revision, user, other) in [(Revision::Head, new, old), (Revision::Base, old, new)] {
            let shared: HashSet<_> = UserEntry::all(other).filter(has_budget).map(UserEntry::rule).collect();
            for item in UserEntry::all(user).filter(|item| has_budget(item) && !reported.contains(item.target())) {
                let [from, to] = rules.each_ref().map(|rules| rules.counterpart(item.rule())?.budget.clone());
                if from != to && !shared.contains(item.rule()) {
                    let actions = vec![self.action.clone()];
                    let change = BudgetChange { target: item.target().clone(), actions, from, to, period: self.period };
                    found.push((ChangeKind::Budget(change), self.line_behind(item, revision, Some(other))?));
                }
            }
        }
        Ok(found)
    }

    fn line_behind(
        &self,
        item: UserEntry,
        revision: Revision,
        other: Option<&User>,
    ) -> Result<ChangedLine, TooComplex> {
        // Each change also costs memory and output, so a small user cannot make millions of them either.
        self.comparer.spend(50 + self.entry_count / 16)?;
        Ok(line_behind(item, revision, other, self.moment))
    }
}
