//! One look at some paths: a stamp that changes when their files do, and the folders in which that could happen.

use std::collections::{HashMap, HashSet};
use std::ffi::OsString;
use std::fs::{self, Metadata};
use std::hash::{DefaultHasher, Hash, Hasher};
use std::os::unix::fs::MetadataExt;
use std::path::{Component, Path, PathBuf};
use std::time::{Duration, SystemTime};

use walkdir::WalkDir;

/// As Linux allows.
const MAX_LINKS: usize = 40;

/// Real paths of folders, each with the names that matter in it. `None` stands for every name.
pub(super) type Folders = HashMap<PathBuf, Option<HashSet<OsString>>>;

#[derive(Default)]
pub(super) struct Survey {
    pub stamp: u64,
    /// Device and inode of each file.
    pub files: HashSet<(u64, u64)>,
    pub folders: Folders,
    /// When any of it last changed, in seconds and nanoseconds.
    changed: (i64, i64),
}

impl Survey {
    /// Walks a folder as the loader does. `wanted` chooses among the files in it.
    pub fn of(paths: &[PathBuf], wanted: fn(&str) -> bool) -> Self {
        let mut survey = Self::default();
        for path in paths {
            survey.add_way_to(path);
            let walk = WalkDir::new(path).follow_links(true).into_iter();
            for entry in
                walk.filter_entry(|entry| entry.depth() == 0 || !entry.file_name().as_encoded_bytes().starts_with(b"."))
            {
                let entry = match entry {
                    Ok(entry) => entry,
                    Err(error) => {
                        // A dangling link, or what we may not read.
                        error.path().into_iter().for_each(|failed| survey.add_way_to(failed));
                        survey.add_to_stamp(error.path());
                        continue;
                    }
                };
                if entry.path_is_symlink() {
                    survey.add_way_to(entry.path());
                }
                if entry.file_type().is_dir() {
                    survey.folders.extend(fs::canonicalize(entry.path()).map(|real| (real, None)));
                } else if entry.depth() == 0 || wanted(&entry.file_name().to_string_lossy()) {
                    entry.metadata().iter().for_each(|metadata| survey.add_file(entry.path(), metadata));
                }
            }
        }
        survey
    }

    /// How long ago a file last changed, by the file system's clock.
    pub fn age(&self) -> Duration {
        let changed = Duration::new(self.changed.0.try_into().unwrap_or(0), self.changed.1.try_into().unwrap_or(0));
        SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().saturating_sub(changed)
    }

    /// The order of a folder's entries does not matter to a sum.
    pub fn add_to_stamp(&mut self, fact: impl Hash) {
        let mut hasher = DefaultHasher::new();
        fact.hash(&mut hasher);
        self.stamp = self.stamp.wrapping_add(hasher.finish());
    }

    fn add_file(&mut self, path: &Path, metadata: &Metadata) {
        let (identity, changed) = ((metadata.dev(), metadata.ino()), (metadata.ctime(), metadata.ctime_nsec()));
        self.add_to_stamp((path, identity, changed, metadata.len(), metadata.mode(), metadata.modified().ok()));
        self.files.insert(identity);
        self.changed = self.changed.max(changed);
    }

    /// Every name on the way, through links. A ConfigMap and git-sync change nothing but one link in the middle.
    fn add_way_to(&mut self, path: &Path) {
        let Ok(mut rest) = std::path::absolute(path) else { return };
        let (mut folder, mut links) = (PathBuf::new(), 0);
        loop {
            let mut components = rest.components();
            let Some(first) = components.next() else { return };
            let mut after = components.as_path().to_owned();
            match first {
                Component::Normal(name) => {
                    let names = self.folders.entry(folder.clone()).or_insert_with(|| Some(HashSet::new()));
                    names.iter_mut().for_each(|names| names.extend([name.to_owned()]));
                    match fs::read_link(folder.join(name)) {
                        Ok(target) if links < MAX_LINKS => (after, links) = (target.join(after), links + 1),
                        Err(_) if folder.join(name).is_dir() => folder.push(name),
                        _ => return,
                    }
                }
                Component::ParentDir => folder = folder.parent().unwrap_or(&folder).to_owned(),
                Component::CurDir => {}
                root => folder = PathBuf::from(root.as_os_str()),
            }
            rest = after;
        }
    }
}

/// Adds `more` to `folders`.
pub(super) fn merge(folders: &mut Folders, more: &Folders) {
    for (folder, names) in more {
        match (folders.entry(folder.clone()).or_insert_with(|| Some(HashSet::new())), names) {
            (Some(known), Some(names)) => known.extend(names.iter().cloned()),
            (known, _) => *known = None,
        }
    }
}
