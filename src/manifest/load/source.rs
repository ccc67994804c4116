//! Finds and reads the files that `-f` names.

use std::collections::HashSet;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::{fs, io};

use rayon::prelude::*;
use walkdir::{DirEntry, WalkDir};

use super::encoding::decode_manifest;
use crate::diagnostic::{Code, Diagnostics, Location, Origin, STDIN};
use crate::files::{ReadError, read_bytes};

/// One file's text, under the name that diagnostics show.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Source {
    pub name: String,
    /// Shared with the documents, which need it later to find a line.
    pub text: Arc<str>,
}

/// Whether a file in a folder is read. Hidden ones are not: editors' copies, `.git`, a ConfigMap's `..data`.
pub fn is_manifest_name(name: &str) -> bool {
    let extension = name.rsplit_once('.').map(|(_, extension)| extension.to_ascii_lowercase());
    !name.starts_with('.') && matches!(extension.as_deref(), Some("yaml" | "yml" | "json"))
}

pub(super) fn is_searched(entry: &DirEntry) -> bool {
    entry.depth() == 0 || !entry.file_name().as_encoded_bytes().starts_with(b".")
}

impl Source {
    /// Takes files, folders and `-`. A file that several paths lead to is read once.
    pub fn read_all(paths: &[PathBuf], diagnostics: &mut Diagnostics) -> Vec<Self> {
        let files: Vec<_> = paths.iter().flat_map(|path| files_of(path, diagnostics)).collect();
        let read: Vec<_> = files.par_iter().map(|path| read(path)).collect();
        let mut seen = HashSet::new();
        let mut sources = Vec::with_capacity(files.len());
        for (path, result) in files.iter().zip(read) {
            let name = if path == Path::new("-") { STDIN.into() } else { path.to_string_lossy() };
            match result {
                Ok((identity, _)) if !seen.insert(identity) => {}
                Ok((_, bytes)) => sources.extend(Self::decode(&name, bytes, diagnostics)),
                Err(error) => unreadable(&name, &error, diagnostics),
            }
        }
        sources
    }

    /// The first file on disk that `read_all` would read.
    pub fn first_file(paths: &[PathBuf]) -> Option<PathBuf> {
        paths.iter().flat_map(|path| files_of(path, &mut Diagnostics::default())).find(|file| file.is_file())
    }

    pub fn decode(name: &str, bytes: Vec<u8>, diagnostics: &mut Diagnostics) -> Option<Self> {
        let text = decode_manifest(name, bytes).map_err(|error| unreadable(name, &error, diagnostics)).ok()?;
        Some(Self { name: name.to_owned(), text: text.into() })
    }
}

fn files_of(path: &Path, diagnostics: &mut Diagnostics) -> Vec<PathBuf> {
    if path == Path::new("-") || !path.is_dir() {
        return vec![path.to_owned()];
    }
    let walk = WalkDir::new(path).follow_links(true).into_iter();
    let mut files = Vec::new();
    for entry in walk.filter_entry(is_searched) {
        let wanted = |path: &Path| path.file_name().is_some_and(|name| is_manifest_name(&name.to_string_lossy()));
        match entry {
            Ok(entry) if entry.file_type().is_file() && wanted(entry.path()) => files.push(entry.into_path()),
            Ok(_) => {}
            Err(error) => {
                let failed = error.path().unwrap_or(path).to_owned();
                // A link that loops holds nothing new, and a dangling one matters only with a manifest's name.
                let Some(cause) = error.into_io_error() else { continue };
                if cause.kind() != io::ErrorKind::NotFound || wanted(&failed) {
                    unreadable(&failed.to_string_lossy(), &cause.into(), diagnostics);
                }
            }
        }
    }
    files.sort_unstable_by(|first, second| first.as_os_str().cmp(second.as_os_str()));
    files
}

/// A file's device and inode, and its content.
fn read(path: &Path) -> Result<((u64, u64), Vec<u8>), ReadError> {
    if path == Path::new("-") {
        // Of `-f - -f -`, whichever reads first gets everything, so neither may be dropped as a repeat.
        let bytes = read_bytes(io::stdin().lock())?;
        return Ok(((u64::MAX, bytes.len() as u64), bytes));
    }
    let file = fs::File::open(path)?;
    let metadata = file.metadata()?;
    Ok(((metadata.dev(), metadata.ino()), read_bytes(file)?))
}

fn unreadable(name: &str, error: &ReadError, diagnostics: &mut Diagnostics) {
    let line = if let ReadError::Encoding { line } = error { *line } else { 1 };
    let origin = Origin::at_location(Location { file: name.into(), line, column: 1 });
    let help = if let ReadError::Io(_) = error {
        "check the path and its permissions"
    } else {
        "fix the file, or move it out of the manifests' folder"
    };
    diagnostics.error(Code::UnreadableFile, origin, format!("cannot read {name}: {error}"), help);
}
