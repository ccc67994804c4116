//! Rules, and the decision that a user's rules make together.

use std::fmt;

use serde::Serialize;

use super::{Action, Budget, Target};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Effect {
    Allow,
    Deny,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize)]
pub struct Rule {
    pub action: Action,
    pub target: Target,
    pub effect: Effect,
    /// Always `None` on a deny.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub budget: Option<Budget>,
}

impl Rule {
    /// A deny's budget limits nothing, and replacing the deny to change it would open a gap.
    pub fn new(action: Action, target: Target, effect: Effect, budget: Option<Budget>) -> Self {
        let budget = budget.filter(|_| effect == Effect::Allow);
        Self { action, target, effect, budget }
    }

    pub fn is_allow(&self) -> bool {
        self.effect == Effect::Allow
    }

    /// Whether this rule speaks about `action` on the table or cluster that is named exactly `name`.
    ///
    /// The server matches rules against a table's own name, whatever letter case the client used.
    pub fn covers(&self, action: &Action, name: &str) -> bool {
        if self.action != *action {
            false
        } else if action.is_server_wide() {
            // The check has no target: any allow counts, and only a deny on `*` does.
            self.is_allow() || self.target.is_everything()
        } else {
            self.target.matches(name)
        }
    }

    /// Whether one `REVOKE` removes both, as it does when their targets differ at most in letter case.
    pub fn is_revoked_with(&self, other: &Self) -> bool {
        self.action == other.action && self.target.as_str().eq_ignore_ascii_case(other.target.as_str())
    }

    /// What the server tells a user's rules apart by.
    fn key(&self) -> (&Action, &Target) {
        (&self.action, &self.target)
    }

    /// A deny wins, and two allows keep the stricter budget.
    fn merge(&mut self, other: &Self) {
        match (self.effect, other.effect, &self.budget, &other.budget) {
            (Effect::Deny, ..) | (_, Effect::Allow, _, None) => {}
            (_, Effect::Allow, Some(old), Some(new)) => self.budget = Some(old.stricter(new)),
            _ => self.clone_from(other),
        }
    }
}

impl fmt::Display for Effect {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Allow => "allow",
            Self::Deny => "deny",
        })
    }
}

impl fmt::Display for Rule {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {} on {}", self.effect, self.action, self.target)?;
        match &self.budget {
            Some(budget) => write!(f, " with budget {budget}"),
            None => Ok(()),
        }
    }
}

/// One user's rules, sorted, with at most one for each action and target.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Rules(Vec<Rule>);

impl Rules {
    /// Where the action and target are taken, the two are merged.
    pub fn add(&mut self, rule: Rule) {
        match self.position(&rule) {
            Ok(index) => self.0[index].merge(&rule),
            Err(index) => self.0.insert(index, rule),
        }
    }

    /// The rule with the same action and target.
    pub fn counterpart(&self, rule: &Rule) -> Option<&Rule> {
        self.0.get(self.position(rule).ok()?)
    }

    /// Removes the rule with the same action and target.
    pub fn remove(&mut self, rule: &Rule) {
        if let Ok(index) = self.position(rule) {
            self.0.remove(index);
        }
    }

    /// Removes what a `REVOKE` of `rule` does: its counterpart and every case twin.
    pub fn remove_with_twins(&mut self, rule: &Rule) {
        self.0.retain(|other| !other.is_revoked_with(rule));
    }

    /// By action, then by target.
    pub fn iter(&self) -> impl Iterator<Item = &Rule> {
        self.0.iter()
    }

    pub fn count(&self) -> usize {
        self.0.len()
    }

    fn position(&self, rule: &Rule) -> Result<usize, usize> {
        self.0.binary_search_by(|other| other.key().cmp(&rule.key()))
    }

    /// Any matching deny beats any allow, however specific. `None` means no access.
    pub fn deciding(&self, action: &Action, name: &str) -> Option<&Rule> {
        let matching = || self.iter().filter(|rule| rule.covers(action, name));
        matching().find(|rule| !rule.is_allow()).or_else(|| matching().next())
    }

    pub fn allows(&self, action: &Action, name: &str) -> bool {
        self.deciding(action, name).is_some_and(Rule::is_allow)
    }

    pub fn is_admin(&self) -> bool {
        self.allows(&Action::Admin, "")
    }
}

impl Extend<Rule> for Rules {
    fn extend<I: IntoIterator<Item = Rule>>(&mut self, rules: I) {
        if self.0.is_empty() {
            *self = Self::from_iter(rules);
            return;
        }
        for rule in rules {
            self.add(rule);
        }
    }
}

impl FromIterator<Rule> for Rules {
    fn from_iter<I: IntoIterator<Item = Rule>>(rules: I) -> Self {
        let mut all = Vec::from_iter(rules);
        all.sort_by(|first, second| first.key().cmp(&second.key()));
        all.dedup_by(|later, kept| {
            let is_repeat = later.key() == kept.key();
            if is_repeat {
                kept.merge(later);
            }
            is_repeat
        });
        all.shrink_to_fit();
        Self(all)
    }
}

#[cfg(test)]
impl Rules {
    /// Rules from text such as `read logs_*, !read logs_private, write a 5`: `!` denies, a number is a budget.
    pub fn of(text: &str) -> Self {
        let rule = |text: &str| {
            let words: Vec<_> = text.split_whitespace().collect();
            let effect = if words[0].starts_with('!') { Effect::Deny } else { Effect::Allow };
            let limit = words.get(2).map(|limit| limit.parse::<u32>().unwrap());
            let budget = limit.and_then(|limit| Budget::from_json(&serde_json::json!({"queries_per_day": limit})));
            Rule::new(Action::named(words[0].trim_start_matches('!')), Target::new(words[1]).unwrap(), effect, budget)
        };
        text.split(',').filter(|part| !part.trim().is_empty()).map(rule).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::{Action, Rules};

    #[test]
    fn any_matching_deny_beats_any_allow() {
        let rules = Rules::of("read logs_eu, !read logs_*, read *");
        assert!(!rules.allows(&Action::Read, "logs_eu"));
        assert!(rules.allows(&Action::Read, "products"));
        assert!(!rules.allows(&Action::Write, "products"));
    }

    #[test]
    fn a_rule_matches_only_its_own_letter_case() {
        let rules = Rules::of("read *, !read Private, !read hidden, replication Posts");
        assert!(!rules.allows(&Action::Read, "Private"));
        assert!(rules.allows(&Action::Read, "private"));
        assert!(rules.allows(&Action::Read, "Hidden"));
        assert!(rules.allows(&Action::Replication, "Posts"));
        assert!(!rules.allows(&Action::Replication, "posts"));
    }

    #[test]
    fn admin_on_any_target_is_admin_and_implies_nothing() {
        assert!(Rules::of("admin products").is_admin());
        assert!(Rules::of("admin *, !admin products").is_admin());
        assert!(!Rules::of("admin products, !admin *").is_admin());
        assert!(!Rules::of("admin *").allows(&Action::Read, "a"));
    }

    #[test]
    fn merging_does_not_depend_on_order() {
        for (merged, expected) in [
            ("read a 5, !read a", "!read a"),
            ("!read a, read a 5", "!read a"),
            ("read a, read a 5", "read a 5"),
            ("read a 5, read a", "read a 5"),
            ("read a 9, read a 5, read a 7", "read a 5"),
        ] {
            assert_eq!(Rules::of(merged), Rules::of(expected), "{merged}");
        }
    }
}
