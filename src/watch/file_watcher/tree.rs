//! The scans of some paths, with one for each entry of a folder. So an event costs only the scan of its own entry, among
//! the thousands that a folder of secrets may have.

use std::collections::HashMap;
use std::ffi::OsString;
use std::fs;
use std::path::{Path, PathBuf};
use std::time::Duration;

use rayon::prelude::*;

use super::scan::{FileScan, Folders, is_hidden, merge};

pub(super) struct FileTree {
    roots: Vec<Root>,
    wanted: fn(&str) -> bool,
}

struct Root {
    path: PathBuf,
    /// Of the way to it, and of the path itself.
    top: FileScan,
    entries: HashMap<OsString, FileScan>,
}

/// What a scan found different from the one before.
#[derive(Default)]
pub(super) struct Differences {
    /// The names of the paths, and of the entries in them, under which a file has changed.
    pub names: Vec<OsString>,
    pub has_other_folders: bool,
}

impl FileTree {
    /// `wanted` chooses among the files in a folder.
    pub fn of(paths: Vec<PathBuf>, wanted: fn(&str) -> bool) -> Self {
        let roots = paths.into_iter().map(|path| Root { path, top: FileScan::default(), entries: HashMap::new() });
        let mut tree = Self { roots: roots.collect(), wanted };
        tree.rescan(None);
        tree
    }

    /// Scans what depends on `touched`, and without that everything.
    pub fn rescan(&mut self, touched: Option<&Folders>) -> Differences {
        let mut differences = Differences::default();
        for root in self.roots.iter_mut().filter(|_| touched.is_none_or(|touched| !touched.is_empty())) {
            root.rescan(touched, self.wanted, &mut differences);
        }
        differences
    }

    /// Whether a scan would find a change.
    pub fn is_outdated(&self) -> bool {
        let fingerprint = |tree: &Self| tree.scans().fold(0_u64, |sum, scan| sum.wrapping_add(scan.fingerprint));
        fingerprint(self) != fingerprint(&Self::of(self.paths().map(Path::to_owned).collect(), self.wanted))
    }

    pub fn paths(&self) -> impl Iterator<Item = &Path> {
        self.roots.iter().map(|root| root.path.as_path())
    }

    /// By device and inode.
    pub fn has_file(&self, identity: (u64, u64)) -> bool {
        self.scans().any(|scan| scan.files.contains(&identity))
    }

    pub fn add_folders_to(&self, folders: &mut Folders) {
        self.scans().for_each(|scan| merge(folders, &scan.folders));
    }

    /// How long ago a file last changed.
    pub fn age(&self) -> Duration {
        self.scans().map(FileScan::age).min().unwrap_or_else(|| FileScan::default().age())
    }

    fn scans(&self) -> impl Iterator<Item = &FileScan> {
        self.roots.iter().flat_map(|root| root.entries.values().chain([&root.top]))
    }
}

impl Root {
    fn rescan(&mut self, touched: Option<&Folders>, wanted: fn(&str) -> bool, differences: &mut Differences) {
        let top = FileScan::of_top(&self.path);
        // Through another link, every entry is another.
        let touched = touched.filter(|_| top.folders == self.top.folders);
        differences.note(self.path.file_name().unwrap_or_default().to_owned(), &self.top, &top);
        self.top = top;

        let real = fs::canonicalize(&self.path).unwrap_or_default();
        let listed = fs::read_dir(&self.path).into_iter().flatten().flatten().map(|entry| entry.file_name());
        let mut before = std::mem::take(&mut self.entries);
        let mut to_scan = Vec::new();
        self.entries.reserve(before.len());
        for name in listed.filter(|name| !is_hidden(name)) {
            let is_untouched = |scan: &FileScan| touched.is_some_and(|touched| !scan.depends_on(&real, &name, touched));
            match before.remove(&name) {
                Some(scan) if is_untouched(&scan) => drop(self.entries.insert(name, scan)),
                old => to_scan.push((name, old.unwrap_or_default())),
            }
        }
        let scans: Vec<_> =
            to_scan.par_iter().map(|(name, _)| FileScan::of_entry(&self.path.join(name), wanted)).collect();
        for ((name, old), new) in to_scan.into_iter().zip(scans) {
            differences.note(name.clone(), &old, &new);
            self.entries.insert(name, new);
        }
        for (name, old) in before {
            differences.note(name, &old, &FileScan::default());
        }
    }
}

impl Differences {
    fn note(&mut self, name: OsString, old: &FileScan, new: &FileScan) {
        self.names.extend((old.fingerprint != new.fingerprint).then_some(name));
        self.has_other_folders |= old.folders != new.folders;
    }
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;
    use std::os::unix::fs::symlink;

    use super::*;

    #[test]
    fn an_event_finds_the_changes_of_the_entries_that_depend_on_its_file_and_no_others() {
        let folder = tempfile::tempdir().unwrap();
        let root = folder.path().canonicalize().unwrap();
        let write = |name: &str, text: &str| {
            fs::create_dir_all(root.join(name)).unwrap();
            fs::write(root.join(name).join("password"), text).unwrap();
        };
        for name in ["a", "b", "gone"] {
            write(name, "old");
        }
        symlink("a", root.join("link")).unwrap();
        let mut tree = FileTree::of(vec![root.clone()], |_| true);
        for name in ["a", "b", "new"] {
            write(name, "longer");
        }
        fs::remove_dir_all(root.join("gone")).unwrap();

        let touched = Folders::from([(root.join("a"), Some(HashSet::from(["password".into()])))]);
        for (touched, expected) in [(Some(&touched), vec!["a", "gone", "link", "new"]), (None, vec!["b"])] {
            assert!(tree.is_outdated());
            let mut names = tree.rescan(touched).names;
            names.sort();
            assert_eq!(names, expected);
        }
        assert!(!tree.is_outdated());
    }
}
