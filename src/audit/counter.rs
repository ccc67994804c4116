//! Counts by key in bounded memory, whatever names a scanner makes up.

use std::collections::HashMap;

use jiff::Timestamp;
use serde::Serialize;

const MAX_KEYS: usize = 10_000;

pub(super) type Key<const FIELDS: usize> = [Option<String>; FIELDS];

#[derive(Default)]
pub(super) struct Counter<const FIELDS: usize> {
    counts: HashMap<Key<FIELDS>, Occurrences>,
    /// Entries whose keys were dropped to make room.
    pub omitted: u64,
}

#[derive(Clone, Copy, Default, Serialize)]
pub struct Occurrences {
    pub count: u64,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub last: Option<Timestamp>,
}

impl<const FIELDS: usize> Counter<FIELDS> {
    pub fn add(&mut self, key: [Option<&str>; FIELDS], time: Option<Timestamp>) {
        let occurrences = self.counts.entry(key.map(|field| field.map(str::to_owned))).or_default();
        *occurrences = Occurrences { count: occurrences.count + 1, last: occurrences.last.max(time) };
        if self.counts.len() > MAX_KEYS {
            self.drop_rarer_half();
        }
    }

    fn drop_rarer_half(&mut self) {
        let mut counts: Vec<_> = self.counts.values().map(|occurrences| occurrences.count).collect();
        let median = *counts.select_nth_unstable(MAX_KEYS / 2).1;
        self.omitted += self
            .counts
            .extract_if(|_, occurrences| occurrences.count <= median)
            .map(|(_, occurrences)| occurrences.count)
            .sum::<u64>();
    }

    /// The most frequent first.
    pub fn into_rows(self) -> impl Iterator<Item = (Key<FIELDS>, Occurrences)> {
        let mut rows: Vec<_> = self.counts.into_iter().collect();
        rows.sort_unstable_by(|first, second| second.1.count.cmp(&first.1.count).then_with(|| first.0.cmp(&second.0)));
        rows.into_iter()
    }
}

#[cfg(test)]
mod tests {
    use super::{Counter, MAX_KEYS};

    #[test]
    fn a_flood_of_names_hides_no_frequent_one_and_loses_no_count() {
        let mut counter = Counter::default();
        for index in 0..50_000 {
            counter.add([Some(&index.to_string())], None);
            counter.add([(index >= 30_000).then_some("late")], None);
        }
        let omitted = counter.omitted;
        let rows: Vec<_> = counter.into_rows().collect();
        assert!(rows.len() <= MAX_KEYS);
        assert_eq!(rows[1].0, [Some("late".to_owned())]);
        assert_eq!(rows.iter().map(|(_, occurrences)| occurrences.count).sum::<u64>() + omitted, 100_000);
    }
}
