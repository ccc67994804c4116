//! The cached objects of one kind. It shows our own writes at once, and a late watch event cannot take them back.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use crate::operator::resource::Key;

/// One watch: a namespace, or with `None` all of them.
pub type WatchScope = Option<String>;

/// How we learnt of a version of an object.
#[derive(Clone, Copy)]
pub enum Source<'a> {
    /// The list with which a watch starts.
    List,
    Watch(&'a WatchScope),
    /// The answer to a request of ours.
    Response,
}

pub struct Table<T> {
    rows: BTreeMap<Key, Row<T>>,
    /// The newest version that each watch has delivered.
    watched_versions: HashMap<WatchScope, u64>,
}

struct Row<T> {
    value: Arc<T>,
    version: u64,
    /// A new list is under way, and has not had this object yet.
    awaits_list: bool,
}

impl<T> Default for Table<T> {
    fn default() -> Self {
        Self { rows: BTreeMap::new(), watched_versions: HashMap::new() }
    }
}

impl<T> Table<T> {
    pub fn get(&self, key: &Key) -> Option<&Arc<T>> {
        self.rows.get(key).map(|row| &row.value)
    }

    pub fn all(&self) -> impl Iterator<Item = &Arc<T>> {
        self.rows.values().map(|row| &row.value)
    }

    pub fn in_namespace<'a>(&'a self, namespace: &'a str) -> impl Iterator<Item = &'a Arc<T>> {
        let from_first = self.rows.range(Key::new(namespace, "")..);
        from_first.take_while(move |(key, _)| key.namespace == namespace).map(|(_, row)| &row.value)
    }

    /// Returns `None` if the table has a newer version, which stays. Otherwise it returns what the table had before.
    pub fn put(&mut self, key: Key, version: u64, value: Arc<T>, source: Source) -> Option<Option<Arc<T>>> {
        if let Source::Watch(scope) = source {
            self.watched_versions.insert(scope.clone(), version);
        }
        let is_new = match (self.rows.get_mut(&key), source) {
            // After a restore of etcd, the list is right even though its versions are lower.
            (Some(row), Source::List) => match std::mem::take(&mut row.awaits_list) {
                true => version != row.version,
                false => version > row.version,
            },
            (Some(row), Source::Watch(_)) => version > row.version,
            (Some(row), Source::Response) => version >= row.version,
            // The watch has passed this version, so it has also seen the object go.
            (None, Source::Response) => [None, Some(key.namespace.clone())]
                .iter()
                .all(|scope| self.watched_versions.get(scope).is_none_or(|watched| version > *watched)),
            (None, _) => true,
        };
        is_new.then(|| self.rows.insert(key, Row { value, version, awaits_list: false }).map(|row| row.value))
    }

    pub fn remove(&mut self, scope: &WatchScope, key: &Key, version: u64) -> Option<Arc<T>> {
        self.watched_versions.insert(scope.clone(), version);
        self.rows.get(key).filter(|row| row.version <= version)?;
        self.rows.remove(key).map(|row| row.value)
    }

    /// Everything stays until [`Self::end_list`], so that the table is never partial.
    pub fn start_list(&mut self, scope: &WatchScope) {
        self.watched_versions.remove(scope);
        for (_, row) in self.rows.iter_mut().filter(|(key, _)| covers(scope, key)) {
            row.awaits_list = true;
        }
    }

    /// Removes and returns the objects that were deleted while nobody watched.
    pub fn end_list(&mut self, scope: &WatchScope) -> Vec<Arc<T>> {
        self.rows.extract_if(.., |key, row| row.awaits_list && covers(scope, key)).map(|(_, row)| row.value).collect()
    }
}

fn covers(scope: &WatchScope, key: &Key) -> bool {
    scope.as_ref().is_none_or(|namespace| *namespace == key.namespace)
}

#[cfg(test)]
mod tests {
    use super::{Key, Source, Table};

    fn put(table: &mut Table<u64>, name: &str, version: u64, source: Source) -> bool {
        table.put(Key::new("shop", name), version, version.into(), source).is_some()
    }

    #[test]
    fn a_late_event_does_not_take_back_our_write() {
        let mut table = Table::default();
        assert!(put(&mut table, "a", 7, Source::Response));
        assert!(!put(&mut table, "a", 5, Source::Watch(&None)));
        assert_eq!(table.remove(&None, &Key::new("shop", "a"), 6), None);
        assert_eq!(table.all().map(|value| **value).collect::<Vec<_>>(), [7]);
    }

    #[test]
    fn a_late_answer_does_not_bring_back_a_deleted_object() {
        let mut table = Table::default();
        put(&mut table, "a", 7, Source::Watch(&None));
        table.remove(&None, &Key::new("shop", "a"), 8);
        assert!(!put(&mut table, "a", 7, Source::Response));
    }

    #[test]
    fn a_new_list_removes_only_at_its_end_and_spares_what_we_wrote_meanwhile() {
        let mut table = Table::default();
        put(&mut table, "gone", 1, Source::List);
        put(&mut table, "restored", 9, Source::List);
        table.start_list(&None);
        put(&mut table, "written", 5, Source::Response);
        put(&mut table, "restored", 2, Source::List);
        assert_eq!(table.in_namespace("shop").count(), 3);
        assert_eq!(table.end_list(&None), [1.into()]);
        assert_eq!(table.all().map(|value| **value).collect::<Vec<_>>(), [2, 5]);
    }
}
