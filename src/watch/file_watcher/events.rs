//! The system's file events. They only say when to look, and which files a writer still has open.

use std::collections::{HashMap, HashSet};
use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use futures::FutureExt;
use notify::event::{AccessKind, ModifyKind};
use notify::{Config, ErrorKind, Event, EventKind, EventKindMask, RecommendedWatcher, RecursiveMode, Watcher};
use tokio::sync::Notify;

use super::scan::Folders;

/// A file counts as being written for this long at most, since `truncate` by name closes nothing.
const WRITE_TIMEOUT: Duration = Duration::from_secs(30);

pub(super) struct FileEvents {
    watcher: RecommendedWatcher,
    watched: HashSet<PathBuf>,
    shared: Arc<Shared>,
}

#[derive(Default)]
struct Shared {
    state: Mutex<EventState>,
    wake: Notify,
}

#[derive(Default)]
struct EventState {
    folders: Folders,
    /// Written to and not closed since.
    open: HashMap<PathBuf, Instant>,
    /// A watched folder was replaced, or events were lost.
    is_stale: bool,
}

impl FileEvents {
    pub fn new() -> notify::Result<Self> {
        let shared = Arc::<Shared>::default();
        Ok(Self { watcher: watcher(&shared)?, watched: HashSet::new(), shared })
    }

    /// Watches these folders and no other. Each is watched by itself, which keeps `.git` and data folders out.
    pub fn follow(&mut self, folders: Folders) -> notify::Result<()> {
        let wanted: HashSet<_> = folders.keys().cloned().collect();
        let is_stale = {
            let mut state = self.shared.state();
            state.folders = folders;
            std::mem::take(&mut state.is_stale)
        };
        if is_stale {
            self.watcher = watcher(&self.shared)?;
            self.watched.clear();
        }
        for gone in self.watched.difference(&wanted) {
            // It fails where the system has already dropped the watch with its folder.
            let _ = self.watcher.unwatch(gone);
        }
        for folder in wanted.difference(&self.watched) {
            match self.watcher.watch(folder, RecursiveMode::NonRecursive) {
                Err(error) if matches!(error.kind, ErrorKind::MaxFilesWatch) => return Err(error),
                // It has just gone, or is a folder on the way that we may pass through but not list.
                Err(error) => tracing::debug!(?folder, %error, "not watching"),
                Ok(()) => {}
            }
            // Whatever happened there before the watch began made no event.
            self.shared.wake.notify_one();
        }
        self.watched = wanted;
        Ok(())
    }

    pub async fn changed(&self) {
        self.shared.wake.notified().await;
    }

    /// Whether [`Self::changed`] would return at once.
    pub fn has_changed(&self) -> bool {
        self.changed().now_or_never().inspect(|()| self.shared.wake.notify_one()).is_some()
    }

    /// Which of `files` a writer has not closed yet, as during `helm template > users.yaml`.
    pub fn being_written(&self, files: &HashSet<(u64, u64)>) -> Option<PathBuf> {
        let mut state = self.shared.state();
        state.open.retain(|_, written| written.elapsed() < WRITE_TIMEOUT);
        let is_among = |path: &&PathBuf| fs::metadata(path).is_ok_and(|file| files.contains(&(file.dev(), file.ino())));
        state.open.keys().find(is_among).cloned()
    }
}

fn watcher(shared: &Arc<Shared>) -> notify::Result<RecommendedWatcher> {
    let shared = Arc::clone(shared);
    let handler = move |event| {
        if shared.state().note(event) {
            shared.wake.notify_one();
        }
    };
    // The default includes opening a file, so our own reads would be events.
    RecommendedWatcher::new(
        handler,
        Config::default().with_event_kinds(EventKindMask::CORE | EventKindMask::ACCESS_CLOSE),
    )
}

impl Shared {
    fn state(&self) -> MutexGuard<'_, EventState> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl EventState {
    /// Whether the event is worth a scan.
    fn note(&mut self, event: notify::Result<Event>) -> bool {
        let Some(event) = event.ok().filter(|event| !event.need_rescan()) else {
            self.is_stale = true;
            return true;
        };
        let paths: Vec<_> = event.paths.into_iter().filter(|path| self.matters(path)).collect();
        for path in &paths {
            match event.kind {
                // Only Linux tells when a file is closed.
                EventKind::Modify(ModifyKind::Data(_)) if cfg!(target_os = "linux") => {
                    self.open.insert(path.clone(), Instant::now());
                }
                EventKind::Access(AccessKind::Close(_)) => drop(self.open.remove(path)),
                EventKind::Create(_) | EventKind::Remove(_) | EventKind::Modify(ModifyKind::Name(_)) => {
                    self.open.remove(path);
                    self.is_stale |= self.folders.contains_key(path);
                }
                _ => {}
            }
        }
        !paths.is_empty()
    }

    fn matters(&self, path: &Path) -> bool {
        let names = path.parent().and_then(|folder| self.folders.get(folder));
        names.zip(path.file_name()).is_some_and(|(names, name)| names.as_ref().is_none_or(|names| names.contains(name)))
    }
}
