//! Tells when the manifests, the secrets or the auth file have changed, and have stopped changing.

mod events;
mod scan;
mod tree;

use std::collections::HashSet;
use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::sync::{Mutex, PoisonError};
use std::time::Duration;

use tokio::time::{Instant, sleep};

use self::events::FileEvents;
use self::scan::Folders;
use self::tree::FileTree;
use super::settings::Settings;
use crate::audit::Checkout;
use crate::manifest::is_manifest_name;

/// One save makes several events, and a checkout thousands.
const DEBOUNCE: Duration = Duration::from_millis(10);
/// A script of SQL changes keeps rewriting the auth file, and must not put off the pass for as long as it runs.
const AUTH_FILE_TIMEOUT: Duration = Duration::from_secs(1);
const FALLBACK_POLL: Duration = Duration::from_secs(1);
/// An ordinary checkout ends before anybody needs to hear of it.
const WARN_AFTER: Duration = Duration::from_secs(2);

/// A git that was killed leaves its lock for ever.
const STALE_LOCK_TIMEOUT: Duration = Duration::from_secs(8);
/// After this long, a start no longer waits for the files, and goes on with the last good manifests.
const OBSTACLE_TIMEOUT: Duration = Duration::from_secs(12);

pub(super) struct FileWatcher {
    manifests: WatchedFiles,
    secrets: WatchedFiles,
    auth_file: WatchedFiles,
    secrets_dir: Option<PathBuf>,
    events: Option<FileEvents>,
    poll: Option<Duration>,
    settle: Duration,
    obstacle: Option<Obstacle>,
    scanned_at: Instant,
    /// Whether the next scan of the secrets may leave out those that had no event.
    trusts_events: bool,
    changed_secrets: HashSet<String>,
    /// When a pass last polled the inputs, and whether they had changed.
    polled: Mutex<Option<(Instant, bool)>>,
}

/// Which of the files that a pass writes have changed during it.
#[derive(Clone, Copy, Default)]
pub(super) struct ChangedInPass {
    pub secrets: bool,
    pub auth_file: bool,
}

impl ChangedInPass {
    pub fn any(self) -> bool {
        self.secrets || self.auth_file
    }
}

/// An open file, or a marker of git's, that keeps the inputs from being read.
struct Obstacle {
    path: PathBuf,
    since: Instant,
    was_logged: bool,
    has_timed_out: bool,
}

struct WatchedFiles {
    tree: FileTree,
    /// Whether the folders to watch have changed since they were last followed.
    has_other_folders: bool,
    /// When their last change was first seen.
    changed_at: Instant,
    /// When they last changed, or an obstacle went away.
    since: Instant,
    /// Since when there is a change that no pass has dealt with.
    pending_since: Option<Instant>,
}

impl WatchedFiles {
    fn new(paths: &[PathBuf], wanted: fn(&str) -> bool) -> Self {
        let tree = FileTree::of(paths.iter().filter(|path| !is_stream(path)).cloned().collect(), wanted);
        let now = Instant::now();
        let changed_at = now.checked_sub(tree.age()).unwrap_or(now);
        Self { tree, has_other_folders: true, changed_at, since: changed_at, pending_since: Some(now) }
    }

    /// Returns the names under which something has changed.
    fn rescan(&mut self, touched: Option<&Folders>) -> Vec<OsString> {
        let differences = self.tree.rescan(touched);
        self.has_other_folders |= differences.has_other_folders;
        if !differences.names.is_empty() {
            self.changed_at = Instant::now();
            self.touch();
        }
        differences.names
    }

    fn touch(&mut self) {
        self.since = Instant::now();
        self.pending_since.get_or_insert(self.since);
    }
}

impl FileWatcher {
    pub fn new(settings: &Settings) -> Self {
        let mut file_watcher = Self {
            manifests: WatchedFiles::new(&settings.files, is_manifest_name),
            secrets: WatchedFiles::new(&settings.secret_files, |_| true),
            auth_file: WatchedFiles::new(settings.auth_file.as_slice(), |_| false),
            secrets_dir: settings.secrets_dir.clone(),
            events: None,
            poll: settings.poll,
            settle: settings.settle,
            obstacle: None,
            scanned_at: Instant::now(),
            trusts_events: false,
            changed_secrets: HashSet::new(),
            polled: Mutex::default(),
        };
        if file_watcher.poll.is_none() {
            file_watcher.events = FileEvents::new().map_err(|error| file_watcher.fall_back(&error)).ok();
        }
        file_watcher
    }

    /// Whether the auth file has changed since the last scan.
    pub fn rescan(&mut self) -> bool {
        self.scanned_at = Instant::now();
        self.scan_inputs();
        let has_changed = !self.auth_file.rescan(None).is_empty();
        let mut groups = [&mut self.manifests, &mut self.secrets, &mut self.auth_file];
        let has_other_folders = groups.iter().any(|group| group.has_other_folders);
        if let Some(events) = self.events.as_mut().filter(|events| has_other_folders || events.has_lost_watch()) {
            let mut folders = Folders::new();
            for group in &mut groups {
                group.tree.add_folders_to(&mut folders);
                group.has_other_folders = false;
            }
            if let Err(error) = events.follow(folders) {
                self.fall_back(&error);
            }
        }
        has_changed
    }

    /// Whether the manifests and secrets are still settled. What was read between two such answers is one state.
    pub fn scan_inputs(&mut self) -> bool {
        // This takes the events, so a later one for the manifests is either scanned or kept.
        self.scan_secrets();
        self.manifests.rescan(None);
        self.polled = Mutex::default();
        match (self.find_obstacle(), &mut self.obstacle) {
            (Some(path), Some(obstacle)) => {
                if !obstacle.was_logged && self.manifests.since.elapsed() > WARN_AFTER {
                    tracing::warn!(?path, "changes wait until this file is closed, or until git removes it");
                    obstacle.was_logged = true;
                }
                obstacle.path = path;
            }
            (Some(path), None) => {
                self.obstacle = Some(Obstacle { path, since: Instant::now(), was_logged: false, has_timed_out: false });
            }
            (None, Some(_)) => {
                // Git moves HEAD after it has released the index.
                self.obstacle = None;
                self.manifests.touch();
            }
            (None, None) => {}
        }
        self.are_inputs_settled()
    }

    /// Whether any has changed.
    fn scan_secrets(&mut self) -> bool {
        let trusts_events = std::mem::replace(&mut self.trusts_events, true);
        let touched = self.events.as_ref().and_then(FileEvents::take_touched).filter(|_| trusts_events);
        let names = self.secrets.rescan(touched.as_ref());
        self.changed_secrets.extend(names.iter().map(|name| name.to_string_lossy().into_owned()));
        !names.is_empty()
    }

    /// Has the next scan look at every secret, since a write through a hard link or from another machine makes no event.
    pub fn distrust_events(&mut self) {
        self.trusts_events = false;
    }

    /// The names in the secrets' folder, and of the files that flags name, that have changed since the last call.
    pub fn take_changed_secrets(&mut self) -> HashSet<String> {
        std::mem::take(&mut self.changed_secrets)
    }

    fn find_obstacle(&self) -> Option<PathBuf> {
        let open = |files: &WatchedFiles| self.events.as_ref()?.being_written(&files.tree);
        let in_git = || {
            let checkouts = self.manifests.tree.paths().filter_map(Checkout::of);
            checkouts.flat_map(|checkout| checkout.unfinished()).find(|marker| !self.is_stale_lock(marker))
        };
        // A lock matters only while there is a change to hold back: `git status` takes it too.
        open(&self.manifests)
            .or_else(|| open(&self.secrets))
            .or_else(|| self.manifests.pending_since.and_then(|_| in_git()))
    }

    /// A rebase or merge may rightly wait for a person, but no checkout holds the index this long without writing a file.
    fn is_stale_lock(&self, marker: &Path) -> bool {
        let age = || marker.metadata().ok()?.modified().ok()?.elapsed().ok();
        marker.ends_with("index.lock")
            && self.manifests.changed_at.elapsed() >= STALE_LOCK_TIMEOUT
            && age().is_some_and(|age| age >= STALE_LOCK_TIMEOUT)
    }

    /// True once for each obstacle, when it has lasted too long to wait for.
    pub fn take_timeout(&mut self) -> bool {
        let Some(obstacle) = &mut self.obstacle else { return false };
        obstacle.since.elapsed() >= OBSTACLE_TIMEOUT && !std::mem::replace(&mut obstacle.has_timed_out, true)
    }

    /// The obstacle that has lasted too long, if there is one.
    pub fn blocked_by(&self) -> Option<&Path> {
        self.obstacle.as_ref().filter(|obstacle| obstacle.has_timed_out).map(|obstacle| obstacle.path.as_path())
    }

    pub fn are_inputs_settled(&self) -> bool {
        self.obstacle.is_none() && self.inputs_settle_at() <= self.scanned_at
    }

    pub fn has_new_inputs(&self) -> bool {
        self.has_pending_inputs() && self.are_inputs_settled()
    }

    /// As [`Self::has_new_inputs`], also while they are settling.
    pub fn has_unread_inputs(&self) -> bool {
        self.has_pending_inputs() && self.obstacle.is_none()
    }

    /// As [`Self::has_unread_inputs`], also while something keeps them from being read.
    pub fn has_pending_inputs(&self) -> bool {
        self.manifests.pending_since.or(self.secrets.pending_since).is_some()
    }

    pub fn has_new_auth_file(&self) -> bool {
        self.auth_file_due().is_some_and(|due| due <= self.scanned_at)
    }

    pub fn manifests_unchanged_since(&self) -> Instant {
        self.manifests.since
    }

    pub fn begin_pass(&mut self) {
        self.auth_file.pending_since = None;
    }

    /// The inputs were read as they are now.
    pub fn mark_read(&mut self) {
        self.manifests.pending_since = None;
        self.secrets.pending_since = None;
    }

    /// They had not settled, so they count as new once they are.
    pub fn mark_unread(&mut self) {
        self.secrets.pending_since.get_or_insert(self.scanned_at);
    }

    /// A change during the pass is left to the schedule, whoever wrote.
    pub fn end_pass(&mut self) -> ChangedInPass {
        let pending = (self.secrets.pending_since, self.auth_file.pending_since);
        let changed =
            ChangedInPass { secrets: self.scan_secrets(), auth_file: !self.auth_file.rescan(None).is_empty() };
        (self.secrets.pending_since, self.auth_file.pending_since) = pending;
        changed
    }

    /// When to scan without an event.
    pub fn next_scan(&self) -> Option<Instant> {
        let inputs = match self.obstacle {
            // Git's folder is not watched.
            Some(Obstacle { was_logged, .. }) => {
                Some(self.scanned_at + if was_logged { FALLBACK_POLL } else { self.settle })
            }
            None => self.manifests.pending_since.or(self.secrets.pending_since).map(|_| self.inputs_settle_at()),
        };
        [inputs, self.auth_file_due(), self.poll.map(|period| self.scanned_at + period)].into_iter().flatten().min()
    }

    pub async fn wait_for_event(&self) {
        let Some(events) = &self.events else { return std::future::pending().await };
        events.changed().await;
        sleep(DEBOUNCE).await;
    }

    /// During a pass: whether the files may no longer be as they were read. The pass itself writes the secrets
    /// that `written` names.
    pub fn may_have_changed(&self, written: &HashSet<String>) -> bool {
        let folder = self.secrets_dir.as_ref().filter(|_| !written.is_empty()).and_then(|dir| dir.canonicalize().ok());
        let is_written = |path: &Path| {
            let inside = folder.as_ref().and_then(|folder| path.strip_prefix(folder).ok());
            inside.into_iter().flatten().any(|name| written.contains(&*name.to_string_lossy()))
        };
        let has_event = self.events.as_ref().is_some_and(|events| events.has_unexpected(is_written));
        // A change that was still settling when the pass began has no event left.
        has_event || self.has_unread_inputs() || self.has_polled_change()
    }

    fn has_polled_change(&self) -> bool {
        let Some(period) = self.poll else { return false };
        let mut polled = self.polled.lock().unwrap_or_else(PoisonError::into_inner);
        let (last, mut has_changed) = polled.unwrap_or((self.scanned_at, false));
        if !has_changed && last.elapsed() >= period {
            has_changed = self.manifests.tree.is_outdated() || self.secrets.tree.is_outdated();
            *polled = Some((Instant::now(), has_changed));
        }
        has_changed
    }

    /// Whether a watched file may have changed since the last wait.
    fn has_event(&self) -> bool {
        self.events.as_ref().is_some_and(FileEvents::has_changed)
    }

    /// Between two passes that follow at once: gives a change that was just made the time to settle.
    pub async fn wait_to_settle(&mut self) {
        self.scanned_at = Instant::now();
        self.scan_inputs();
        tokio::time::sleep_until(self.inputs_settle_at()).await;
        if self.has_event() {
            self.wait_for_event().await;
        }
    }

    fn inputs_settle_at(&self) -> Instant {
        self.manifests.since.max(self.secrets.since) + self.settle
    }

    fn auth_file_due(&self) -> Option<Instant> {
        let latest =
            self.auth_file.pending_since.filter(|_| self.auth_file.tree.paths().next().is_some())? + AUTH_FILE_TIMEOUT;
        let is_open = self.events.iter().any(|events| events.being_written(&self.auth_file.tree).is_some());
        Some(if is_open { latest } else { latest.min(self.auth_file.since + self.settle) })
    }

    fn fall_back(&mut self, error: &notify::Error) {
        tracing::warn!(%error, "polling, since there are no file events; raise the fs.inotify limits, or pass --poll");
        self.events = None;
        self.poll = Some(FALLBACK_POLL);
    }
}

/// Standard input or a pipe, which can be read only once.
pub fn is_stream(path: &Path) -> bool {
    path == Path::new("-") || path.metadata().is_ok_and(|metadata| !metadata.is_file() && !metadata.is_dir())
}
