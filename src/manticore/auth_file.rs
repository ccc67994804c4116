//! The auth file on disk.

use std::fs::{self, File};
use std::io;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use super::AuthData;
use super::json::Malformed;
use crate::access::printable;
use crate::files::{self, Lock, Owner, ReadError};
use crate::plan::Chore;

#[derive(Debug, thiserror::Error)]
pub enum FileError {
    #[error("cannot read {}: {cause}", shown(path))]
    Read { path: PathBuf, cause: ReadError },
    #[error("{}:{line}: {cause}", shown(path))]
    Malformed { path: PathBuf, line: usize, cause: String },
    #[error("the server would refuse {}: {cause}", shown(path))]
    Refusable { path: PathBuf, cause: String },
    #[error("cannot write {}: {cause}", shown(path))]
    Write { path: PathBuf, cause: io::Error },
    #[error("{} changed while we were working on it", shown(path))]
    Changed { path: PathBuf },
}

impl FileError {
    pub fn help(&self) -> &'static str {
        match self {
            Self::Read { .. } => "check the path, and run as the file's owner",
            Self::Malformed { .. } | Self::Refusable { .. } => "correct the file, or restore it from a backup",
            Self::Write { .. } => {
                "check the free space, and that this user may write the folder and keep the file's owner"
            }
            Self::Changed { .. } => "stop whatever else is changing users, and run again",
        }
    }

    pub(super) fn malformed(path: &Path, text: &str, error: Malformed) -> Self {
        Self::Malformed { path: path.to_owned(), line: error.line(text), cause: error.cause }
    }
}

fn shown(path: &Path) -> String {
    printable(&path.to_string_lossy()).into_owned()
}

/// The file as it was read. One that does not exist, or is empty, has no users.
#[derive(Clone)]
pub struct AuthFile {
    /// With links followed, so that writing replaces the file and not a link to it.
    path: PathBuf,
    bytes: Option<Vec<u8>>,
    pub data: AuthData,
    /// What keeps the server from reading it as we did.
    pub repair: Option<Chore>,
    pub owner: Option<Owner>,
}

impl AuthFile {
    /// Keeps our other processes out. The server takes no lock, which is why [`Self::replace`] reads the file again.
    pub async fn lock(path: &Path) -> Result<Lock, FileError> {
        let lock = async {
            let path = Self::real_path(path);
            path.parent().map(fs::create_dir_all).transpose()?;
            Lock::on_file(&sibling(&path, "lock"), Owner::for_path(&path)).await
        };
        lock.await.map_err(|cause| FileError::Write { path: path.to_owned(), cause })
    }

    pub fn read(given: &Path) -> Result<Self, FileError> {
        let path = Self::real_path(given);
        let unreadable = |cause| FileError::Read { path: given.to_owned(), cause };
        let bytes = current_bytes(&path).map_err(unreadable)?;
        let text = files::decode(bytes.clone().unwrap_or_default()).map_err(unreadable)?;
        let data = match text.trim() {
            "" => AuthData::default(),
            _ => AuthData::parse(&text).map_err(|error| FileError::malformed(given, &text, error))?,
        };
        if let Some(cause) = data.refusal_reason() {
            return Err(FileError::Refusable { path: given.to_owned(), cause });
        }
        let repair = if bytes.as_ref().is_some_and(|bytes| bytes != text.as_bytes()) {
            Some(Chore::RepairEncoding)
        } else {
            fs::metadata(&path).is_ok_and(|metadata| metadata.mode() & 0o077 != 0).then_some(Chore::RepairMode)
        };
        Ok(Self { owner: Owner::for_path(&path), path, bytes, data, repair })
    }

    /// Also follows a link whose target is gone.
    pub fn real_path(path: &Path) -> PathBuf {
        let dangling = || Some(path.parent()?.join(fs::read_link(path).ok()?));
        fs::canonicalize(path).ok().or_else(dangling).unwrap_or_else(|| path.to_owned())
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    pub fn bytes(&self) -> &[u8] {
        self.bytes.as_deref().unwrap_or_default()
    }

    pub fn exists(&self) -> bool {
        self.bytes.is_some()
    }

    /// Writes `data`, unless the server would refuse it or someone has written since [`Self::read`].
    pub fn replace(&self, data: &AuthData) -> Result<(), FileError> {
        let path = || self.path.clone();
        let no_users = || {
            data.auth_state().state.is_empty().then(|| "it would have no users, which locks everyone out".to_owned())
        };
        if let Some(cause) = data.refusal_reason().or_else(no_users) {
            return Err(FileError::Refusable { path: path(), cause });
        }
        let text = data.to_json();
        let staged =
            files::stage_private(&self.path, text.as_bytes(), self.owner).map_err(|cause| self.unwritable(cause))?;
        if current_bytes(&self.path).map_err(|cause| FileError::Read { path: path(), cause })? != self.bytes {
            return Err(FileError::Changed { path: path() });
        }
        staged.commit().and_then(|()| files::sync_folder(&self.path)).map_err(|cause| self.unwritable(cause))
    }

    /// Puts back exactly what was read, whatever is there now.
    pub fn restore(&self) -> Result<(), FileError> {
        let restored = match &self.bytes {
            Some(bytes) => files::write_private(&self.path, bytes, self.owner),
            None => fs::remove_file(&self.path),
        };
        restored.and_then(|()| files::sync_folder(&self.path)).map_err(|cause| self.unwritable(cause))
    }

    /// Whether the file holds a change that SQL cannot show, such as a salt, and no reload has followed.
    pub fn awaits_reload(&self) -> bool {
        sibling(&self.path, "reload").exists()
    }

    pub fn set_awaits_reload(&self, awaits: bool) -> Result<(), FileError> {
        let marker = sibling(&self.path, "reload");
        match (self.awaits_reload(), awaits) {
            (false, true) => files::write_private(&marker, b"", self.owner),
            (true, false) => fs::remove_file(marker),
            _ => Ok(()),
        }
        .map_err(|cause| self.unwritable(cause))
    }

    fn unwritable(&self, cause: io::Error) -> FileError {
        FileError::Write { path: self.path.clone(), cause }
    }
}

fn current_bytes(path: &Path) -> Result<Option<Vec<u8>>, ReadError> {
    match File::open(path) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
        file => files::read_bytes(file?).map(Some),
    }
}

fn sibling(path: &Path, extension: &str) -> PathBuf {
    path.with_added_extension(extension)
}
