//! A lock that expires, kept as the secret `.lock`.
//!
//! Its holder keeps writing new versions of it. Another run takes it once it has seen one version for as long as that
//! version says. Each measures on its own monotonic clock, so no two clocks need to agree.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use async_trait::async_trait;
use serde_json::{Map, Value};
use tokio::task::JoinHandle;
use tokio::time::{Instant, sleep};
use tokio_util::sync::{CancellationToken, DropGuard};

use super::engine::{Engine, Entry};
use super::locked;
use crate::files::LOCK_TIMEOUT;
use crate::secrets::{StoreError, StoreLock};

const PATH: &str = ".lock";
const POLL_INTERVAL: Duration = Duration::from_millis(250);

/// Until when this process may write. A clone is the same permit.
#[derive(Clone, Default)]
pub(super) struct Permit(Arc<Mutex<Option<Instant>>>);

impl Permit {
    pub fn check(&self) -> Result<(), StoreError> {
        if locked(&self.0).is_some_and(|end| Instant::now() < end) {
            return Ok(());
        }
        Err(StoreError::Unusable {
            message: "this run no longer holds the lock of the secrets store, so it has stopped writing".into(),
            help: "check that the store answers and that the token is still valid, and run again",
        })
    }

    fn set(&self, end: Option<Instant>) {
        *locked(&self.0) = end;
    }
}

pub(super) struct Lock {
    permit: Permit,
    renewal: JoinHandle<()>,
    stop: DropGuard,
}

struct Holder {
    engine: Engine,
    id: String,
    timeout: Duration,
    /// The newest that we know of.
    version: u64,
    permit: Permit,
}

impl Lock {
    /// `timeout` is the time that one request or statement may take.
    pub async fn acquire(engine: Engine, permit: Permit, timeout: Duration) -> Result<Self, StoreError> {
        let mut id = [0; 16];
        getrandom::fill(&mut id)
            .map_err(|error| StoreError::Failed(format!("the system gave no random bytes: {error}")))?;
        let mut holder = Holder { engine, id: hex::encode(id), timeout, version: 0, permit: permit.clone() };
        if holder.take_turn().await?.expires {
            let message = format!("cannot use {}: its mount deletes secrets after a time", holder.engine.url);
            holder.release().await;
            let help = "a stored password would be lost, so use a mount without `delete_version_after`";
            return Err(StoreError::Unusable { message, help });
        }
        let stop = CancellationToken::new();
        Ok(Self { permit, renewal: tokio::spawn(holder.keep(stop.clone())), stop: stop.drop_guard() })
    }
}

#[async_trait]
impl StoreLock for Lock {
    fn check(&self) -> Result<(), StoreError> {
        self.permit.check()
    }

    async fn release(self: Box<Self>) {
        drop(self.stop);
        let _ = self.renewal.await;
    }
}

impl Holder {
    async fn take_turn(&mut self) -> Result<Entry, StoreError> {
        let start = Instant::now();
        let (mut unchanged_since, mut has_announced) = (start, false);
        while start.elapsed() < LOCK_TIMEOUT {
            let current = self.engine.read(PATH).await?;
            if std::mem::replace(&mut self.version, current.version) != current.version {
                unchanged_since = Instant::now();
            }
            // Deleting it tells its holder nothing, so that one may still be writing.
            let unknown = if current.is_deleted { self.lifetime() } else { Duration::ZERO };
            let lifetime = current.data.get("milliseconds").and_then(Value::as_u64).map(Duration::from_millis);
            if unchanged_since.elapsed() >= lifetime.unwrap_or(unknown) {
                match self.claim().await {
                    Err(StoreError::Conflict(_)) => {}
                    claimed => return claimed,
                }
            }
            if !std::mem::replace(&mut has_announced, true) {
                tracing::info!(store = %self.engine.url, "waiting for another run to release its lock");
            }
            sleep(POLL_INTERVAL).await;
        }
        Err(StoreError::Unusable {
            message: format!("another run has held {} for ten minutes", self.engine.url.of(PATH)),
            help: "let that run end, or stop it",
        })
    }

    fn lifetime(&self) -> Duration {
        self.timeout * 3
    }

    /// The permit ends one timeout before the lock does, which leaves time for a statement that is under way.
    async fn claim(&mut self) -> Result<Entry, StoreError> {
        let sent = Instant::now();
        let data = [
            ("holder", Value::from(self.id.as_str())),
            ("milliseconds", (self.lifetime().as_millis() as u64).into()),
            // It makes each write differ from the last, so that an earlier one is never taken for it.
            ("writtenAt", jiff::Timestamp::now().to_string().into()),
        ];
        let data = data.into_iter().map(|(key, value)| (key.to_owned(), value)).collect();
        let written = self.engine.write(PATH, self.version, data).await?;
        self.version = written.version;
        self.permit.set(Some(sent + self.lifetime() - self.timeout));
        Ok(written)
    }

    async fn keep(mut self, stop: CancellationToken) {
        while stop.run_until_cancelled(sleep(self.timeout / 3)).await.is_some() {
            // The old token may still work, and the write shows whether it does.
            let _ = self.engine.http.read_token();
            match self.claim().await {
                Ok(_) => {}
                Err(StoreError::Conflict(_)) => match self.engine.read(PATH).await {
                    // An earlier renewal arrived after we had given up on it.
                    Ok(current) if current.data.get("holder").is_some_and(|holder| *holder == self.id) => {
                        self.version = current.version;
                    }
                    _ => {
                        self.permit.set(None);
                        return tracing::warn!("another run has taken the lock of the secrets store");
                    }
                },
                Err(error) => tracing::warn!(%error, "cannot renew the lock of the secrets store"),
            }
        }
        self.release().await;
    }

    async fn release(self) {
        self.permit.set(None);
        if let Err(error) = self.engine.write(PATH, self.version, Map::new()).await {
            tracing::warn!(%error, "cannot release the lock of the secrets store, so the next run waits until it expires");
        }
    }
}
