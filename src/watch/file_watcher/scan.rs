//! One scan of a path: a fingerprint that changes when its files do, and the folders in which that could happen.

use std::collections::{HashMap, HashSet};
use std::ffi::{OsStr, OsString};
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
pub(super) struct FileScan {
    pub fingerprint: u64,
    /// Device and inode of each file.
    pub files: HashSet<(u64, u64)>,
    pub folders: Folders,
    /// When any of it last changed, in seconds and nanoseconds.
    changed: (i64, i64),
}

impl FileScan {
    /// Of a path that was given, without what is in it.
    pub fn of_top(path: &Path) -> Self {
        let mut scan = Self::default();
        scan.add_path_components(path);
        match fs::metadata(path) {
            Ok(metadata) if !metadata.is_dir() => scan.add_file(path, &metadata),
            _ if fs::read_dir(path).is_ok() => scan.folders.extend(fs::canonicalize(path).map(|real| (real, None))),
            _ => scan.add_to_fingerprint(path),
        }
        scan
    }

    /// Of one entry of a folder, which it walks as the loader does. `wanted` chooses among the files.
    pub fn of_entry(path: &Path, wanted: fn(&str) -> bool) -> Self {
        let mut scan = Self::default();
        for entry in
            WalkDir::new(path).follow_links(true).into_iter().filter_entry(|entry| !is_hidden(entry.file_name()))
        {
            let entry = match entry {
                Ok(entry) => entry,
                Err(error) => {
                    // A dangling link, or what we may not read.
                    if let Some(failed) = error.path() {
                        scan.add_path_components(failed);
                    }
                    scan.add_to_fingerprint(error.path());
                    continue;
                }
            };
            if entry.path_is_symlink() {
                scan.add_path_components(entry.path());
            }
            if entry.file_type().is_dir() {
                scan.folders.extend(fs::canonicalize(entry.path()).map(|real| (real, None)));
            } else if wanted(&entry.file_name().to_string_lossy())
                && let Ok(metadata) = entry.metadata()
            {
                scan.add_file(entry.path(), &metadata);
            }
        }
        scan
    }

    /// Whether a change in `touched` may concern this scan, which is that of `name` in the folder `parent`.
    pub fn depends_on(&self, parent: &Path, name: &OsStr, touched: &Folders) -> bool {
        let overlaps = |(folder, own): (&PathBuf, &Option<HashSet<OsString>>)| {
            touched.get(folder).is_some_and(|names| {
                own.as_ref().zip(names.as_ref()).is_none_or(|(own, names)| !own.is_disjoint(names))
            })
        };
        has_name(touched, parent, name) || self.folders.iter().any(overlaps)
    }

    /// How long ago a file last changed, by the file system's clock.
    pub fn age(&self) -> Duration {
        let changed = Duration::new(self.changed.0.try_into().unwrap_or(0), self.changed.1.try_into().unwrap_or(0));
        SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().saturating_sub(changed)
    }

    /// The order of a folder's entries does not matter to a sum.
    fn add_to_fingerprint(&mut self, fact: impl Hash) {
        let mut hasher = DefaultHasher::new();
        fact.hash(&mut hasher);
        self.fingerprint = self.fingerprint.wrapping_add(hasher.finish());
    }

    fn add_file(&mut self, path: &Path, metadata: &Metadata) {
        let identity = (metadata.dev(), metadata.ino());
        let changed = (metadata.ctime(), metadata.ctime_nsec());
        self.add_to_fingerprint((path, identity, changed, metadata.len(), metadata.mode(), metadata.modified().ok()));
        self.files.insert(identity);
        self.changed = self.changed.max(changed);
    }

    /// Every name on the way, through links. A ConfigMap and git-sync change nothing but one link in the middle.
    fn add_path_components(&mut self, path: &Path) {
        let Ok(mut rest) = std::path::absolute(path) else { return };
        let mut folder = PathBuf::new();
        let mut links = 0;
        loop {
            let mut components = rest.components();
            let Some(first) = components.next() else { return };
            let mut after = components.as_path().to_owned();
            match first {
                Component::Normal(name) => {
                    add_name(&mut self.folders, &folder, name);
                    match fs::read_link(folder.join(name)) {
                        Ok(target) if links < MAX_LINKS => {
                            after = target.join(after);
                            links += 1;
                        }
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

pub(super) fn is_hidden(name: &OsStr) -> bool {
    name.as_encoded_bytes().starts_with(b".")
}

pub(super) fn has_name(folders: &Folders, folder: &Path, name: &OsStr) -> bool {
    folders.get(folder).is_some_and(|names| names.as_ref().is_none_or(|names| names.contains(name)))
}

pub(super) fn add_name(folders: &mut Folders, folder: &Path, name: &OsStr) {
    if let Some(names) = folders.entry(folder.to_owned()).or_insert_with(|| Some(HashSet::new())) {
        names.insert(name.to_owned());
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
