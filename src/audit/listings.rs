//! Tells the denials that `SHOW TABLES` causes from those of refused statements.
//!
//! The server logs a denial of `read` for each table that it hides from a listing, in the words of a refused query. It
//! writes them in alphabetical order and all at once, so two such denials on one connection are taken for a listing. A
//! listing that hides one table looks exactly like a refused query.

use std::collections::VecDeque;

use jiff::{SignedDuration, Timestamp};

use super::counter::Counter;
use crate::manticore::auth_log::Entry;

/// The entries of a listing are microseconds apart, unless the server's thread loses its core between two.
const MAX_GAP: SignedDuration = SignedDuration::from_millis(10);
/// More connections than this do not write to the log at the same time.
const MAX_OPEN: usize = 32;

#[derive(Default)]
pub(super) struct DenialSorter {
    /// The latest denial of each connection that may be in the middle of a listing, the oldest first.
    open: VecDeque<Latest>,
    sorted: SortedDenials,
}

#[derive(Default)]
pub(super) struct SortedDenials {
    /// By user and table.
    pub hidden_tables: Counter<2>,
    /// By user, action and target.
    pub others: Counter<3>,
}

struct Latest {
    user: String,
    address: String,
    table: String,
    time: Timestamp,
    /// If so, it has been counted. If not, that waits for the connection's next denial.
    is_in_listing: bool,
}

impl DenialSorter {
    pub fn add(&mut self, entry: &Entry) {
        let Entry { user: Some(user), address: Some(address), target: Some(table), time: Some(time), .. } = *entry
        else {
            return self.sorted.others.add([entry.user, entry.action, entry.target], entry.time);
        };
        if !may_be_of_listing(entry.action, Some(table)) {
            return self.sorted.others.add([entry.user, entry.action, entry.target], entry.time);
        }
        let position = self.open.iter().position(|latest| latest.address == address && latest.user == user);
        let previous = position.and_then(|position| self.open.remove(position));
        let is_in_listing = previous.as_ref().is_some_and(|previous| previous.is_followed_by(table, time));
        if let Some(previous) = previous {
            self.sorted.count(&previous, is_in_listing);
        }
        if is_in_listing {
            self.sorted.hidden_tables.add([Some(user), Some(table)], Some(time));
        }
        if self.open.len() == MAX_OPEN
            && let Some(oldest) = self.open.pop_front()
        {
            self.sorted.count(&oldest, false);
        }
        self.open.push_back(Latest {
            user: user.into(),
            address: address.into(),
            table: table.into(),
            time,
            is_in_listing,
        });
    }

    pub fn finish(mut self) -> SortedDenials {
        for latest in &self.open {
            self.sorted.count(latest, false);
        }
        self.sorted
    }
}

impl SortedDenials {
    fn count(&mut self, denial: &Latest, begins_listing: bool) {
        let Latest { user, table, time, is_in_listing, .. } = denial;
        match (is_in_listing, begins_listing) {
            (true, _) => {}
            (false, true) => self.hidden_tables.add([Some(user), Some(table)], Some(*time)),
            (false, false) => self.others.add([Some(user), Some("read"), Some(table)], Some(*time)),
        }
    }
}

impl Latest {
    fn is_followed_by(&self, table: &str, time: Timestamp) -> bool {
        let lower_case = |byte: u8| byte.to_ascii_lowercase();
        time.duration_since(self.time).abs() <= MAX_GAP
            && self.table.bytes().map(lower_case).le(table.bytes().map(lower_case))
            && self.table != table
    }
}

pub(super) fn may_be_of_listing(action: Option<&str>, target: Option<&str>) -> bool {
    action == Some("read") && target.is_some_and(is_one_table)
}

/// The server takes any other character for the separator of a list, and `_all` for every table.
pub(super) fn is_one_table(name: &str) -> bool {
    name != "_all"
        && !name.is_empty()
        && name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"_.-".contains(&byte))
}

#[cfg(test)]
mod tests {
    use jiff::Timestamp;

    use super::DenialSorter;
    use crate::manticore::auth_log::Entry;

    /// Each denial is `MILLISECOND PORT ACTION TARGET`. Returns the hidden tables and the other targets.
    fn sort(denials: &[&str]) -> (String, String) {
        let mut sorter = DenialSorter::default();
        for denial in denials {
            let words: Vec<_> = denial.splitn(4, ' ').collect();
            sorter.add(&Entry {
                time: Timestamp::from_millisecond(words[0].parse().unwrap()).ok(),
                user: Some("app"),
                address: Some(words[1]),
                action: Some(words[2]),
                target: Some(words[3]),
                ..Entry::default()
            });
        }
        let sorted = sorter.finish();
        let repeated = |name: Option<String>, count| name.unwrap().repeat(count as usize);
        (
            sorted.hidden_tables.into_rows().map(|([_, table], seen)| repeated(table, seen.count)).collect(),
            sorted.others.into_rows().map(|([_, _, target], seen)| repeated(target, seen.count)).collect(),
        )
    }

    #[test]
    fn only_an_ordered_burst_on_one_connection_is_a_listing() {
        for (denials, hidden, others) in [
            (&["0 1 read a", "0 1 read B", "1 1 read c"][..], "Bac", ""),
            (&["0 1 read a", "0 2 read x", "0 1 read b"], "ab", "x"),
            (&["0 1 read a", "0 1 read b", "1 1 read a", "1 1 read b"], "aabb", ""),
            (&["0 1 read a", "0 1 read b", "900 1 read c"], "ab", "c"),
            (&["0 1 read a"], "", "a"),
            (&["0 1 read a", "0 1 read a"], "", "aa"),
            (&["0 1 read b", "0 1 read a"], "", "ab"),
            (&["0 1 read a", "0 2 read b"], "", "ab"),
            (&["0 1 write a", "0 1 write b"], "", "ab"),
            (&["0 1 read a", "0 1 read b, c"], "", "ab, c"),
        ] {
            assert_eq!(sort(denials), (hidden.to_owned(), others.to_owned()), "{denials:?}");
        }
    }

    #[test]
    fn no_denial_is_lost_among_many_connections() {
        let denials: Vec<_> = (0..100).map(|port| format!("0 {port} read a")).collect();
        assert_eq!(sort(&denials.iter().map(String::as_str).collect::<Vec<_>>()).1, "a".repeat(100));
    }
}
