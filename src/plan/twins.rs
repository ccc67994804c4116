//! Rules whose targets differ only in letter case. One `REVOKE` removes them all, even if some are to stay.
//!
//! The ones that stay are granted again afterwards. In between, a temporary rule with another spelling takes their place:
//! `logs_**` for `logs_*`. A whole name has no second spelling. For a deny we then use a wider one, `payments%`, so that
//! nobody gains anything. For an allow there is nothing to use, and the plan says that the access lapses.

use std::collections::HashSet;

use super::rule_group::{Group, Phase, PhasedStep};
use super::{Cause, Step};
use crate::access::{Comparer, Rule, Rules, Target, TargetKind};

/// The steps for the `mixed` groups of one action. Its `plain` groups are planned elsewhere, and change before or after.
pub(super) fn plan_mixed_groups(mixed: &[&Group], plain: &[&Group], comparer: &Comparer) -> Vec<PhasedStep> {
    let all = || mixed.iter().chain(plain).copied();
    let mut planner = TwinPlanner {
        comparer,
        all_allows: targets(all(), true),
        all_denies: targets(all(), false),
        lasting_allows: targets(plain.iter().copied(), true),
        lasting_denies: targets(plain.iter().copied(), false),
        used_spellings: all().flat_map(Group::rules).map(|rule| rule.target.folded()).collect(),
        temporary: Rules::default(),
        steps: Vec::new(),
    };
    for group in mixed {
        planner.add_temporary_rules(group);
    }
    let regranted: Vec<&Rule> =
        mixed.iter().flat_map(|group| &group.wanted).copied().filter(|rule| rule.is_allow()).collect();
    for group in mixed {
        planner.revoke_and_regrant(group, &regranted);
    }
    planner.remove_temporary_rules()
}

struct TwinPlanner<'a> {
    comparer: &'a Comparer,
    /// Of the old and the new rules.
    all_allows: Vec<&'a Target>,
    all_denies: Vec<&'a Target>,
    /// Those that are in place for as long as the mixed groups change.
    lasting_allows: Vec<&'a Target>,
    lasting_denies: Vec<&'a Target>,
    /// In lower case. A temporary rule must not be a twin of any of them.
    used_spellings: HashSet<String>,
    temporary: Rules,
    steps: Vec<PhasedStep>,
}

impl TwinPlanner<'_> {
    fn add_temporary_rules(&mut self, group: &Group) {
        // The server takes no patterns for other actions.
        let takes_patterns =
            |rule: &&Rule| matches!(rule.action.target_kind(), TargetKind::Table | TargetKind::Cluster);
        for deny in group.rules().filter(|rule| !rule.is_allow()).filter(takes_patterns) {
            let matters = self.all_allows.iter().any(|allow| self.comparer.overlap(allow, &deny.target));
            if matters && !self.comparer.is_inside(&deny.target, &self.lasting_denies) {
                let exact = same_names(&deny.target).map(|target| (target, Cause::Temporary));
                let wider = more_names(&deny.target).map(|target| (target, Cause::TemporaryAndWider));
                self.add_first_free(deny, exact.into_iter().chain(wider), Phase::AddDenies);
            }
        }
        let stays =
            |wanted: &Rule| group.current.iter().any(|current| current.is_allow() && current.target == wanted.target);
        for allow in group.wanted.iter().filter(|rule| rule.is_allow() && stays(rule)) {
            if !self.comparer.is_inside(&allow.target, &self.lasting_allows) {
                let exact = same_names(&allow.target).map(|target| (target, Cause::Temporary));
                self.add_first_free(allow, exact.into_iter(), Phase::AddAllows);
            }
        }
    }

    fn add_first_free(&mut self, original: &Rule, candidates: impl Iterator<Item = (Target, Cause)>, phase: Phase) {
        for (target, cause) in candidates.filter(|(target, _)| !self.used_spellings.contains(&target.folded())) {
            let rule = Rule { target, ..original.clone() };
            match self.temporary.counterpart(&rule) {
                Some(existing) if existing.effect == rule.effect => return,
                Some(_) => {}
                None => {
                    self.temporary.add(rule.clone());
                    return self.steps.push((phase, Step::Grant(rule), Some(cause)));
                }
            }
        }
    }

    /// `regranted` are the allows of all mixed groups, each of which may be missing for a moment.
    fn revoke_and_regrant(&mut self, group: &Group, regranted: &[&Rule]) {
        let cause = if self.may_lapse(group, regranted) { Cause::CaseTwinLapse } else { Cause::CaseTwin };
        // Naming a deny where there is one lets a partial plan see that this step could widen access.
        let revoked = group.current.iter().min_by_key(|rule| (rule.is_allow(), group.wanted.contains(rule)));
        self.steps.extend(revoked.map(|rule| (Phase::MixedGroups, Step::Revoke((*rule).clone()), Some(cause))));
        let mut wanted = group.wanted.clone();
        wanted.sort_by_key(|rule| rule.is_allow());
        for rule in wanted {
            let is_current = group.current.iter().any(|current| current.target == rule.target);
            self.steps.push((Phase::MixedGroups, Step::Grant(rule.clone()), is_current.then_some(Cause::Regrant)));
        }
    }

    /// Whether revoking the group may take away a name that both the old and the new rules allow.
    fn may_lapse(&self, group: &Group, regranted: &[&Rule]) -> bool {
        let mut revoked = group.current.iter().filter(|rule| rule.is_allow()).peekable();
        if revoked.peek().is_none() || regranted.is_empty() {
            return false;
        }
        if self.comparer.spend(self.lasting_allows.len() + self.all_denies.len() + regranted.len()).is_err() {
            return true;
        }
        let temporary = self.temporary.iter().filter(|rule| rule.is_allow()).map(|rule| &rule.target);
        let unaffected: Vec<&Target> =
            self.lasting_allows.iter().chain(&self.all_denies).copied().chain(temporary).collect();
        revoked.any(|old| {
            regranted.iter().any(|new| self.comparer.example(&[&old.target, &new.target], &unaffected) != Ok(None))
        })
    }

    fn remove_temporary_rules(mut self) -> Vec<PhasedStep> {
        let mut rules: Vec<&Rule> = self.temporary.iter().collect();
        rules.sort_by_cached_key(|rule| (rule.target.folded(), rule.is_allow()));
        rules.dedup_by(|later, first| later.is_revoked_with(first));
        let revoke = |rule: &Rule| (Phase::RemoveDenies, Step::Revoke(rule.clone()), Some(Cause::Temporary));
        self.steps.extend(rules.into_iter().map(revoke));
        self.steps
    }
}

fn targets<'a>(groups: impl Iterator<Item = &'a Group<'a>>, is_allow: bool) -> Vec<&'a Target> {
    groups.flat_map(Group::rules).filter(|rule| rule.is_allow() == is_allow).map(|rule| &rule.target).collect()
}

/// Another spelling of exactly the same names, if there is one.
fn same_names(target: &Target) -> Option<Target> {
    let text = target.as_str();
    let doubled = Target::new(&text.replacen('*', "**", 1))?;
    (text.contains('*') && !text.contains('\\') && is_reliable(&doubled)).then_some(doubled)
}

/// Ever more spellings that match the same names and others, the narrowest first.
fn more_names(target: &Target) -> impl Iterator<Item = Target> {
    let one_longer = Target::new(&format!("{}%", target.as_str()));
    let one_longer = one_longer.filter(|longer| !longer.as_str().contains('\\') && is_reliable(longer));
    let prefix: String = target.prefix().chars().take_while(char::is_ascii).collect();
    one_longer.into_iter().chain((1..).filter_map(move |stars| Target::new(&format!("{prefix}{}", "*".repeat(stars)))))
}

fn is_reliable(target: &Target) -> bool {
    target.pattern().unreliable_form().is_none()
}
