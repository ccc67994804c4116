//! Credentials and connection Secrets in the engine.
//!
//! The engine's own deletions have no check-and-set. So a secret is removed by writing a version without our keys.

use std::collections::{BTreeSet, HashSet};

use async_trait::async_trait;
use serde_json::{Map, Value};

use super::engine::{Engine, Entry, data_of};
use super::lock::Lock;
use super::{Vault, in_parallel, locked, paths_in};
use crate::secrets::layout::OWNER_KEY;
use crate::secrets::marker::Marker;
use crate::secrets::store::found_or_failure;
use crate::secrets::{
    ConnectionOwner, ConnectionSecret, Credentials, Keys, LoadedCredentials, SecretId, Store, StoreError, StoreLock,
};

#[async_trait]
impl Store for Vault {
    async fn lock(&self) -> Result<Option<Box<dyn StoreLock>>, StoreError> {
        let lock = async { Lock::acquire(self.open().await?, self.permit.clone(), self.timeout).await }.await;
        let mut state = locked(&self.state);
        state.known.clear();
        state.listed = None;
        state.searched = None;
        Ok(Some(Box::new(lock?)))
    }

    async fn load(&self, ids: &[SecretId]) -> Vec<LoadedCredentials> {
        // A pass that only reads takes no lock.
        locked(&self.state).searched = None;
        if ids.is_empty() {
            return Vec::new();
        }
        self.load_all(ids).await.unwrap_or_else(|error| vec![Err(error); ids.len()])
    }

    async fn find_account(&self, username: &str) -> Result<Vec<Credentials>, StoreError> {
        let all = self.all_secrets().await?;
        let names_account =
            |keys: &&Keys| keys.get("username").is_some_and(|name| name.expose().trim_end() == username);
        let credentials = |keys: &Keys| Credentials::from_keys(|key| keys.get(key).cloned()).ok();
        let places = all.iter().map(|keys| keys.as_ref().map_err(StoreError::clone));
        found_or_failure(places.map(|keys| Ok(Some(keys?).filter(names_account).and_then(credentials))))
    }

    async fn save(&self, id: &SecretId, old: Option<&Credentials>, new: &Credentials) -> Result<(), StoreError> {
        let (engine, path) = (self.engine().await?, id.path());
        let current = engine.undeleted(&path, self.known_or_read(&engine, &path).await?)?;
        let expected = Entry { data: with_credentials(Map::new(), old), ..Entry::default() };
        if credentials_of(&current, &path)?.unwrap_or_default() != credentials_of(&expected, &path)?.unwrap_or_default()
        {
            return Err(engine.conflict(&path));
        }
        // Also where nothing differs: a pass saves before the server makes a token, to see that it can.
        self.write(&engine, &path, current.version, with_credentials(current.data, Some(new))).await
    }

    async fn remove(&self, id: &SecretId) -> Result<(), StoreError> {
        let (engine, path) = (self.engine().await?, id.path());
        let current = self.known_or_read(&engine, &path).await?;
        self.replace(&engine, &path, &current, with_credentials(current.data.clone(), None)).await
    }

    async fn connection_secrets(&self) -> Result<Vec<(SecretId, ConnectionOwner)>, StoreError> {
        let describe = |(path, entry): (String, Result<Entry, StoreError>)| {
            let (folder, name) = path.rsplit_once('/').map_or((None, &*path), |(folder, name)| (Some(folder), name));
            let owner = entry.map(|entry| marker_of(&entry)?.owner_unless_copy(name)).transpose()?;
            let id = SecretId { namespace: None, name: name.to_owned(), folder: folder.map(str::to_owned) };
            Some(owner.map(|owner| (id, owner)))
        };
        self.read_all(&self.engine().await?).await?.into_iter().filter_map(describe).collect()
    }

    async fn connection_owner(&self, id: &SecretId) -> Result<Option<ConnectionOwner>, StoreError> {
        let (engine, path) = (self.engine().await?, id.path());
        // A pass calls this for one user after another. The first call reads for all of them, in parallel.
        if locked(&self.state).listed.is_none() {
            self.read_all(&engine).await?;
        }
        let exists = {
            let state = locked(&self.state);
            state.known.contains_key(&path) || state.listed.as_ref().is_some_and(|listed| listed.contains(&path))
        };
        Ok(if exists { owner_of(&self.known_or_read(&engine, &path).await?) } else { None })
    }

    async fn load_connection_secret(&self, id: &SecretId) -> Result<Option<(ConnectionOwner, Keys)>, StoreError> {
        let (engine, path) = (self.engine().await?, id.path());
        let entry = engine.undeleted(&path, self.read(&engine, &path).await?)?;
        let mut keys = entry.keys();
        keys.remove(OWNER_KEY);
        Ok(owner_of(&entry).map(|owner| (owner, keys)))
    }

    async fn save_connection_secret(&self, secret: &ConnectionSecret) -> Result<(), StoreError> {
        let (engine, path) = (self.engine().await?, secret.id.path());
        let current = engine.undeleted(&path, self.known_or_read(&engine, &path).await?)?;
        secret.check_place(&self.url.of(&path), owner_of(&current).as_ref(), current.data.is_empty())?;
        let marker =
            serde_json::to_string(&Marker::of(secret)).map_err(|error| StoreError::Failed(error.to_string()))?;
        let mut data = data_of(&secret.data);
        data.insert(OWNER_KEY.to_owned(), marker.into());
        self.replace(&engine, &path, &current, data).await
    }

    async fn remove_connection_secret(&self, id: &SecretId) -> Result<(), StoreError> {
        let (engine, path) = (self.engine().await?, id.path());
        let current = self.known_or_read(&engine, &path).await?;
        if owner_of(&current).is_none() {
            return Ok(());
        }
        self.replace(&engine, &path, &current, Map::new()).await
    }
}

impl Vault {
    /// Subfolders are nearly always empty, so one listing of each saves a read for every user.
    async fn load_all(&self, ids: &[SecretId]) -> Result<Vec<LoadedCredentials>, StoreError> {
        let engine = &self.open().await?;
        let mut present: HashSet<_> = ids.iter().filter(|id| id.folder.is_none()).map(SecretId::path).collect();
        for folder in BTreeSet::from_iter(ids.iter().filter_map(|id| id.folder.as_ref())) {
            present.extend(engine.list(&format!("{folder}/")).await?.iter().map(|name| format!("{folder}/{name}")));
        }
        let present = &present;
        let load = |path: String| async move {
            if !present.contains(&path) {
                return Ok(None);
            }
            credentials_of(&engine.undeleted(&path, self.read(engine, &path).await?)?, &path)
        };
        Ok(in_parallel(ids.iter().map(SecretId::path).collect(), load).await)
    }

    /// Every secret that may be a connection Secret, with its path.
    async fn read_all(&self, engine: &Engine) -> Result<Vec<(String, Result<Entry, StoreError>)>, StoreError> {
        let names = paths_in(engine, &[""]).await?;
        locked(&self.state).listed = Some(names.iter().cloned().collect());
        let read = |name: String| async move {
            let entry = self.known_or_read(engine, &name).await;
            (name, entry)
        };
        Ok(in_parallel(names, read).await)
    }
}

fn credentials_of(entry: &Entry, path: &str) -> LoadedCredentials {
    let credentials = (!entry.data.is_empty()).then(|| Credentials::from_keys(|key| entry.get(key)));
    credentials.transpose().map_err(|damaged| damaged.at(format_args!("the store's secret {path}")))
}

/// Keys that are not ours stay.
fn with_credentials(mut data: Map<String, Value>, credentials: Option<&Credentials>) -> Map<String, Value> {
    for (key, value) in credentials.unwrap_or(&Credentials::default()).to_keys() {
        match value {
            Some(value) => data.insert(key.to_owned(), value.expose().into()),
            None => data.remove(key),
        };
    }
    data
}

fn owner_of(entry: &Entry) -> Option<ConnectionOwner> {
    marker_of(entry).map(|marker| marker.owner)
}

fn marker_of(entry: &Entry) -> Option<Marker> {
    serde_json::from_str(entry.get(OWNER_KEY)?.expose()).ok()
}
