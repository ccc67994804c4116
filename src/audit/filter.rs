//! Which entries of the auth log are wanted.

use jiff::Timestamp;

use crate::manticore::auth_log::{Entry, Kind};

/// An empty list matches everything.
pub struct Filter {
    /// Whom an entry is about, or who made the change.
    pub users: Vec<String>,
    pub kinds: Vec<Kind>,
    pub since: Option<Timestamp>,
    pub until: Option<Timestamp>,
}

impl Filter {
    pub fn matches(&self, entry: &Entry) -> bool {
        let names = |user: &String| [entry.user, entry.actor].contains(&Some(user));
        (self.users.is_empty() || self.users.iter().any(names))
            && (self.kinds.is_empty() || self.kinds.contains(&entry.kind))
            && self.since.is_none_or(|since| entry.time.is_some_and(|time| since <= time))
            && self.until.is_none_or(|until| entry.time.is_some_and(|time| time < until))
    }
}
