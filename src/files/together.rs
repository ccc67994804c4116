//! Replaces several files of one folder in a single step, so that no reader or crash sees some new and some old.
//!
//! For the switch, each file is a link through `..data`, as in a Secret that Kubernetes mounts. Afterwards they are plain
//! files again. The folder itself stays, so a bind mount of it goes on working.

use std::fs::Permissions;
use std::os::unix::fs::{PermissionsExt, symlink};
use std::path::Path;
use std::{fs, io};

use super::{Owner, create_owned_folder, remove_if_present, sync_folder, write_private};

const CURRENT: &str = "..data";
const OLD: &str = "..old";
const NEW: &str = "..new";
const STAGED_LINK: &str = "..link";

/// A file with `None` is removed.
pub fn replace_together(folder: &Path, files: &[(&str, Option<&[u8]>)]) -> io::Result<()> {
    finish_replacing(folder)?;
    for version in [OLD, NEW] {
        create_owned_folder(&folder.join(version))?;
        // Whoever may read a file must be able to follow its link.
        fs::set_permissions(folder.join(version), Permissions::from_mode(0o711))?;
    }
    for (name, content) in files {
        let owner = Owner::keeping_readers(&folder.join(name));
        if let Some(old) = read_if_present(&folder.join(name))? {
            write_private(&folder.join(OLD).join(name), &old, owner)?;
        }
        if let Some(new) = content {
            write_private(&folder.join(NEW).join(name), new, owner)?;
        }
    }
    for version in [OLD, NEW] {
        sync_folder(&folder.join(version).join(CURRENT))?;
    }
    link(folder, CURRENT, Path::new(OLD))?;
    for (name, _) in files {
        link(folder, name, &Path::new(CURRENT).join(name))?;
    }
    sync_folder(&folder.join(CURRENT))?;
    link(folder, CURRENT, Path::new(NEW))?;
    sync_folder(&folder.join(CURRENT))?;
    finish_replacing(folder)
}

/// Makes plain files of what a replacement has left as links, also after a crash. Any other write must do this first.
pub fn finish_replacing(folder: &Path) -> io::Result<()> {
    if !folder.join(OLD).exists() {
        return Ok(());
    }
    for entry in fs::read_dir(folder)? {
        let path = entry?.path();
        if fs::read_link(&path).is_ok_and(|target| target.starts_with(CURRENT)) {
            match read_if_present(&path)? {
                Some(content) => write_private(&path, &content, Owner::keeping_readers(&path))?,
                None => fs::remove_file(&path)?,
            }
        }
    }
    sync_folder(&folder.join(CURRENT))?;
    for link in [CURRENT, STAGED_LINK] {
        remove_if_present(&folder.join(link))?;
    }
    if folder.join(NEW).exists() {
        fs::remove_dir_all(folder.join(NEW))?;
    }
    fs::remove_dir_all(folder.join(OLD))
}

fn link(folder: &Path, name: &str, target: &Path) -> io::Result<()> {
    symlink(target, folder.join(STAGED_LINK))?;
    fs::rename(folder.join(STAGED_LINK), folder.join(name))
}

fn read_if_present(path: &Path) -> io::Result<Option<Vec<u8>>> {
    fs::read(path)
        .map(Some)
        .or_else(|error| if error.kind() == io::ErrorKind::NotFound { Ok(None) } else { Err(error) })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn contents(folder: &Path) -> Vec<(String, String)> {
        let entries = fs::read_dir(folder).unwrap().map(Result::unwrap);
        let describe = |entry: fs::DirEntry| {
            assert!(entry.file_type().unwrap().is_file(), "{entry:?}");
            (entry.file_name().into_string().unwrap(), fs::read_to_string(entry.path()).unwrap())
        };
        let mut contents: Vec<_> = entries.map(describe).collect();
        contents.sort();
        contents
    }

    #[test]
    fn files_are_replaced_added_and_removed_and_others_stay() {
        let folder = tempfile::tempdir().unwrap();
        for name in ["changed", "removed", "theirs"] {
            fs::write(folder.path().join(name), "old").unwrap();
        }
        replace_together(folder.path(), &[("added", Some(b"new")), ("changed", Some(b"new")), ("removed", None)])
            .unwrap();
        let expected = [("added", "new"), ("changed", "new"), ("theirs", "old")];
        assert_eq!(contents(folder.path()), expected.map(|(name, text)| (name.to_owned(), text.to_owned())));
    }

    #[test]
    fn what_a_crash_leaves_becomes_plain_files_of_one_version() {
        for version in [OLD, NEW] {
            let folder = tempfile::tempdir().unwrap();
            for each in [OLD, NEW] {
                fs::create_dir(folder.path().join(each)).unwrap();
                fs::write(folder.path().join(each).join("key"), each).unwrap();
            }
            link(folder.path(), CURRENT, Path::new(version)).unwrap();
            link(folder.path(), "key", &Path::new(CURRENT).join("key")).unwrap();
            finish_replacing(folder.path()).unwrap();
            assert_eq!(contents(folder.path()), [("key".to_owned(), version.to_owned())]);
        }
    }
}
