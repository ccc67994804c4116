//! The cached objects of one kind. It shows our own writes at once, and a late watch event cannot take them back.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use super::Key;

/// One watch: a namespace, or with `None` all of them.
pub type Scope = Option<String>;

/// Where word of an object comes from.
#[derive(Clone, Copy)]
pub enum News<'a> {
    /// The list with which a watch starts.
    Listed,
    Watched(&'a Scope),
    /// The answer to a request of ours.
    Answered,
}

pub struct Table<T> {
    rows: BTreeMap<Key, Row<T>>,
    /// The newest version that each watch has told of.
    heard: HashMap<Scope, u64>,
}

struct Row<T> {
    value: Arc<T>,
    version: u64,
    /// A new list is under way, and has not had this object yet.
    is_in_doubt: bool,
}

impl<T> Default for Table<T> {
    fn default() -> Self {
        Self { rows: BTreeMap::new(), heard: HashMap::new() }
    }
}

impl<T> Table<T> {
    pub fn get(&self, key: &Key) -> Option<&Arc<T>> {
        self.rows.get(key).map(|row| &row.value)
    }

    pub fn all(&self) -> impl Iterator<Item = &Arc<T>> {
        self.rows.values().map(|row| &row.value)
    }

    pub fn within<'a>(&'a self, namespace: &'a str) -> impl Iterator<Item = &'a Arc<T>> {
        let from_first = self.rows.range(Key::new(namespace, "")..);
        from_first.take_while(move |(key, _)| key.namespace == namespace).map(|(_, row)| &row.value)
    }

    /// `None` where the news is old. Else what the table had before.
    pub fn put(&mut self, key: Key, version: u64, value: Arc<T>, news: News) -> Option<Option<Arc<T>>> {
        if let News::Watched(scope) = news {
            self.heard.insert(scope.clone(), version);
        }
        let is_new = match (self.rows.get_mut(&key), news) {
            // After a restore of etcd, the list is right even though its versions are lower.
            (Some(row), News::Listed) => match std::mem::take(&mut row.is_in_doubt) {
                true => version != row.version,
                false => version > row.version,
            },
            (Some(row), News::Watched(_)) => version > row.version,
            (Some(row), News::Answered) => version >= row.version,
            // The watch has passed this version, so it has also seen the object go.
            (None, News::Answered) => [None, Some(key.namespace.clone())]
                .iter()
                .all(|scope| self.heard.get(scope).is_none_or(|heard| version > *heard)),
            (None, _) => true,
        };
        is_new.then(|| self.rows.insert(key, Row { value, version, is_in_doubt: false }).map(|row| row.value))
    }

    pub fn remove(&mut self, scope: &Scope, key: &Key, version: u64) -> Option<Arc<T>> {
        self.heard.insert(scope.clone(), version);
        self.rows.get(key).filter(|row| row.version <= version)?;
        self.rows.remove(key).map(|row| row.value)
    }

    /// Everything stays until [`Self::end_list`], so that the table is never partial.
    pub fn start_list(&mut self, scope: &Scope) {
        self.heard.remove(scope);
        let in_scope = self.rows.iter_mut().filter(|(key, _)| covers(scope, key));
        in_scope.for_each(|(_, row)| row.is_in_doubt = true);
    }

    /// The objects that went while nobody watched.
    pub fn end_list(&mut self, scope: &Scope) -> Vec<Arc<T>> {
        self.rows.extract_if(.., |key, row| row.is_in_doubt && covers(scope, key)).map(|(_, row)| row.value).collect()
    }
}

fn covers(scope: &Scope, key: &Key) -> bool {
    scope.as_ref().is_none_or(|namespace| *namespace == key.namespace)
}

#[cfg(test)]
mod tests {
    use super::{Key, News, Table};

    fn put(table: &mut Table<u64>, name: &str, version: u64, news: News) -> bool {
        table.put(Key::new("shop", name), version, version.into(), news).is_some()
    }

    #[test]
    fn a_late_event_does_not_take_back_our_write() {
        let mut table = Table::default();
        assert!(put(&mut table, "a", 7, News::Answered));
        assert!(!put(&mut table, "a", 5, News::Watched(&None)));
        assert_eq!(table.remove(&None, &Key::new("shop", "a"), 6), None);
        assert_eq!(table.all().map(|value| **value).collect::<Vec<_>>(), [7]);
    }

    #[test]
    fn a_late_answer_does_not_bring_back_a_deleted_object() {
        let mut table = Table::default();
        put(&mut table, "a", 7, News::Watched(&None));
        table.remove(&None, &Key::new("shop", "a"), 8);
        assert!(!put(&mut table, "a", 7, News::Answered));
    }

    #[test]
    fn a_new_list_removes_only_at_its_end_and_spares_what_we_wrote_meanwhile() {
        let mut table = Table::default();
        put(&mut table, "gone", 1, News::Listed);
        put(&mut table, "restored", 9, News::Listed);
        table.start_list(&None);
        put(&mut table, "written", 5, News::Answered);
        put(&mut table, "restored", 2, News::Listed);
        assert_eq!(table.within("shop").count(), 3);
        assert_eq!(table.end_list(&None), [1.into()]);
        assert_eq!(table.all().map(|value| **value).collect::<Vec<_>>(), [2, 5]);
    }
}
