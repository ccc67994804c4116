//! Credentials as files: `<folder>/<name>/<key>`, as Kubernetes mounts a Secret.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::{fmt, fs, io};

use async_trait::async_trait;
use rayon::prelude::*;
use walkdir::WalkDir;

use super::{
    ConnectionOwner, ConnectionSecret, Credentials, LoadedCredentials, SecretId, Store, StoreError, connection_folder,
};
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

    async fn load(&self, ids: &[SecretId]) -> Vec<LoadedCredentials> {
        ids.par_iter().map(|id| load(&self.path_of(id))).collect()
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
        files::finish_replacing(&folder)
            .and_then(|()| Credentials::key_names().try_for_each(|key| files::remove_if_present(&folder.join(key))))
            .map_err(|error| unwritable(&folder, &error))?;
        // Files that are not ours keep the folder.
        let _ = fs::remove_dir(folder);
        Ok(())
    }

    async fn connection_secrets(&self) -> Vec<(SecretId, ConnectionOwner)> {
        connection_folder::list(&self.0)
    }

    async fn load_connection_secret(&self, id: &SecretId) -> Option<(ConnectionOwner, BTreeMap<String, Secret>)> {
        connection_folder::load(&self.path_of(id))
    }

    async fn save_connection_secret(&self, secret: &ConnectionSecret) -> Result<(), StoreError> {
        connection_folder::save(&self.path_of(&secret.id), secret)
    }

    async fn remove_connection_secret(&self, id: &SecretId) -> Result<(), StoreError> {
        connection_folder::remove(&self.path_of(id))
    }
}

impl Folder {
    fn path_of(&self, id: &SecretId) -> PathBuf {
        self.0.join(id.folder.as_deref().unwrap_or_default()).join(&id.name)
    }
}

fn load(folder: &Path) -> LoadedCredentials {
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
        files::create_owned_folder(folder)?;
    }
    files::finish_replacing(folder)?;
    let nothing = Credentials::default();
    let before = old.unwrap_or(&nothing).to_keys();
    let changed: Vec<_> =
        new.to_keys().zip(before).filter(|(after, before)| after != before).map(|(after, _)| after).collect();
    // A client must never find one account's name beside another's password, nor a later run half of a change.
    if old.is_some() && changed.len() > 1 {
        let contents: Vec<_> = changed.iter().map(|(key, value)| (*key, value.as_ref().map(bytes))).collect();
        return files::replace_together(folder, &contents);
    }
    if changed.is_empty() {
        return files::stage_private(&folder.join("token"), b"probe", None).map(drop);
    }
    for (key, value) in changed {
        let path = folder.join(key);
        match value {
            Some(value) => files::write_private(&path, bytes(&value), Owner::for_path(&path))?,
            None => files::remove_if_present(&path)?,
        }
    }
    files::sync_folder(&folder.join("password"))
}

pub(super) fn bytes(value: &Secret) -> &[u8] {
    value.expose().as_bytes()
}

pub(super) fn unwritable(path: &Path, error: &io::Error) -> StoreError {
    let message = format!("cannot write {}: {error}", shown(path));
    match error.kind() {
        io::ErrorKind::ReadOnlyFilesystem | io::ErrorKind::PermissionDenied => StoreError::ReadOnly(message),
        _ => StoreError::Failed(message),
    }
}

pub(super) fn shown(path: &Path) -> String {
    printable(&path.to_string_lossy()).into_owned()
}
