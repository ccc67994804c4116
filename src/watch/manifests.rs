//! Which manifests are in force: the newest ones that were whole and valid.

use std::path::PathBuf;
use std::rc::Rc;
use std::time::Duration;

use jiff::Timestamp;
use tokio::time::Instant;

use super::Settings;
use super::declaration::{Declaration, Tree};
use super::file_watcher::{FileWatcher, is_stream};
use super::last_good::LastGoodCopy;
use super::rejected::RejectedUsers;
use crate::audit::commit_of;
use crate::diagnostic::{Code, Diagnostics, Origin, Severity};
use crate::manifest::kinds::{DEFAULT_INTERVAL, Mode};
use crate::manifest::{Resolved, SecretDocument, Source, User};
use crate::reconcile::Overrides;
use crate::review::check_policies;

pub(super) struct Manifests<'a> {
    settings: &'a Settings,
    paths: Vec<PathBuf>,
    /// What came through pipes, with the diagnostics of reading it.
    piped: (Vec<Source>, Diagnostics),
    pub in_force: Option<Declaration>,
    rejected: RejectedUsers,
    copy: LastGoodCopy,
    /// The manifests that the copy was last written from.
    copied: Option<Rc<Tree>>,
    errors: Diagnostics,
}

/// What came of trying to read the files.
pub(super) enum Reading {
    Read,
    /// The file watcher says when to try again.
    Unsettled,
    /// They have been kept from us for too long to wait for them.
    Blocked,
    /// They are valid, and might be only a part of a tree that is being copied.
    HeldUntil(Instant),
}

impl Reading {
    pub fn is_final(&self) -> bool {
        matches!(self, Self::Read | Self::Blocked)
    }

    pub fn again_at(&self) -> Option<Instant> {
        if let Self::HeldUntil(moment) = self { Some(*moment) } else { None }
    }
}

impl<'a> Manifests<'a> {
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
        self.in_force.as_ref().map_or(DEFAULT_INTERVAL, |declaration| declaration.job.interval)
    }

    /// When a time window next opens or closes, or a user expires.
    pub fn next_edge(&self) -> Option<Timestamp> {
        let Declaration { tree, job, .. } = self.in_force.as_ref()?;
        let change_times =
            tree.server_users().users.iter().flat_map(User::change_times).chain(self.rejected.change_times());
        change_times.filter(|time| *time > job.now).min()
    }

    /// Takes the files if they are fit. Either way, what is in force is then as of now.
    pub fn refresh(&mut self, file_watcher: &mut FileWatcher) -> Reading {
        let reading = if file_watcher.are_inputs_settled() { self.read(file_watcher) } else { Reading::Unsettled };
        if !matches!(reading, Reading::Unsettled) {
            return reading;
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
        if let Some(declaration) = &mut self.in_force {
            declaration.advance(&self.rejected, Timestamp::now());
        }
        if obstacle.is_some() { Reading::Blocked } else { Reading::Unsettled }
    }

    /// Called after a pass, so that writing the copy delays no change.
    pub fn save_copy(&mut self) {
        let Some(declaration) = &self.in_force else { return };
        let is_current = self.copied.as_ref().is_some_and(|copied| Rc::ptr_eq(copied, &declaration.tree));
        // `Observe` writes nothing, but a copy from an earlier mode must not be what a restart enforces.
        if is_current || (declaration.mode() == Mode::Observe && !self.copy.exists()) {
            return;
        }
        if let Err(error) = self.copy.write(&declaration.tree.sources) {
            tracing::warn!(%error, "cannot keep a copy of the manifests, so a restart on broken ones would enforce nothing");
        }
        self.copied = Some(Rc::clone(&declaration.tree));
    }

    fn read(&mut self, file_watcher: &mut FileWatcher) -> Reading {
        let mut diagnostics = self.piped.1.clone();
        let overrides = (self.settings.overrides)().map_err(|error| diagnostics.push(error)).ok();
        let (resolved, tree) = self.load(&mut diagnostics);
        let candidate = tree.zip(overrides.as_ref()).and_then(|(tree, overrides)| {
            let last = self.in_force.as_ref().map(|declaration| &*declaration.job);
            let job = tree.job(&resolved.secrets, overrides, last, &mut diagnostics).ok()?;
            Some(Declaration { job: Rc::new(job), tree, commit: commit_of(&self.paths) })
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
            return Reading::Unsettled;
        }
        file_watcher.mark_read();
        self.in_force = in_force;
        self.rejected = rejected;
        self.errors = diagnostics;
        if is_held {
            tracing::info!(grace = ?self.settings.grace, "waiting to be sure that the manifests are complete");
            return Reading::HeldUntil(grace_ends);
        }
        Reading::Read
    }

    /// The last good manifests as of now, with the newest secrets. With `errors`, `newest` was rejected for those, and
    /// the access that it takes away is taken away.
    fn fall_back(
        &self,
        newest: &Rc<Resolved>,
        overrides: Option<&Overrides>,
        errors: Option<&Diagnostics>,
    ) -> (Option<Declaration>, RejectedUsers) {
        let mut rejected = self.rejected.clone();
        let mut declaration = self.in_force.clone().or_else(|| self.restore(&newest.secrets, overrides?));
        if let Some(declaration) = &mut declaration {
            if let Some(errors) = errors {
                rejected.add(newest, errors, declaration.tree.server_users());
            }
            if let Some(overrides) = overrides {
                declaration.reread_secrets(&newest.secrets, overrides);
            }
            declaration.advance(&rejected, Timestamp::now());
        }
        (declaration, rejected)
    }

    /// As much as can be understood of the files, and their tree if they have no error.
    fn load(&self, diagnostics: &mut Diagnostics) -> (Rc<Resolved>, Option<Rc<Tree>>) {
        let mut sources = Source::read_all(&self.paths, diagnostics);
        sources.extend_from_slice(&self.piped.0);
        let known = self.in_force.as_ref().map(|declaration| &declaration.tree);
        if let Some(tree) = known.filter(|tree| !diagnostics.has_errors() && tree.sources == sources) {
            return (Rc::clone(&tree.resolved), Some(Rc::clone(tree)));
        }
        let resolved = Rc::new(Resolved::from_sources(&sources, &self.settings.files, diagnostics));
        let tree = self.tree(sources, &resolved, diagnostics);
        (resolved, tree)
    }

    fn tree(&self, sources: Vec<Source>, resolved: &Rc<Resolved>, diagnostics: &mut Diagnostics) -> Option<Rc<Tree>> {
        let chosen = resolved.server_users(self.settings.server.as_deref(), diagnostics)?;
        check_policies(&resolved.policies, chosen, Timestamp::now(), diagnostics);
        let server_index = resolved.by_server.element_offset(chosen).filter(|_| !diagnostics.has_errors())?;
        Some(Rc::new(Tree { sources, resolved: Rc::clone(resolved), server_index, warnings: diagnostics.clone() }))
    }

    /// The last good manifests of an earlier run.
    fn restore(&self, secrets: &[SecretDocument], overrides: &Overrides) -> Option<Declaration> {
        let source = self.copy.read()?;
        let name = source.name.clone();
        let sources = vec![source];
        let mut diagnostics = Diagnostics::default();
        let resolved = Rc::new(Resolved::from_sources(&sources, &[], &mut diagnostics));
        let tree = self.tree(sources, &resolved, &mut diagnostics)?;
        let job = tree.job(secrets, overrides, None, &mut diagnostics).ok()?;
        tracing::warn!(path = &*name, "enforcing the last good manifests of an earlier run");
        Some(Declaration { job: Rc::new(job), tree, commit: None })
    }
}
