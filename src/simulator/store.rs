//! The store in memory: folders of keys and text, as under `--secrets-dir`.
//!
//! One save is one write, as for a Kubernetes Secret. A crash between two files of a folder is not simulated.

use std::cell::OnceCell;
use std::collections::BTreeMap;
use std::rc::Rc;

use async_trait::async_trait;

use super::fingerprint::Outline;
use super::running;
use crate::access::Secret;
use crate::secrets::{ConnectionOwner, ConnectionSecret, Credentials, LoadedCredentials, SecretId, Store, StoreError};

const OWNER: &str = ".owner";

pub type Keys = BTreeMap<String, String>;

/// By path.
pub type Folders = BTreeMap<Rc<str>, Rc<Folder>>;

#[derive(Default)]
pub struct Folder {
    pub keys: Keys,
    pub outline: OnceCell<Outline>,
    credentials: OnceCell<Credentials>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, strum::Display, strum::VariantArray)]
#[strum(serialize_all = "kebab-case")]
pub enum Condition {
    #[default]
    Working,
    /// Runs have no `--secrets-dir`.
    Absent,
    Unreadable,
    Unwritable,
    /// As a folder of mounted Secrets is.
    ReadOnly,
    /// Only connection Secrets cannot be written, as when one is immutable.
    CannotPublish,
    /// The next write to the store that is not its run's first loses its check-and-set, as when a person saves the
    /// secret again meanwhile. Then the store works again.
    LosesCheckAndSet,
}

/// The store of the world in which this thread is running.
pub struct MemoryStore;

impl Condition {
    pub fn is_readable(self) -> bool {
        !matches!(self, Self::Absent | Self::Unreadable)
    }

    pub fn keeps_credentials(self) -> bool {
        matches!(self, Self::Working | Self::CannotPublish)
    }
}

impl Folder {
    pub fn is_connection_secret(&self) -> bool {
        self.keys.contains_key(OWNER)
    }

    fn owner(&self) -> Option<ConnectionOwner> {
        serde_json::from_str(self.keys.get(OWNER)?).ok()
    }

    fn credentials(&self) -> Credentials {
        self.credentials
            .get_or_init(|| Credentials::from_keys(|key| self.keys.get(key).map(Secret::new)).unwrap())
            .clone()
    }
}

#[async_trait]
impl Store for MemoryStore {
    async fn load(&self, ids: &[SecretId]) -> Vec<LoadedCredentials> {
        ids.iter().map(|id| Ok(read(id)?.map(|folder| folder.credentials()))).collect()
    }

    async fn find_account(&self, username: &str) -> Result<Vec<Credentials>, StoreError> {
        let names_account = |folder: &&Rc<Folder>| folder.keys.get("username").is_some_and(|name| name == username);
        Ok(list()?.values().filter(names_account).map(|folder| folder.credentials()).collect())
    }

    /// Like a real folder, it writes only the keys that differ from `old`.
    async fn save(&self, id: &SecretId, old: Option<&Credentials>, new: &Credentials) -> Result<(), StoreError> {
        let mut keys = read(id)?.map(|folder| folder.keys.clone()).unwrap_or_default();
        let nothing = Credentials::default();
        let pairs = new.to_keys().zip(old.unwrap_or(&nothing).to_keys());
        for ((key, value), _) in pairs.filter(|(after, before)| after != before) {
            match value {
                Some(value) => keys.insert(key.to_owned(), value.expose().to_owned()),
                None => keys.remove(key),
            };
        }
        write(id, Some(keys), false)
    }

    async fn remove(&self, id: &SecretId) -> Result<(), StoreError> {
        write(id, None, false)
    }

    async fn connection_secrets(&self) -> Result<Vec<(SecretId, ConnectionOwner)>, StoreError> {
        let id = |path: &str| {
            let (folder, name) = path.rsplit_once('/').map_or((None, path), |(folder, name)| (Some(folder), name));
            SecretId { namespace: None, name: name.to_owned(), folder: folder.map(String::from) }
        };
        Ok(list()?.iter().filter_map(|(path, folder)| Some((id(path), folder.owner()?))).collect())
    }

    async fn connection_owner(&self, id: &SecretId) -> Result<Option<ConnectionOwner>, StoreError> {
        Ok(read(id)?.and_then(|folder| folder.owner()))
    }

    async fn load_connection_secret(
        &self,
        id: &SecretId,
    ) -> Result<Option<(ConnectionOwner, BTreeMap<String, Secret>)>, StoreError> {
        let Some(folder) = read(id)? else { return Ok(None) };
        let keys = folder.keys.iter().filter(|(key, _)| *key != OWNER);
        let keys = keys.map(|(key, value)| (key.clone(), Secret::new(value))).collect();
        Ok(folder.owner().map(|owner| (owner, keys)))
    }

    async fn save_connection_secret(&self, secret: &ConnectionSecret) -> Result<(), StoreError> {
        if read(&secret.id)?.is_some_and(|folder| !folder.owner().is_some_and(|owner| secret.may_replace(&owner))) {
            return Err(StoreError::Foreign(format!("{} belongs to somebody else", secret.id.name)));
        }
        let mut keys: Keys = secret.data.iter().map(|(key, value)| (key.clone(), value.expose().to_owned())).collect();
        keys.insert(OWNER.to_owned(), serde_json::to_string(&secret.owner).unwrap());
        write(&secret.id, Some(keys), true)
    }

    async fn remove_connection_secret(&self, id: &SecretId) -> Result<(), StoreError> {
        write(id, None, true)
    }
}

fn path_of(id: &SecretId) -> String {
    id.folder.as_ref().map_or_else(|| id.name.clone(), |folder| format!("{folder}/{}", id.name))
}

fn list() -> Result<Folders, StoreError> {
    running::with(|run| match run.world.store_condition.is_readable() {
        true => Ok(run.world.store.clone()),
        false => Err(StoreError::Failed("cannot list the store".into())),
    })
}

fn read(id: &SecretId) -> Result<Option<Rc<Folder>>, StoreError> {
    running::with(|run| match run.world.store_condition.is_readable() {
        true => Ok(run.world.store.get(&*path_of(id)).cloned()),
        false => Err(StoreError::Failed(format!("cannot read {}", id.name))),
    })
}

fn write(id: &SecretId, keys: Option<Keys>, is_connection_secret: bool) -> Result<(), StoreError> {
    let is_unchanged = read(id)?.as_ref().map(|folder| &folder.keys) == keys.as_ref();
    if is_unchanged && is_connection_secret {
        return Ok(());
    }
    let message = || format!("cannot write {}", id.name);
    running::with(|run| match run.world.store_condition {
        Condition::ReadOnly => Err(StoreError::ReadOnly(message())),
        Condition::Unwritable => Err(StoreError::Failed(message())),
        Condition::LosesCheckAndSet if run.writes > 0 => {
            run.world.store_condition = Condition::Working;
            Err(StoreError::Conflict(message()))
        }
        Condition::CannotPublish if is_connection_secret => Err(StoreError::Failed(message())),
        _ if is_unchanged => Ok(()),
        _ => {
            run.write_folder(path_of(id).into(), keys.map(|keys| Folder { keys, ..Folder::default() }));
            Ok(())
        }
    })
}
