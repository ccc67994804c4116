//! `--only` and `--losses-only`: a single run for some of the users, or for only what takes access away.

use crate::access::Username;

/// The default is everything.
#[derive(Clone, Debug, Default)]
pub struct Subset {
    /// By their names on the server. An empty list stands for all users.
    pub users: Vec<String>,
    pub losses_only: bool,
}

impl Subset {
    pub fn is_whole(&self) -> bool {
        self.users.is_empty() && !self.losses_only
    }

    pub fn has(&self, user: &Username) -> bool {
        self.users.is_empty() || self.users.iter().any(|name| name == user.as_str())
    }
}
