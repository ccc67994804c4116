//! Secrets in Vault or OpenBao, with the names and keys that a folder has.
//!
//! `store` is what a pass uses. It reads and writes through `engine`, which sends its requests with `http`, to where
//! `environment` says. Nothing is written without `lock`.

mod engine;
mod environment;
mod http;
mod lock;
mod store;
mod url;

use std::collections::{HashMap, HashSet};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use futures::{StreamExt, stream};
use serde_json::{Map, Value};

use self::engine::{Engine, Entry, data_of};
pub use self::environment::Environment;
use self::http::Http;
use self::lock::Permit;
pub use self::url::VaultUrl;
use super::layout::{ENDED_FOLDER, SERVERS_FOLDER, is_secret_name};
use super::{Keys, PARALLEL_READS, StoreError};

/// A clone is the same store.
#[derive(Clone)]
pub struct Vault {
    url: VaultUrl,
    environment: Environment,
    timeout: Duration,
    permit: Permit,
    state: Arc<Mutex<State>>,
}

#[derive(Default)]
struct State {
    http: Option<Arc<Http>>,
    engine: Option<Engine>,
    /// What was last read or written at each path since the lock was taken. A write names that version.
    known: HashMap<String, Entry>,
    /// The paths at which a connection Secret may be, once they have been listed and read.
    listed: Option<HashSet<String>>,
    /// Every secret, as the first search since the last load or write found them.
    searched: Option<AllSecrets>,
}

type AllSecrets = Arc<[Result<Keys, StoreError>]>;

impl Vault {
    /// Nothing is read or sent until the first use.
    pub fn new(url: VaultUrl, environment: Environment, timeout: Duration) -> Self {
        // The lock lasts for a multiple of it, and must end while others still wait.
        let timeout = timeout.clamp(Duration::from_secs(1), Duration::from_secs(100));
        Self { url, environment, timeout, permit: Permit::default(), state: Arc::default() }
    }

    pub fn url(&self) -> &VaultUrl {
        &self.url
    }

    /// One result for each of `names`. A secret that does not exist has no keys.
    pub(super) async fn read_keys(&self, names: Vec<String>) -> Vec<Result<Keys, StoreError>> {
        let engine = match self.open().await {
            Ok(engine) => engine,
            Err(error) => return vec![Err(error); names.len()],
        };
        in_parallel(names, |name| {
            let engine = &engine;
            async move { Ok(engine.undeleted(&name, engine.read(&name).await?)?.keys()) }
        })
        .await
    }

    /// The path of every secret, in the places that we use.
    pub(super) async fn paths(&self) -> Result<Vec<String>, StoreError> {
        paths_in(&self.open().await?, &["", &format!("{ENDED_FOLDER}/")]).await
    }

    /// `import` searches once for each user with two accounts, and each search would otherwise read every secret.
    async fn all_secrets(&self) -> Result<AllSecrets, StoreError> {
        if let Some(all) = &locked(&self.state).searched {
            return Ok(Arc::clone(all));
        }
        let all = AllSecrets::from(self.read_keys(self.paths().await?).await);
        locked(&self.state).searched = Some(Arc::clone(&all));
        Ok(all)
    }

    /// Only where there are no keys yet.
    pub(super) async fn create(&self, path: &str, keys: &Keys) -> Result<(), StoreError> {
        let engine = self.engine().await?;
        let current = engine.undeleted(path, engine.read(path).await?)?;
        if !current.keys().is_empty() {
            return Err(engine.conflict(path));
        }
        self.replace(&engine, path, &current, data_of(keys)).await
    }

    /// Reads the token and checks the mount again. Each search or bulk read starts with it.
    async fn open(&self) -> Result<Engine, StoreError> {
        let known = locked(&self.state).http.clone();
        let http = known.map_or_else(|| Http::new(self.environment.clone(), self.timeout).map(Arc::new), Ok)?;
        locked(&self.state).http = Some(Arc::clone(&http));
        let engine = Engine::open(http, &self.url).await;
        locked(&self.state).engine = engine.as_ref().ok().cloned();
        engine
    }

    /// As it was last opened.
    async fn engine(&self) -> Result<Engine, StoreError> {
        let known = locked(&self.state).engine.clone();
        match known {
            Some(engine) => Ok(engine),
            None => self.open().await,
        }
    }

    async fn read(&self, engine: &Engine, path: &str) -> Result<Entry, StoreError> {
        let entry = engine.read(path).await?;
        locked(&self.state).known.insert(path.to_owned(), entry.clone());
        Ok(entry)
    }

    async fn known_or_read(&self, engine: &Engine, path: &str) -> Result<Entry, StoreError> {
        let known = locked(&self.state).known.get(path).cloned();
        match known {
            Some(entry) => Ok(entry),
            None => self.read(engine, path).await,
        }
    }

    async fn replace(
        &self,
        engine: &Engine,
        path: &str,
        current: &Entry,
        data: Map<String, Value>,
    ) -> Result<(), StoreError> {
        if data == current.data { Ok(()) } else { self.write(engine, path, current.version, data).await }
    }

    async fn write(
        &self,
        engine: &Engine,
        path: &str,
        version: u64,
        data: Map<String, Value>,
    ) -> Result<(), StoreError> {
        self.permit.check()?;
        locked(&self.state).searched = None;
        let written = engine.write(path, version, data).await?;
        locked(&self.state).known.insert(path.to_owned(), written);
        Ok(())
    }
}

impl std::fmt::Debug for Vault {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{}", self.url)
    }
}

/// The secrets in `folders`, and in the subfolder of each server.
async fn paths_in(engine: &Engine, folders: &[&str]) -> Result<Vec<String>, StoreError> {
    let servers = engine.list(&format!("{SERVERS_FOLDER}/")).await?;
    let servers = servers.iter().filter(|name| name.ends_with('/')).map(|name| format!("{SERVERS_FOLDER}/{name}"));
    let mut paths = Vec::new();
    for folder in Vec::from_iter(folders.iter().map(|folder| (*folder).to_owned()).chain(servers)) {
        let names = engine.list(&folder).await?.into_iter().filter(|name| is_secret_name(name));
        paths.extend(names.map(|name| format!("{folder}{name}")));
    }
    Ok(paths)
}

/// The results are in the order of `paths`.
async fn in_parallel<Read: Future>(paths: Vec<String>, read: impl FnMut(String) -> Read) -> Vec<Read::Output> {
    stream::iter(paths).map(read).buffered(PARALLEL_READS).collect().await
}

fn locked<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
