//! The name of an account.

use std::fmt;
use std::sync::Arc;

use serde::Serialize;

use super::printable;

const ALTERNATE_SUFFIX: &str = "_alt";
const BUILT_IN: &str = "system.buddy";

/// Any text that the server accepts as a name: not empty, and without NUL.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize)]
pub struct Username(Arc<str>);

impl Username {
    pub fn new(name: &str) -> Option<Self> {
        (!name.is_empty() && !name.contains('\0')).then(|| Self(name.into()))
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }

    /// What `DROP USER` and `REVOKE` compare: they ignore the case of ASCII letters.
    pub fn folded(&self) -> String {
        self.0.to_ascii_lowercase()
    }

    /// The second of the two accounts that a rotation with an overlap alternates between.
    pub fn alternate(&self) -> Self {
        Self(format!("{}{ALTERNATE_SUFFIX}", self.0).into())
    }

    /// The name whose [`Self::alternate`] this would be.
    pub fn without_alternate_suffix(&self) -> Option<Self> {
        Self::new(self.0.strip_suffix(ALTERNATE_SUFFIX)?)
    }

    /// The server's own account, which is not ours to see.
    pub fn is_built_in(&self) -> bool {
        &*self.0 == BUILT_IN
    }

    /// The built-in account or a case twin of it, whose `DROP USER` would take both.
    pub fn is_reserved(&self) -> bool {
        self.0.eq_ignore_ascii_case(BUILT_IN)
    }
}

impl fmt::Display for Username {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&printable(&self.0))
    }
}
