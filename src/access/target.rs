//! The table, cluster or pattern that a rule is about.

use std::fmt;
use std::sync::Arc;

use serde::Serialize;

use super::star_pattern::StarPattern;
use super::{Pattern, printable};

/// A target as the server stores it.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize)]
pub struct Target(Arc<str>);

impl Target {
    /// Trims what the server trims. Nothing left is no target.
    pub fn new(text: &str) -> Option<Self> {
        let text = text.trim_matches([' ', '\t', '\n', '\r', '\x0b', '\x0c']);
        (!text.is_empty()).then(|| Self(text.into()))
    }

    pub fn everything() -> Self {
        Self("*".into())
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }

    pub fn is_everything(&self) -> bool {
        &*self.0 == "*"
    }

    /// Whether it is only wildcards, with a `*` among them. `?*` is as wide as `*`.
    pub fn is_unbounded(&self) -> bool {
        self.0.contains('*') && self.0.trim_matches(['*', '?', '%']).is_empty()
    }

    pub fn pattern(&self) -> Pattern {
        Pattern::new(&self.0)
    }

    pub fn is_pattern(&self) -> bool {
        self.0.bytes().any(|byte| matches!(byte, b'*' | b'?' | b'%'))
    }

    /// The text that every matching name begins with.
    pub fn prefix(&self) -> &str {
        &self.0[..self.0.bytes().position(is_special).unwrap_or(self.0.len())]
    }

    /// As [`Pattern::matches`], without building a pattern for the usual forms. Letter case matters.
    pub fn matches(&self, name: &str) -> bool {
        let prefix = self.prefix();
        name.starts_with(prefix)
            && match &self.0[prefix.len()..] {
                "" => name.len() == prefix.len(),
                "*" => true,
                _ => StarPattern::of(self.as_str())
                    .map_or_else(|| self.pattern().matches(name), |stars| stars.matches(name)),
            }
    }

    /// What [`Self::matches`] costs at most, in a comparer's steps.
    pub(super) fn matching_cost(&self, name: &str) -> usize {
        match StarPattern::of(self.as_str()) {
            Some(_) if !self.is_pattern() => 1,
            Some(_) => 1 + name.len() / 4,
            None => 10 + name.len() + name.len() * self.0.len() / 8,
        }
    }

    /// False where the two differ before their first wildcard or after their last, so that no name matches both.
    ///
    /// For two patterns whose only wildcard is `*`, true means that some name does.
    pub fn may_overlap(&self, other: &Self) -> bool {
        let is_plain = |(ours, theirs): &(u8, u8)| !is_special(*ours) && !is_special(*theirs);
        let is_same = |(ours, theirs): (u8, u8)| ours == theirs;
        self.0.bytes().zip(other.0.bytes()).take_while(is_plain).all(is_same)
            && self.0.bytes().rev().zip(other.0.bytes().rev()).take_while(is_plain).all(is_same)
    }

    /// What `REVOKE` compares: it ignores the case of ASCII letters.
    pub fn folded(&self) -> String {
        self.0.to_ascii_lowercase()
    }

    /// The same target in lower case, if it has capitals.
    pub fn lower_case_twin(&self) -> Option<Self> {
        self.0.bytes().any(|byte| byte.is_ascii_uppercase()).then(|| Self(self.folded().into()))
    }
}

fn is_special(byte: u8) -> bool {
    matches!(byte, b'*' | b'?' | b'%' | b'\\')
}

impl fmt::Display for Target {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&printable(&self.0))
    }
}
