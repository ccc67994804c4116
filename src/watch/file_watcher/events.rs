//! The system's file events. They only say when and where to look, and which files a writer still has open.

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

use super::scan::{Folders, add_name, has_name};
use super::tree::FileTree;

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
    /// Where something may have changed since [`FileEvents::take_touched`].
    touched: Folders,
    /// The watched folders that were removed or created, which ends a watch.
    unwatched: Vec<PathBuf>,
    /// A watched folder was renamed, or events were lost.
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
            state.unwatched.drain(..).for_each(|folder| _ = self.watched.remove(&folder));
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
            self.shared.state().touched.insert(folder.clone(), None);
            self.shared.wake.notify_one();
        }
        self.watched = wanted;
        Ok(())
    }

    /// Whether [`Self::follow`] must be called even for the same folders.
    pub fn has_lost_watch(&self) -> bool {
        let state = self.shared.state();
        state.is_stale || !state.unwatched.is_empty()
    }

    /// Where there were events since the last call. `None` if they do not tell of every change.
    pub fn take_touched(&self) -> Option<Folders> {
        let mut state = self.shared.state();
        Some(std::mem::take(&mut state.touched)).filter(|_| !state.is_stale)
    }

    pub async fn changed(&self) {
        self.shared.wake.notified().await;
    }

    /// Whether [`Self::changed`] would return at once.
    pub fn has_changed(&self) -> bool {
        self.changed().now_or_never().inspect(|()| self.shared.wake.notify_one()).is_some()
    }

    /// Whether there was an event since [`Self::take_touched`] for a path that `is_expected` refuses.
    pub fn has_unexpected(&self, is_expected: impl Fn(&Path) -> bool) -> bool {
        let state = self.shared.state();
        let has_unexpected = |(folder, names): (&PathBuf, &Option<HashSet<_>>)| {
            !is_expected(folder)
                && names.as_ref().is_none_or(|names| names.iter().any(|name| !is_expected(&folder.join(name))))
        };
        state.is_stale || state.touched.iter().any(has_unexpected)
    }

    /// Which of `files` a writer has not closed yet, as during `helm template > users.yaml`.
    pub fn being_written(&self, files: &FileTree) -> Option<PathBuf> {
        let mut state = self.shared.state();
        state.open.retain(|_, written| written.elapsed() < WRITE_TIMEOUT);
        let is_among = |path: &&PathBuf| fs::metadata(path).is_ok_and(|file| files.has_file((file.dev(), file.ino())));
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
            if let Some((folder, name)) = path.parent().zip(path.file_name()) {
                add_name(&mut self.touched, folder, name);
            }
            match event.kind {
                // Only Linux tells when a file is closed.
                EventKind::Modify(ModifyKind::Data(_)) if cfg!(target_os = "linux") => {
                    self.open.insert(path.clone(), Instant::now());
                }
                EventKind::Access(AccessKind::Close(_)) => drop(self.open.remove(path)),
                EventKind::Create(_) | EventKind::Remove(_) => {
                    self.open.remove(path);
                    self.unwatched.extend(self.folders.contains_key(path).then(|| path.clone()));
                }
                EventKind::Modify(ModifyKind::Name(_)) => {
                    self.open.remove(path);
                    self.is_stale |= self.folders.contains_key(path);
                }
                _ => {}
            }
        }
        !paths.is_empty()
    }

    fn matters(&self, path: &Path) -> bool {
        path.parent().zip(path.file_name()).is_some_and(|(folder, name)| has_name(&self.folders, folder, name))
    }
}
