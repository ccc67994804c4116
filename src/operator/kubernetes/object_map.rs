//! The cached objects of one kind. It shows our own writes at once, and a late watch event cannot take them back.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use crate::operator::resource::Key;

/// One watch: a namespace, or with `None` all of them.
pub type WatchScope = Option<String>;

/// How we learnt of a version of an object.
#[derive(Clone, Copy)]
pub enum VersionSource<'a> {
    /// The list with which a watch starts.
    List,
    Watch(&'a WatchScope),
    /// The answer to a request of ours.
    Response,
}

pub struct ObjectMap<T> {
    entries: BTreeMap<Key, Entry<T>>,
    /// The newest version that each watch has delivered.
    watched_versions: HashMap<WatchScope, u64>,
}

struct Entry<T> {
    value: Arc<T>,
    version: u64,
    /// A new list is under way, and has not had this object yet.
    awaits_list: bool,
}

impl<T> Default for ObjectMap<T> {
    fn default() -> Self {
        Self { entries: BTreeMap::new(), watched_versions: HashMap::new() }
    }
}

impl<T> ObjectMap<T> {
    pub fn get(&self, key: &Key) -> Option<&Arc<T>> {
        self.entries.get(key).map(|entry| &entry.value)
    }

    pub fn all(&self) -> impl Iterator<Item = &Arc<T>> {
        self.entries.values().map(|entry| &entry.value)
    }

    pub fn in_namespace<'a>(&'a self, namespace: &'a str) -> impl Iterator<Item = &'a Arc<T>> {
        let from_first = self.entries.range(Key::new(namespace, "")..);
        from_first.take_while(move |(key, _)| key.namespace == namespace).map(|(_, entry)| &entry.value)
    }

    /// Returns `None` if the map has a newer version, which stays. Otherwise it returns what the map had before.
    pub fn put(&mut self, key: Key, version: u64, value: Arc<T>, source: VersionSource) -> Option<Option<Arc<T>>> {
        if let VersionSource::Watch(scope) = source {
            self.watched_versions.insert(scope.clone(), version);
        }
        let is_new = match (self.entries.get_mut(&key), source) {
            // After a restore of etcd, the list is right even though its versions are lower.
            (Some(entry), VersionSource::List) => match std::mem::take(&mut entry.awaits_list) {
                true => version != entry.version,
                false => version > entry.version,
            },
            (Some(entry), VersionSource::Watch(_)) => version > entry.version,
            (Some(entry), VersionSource::Response) => version >= entry.version,
            // The watch has passed this version, so it has also seen the object go.
            (None, VersionSource::Response) => [None, Some(key.namespace.clone())]
                .iter()
                .all(|scope| self.watched_versions.get(scope).is_none_or(|watched| version > *watched)),
            (None, _) => true,
        };
        is_new.then(|| self.entries.insert(key, Entry { value, version, awaits_list: false }).map(|entry| entry.value))
    }

    pub fn remove(&mut self, scope: &WatchScope, key: &Key, version: u64) -> Option<Arc<T>> {
        self.watched_versions.insert(scope.clone(), version);
        self.entries.get(key).filter(|entry| entry.version <= version)?;
        self.entries.remove(key).map(|entry| entry.value)
    }

    /// Everything stays until [`Self::end_list`], so that the map is never partial.
    pub fn start_list(&mut self, scope: &WatchScope) {
        self.watched_versions.remove(scope);
        for (_, entry) in self.entries.iter_mut().filter(|(key, _)| covers(scope, key)) {
            entry.awaits_list = true;
        }
    }

    /// Removes and returns the objects that were deleted while nobody watched.
    pub fn end_list(&mut self, scope: &WatchScope) -> Vec<Arc<T>> {
        self.entries
            .extract_if(.., |key, entry| entry.awaits_list && covers(scope, key))
            .map(|(_, entry)| entry.value)
            .collect()
    }
}

fn covers(scope: &WatchScope, key: &Key) -> bool {
    scope.as_ref().is_none_or(|namespace| *namespace == key.namespace)
}

#[cfg(test)]
mod tests {
    use super::{Key, ObjectMap, VersionSource};

    fn put(objects: &mut ObjectMap<u64>, name: &str, version: u64, source: VersionSource) -> bool {
        objects.put(Key::new("shop", name), version, version.into(), source).is_some()
    }

    #[test]
    fn a_late_event_does_not_take_back_our_write() {
        let mut objects = ObjectMap::default();
        assert!(put(&mut objects, "a", 7, VersionSource::Response));
        assert!(!put(&mut objects, "a", 5, VersionSource::Watch(&None)));
        assert_eq!(objects.remove(&None, &Key::new("shop", "a"), 6), None);
        assert_eq!(objects.all().map(|value| **value).collect::<Vec<_>>(), [7]);
    }

    #[test]
    fn a_late_answer_does_not_bring_back_a_deleted_object() {
        let mut objects = ObjectMap::default();
        put(&mut objects, "a", 7, VersionSource::Watch(&None));
        objects.remove(&None, &Key::new("shop", "a"), 8);
        assert!(!put(&mut objects, "a", 7, VersionSource::Response));
    }

    #[test]
    fn a_new_list_removes_only_at_its_end_and_spares_what_we_wrote_meanwhile() {
        let mut objects = ObjectMap::default();
        put(&mut objects, "gone", 1, VersionSource::List);
        put(&mut objects, "restored", 9, VersionSource::List);
        objects.start_list(&None);
        put(&mut objects, "written", 5, VersionSource::Response);
        put(&mut objects, "restored", 2, VersionSource::List);
        assert_eq!(objects.in_namespace("shop").count(), 3);
        assert_eq!(objects.end_list(&None), [1.into()]);
        assert_eq!(objects.all().map(|value| **value).collect::<Vec<_>>(), [2, 5]);
    }
}
