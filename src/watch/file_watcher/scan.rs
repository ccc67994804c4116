//! One scan of some paths: a fingerprint that changes when their files do, and the folders in which that could happen.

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
pub(super) struct FileScan {
    pub fingerprint: u64,
    /// Device and inode of each file.
    pub files: HashSet<(u64, u64)>,
    pub folders: Folders,
    /// When any of it last changed, in seconds and nanoseconds.
    changed: (i64, i64),
}

impl FileScan {
    /// Walks a folder as the loader does. `wanted` chooses among the files in it.
    pub fn of(paths: &[PathBuf], wanted: fn(&str) -> bool) -> Self {
        let mut scan = Self::default();
        for path in paths {
            scan.add_path_components(path);
            let walk = WalkDir::new(path).follow_links(true).into_iter();
            for entry in
                walk.filter_entry(|entry| entry.depth() == 0 || !entry.file_name().as_encoded_bytes().starts_with(b"."))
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
                } else if (entry.depth() == 0 || wanted(&entry.file_name().to_string_lossy()))
                    && let Ok(metadata) = entry.metadata()
                {
                    scan.add_file(entry.path(), &metadata);
                }
            }
        }
        scan
    }

    /// How long ago a file last changed, by the file system's clock.
    pub fn age(&self) -> Duration {
        let changed = Duration::new(self.changed.0.try_into().unwrap_or(0), self.changed.1.try_into().unwrap_or(0));
        SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().saturating_sub(changed)
    }

    /// The order of a folder's entries does not matter to a sum.
    pub fn add_to_fingerprint(&mut self, fact: impl Hash) {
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
                    let names = self.folders.entry(folder.clone()).or_insert_with(|| Some(HashSet::new()));
                    if let Some(names) = names {
                        names.insert(name.to_owned());
                    }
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

/// Adds `more` to `folders`.
pub(super) fn merge(folders: &mut Folders, more: &Folders) {
    for (folder, names) in more {
        match (folders.entry(folder.clone()).or_insert_with(|| Some(HashSet::new())), names) {
            (Some(known), Some(names)) => known.extend(names.iter().cloned()),
            (known, _) => *known = None,
        }
    }
}
