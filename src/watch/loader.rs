//! Which manifests are in force: the newest ones that were whole and valid.

use std::path::PathBuf;
use std::rc::Rc;
use std::time::Duration;

use jiff::Timestamp;
use tokio::time::Instant;

use super::Settings;
use super::accepted::{Accepted, ValidManifests};
use super::file_watcher::{FileWatcher, is_stream};
use super::last_good::LastGoodCopy;
use super::rejected::RejectedUsers;
use crate::audit::commit_of;
use crate::diagnostic::{Code, Diagnostics, Origin, Severity};
use crate::manifest::kinds::{DEFAULT_INTERVAL, Mode};
use crate::manifest::{Resolved, SecretDocument, Source, User};
use crate::reconcile::Overrides;
use crate::review::check_policies;

pub(super) struct ManifestLoader<'a> {
    settings: &'a Settings,
    paths: Vec<PathBuf>,
    /// What came through pipes, with the diagnostics of reading it.
    piped: (Vec<Source>, Diagnostics),
    pub in_force: Option<Accepted>,
    rejected: RejectedUsers,
    copy: LastGoodCopy,
    /// The manifests that the copy was last written from.
    copied: Option<Rc<ValidManifests>>,
    errors: Diagnostics,
}

/// What came of trying to read the files.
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
            in_force: None,
            rejected: RejectedUsers::default(),
            copy: LastGoodCopy::new(files, server.as_deref(), secrets_dir.as_deref(), auth_file.as_deref()),
            copied: None,
            errors: Diagnostics::default(),
        }
    }

    /// Why the files, as last read, are not wholly in force.
    pub fn problems(&self) -> Vec<String> {
        let errors = self.errors.sorted().into_iter().filter(|diagnostic| diagnostic.severity == Severity::Error);
        errors.map(ToString::to_string).collect()
    }

    pub fn interval(&self) -> Duration {
        self.in_force.as_ref().map_or(DEFAULT_INTERVAL, |accepted| accepted.job.interval)
    }

    /// When a time window next opens or closes, or a user expires.
    pub fn next_deadline(&self) -> Option<Timestamp> {
        let Accepted { valid, job, .. } = self.in_force.as_ref()?;
        let change_times =
            valid.server_users().users.iter().flat_map(User::change_times).chain(self.rejected.change_times());
        change_times.filter(|time| *time > job.now).min()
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
            if self.in_force.is_none() {
                self.in_force = (self.settings.overrides)().ok().and_then(|overrides| self.restore(&[], &overrides));
            }
        }
        if let Some(accepted) = &mut self.in_force {
            accepted.advance(&self.rejected, Timestamp::now());
        }
        if obstacle.is_some() { LoadResult::Blocked } else { LoadResult::Unsettled }
    }

    /// Called after a pass, so that writing the copy delays no change.
    pub fn save_copy(&mut self) {
        let Some(accepted) = &self.in_force else { return };
        let is_current = self.copied.as_ref().is_some_and(|copied| Rc::ptr_eq(copied, &accepted.valid));
        // `Observe` writes nothing, but a copy from an earlier mode must not be what a restart enforces.
        if is_current || (accepted.mode() == Mode::Observe && !self.copy.exists()) {
            return;
        }
        if let Err(error) = self.copy.write(&accepted.valid.sources) {
            tracing::warn!(%error, "cannot keep a copy of the manifests, so a restart on broken ones would enforce nothing");
        }
        self.copied = Some(Rc::clone(&accepted.valid));
    }

    fn read(&mut self, file_watcher: &mut FileWatcher) -> LoadResult {
        let mut diagnostics = self.piped.1.clone();
        let overrides = (self.settings.overrides)().map_err(|error| diagnostics.push(error)).ok();
        let (resolved, valid) = self.load(&mut diagnostics);
        let candidate = valid.zip(overrides.as_ref()).and_then(|(valid, overrides)| {
            let last = self.in_force.as_ref().map(|accepted| &*accepted.job);
            let job = valid.job(&resolved.secrets, overrides, last, &mut diagnostics).ok()?;
            Some(Accepted { job: Rc::new(job), valid, commit: commit_of(&self.paths) })
        });
        let grace_ends = file_watcher.manifests_unchanged_since() + self.settings.grace;
        let is_held = Instant::now() < grace_ends
            && candidate.as_ref().is_some_and(|candidate| candidate.needs_grace_after(self.in_force.as_ref()));
        let (in_force, rejected) = match candidate {
            Some(candidate) if !is_held => (Some(candidate), RejectedUsers::default()),
            Some(_) if self.in_force.is_none() => (None, RejectedUsers::default()),
            _ => self.fall_back(&resolved, overrides.as_ref(), Some(&diagnostics).filter(|_| !is_held)),
        };
        if !file_watcher.scan_inputs() {
            return LoadResult::Unsettled;
        }
        file_watcher.mark_read();
        self.in_force = in_force;
        self.rejected = rejected;
        self.errors = diagnostics;
        if is_held {
            tracing::info!(grace = ?self.settings.grace, "waiting to be sure that the manifests are complete");
            return LoadResult::HeldUntil(grace_ends);
        }
        LoadResult::Read
    }

    /// The last good manifests as of now, with the newest secrets. With `errors`, `newest` was rejected for those, and
    /// the access that it takes away is taken away.
    fn fall_back(
        &self,
        newest: &Rc<Resolved>,
        overrides: Option<&Overrides>,
        errors: Option<&Diagnostics>,
    ) -> (Option<Accepted>, RejectedUsers) {
        let mut rejected = self.rejected.clone();
        let mut accepted = self.in_force.clone().or_else(|| self.restore(&newest.secrets, overrides?));
        if let Some(accepted) = &mut accepted {
            if let Some(errors) = errors {
                rejected.add(newest, errors, accepted.valid.server_users());
            }
            if let Some(overrides) = overrides {
                accepted.reread_secrets(&newest.secrets, overrides);
            }
            accepted.advance(&rejected, Timestamp::now());
        }
        (accepted, rejected)
    }

    /// As much as can be understood of the files. The second value is there only if they have no error.
    fn load(&self, diagnostics: &mut Diagnostics) -> (Rc<Resolved>, Option<Rc<ValidManifests>>) {
        let mut sources = Source::read_all(&self.paths, diagnostics);
        sources.extend_from_slice(&self.piped.0);
        let known = self.in_force.as_ref().map(|accepted| &accepted.valid);
        if let Some(valid) = known.filter(|valid| !diagnostics.has_errors() && valid.sources == sources) {
            return (Rc::clone(&valid.resolved), Some(Rc::clone(valid)));
        }
        let resolved = Rc::new(Resolved::from_sources(&sources, &self.settings.files, diagnostics));
        let valid = self.validate(sources, &resolved, diagnostics);
        (resolved, valid)
    }

    fn validate(
        &self,
        sources: Vec<Source>,
        resolved: &Rc<Resolved>,
        diagnostics: &mut Diagnostics,
    ) -> Option<Rc<ValidManifests>> {
        let chosen = resolved.server_users(self.settings.server.as_deref(), diagnostics)?;
        check_policies(&resolved.policies, chosen, Timestamp::now(), diagnostics);
        let server_index = resolved.by_server.element_offset(chosen).filter(|_| !diagnostics.has_errors())?;
        Some(Rc::new(ValidManifests {
            sources,
            resolved: Rc::clone(resolved),
            server_index,
            warnings: diagnostics.clone(),
        }))
    }

    /// The last good manifests of an earlier run.
    fn restore(&self, secrets: &[SecretDocument], overrides: &Overrides) -> Option<Accepted> {
        let source = self.copy.read()?;
        let name = source.name.clone();
        let sources = vec![source];
        let mut diagnostics = Diagnostics::default();
        let resolved = Rc::new(Resolved::from_sources(&sources, &[], &mut diagnostics));
        let valid = self.validate(sources, &resolved, &mut diagnostics)?;
        let job = valid.job(secrets, overrides, None, &mut diagnostics).ok()?;
        tracing::warn!(path = &*name, "enforcing the last good manifests of an earlier run");
        Some(Accepted { job: Rc::new(job), valid, commit: None })
    }
}
