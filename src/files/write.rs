//! Atomic, durable writes of files that only their owner may read, or also a group that somebody chose.

use std::fs::{self, DirBuilder, File, Metadata, Permissions};
use std::io::{self, Write};
use std::os::unix::fs::{DirBuilderExt, MetadataExt, PermissionsExt, fchown};
use std::path::Path;

use tempfile::NamedTempFile;

const STAGED_PREFIX: &str = ".manticore-auth-";
const PRIVATE: u32 = 0o600;
const GROUP_READS: u32 = 0o040;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Owner {
    user: u32,
    group: u32,
    lets_group_read: bool,
}

impl Owner {
    pub fn of(metadata: &Metadata) -> Self {
        Self { user: metadata.uid(), group: metadata.gid(), lets_group_read: false }
    }

    /// The owner that a write to `path` must keep: the file's, or for root's new file its folder's.
    pub fn for_path(path: &Path) -> Option<Self> {
        let folders = || fs::metadata(folder_of(path)).ok().filter(|_| rustix::process::geteuid().is_root());
        fs::metadata(path).ok().or_else(folders).as_ref().map(Self::of)
    }

    /// As [`Self::for_path`], and a file that was opened to its group stays so. It is for files that applications read.
    pub fn keeping_readers(path: &Path) -> Option<Self> {
        let lets_group_read = fs::metadata(path).is_ok_and(|metadata| metadata.mode() & GROUP_READS != 0);
        Self::for_path(path).map(|owner| Self { lets_group_read, ..owner })
    }

    pub fn give(self, file: &File) -> io::Result<()> {
        let current = Self::of(&file.metadata()?);
        match fchown(file, Some(self.user), Some(self.group)) {
            // The file then stays closed to its group, which is another one. That must not hold back a new password.
            Err(_) if current.user == self.user => Ok(()),
            Ok(()) if self.lets_group_read => file.set_permissions(Permissions::from_mode(PRIVATE | GROUP_READS)),
            result => result,
        }
    }
}

/// A synced temporary file in the folder of its final path. Dropping it removes it.
pub struct Staged<'a> {
    file: NamedTempFile,
    path: &'a Path,
}

impl Staged<'_> {
    /// The new name is durable after [`sync_folder`].
    pub fn commit(self) -> io::Result<()> {
        self.file.persist(self.path).map(drop).map_err(io::Error::from)
    }
}

pub fn stage_private<'a>(path: &'a Path, content: &[u8], owner: Option<Owner>) -> io::Result<Staged<'a>> {
    let mut file = tempfile::Builder::new().prefix(STAGED_PREFIX).tempfile_in(folder_of(path))?;
    file.as_file().set_permissions(Permissions::from_mode(PRIVATE))?;
    owner.map(|owner| owner.give(file.as_file())).transpose()?;
    file.as_file_mut().write_all(content)?;
    file.as_file().sync_all()?;
    Ok(Staged { file, path })
}

/// Replaces `path` whole or not at all.
pub fn write_private(path: &Path, content: &[u8], owner: Option<Owner>) -> io::Result<()> {
    stage_private(path, content, owner)?.commit()
}

/// Makes the renames in the folder that holds `path` survive a power cut.
pub fn sync_folder(path: &Path) -> io::Result<()> {
    File::open(folder_of(path))?.sync_all()
}

pub fn create_private_folder(path: &Path) -> io::Result<()> {
    DirBuilder::new().recursive(true).mode(0o700).create(path)
}

/// Each new folder gets the owner of the one above it, so that root's run leaves none that the server's user cannot read.
pub fn create_owned_folder(folder: &Path) -> io::Result<()> {
    if let Some(parent) = folder.parent().filter(|parent| !parent.as_os_str().is_empty() && !parent.exists()) {
        create_owned_folder(parent)?;
    }
    let owner = Owner::for_path(folder);
    create_private_folder(folder)?;
    if let Some(owner) = owner {
        owner.give(&File::open(folder)?)?;
    }
    sync_folder(folder)
}

/// Whether a file has this name only while a write is under way, or after one was cut short.
pub fn is_temporary(name: &str) -> bool {
    name.starts_with(STAGED_PREFIX) || name.starts_with("..")
}

pub fn remove_if_present(path: &Path) -> io::Result<()> {
    fs::remove_file(path).or_else(|error| if error.kind() == io::ErrorKind::NotFound { Ok(()) } else { Err(error) })
}

fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."))
}
