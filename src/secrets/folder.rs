//! Credentials as files: `<folder>/<name>/<key>`, as Kubernetes mounts a Secret.

use std::path::{Path, PathBuf};
use std::{fmt, fs, io};

use async_trait::async_trait;
use walkdir::WalkDir;

use super::{Credentials, SecretId, Store, StoreError};
use crate::access::{Secret, printable};
use crate::files::{self, Lock, Owner};

pub struct Folder(pub PathBuf);

#[async_trait]
impl Store for Folder {
    async fn lock(&self) -> Result<Option<Lock>, StoreError> {
        let lock = async {
            files::create_private_folder(&self.0)?;
            Lock::on_folder(&self.0).await
        };
        lock.await.map(Some).map_err(|error| unwritable(&self.0, &error))
    }

    async fn load(&self, id: &SecretId) -> Result<Option<Credentials>, StoreError> {
        load(&self.path_of(id))
    }

    async fn find_account(&self, username: &str) -> Vec<Credentials> {
        // `servers/<server>/<name>/username` is the deepest.
        let entries = WalkDir::new(&self.0).follow_links(true).max_depth(4).into_iter().flatten();
        let names_account = |path: &Path| files::read_text(path).is_ok_and(|name| name.trim_end() == username);
        let named = entries.filter(|entry| entry.file_name() == "username" && names_account(entry.path()));
        named.filter_map(|entry| load(entry.path().parent()?).ok().flatten()).collect()
    }

    async fn save(&self, id: &SecretId, old: Option<&Credentials>, new: &Credentials) -> Result<(), StoreError> {
        let folder = self.path_of(id);
        save(&folder, old, new).map_err(|error| unwritable(&folder, &error))
    }

    async fn remove(&self, id: &SecretId) -> Result<(), StoreError> {
        let folder = self.path_of(id);
        Credentials::key_names()
            .try_for_each(|key| remove(&folder.join(key)))
            .map_err(|error| unwritable(&folder, &error))?;
        // Files that are not ours keep the folder.
        let _ = fs::remove_dir(folder);
        Ok(())
    }
}

impl Folder {
    fn path_of(&self, id: &SecretId) -> PathBuf {
        self.0.join(id.folder.as_deref().unwrap_or_default()).join(&id.name)
    }
}

fn load(folder: &Path) -> Result<Option<Credentials>, StoreError> {
    let cannot_read =
        |path: &Path, cause: &dyn fmt::Display| StoreError::Failed(format!("cannot read {}: {cause}", shown(path)));
    if matches!(folder.try_exists(), Ok(false)) {
        return Ok(None);
    }
    let mut failure = None;
    let credentials = Credentials::from_keys(|key| match files::read_text(&folder.join(key)) {
        Ok(text) => Some(Secret::new(text)),
        Err(error) if error.is_not_found() => None,
        Err(error) => {
            failure = Some(cannot_read(&folder.join(key), &error));
            None
        }
    });
    failure.map_or(Ok(Some(credentials)), Err)
}

fn save(folder: &Path, old: Option<&Credentials>, new: &Credentials) -> io::Result<()> {
    if old.is_none() {
        create_folder(folder)?;
    }
    let nothing = Credentials::default();
    for ((key, before), (_, after)) in old.unwrap_or(&nothing).to_keys().zip(new.to_keys()) {
        let path = folder.join(key);
        match after {
            _ if before == after => {}
            Some(value) => files::write_private(&path, value.expose().as_bytes(), Owner::for_path(&path))?,
            None => remove(&path)?,
        }
    }
    files::sync_folder(&folder.join("password"))
}

/// Each new folder gets the owner of the one above it, so that root's run leaves none that the server's user cannot read.
fn create_folder(folder: &Path) -> io::Result<()> {
    if let Some(parent) = folder.parent().filter(|parent| !parent.as_os_str().is_empty() && !parent.exists()) {
        create_folder(parent)?;
    }
    let owner = Owner::for_path(folder);
    files::create_private_folder(folder)?;
    if let Some(owner) = owner {
        owner.give(&fs::File::open(folder)?)?;
    }
    files::sync_folder(folder)
}

fn remove(path: &Path) -> io::Result<()> {
    fs::remove_file(path).or_else(|error| if error.kind() == io::ErrorKind::NotFound { Ok(()) } else { Err(error) })
}

fn unwritable(path: &Path, error: &io::Error) -> StoreError {
    let message = format!("cannot write {}: {error}", shown(path));
    match error.kind() {
        io::ErrorKind::ReadOnlyFilesystem | io::ErrorKind::PermissionDenied => StoreError::ReadOnly(message),
        _ => StoreError::Failed(message),
    }
}

fn shown(path: &Path) -> String {
    printable(&path.to_string_lossy()).into_owned()
}
