//! The table, cluster or pattern that a rule is about.

use std::fmt;
use std::sync::Arc;

use serde::Serialize;

use super::{Action, Pattern, printable};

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

    pub fn pattern(&self) -> Pattern {
        Pattern::new(&self.0)
    }

    pub fn is_pattern(&self) -> bool {
        self.0.bytes().any(|byte| matches!(byte, b'*' | b'?' | b'%'))
    }

    /// The text that every matching name begins with.
    pub fn prefix(&self) -> &str {
        let end = self.0.bytes().position(|byte| matches!(byte, b'*' | b'?' | b'%' | b'\\'));
        &self.0[..end.unwrap_or(self.0.len())]
    }

    /// As [`Pattern::matches`], without building a pattern for the usual forms.
    pub fn matches(&self, name: &str) -> bool {
        let prefix = self.prefix();
        name.starts_with(prefix)
            && match &self.0[prefix.len()..] {
                "" => name.len() == prefix.len(),
                "*" => true,
                _ => self.pattern().matches(name),
            }
    }

    /// What `REVOKE` compares: it ignores the case of ASCII letters.
    pub fn folded(&self) -> String {
        self.0.to_ascii_lowercase()
    }

    /// Whether no table can match: names are lower-cased before the check, and targets are not.
    pub fn is_dead_for(&self, action: &Action) -> bool {
        action.is_on_tables() && self.0.bytes().any(|byte| byte.is_ascii_uppercase() || byte == b'/')
    }
}

impl fmt::Display for Target {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&printable(&self.0))
    }
}
