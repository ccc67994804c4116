//! Credentials as files: `<folder>/<name>/<key>`, as Kubernetes mounts a Secret.

mod connection;
mod keys;

use std::path::{Path, PathBuf};
use std::{env, fs, io};

use async_trait::async_trait;
use rayon::prelude::*;
use walkdir::WalkDir;

pub(super) use self::keys::{bytes, read_keys, shown, unwritable};
use self::keys::{is_absent, names_in, unreadable};
use super::layout::{ENDED_FOLDER, SERVERS_FOLDER, is_secret_name};
use super::store::found_or_failure;
use super::{
    ConnectionOwner, ConnectionSecret, Credentials, Keys, LoadedCredentials, SecretId, Store, StoreError, StoreLock,
};
use crate::access::Secret;
use crate::files::{self, Lock, Owner};

#[derive(Clone, Debug)]
pub struct Folder {
    path: PathBuf,
    /// It was not there when this run began, on a CI runner.
    is_temporary: bool,
}

/// The kernel keeps it for as long as the process lives.
impl StoreLock for Lock {}

#[async_trait]
impl Store for Folder {
    async fn lock(&self) -> Result<Option<Box<dyn StoreLock>>, StoreError> {
        let lock = async {
            self.create()?;
            Lock::on_folder(&self.path).await
        };
        Ok(Some(Box::new(lock.await.map_err(|error| unwritable(&self.path, &error))?)))
    }

    fn temporary_place(&self) -> Option<String> {
        self.is_temporary.then(|| shown(&self.path))
    }

    async fn load(&self, ids: &[SecretId]) -> Vec<LoadedCredentials> {
        ids.par_iter().map(|id| load(&self.path_of(id))).collect()
    }

    async fn find_account(&self, username: &str) -> Result<Vec<Credentials>, StoreError> {
        let search = |entry: walkdir::Result<walkdir::DirEntry>| match entry {
            Ok(entry) if entry.file_name() == "username" => {
                let name = files::read_text(entry.path()).map_err(|error| unreadable(entry.path(), &error))?;
                entry.path().parent().filter(|_| name.trim_end() == username).map_or(Ok(None), load)
            }
            // As `lost+found` is, a folder that is closed to us is not one that we wrote.
            Err(error) => match error.io_error() {
                Some(cause) if cause.kind() == io::ErrorKind::PermissionDenied && error.depth() > 0 => Ok(None),
                Some(cause) if !is_absent(cause) => Err(unreadable(error.path().unwrap_or(&self.path), cause)),
                _ => Ok(None),
            },
            Ok(_) => Ok(None),
        };
        // `servers/<server>/<name>/username` is the deepest.
        found_or_failure(WalkDir::new(&self.path).follow_links(true).max_depth(4).into_iter().map(search))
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

    async fn connection_secrets(&self) -> Result<Vec<(SecretId, ConnectionOwner)>, StoreError> {
        let mut found = connection::list(&self.path, None)?;
        for server in names_in(&self.path.join(SERVERS_FOLDER))? {
            found.extend(connection::list(&self.path, Some(&format!("{SERVERS_FOLDER}/{server}")))?);
        }
        Ok(found)
    }

    async fn connection_owner(&self, id: &SecretId) -> Result<Option<ConnectionOwner>, StoreError> {
        connection::owner(&self.path_of(id))
    }

    async fn load_connection_secret(&self, id: &SecretId) -> Result<Option<(ConnectionOwner, Keys)>, StoreError> {
        connection::load(&self.path_of(id))
    }

    async fn save_connection_secret(&self, secret: &ConnectionSecret) -> Result<(), StoreError> {
        connection::save(&self.path_of(&secret.id), secret)
    }

    async fn remove_connection_secret(&self, id: &SecretId) -> Result<(), StoreError> {
        connection::remove(&self.path_of(id))
    }
}

impl Folder {
    pub fn new(path: PathBuf) -> Self {
        let is_in_ci = env::var("CI").is_ok_and(|value| value.eq_ignore_ascii_case("true"));
        Self { is_temporary: is_in_ci && !path.exists(), path }
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    /// The path of every secret, in the places that we use.
    pub(super) fn paths(&self) -> Result<Vec<String>, StoreError> {
        let servers = names_in(&self.path.join(SERVERS_FOLDER))?;
        let servers = servers.iter().map(|name| format!("{SERVERS_FOLDER}/{name}/"));
        let mut paths = Vec::new();
        for folder in [String::new(), format!("{ENDED_FOLDER}/")].into_iter().chain(servers) {
            let names = names_in(&self.path.join(&folder))?.into_iter().filter(|name| is_secret_name(name));
            paths.extend(names.map(|name| format!("{folder}{name}")).filter(|path| self.path.join(path).is_dir()));
        }
        Ok(paths)
    }

    /// A new folder is often inside a checkout, where `git add .` would take the passwords.
    fn create(&self) -> io::Result<()> {
        if self.path.is_dir() {
            return Ok(());
        }
        files::create_private_folder(&self.path)?;
        files::write_private(&self.path.join(".gitignore"), b"*\n", None)
    }

    fn path_of(&self, id: &SecretId) -> PathBuf {
        self.path.join(id.path())
    }
}

fn load(folder: &Path) -> LoadedCredentials {
    if matches!(folder.try_exists(), Ok(false)) {
        return Ok(None);
    }
    let mut failure = None;
    let credentials = Credentials::from_keys(|key| match files::read_text(&folder.join(key)) {
        Ok(text) => Some(Secret::new(text)),
        Err(error) if error.is_not_found() => None,
        Err(error) => {
            failure = Some(unreadable(&folder.join(key), &error));
            None
        }
    });
    failure.map_or_else(|| credentials.map(Some).map_err(|damaged| damaged.at(folder.display())), Err)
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
            Some(value) => files::write_private(&path, bytes(&value), Owner::keeping_readers(&path))?,
            None => files::remove_if_present(&path)?,
        }
    }
    files::sync_folder(&folder.join("password"))
}
