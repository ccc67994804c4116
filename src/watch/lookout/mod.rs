//! Tells when the manifests, the secrets or the auth file have changed, and have stopped changing.

mod events;
mod survey;

use std::path::{Path, PathBuf};
use std::time::Duration;

use tokio::time::{Instant, sleep};

use self::events::Events;
use self::survey::{Folders, Survey, merge};
use super::Settings;
use crate::audit::Checkout;
use crate::manifest::is_manifest_name;

/// One save makes several events, and a checkout thousands.
const BURST: Duration = Duration::from_millis(10);
/// A script of SQL changes keeps rewriting the auth file, and must not put off the pass for as long as it runs.
const LONGEST_AUTH_WAIT: Duration = Duration::from_secs(1);
const FALLBACK_POLL: Duration = Duration::from_secs(1);
/// An ordinary checkout ends before anybody needs to hear of it.
const WORTH_TELLING: Duration = Duration::from_secs(2);

pub(super) struct Lookout {
    manifests: Group,
    secrets: Group,
    auth_file: Group,
    events: Option<Events>,
    poll: Option<Duration>,
    settle: Duration,
    /// The open file or git's marker that holds the inputs back, and whether that was logged.
    obstacle: Option<(PathBuf, bool)>,
    looked: Instant,
}

struct Group {
    paths: Vec<PathBuf>,
    wanted: fn(&str) -> bool,
    survey: Survey,
    /// When the stamp was first seen.
    since: Instant,
    /// Since when there is a change that no pass has dealt with.
    waiting: Option<Instant>,
}

impl Group {
    fn new(paths: &[PathBuf], wanted: fn(&str) -> bool) -> Self {
        let paths: Vec<_> = paths.iter().filter(|path| !is_stream(path)).cloned().collect();
        let (survey, now) = (Survey::of(&paths, wanted), Instant::now());
        Self { paths, wanted, since: now.checked_sub(survey.age()).unwrap_or(now), survey, waiting: Some(now) }
    }

    /// Whether anything changed.
    fn look(&mut self) -> bool {
        let before = std::mem::replace(&mut self.survey, Survey::of(&self.paths, self.wanted));
        let has_changed = before.stamp != self.survey.stamp;
        if has_changed {
            self.touch();
        }
        has_changed
    }

    fn touch(&mut self) {
        self.since = Instant::now();
        self.waiting.get_or_insert(self.since);
    }
}

impl Lookout {
    pub fn new(settings: &Settings) -> Self {
        let mut lookout = Self {
            manifests: Group::new(&settings.files, is_manifest_name),
            secrets: Group::new(&settings.secret_files, |_| true),
            auth_file: Group::new(settings.auth_file.as_slice(), |_| false),
            events: None,
            poll: settings.poll,
            settle: settings.settle,
            obstacle: None,
            looked: Instant::now(),
        };
        if lookout.poll.is_none() {
            lookout.events = Events::new().map_err(|error| lookout.fall_back(&error)).ok();
        }
        lookout
    }

    /// Whether the auth file has changed since the last look.
    pub fn look(&mut self) -> bool {
        self.looked = Instant::now();
        self.look_at_inputs();
        let has_changed = self.auth_file.look();
        let mut folders = Folders::new();
        for group in [&self.manifests, &self.secrets, &self.auth_file] {
            merge(&mut folders, &group.survey.folders);
        }
        if let Some(Err(error)) = self.events.as_mut().map(|events| events.follow(folders)) {
            self.fall_back(&error);
        }
        has_changed
    }

    /// Whether the manifests and secrets are still at rest. What was read between two such answers is one state.
    pub fn look_at_inputs(&mut self) -> bool {
        let _ = (self.manifests.look(), self.secrets.look());
        let open = |group: &Group| self.events.as_ref()?.being_written(&group.survey.files);
        let in_git = || self.manifests.paths.iter().find_map(|path| Checkout::of(path)?.unfinished());
        // A lock matters only while there is a change to hold back: `git status` takes it too.
        let is_waiting = self.manifests.waiting.is_some();
        let obstacle = open(&self.manifests).or_else(|| open(&self.secrets)).or_else(|| is_waiting.then(in_git)?);
        match (obstacle, &mut self.obstacle) {
            (Some(path), Some((_, told @ false))) if self.manifests.since.elapsed() > WORTH_TELLING => {
                tracing::warn!(?path, "changes wait until this is closed, or git has removed it");
                *told = true;
            }
            (Some(path), None) => self.obstacle = Some((path, false)),
            (None, Some(_)) => {
                // Git moves HEAD after it has released the index.
                self.obstacle = None;
                self.manifests.touch();
            }
            _ => {}
        }
        self.are_inputs_at_rest()
    }

    pub fn are_inputs_at_rest(&self) -> bool {
        self.obstacle.is_none() && self.inputs_rest_at() <= self.looked
    }

    pub fn has_new_inputs(&self) -> bool {
        self.manifests.waiting.or(self.secrets.waiting).is_some() && self.are_inputs_at_rest()
    }

    pub fn has_new_auth_file(&self) -> bool {
        self.auth_file_due().is_some_and(|due| due <= self.looked)
    }

    pub fn manifests_unchanged_since(&self) -> Instant {
        self.manifests.since
    }

    pub fn begin_pass(&mut self) {
        self.auth_file.waiting = None;
    }

    /// The inputs were read as they are now.
    pub fn mark_read(&mut self) {
        (self.manifests.waiting, self.secrets.waiting) = (None, None);
    }

    /// They were not at rest, so they count as new once they are.
    pub fn mark_unread(&mut self) {
        self.secrets.waiting.get_or_insert(self.looked);
    }

    /// Whether a file that a pass writes has changed during it. That is left to the schedule, whoever wrote.
    pub fn end_pass(&mut self) -> bool {
        let changes = [&mut self.secrets, &mut self.auth_file].map(|group| {
            let waiting = group.waiting;
            let has_changed = group.look();
            group.waiting = waiting;
            has_changed
        });
        changes.contains(&true)
    }

    /// When to look without an event.
    pub fn next_look(&self) -> Option<Instant> {
        let inputs = match self.obstacle {
            // Git's folder is not watched.
            Some((_, told)) => Some(self.looked + if told { FALLBACK_POLL } else { self.settle }),
            None => self.manifests.waiting.or(self.secrets.waiting).map(|_| self.inputs_rest_at()),
        };
        [inputs, self.auth_file_due(), self.poll.map(|period| self.looked + period)].into_iter().flatten().min()
    }

    pub async fn stirred(&self) {
        let Some(events) = &self.events else { return std::future::pending().await };
        events.rung().await;
        sleep(BURST).await;
    }

    fn inputs_rest_at(&self) -> Instant {
        self.manifests.since.max(self.secrets.since) + self.settle
    }

    fn auth_file_due(&self) -> Option<Instant> {
        let latest = self.auth_file.waiting.filter(|_| !self.auth_file.paths.is_empty())? + LONGEST_AUTH_WAIT;
        let is_open = self.events.iter().any(|events| events.being_written(&self.auth_file.survey.files).is_some());
        Some(if is_open { latest } else { latest.min(self.auth_file.since + self.settle) })
    }

    fn fall_back(&mut self, error: &notify::Error) {
        tracing::warn!(%error, "polling, since there are no file events; raise the fs.inotify limits, or pass --poll");
        (self.events, self.poll) = (None, Some(FALLBACK_POLL));
    }
}

/// Standard input or a pipe, which can be read only once.
pub fn is_stream(path: &Path) -> bool {
    path == Path::new("-") || path.metadata().is_ok_and(|metadata| !metadata.is_file() && !metadata.is_dir())
}
