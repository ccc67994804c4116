//! Reads the manifests, and puts in force the newest ones that were whole and valid.

use std::path::PathBuf;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use jiff::Timestamp;
use tokio::time::Instant;

use super::accepted::Accepted;
use super::file_watcher::{FileWatcher, is_stream};
use super::in_force::{InForce, Surroundings};
use super::last_good::{CopiedSources, LastGoodCopy, Stamp};
use super::reading::{Reading, ValidManifests, resolve};
use super::settings::Settings;
use super::source_cache::SourceCache;
use crate::audit::commit_of;
use crate::diagnostic::{Code, Diagnostics, Origin, Severity, with_store_failures_once};
use crate::manifest::kinds::{DEFAULT_INTERVAL, Mode};
use crate::manifest::{Manifests, Source};

pub(super) struct ManifestLoader<'a> {
    settings: &'a Settings,
    paths: Vec<PathBuf>,
    /// What came through pipes, with the diagnostics of reading it.
    piped: (Vec<Source>, Diagnostics),
    parsed: SourceCache<(Manifests, Diagnostics)>,
    in_force: InForce,
    copy: LastGoodCopy,
    /// What the copy was last written from.
    copied: InForce,
    /// Of the copy as we left it. `None` after a failed write, which is tried again.
    stamp: Option<Stamp>,
    copied_sources: CopiedSources,
    errors: Diagnostics,
}

/// What came of trying to read the files.
#[derive(Clone, Copy)]
pub(super) enum LoadResult {
    Read,
    /// The file watcher says when to try again.
    Unsettled,
    /// An open file or an unfinished git command has blocked them for too long to go on waiting.
    Blocked,
    /// They are valid, and might be only a part of a folder that is being copied.
    HeldUntil(Instant),
}

impl LoadResult {
    pub fn is_final(&self) -> bool {
        matches!(self, Self::Read | Self::Blocked)
    }

    pub fn again_at(&self) -> Option<Instant> {
        if let Self::HeldUntil(moment) = self { Some(*moment) } else { None }
    }
}

impl<'a> ManifestLoader<'a> {
    pub fn new(settings: &'a Settings) -> Self {
        let Settings { files, server, secrets_dir, auth_file, .. } = settings;
        let (streams, paths): (Vec<_>, _) = files.iter().cloned().partition(|path| is_stream(path));
        let mut diagnostics = Diagnostics::default();
        let piped = (Source::read_all(&streams, &mut diagnostics), diagnostics);
        Self {
            settings,
            paths,
            piped,
            parsed: SourceCache::default(),
            in_force: InForce::default(),
            copy: LastGoodCopy::new(files, server.as_deref(), secrets_dir.as_deref(), auth_file.as_deref()),
            copied: InForce::default(),
            stamp: Some(Stamp::default()),
            copied_sources: CopiedSources::default(),
            errors: Diagnostics::default(),
        }
    }

    pub fn accepted(&self) -> Option<&Accepted> {
        self.in_force.accepted.as_ref()
    }

    /// Why the files, as last read, are not wholly in force.
    pub fn problems(&self) -> Vec<String> {
        let errors = self.errors.sorted().into_iter().filter(|diagnostic| diagnostic.severity == Severity::Error);
        with_store_failures_once(errors).map(ToString::to_string).collect()
    }

    pub fn interval(&self) -> Duration {
        self.accepted().map_or(DEFAULT_INTERVAL, |accepted| accepted.job.interval)
    }

    /// When a time window next opens or closes, or a user expires.
    pub fn next_deadline(&self) -> Option<Timestamp> {
        self.in_force.next_deadline()
    }

    /// Puts the files in force if they have settled and are valid. Either way, the job is brought up to the current time.
    pub fn refresh(&mut self, file_watcher: &mut FileWatcher) -> LoadResult {
        let loaded = if file_watcher.are_inputs_settled() { self.read(file_watcher) } else { LoadResult::Unsettled };
        if !matches!(loaded, LoadResult::Unsettled) {
            return loaded;
        }
        file_watcher.mark_unread();
        let obstacle = file_watcher.blocked_by();
        if let Some(path) = obstacle {
            self.errors = Diagnostics::default();
            let message = format!("the manifests are not read while {} is there, or is being written", path.display());
            let help = "finish or abort what git is doing, or let the writer close the file";
            self.errors.error(Code::UnreadableFile, Origin::default(), message, help);
            if self.accepted().is_none() {
                let overrides = (self.settings.overrides)().ok();
                let around = Surroundings {
                    server: self.settings.server.as_deref(),
                    overrides: overrides.as_ref(),
                    read_copy: &|| self.copy.read(),
                    now: Timestamp::now(),
                };
                self.in_force = InForce::restore(&[], &around);
            }
        }
        self.in_force.advance(Timestamp::now());
        if obstacle.is_some() { LoadResult::Blocked } else { LoadResult::Unsettled }
    }

    /// Instead of [`Self::refresh`], where no input has changed. Secrets may be in a Vault, where each takes a request.
    pub fn advance(&mut self) {
        self.in_force.advance(Timestamp::now());
    }

    /// Whether the files may mean something else by now, though they have not changed.
    pub fn depend_on_time(&self) -> bool {
        self.errors.has_errors() || self.accepted().is_none_or(|accepted| accepted.valid.depend_on_time())
    }

    /// Called before a pass. Broken files tend to be edited again at once, so what they take away is on disk before it
    /// is taken.
    pub fn save_rejected(&mut self) {
        if self.in_force.has_rejected() {
            self.save_copy();
        }
    }

    /// Called after a pass, so that writing the copy delays no change.
    pub fn save_copy(&mut self) {
        let Some(accepted) = self.accepted() else { return };
        let is_current = self.in_force.has_copy_of(&self.copied);
        let is_intact = self.stamp.as_ref().is_some_and(|stamp| *stamp == self.copy.stamp());
        // `Observe` writes nothing, but a copy from an earlier mode must not be what a restart enforces.
        if (is_current && is_intact) || (accepted.mode() == Mode::Observe && !self.copy.exists()) {
            return;
        }
        let written = self.copy.write(|| self.in_force.to_copy(&mut self.copied_sources));
        let is_news = !is_current || self.stamp.is_some();
        self.stamp = written.is_ok().then(|| self.copy.stamp());
        if let Some(error) = written.err().filter(|_| is_news) {
            tracing::warn!(%error, "cannot keep a copy of the manifests, so a restart on broken ones would enforce nothing");
        }
        self.copied = self.in_force.clone();
    }

    fn read(&mut self, file_watcher: &mut FileWatcher) -> LoadResult {
        let mut diagnostics = self.piped.1.clone();
        let overrides = (self.settings.overrides)().map_err(|error| diagnostics.push(error)).ok();
        let reading = self.load(&mut diagnostics);
        let around = Surroundings {
            server: self.settings.server.as_deref(),
            overrides: overrides.as_ref(),
            read_copy: &|| self.copy.read(),
            now: Timestamp::now(),
        };
        let candidate = self.in_force.candidate(&reading, &around, &mut diagnostics);
        let grace_ends = file_watcher.manifests_unchanged_since() + self.settings.grace;
        let is_held = Instant::now() < grace_ends
            && candidate.as_ref().is_some_and(|candidate| candidate.needs_grace_after(self.accepted()));
        let in_force = match candidate {
            Some(candidate) if !is_held => InForce::accept(Accepted { commit: commit_of(&self.paths), ..candidate }),
            Some(_) if self.accepted().is_none() => InForce::default(),
            _ => self.in_force.fall_back(&reading, Some(&diagnostics).filter(|_| !is_held), &around),
        };
        if !file_watcher.scan_inputs() {
            return LoadResult::Unsettled;
        }
        file_watcher.mark_read();
        self.in_force = in_force;
        self.errors = diagnostics;
        if is_held {
            tracing::info!(grace = ?self.settings.grace, "waiting to be sure that the manifests are complete");
            return LoadResult::HeldUntil(grace_ends);
        }
        LoadResult::Read
    }

    fn load(&mut self, diagnostics: &mut Diagnostics) -> Reading {
        let mut sources = Source::read_all(&self.paths, diagnostics);
        sources.extend_from_slice(&self.piped.0);
        let sources = Rc::<[Source]>::from(sources);
        let known = self.accepted().map(|accepted| &accepted.valid).filter(|valid| !valid.depend_on_time());
        if let Some(valid) = known.filter(|valid| !diagnostics.has_errors() && valid.sources == sources) {
            return Reading { sources, resolved: Rc::clone(&valid.resolved), valid: Some(Rc::clone(valid)) };
        }
        let resolved = resolve(self.parse(&sources, diagnostics), &self.settings.files, Timestamp::now(), diagnostics);
        let server = self.settings.server.as_deref();
        let valid = ValidManifests::check(Rc::clone(&sources), &resolved, server, Timestamp::now(), diagnostics);
        Reading { sources, resolved, valid }
    }

    fn parse(&mut self, sources: &[Source], diagnostics: &mut Diagnostics) -> Manifests {
        let parsed = self.parsed.map(&Vec::from_iter(sources), |source| {
            let mut own = Diagnostics::default();
            (Manifests::load(std::slice::from_ref(source), &mut own), own)
        });
        if self.settings.once {
            self.parsed = SourceCache::default();
        }
        let mut all = Manifests::default();
        for (manifests, own) in parsed.into_iter().map(Arc::unwrap_or_clone) {
            all.append(manifests);
            diagnostics.append(own);
        }
        all
    }
}
