//! Counts by key in bounded memory, whatever names a scanner makes up.

use std::collections::HashMap;

use jiff::Timestamp;
use serde::Serialize;

const MAX_KEYS: usize = 10_000;

/// Neither byte occurs in UTF-8, so no name can pass for another key.
const END_OF_FIELD: u8 = 0xff;
const NO_VALUE: u8 = 0xfe;

pub(super) type Key<const FIELDS: usize> = [Option<String>; FIELDS];

#[derive(Default)]
pub(super) struct Counter<const FIELDS: usize> {
    /// A key's fields are joined into one string of bytes, so that counting a known key allocates nothing.
    counts: HashMap<Vec<u8>, Occurrences>,
    joined: Vec<u8>,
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
        self.joined.clear();
        for field in key {
            self.joined.extend_from_slice(field.map_or(&[NO_VALUE], str::as_bytes));
            self.joined.push(END_OF_FIELD);
        }
        if let Some(occurrences) = self.counts.get_mut(&self.joined) {
            *occurrences = Occurrences { count: occurrences.count + 1, last: occurrences.last.max(time) };
            return;
        }
        self.counts.insert(self.joined.clone(), Occurrences { count: 1, last: time });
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
        let mut rows: Vec<_> =
            self.counts.into_iter().map(|(joined, occurrences)| (split(&joined), occurrences)).collect();
        rows.sort_unstable_by(|first, second| second.1.count.cmp(&first.1.count).then_with(|| first.0.cmp(&second.0)));
        rows.into_iter()
    }
}

fn split<const FIELDS: usize>(joined: &[u8]) -> Key<FIELDS> {
    let mut fields = joined.split(|byte| *byte == END_OF_FIELD);
    // A field with `NO_VALUE` is not UTF-8, and so becomes `None`.
    std::array::from_fn(|_| Some(str::from_utf8(fields.next()?).ok()?.to_owned()))
}

#[cfg(test)]
mod tests {
    use super::{Counter, MAX_KEYS};

    #[test]
    fn keys_stay_apart_whatever_their_fields_hold() {
        let keys = [
            [None, Some("ab")],
            [Some(""), Some("ab")],
            [Some("a"), Some("b")],
            [Some("ab"), None],
            [Some("þÿ"), Some("")],
        ];
        let mut counter = Counter::default();
        for key in keys {
            counter.add(key, None);
        }
        let found: Vec<_> = counter.into_rows().map(|(key, _)| key).collect();
        assert_eq!(found, keys.map(|key| key.map(|field| field.map(str::to_owned))));
    }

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
