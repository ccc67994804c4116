//! Keeps what was made of each file, so that only the files that change are parsed again.

use std::collections::HashMap;
use std::sync::Arc;

use rayon::prelude::*;

use crate::manifest::Source;

pub struct SourceCache<T>(HashMap<Source, Arc<T>>);

impl<T> Default for SourceCache<T> {
    fn default() -> Self {
        Self(HashMap::new())
    }
}

impl<T: Send + Sync> SourceCache<T> {
    /// What `make` gives for each of `sources`. It forgets every other source.
    pub fn map(&mut self, sources: &[&Source], make: impl Fn(&Source) -> T + Sync) -> Vec<Arc<T>> {
        let known_or_new = |source: &&Source| self.0.get(*source).cloned().unwrap_or_else(|| Arc::new(make(source)));
        let made: Vec<_> = sources.par_iter().map(known_or_new).collect();
        self.0 = sources.iter().copied().cloned().zip(made.iter().cloned()).collect();
        made
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Mutex;

    use super::*;

    #[test]
    fn only_a_new_name_or_text_is_worked_on() {
        let mut cache = SourceCache::default();
        for (files, expected) in [
            ([("a", "1"), ("b", "2")], vec!["a1", "b2"]),
            ([("a", "1"), ("b", "3")], vec!["b3"]),
            ([("c", "1"), ("b", "2")], vec!["b2", "c1"]),
        ] {
            let sources = files.map(|(name, text)| Source { name: name.into(), text: text.into() });
            let worked_on = Mutex::new(Vec::new());
            let made = cache.map(&sources.each_ref(), |source| {
                worked_on.lock().unwrap().push(format!("{}{}", source.name, source.text));
                source.text.to_string()
            });
            assert!(made.iter().map(|text| text.as_str()).eq(files.map(|(_, text)| text)));
            let mut worked_on = worked_on.into_inner().unwrap();
            worked_on.sort();
            assert_eq!(worked_on, expected);
        }
    }
}
