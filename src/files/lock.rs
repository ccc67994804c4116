//! An advisory lock among our own processes. The kernel releases it when its holder dies.

use std::fs::{File, OpenOptions, TryLockError};
use std::io;
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;
use std::time::{Duration, Instant};

use super::Owner;

/// Enough for another run's reload of ten thousand users.
pub const LOCK_TIMEOUT: Duration = Duration::from_secs(600);

pub struct Lock {
    _file: File,
}

impl Lock {
    /// The file is made if need be and never removed: two waiting processes could otherwise lock two files of one name.
    pub async fn on_file(path: &Path, owner: Option<Owner>) -> io::Result<Self> {
        let file = OpenOptions::new().append(true).create(true).mode(0o600).open(path)?;
        owner.map(|owner| owner.give(&file)).transpose()?;
        Self::wait_for(file, path).await
    }

    pub async fn on_folder(path: &Path) -> io::Result<Self> {
        Self::wait_for(File::open(path)?, path).await
    }

    async fn wait_for(file: File, path: &Path) -> io::Result<Self> {
        let start = Instant::now();
        let mut announced = false;
        loop {
            match file.try_lock() {
                Ok(()) => return Ok(Self { _file: file }),
                Err(TryLockError::Error(error)) => return Err(error),
                Err(TryLockError::WouldBlock) if start.elapsed() > LOCK_TIMEOUT => {
                    return Err(io::Error::new(
                        io::ErrorKind::TimedOut,
                        "another run has held its lock for ten minutes",
                    ));
                }
                Err(TryLockError::WouldBlock) => {}
            }
            if !std::mem::replace(&mut announced, true) {
                tracing::info!(?path, "waiting for another run to release its lock");
            }
            tokio::time::sleep(Duration::from_millis(20)).await;
        }
    }
}
