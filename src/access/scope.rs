//! Actions on targets, as a bound on what rules may give.

use super::{Action, Rule, Target, is_inside, overlap};

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Scope(pub Vec<(Action, Target)>);

impl Scope {
    /// Whether the rule may give some of it. A deny gives nothing.
    pub fn is_reached_by(&self, rule: &Rule) -> bool {
        rule.is_allow() && self.targets_for(rule).any(|target| overlap(target, &rule.target))
    }

    /// Whether all that the rule gives lies inside one of its targets. Patterns that are too complex to compare do not.
    pub fn contains(&self, rule: &Rule) -> bool {
        !rule.is_allow() || self.targets_for(rule).any(|target| is_inside(&rule.target, &[target]))
    }

    fn targets_for(&self, rule: &Rule) -> impl Iterator<Item = &Target> {
        self.0.iter().filter(|(action, _)| *action == rule.action).map(|(_, target)| target)
    }
}
