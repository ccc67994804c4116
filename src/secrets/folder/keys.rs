//! Reads the files of one secret, and words the failures.

use std::path::Path;
use std::{fmt, fs, io};

use crate::access::{Secret, printable};
use crate::files;
use crate::secrets::{Keys, StoreError};

/// None where there is no such folder.
pub(super) fn names_in(folder: &Path) -> Result<Vec<String>, StoreError> {
    let name = |entry: io::Result<fs::DirEntry>| Ok(entry?.file_name().to_string_lossy().into_owned());
    match fs::read_dir(folder).and_then(|entries| entries.map(name).collect()) {
        Err(error) if is_absent(&error) => Ok(Vec::new()),
        names => names.map_err(|error| unreadable(folder, &error)),
    }
}

pub(in crate::secrets) fn read_keys(folder: &Path) -> Result<Keys, StoreError> {
    let mut keys = Keys::new();
    for name in names_in(folder)?.into_iter().filter(|name| !files::is_temporary(name)) {
        let path = folder.join(&name);
        match files::read_text(&path) {
            Ok(text) => drop(keys.insert(name, Secret::new(text))),
            Err(error) if error.is_not_found() || path.is_dir() => {}
            Err(error) => return Err(unreadable(&path, &error)),
        }
    }
    Ok(keys)
}

pub(in crate::secrets) fn bytes(value: &Secret) -> &[u8] {
    value.expose().as_bytes()
}

pub(super) fn is_absent(error: &io::Error) -> bool {
    matches!(error.kind(), io::ErrorKind::NotFound | io::ErrorKind::NotADirectory)
}

pub(super) fn unreadable(path: &Path, cause: &dyn fmt::Display) -> StoreError {
    let message = format!("cannot read {}: {cause}", shown(path));
    StoreError::Unusable { message, help: "check its permissions, and that each file of a secret holds text" }
}

pub(in crate::secrets) fn unwritable(path: &Path, error: &io::Error) -> StoreError {
    let message = format!("cannot write {}: {error}", shown(path));
    match error.kind() {
        io::ErrorKind::ReadOnlyFilesystem | io::ErrorKind::PermissionDenied => StoreError::ReadOnly(message),
        _ => StoreError::Failed(message),
    }
}

pub(in crate::secrets) fn shown(path: &Path) -> String {
    printable(&path.to_string_lossy()).into_owned()
}
