//! Actions on targets, as a bound on what rules may give.

use super::{Action, Comparer, Rule, Target, TooComplex};

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Scope(pub Vec<(Action, Target)>);

impl Scope {
    /// Whether the rule may give some of it. A deny gives nothing, and patterns that are too complex to compare may.
    pub fn is_reached_by(&self, rule: &Rule, comparer: &Comparer) -> bool {
        let overlaps = |near: Vec<&Target>| near.iter().any(|target| comparer.overlap(target, &rule.target));
        rule.is_allow() && !self.0.is_empty() && self.targets_near(rule, comparer).map_or(true, overlaps)
    }

    /// Whether all that the rule gives lies inside one of its targets. Patterns that are too complex to compare do not.
    pub fn contains(&self, rule: &Rule, comparer: &Comparer) -> bool {
        let has_outer = |near: Vec<&Target>| near.iter().any(|target| comparer.is_inside(&rule.target, &[target]));
        !rule.is_allow() || self.targets_near(rule, comparer).is_ok_and(has_outer)
    }

    fn targets_near(&self, rule: &Rule, comparer: &Comparer) -> Result<Vec<&Target>, TooComplex> {
        let of_action = self.0.iter().filter(|(action, _)| *action == rule.action);
        comparer.near(&rule.target, of_action.map(|(_, target)| target))
    }
}
