//! Keeps a copy of the last good auth file, and puts a damaged one right before a pass reads it.

mod damage;
mod damaged_files;

use std::fs;
use std::io;
use std::path::{Path, PathBuf};

use self::damage::{Damage, unknown_actions};
use crate::access::Action;
use crate::files::{self, Owner};
use crate::manticore::{AuthFile, FileError};
use crate::reconcile::{Job, Memory, Storage, read_state, rewrite_auth_file};
use crate::secrets::Store;

pub(super) struct AuthFileGuard {
    path: PathBuf,
    /// Whether the server has written its file in answer to this damage. If that did not help, it reads another file.
    has_asked_server: bool,
    /// Those that the manifests in force say the server has.
    extra_actions: Vec<Action>,
}

/// The way to the running server.
pub(super) struct RunningServer<'a> {
    pub job: &'a Job,
    pub store: Option<&'a dyn Store>,
    pub memory: &'a mut Memory,
}

pub(super) enum FileStatus {
    /// Or not there yet.
    Intact,
    /// Sound, but the copy is out of date.
    Uncopied(FileError),
    Restored {
        damage: Damage,
        kept: Option<PathBuf>,
    },
    Damaged(Damage),
}

/// The file, its last good copy, and what is wrong.
struct Inspection {
    file: Option<AuthFile>,
    copy: Option<AuthFile>,
    damage: Option<Damage>,
}

impl AuthFileGuard {
    pub fn new(path: &Path) -> Self {
        Self { path: path.to_owned(), has_asked_server: false, extra_actions: Vec::new() }
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    pub fn has_copy(&self) -> bool {
        self.copy_path().exists()
    }

    /// Does nothing to a damaged file.
    pub async fn keep_copy(&self) -> Result<(), FileError> {
        let _lock = AuthFile::lock(&self.path).await?;
        match self.inspect()? {
            Inspection { file: Some(file), copy, damage: None } => self.save_copy(&file, copy.as_ref()),
            _ => Ok(()),
        }
    }

    /// After an error no pass may run: it would take a missing file for one without users.
    pub async fn check(
        &mut self,
        running: Option<RunningServer<'_>>,
        may_write: bool,
    ) -> Result<FileStatus, FileError> {
        let _lock = if may_write { Some(AuthFile::lock(&self.path).await?) } else { None };
        self.extra_actions =
            running.as_ref().map(|running| running.job.desired.extra_actions.clone()).unwrap_or_default();
        let running = running.filter(|running| !running.job.destination.endpoints.is_empty());
        let Inspection { file, copy, mut damage } = self.inspect()?;
        if let (Some(Damage::UnknownAction(action)), Some(file)) = (&damage, &file)
            && server_knows(running.as_ref(), action).await.unwrap_or(copy.is_none())
        {
            damage = Damage::of_encoding_or_mode(file);
        }
        let Some(damage) = damage else {
            self.has_asked_server = false;
            if let Some(file) = file.filter(|_| may_write) {
                damaged_files::remove_old(file.path());
                return Ok(self
                    .save_copy(&file, copy.as_ref())
                    .map_or_else(FileStatus::Uncopied, |()| FileStatus::Intact));
            }
            return Ok(FileStatus::Intact);
        };
        let is_new = copy.is_none() && matches!(damage, Damage::Deleted | Damage::Emptied);
        let unrepaired = |damage| if is_new { FileStatus::Intact } else { FileStatus::Damaged(damage) };
        if !may_write {
            return Ok(unrepaired(damage));
        }

        let path = AuthFile::real_path(&self.path);
        let kept = damaged_files::keep(&path).map_err(|cause| self.unwritable(cause))?;
        let restored = match (&damage, file) {
            // The content may be newer than the copy.
            (Damage::Encoding | Damage::Mode, Some(file)) => file.replace(&file.data).map(|()| true),
            _ => self.restore(&path, copy.as_ref(), running).await,
        };
        if !matches!(restored, Ok(true)) {
            let _ = kept.map(fs::remove_file);
            return restored.map(|_| unrepaired(damage));
        }
        self.has_asked_server = false;
        damaged_files::remove_old(&path);
        Ok(FileStatus::Restored { damage, kept })
    }

    /// The copy goes in first, so that the file is sound at once. It may have missed the server's last write, or all
    /// of them while we were not running, so the server then writes what it has.
    async fn restore(
        &mut self,
        path: &Path,
        copy: Option<&AuthFile>,
        running: Option<RunningServer<'_>>,
    ) -> Result<bool, FileError> {
        if let Some(copy) = copy {
            self.write(path, copy)?;
        }
        // Salts that wait for a reload are in the file alone.
        let is_file_ahead = copy.is_some() && AuthFile::read(path)?.awaits_reload();
        if let Some(RunningServer { job, store, memory }) = running.filter(|_| !self.has_asked_server && !is_file_ahead)
        {
            self.has_asked_server = rewrite_auth_file(job, store, memory).await;
        }
        Ok(copy.is_some()
            || matches!(self.inspect()?.damage, None | Some(Damage::UnknownAction(_)) if self.has_asked_server))
    }

    fn inspect(&self) -> Result<Inspection, FileError> {
        let (copy, _) = Damage::of(AuthFile::read(&self.copy_path()), None, &[])?;
        let copy = copy.map(|copy| (copy.data.auth_state().state, copy)).filter(|(state, _)| !state.is_empty());
        let (good, copy) = copy.unzip();
        let (file, damage) = Damage::of(AuthFile::read(&self.path), good.as_ref(), &self.extra_actions)?;
        Ok(Inspection { file, copy, damage })
    }

    fn save_copy(&self, file: &AuthFile, copy: Option<&AuthFile>) -> Result<(), FileError> {
        let is_current =
            |copy: &AuthFile| copy.bytes() == file.bytes() && copy.owner == file.owner && copy.repair.is_none();
        if copy.is_some_and(is_current) { Ok(()) } else { self.write(&self.copy_path(), file) }
    }

    /// The owner goes with the content, since the server must be able to read what is restored.
    fn write(&self, path: &Path, from: &AuthFile) -> Result<(), FileError> {
        let rewritten = from.repair.map(|_| from.data.to_json());
        let bytes = rewritten.as_ref().map_or(from.bytes(), String::as_bytes);
        files::write_private(path, bytes, from.owner.or_else(|| Owner::for_path(path)))
            .and_then(|()| files::sync_folder(path))
            .map_err(|cause| FileError::Write { path: path.to_owned(), cause })
    }

    fn copy_path(&self) -> PathBuf {
        AuthFile::real_path(&self.path).with_added_extension("last-good")
    }

    fn unwritable(&self, cause: io::Error) -> FileError {
        FileError::Write { path: self.path.clone(), cause }
    }
}

/// A server that has a rule with the action wrote it there itself. `None` where no server answers.
async fn server_knows(running: Option<&RunningServer<'_>>, action: &Action) -> Option<bool> {
    let RunningServer { job, store, .. } = running?;
    let mut job = (*job).clone();
    job.destination.storage = Storage::Server;
    let (auth, _) = read_state(&job, *store).await.ok()?;
    Some(unknown_actions(&auth.state).contains(action))
}
