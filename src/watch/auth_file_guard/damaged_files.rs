//! Keeps damaged auth files beside the good one, and clears away what is no longer of use.

use std::fs::{self, Permissions};
use std::io;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::time::Duration;

use jiff::Timestamp;

use crate::files::{self, Owner};

/// Something that damages the file again and again must not fill the disk.
const KEPT: usize = 20;
/// No write takes this long, so an older staged file was left by a process that was killed.
const ABANDONED: Duration = Duration::from_secs(600);

/// The file keeps its own name too, so that there is no moment without one.
pub fn keep(path: &Path) -> io::Result<Option<PathBuf>> {
    if !path.exists() {
        return Ok(None);
    }
    let kept = path.with_added_extension(format!("damaged-{}", Timestamp::now().strftime("%Y%m%dT%H%M%S%.3fZ")));
    // A link needs no free space, and also gets what a slow writer has yet to write.
    if fs::hard_link(path, &kept).and_then(|()| fs::set_permissions(&kept, Permissions::from_mode(0o600))).is_err() {
        files::write_private(&kept, &fs::read(path)?, Owner::for_path(&kept))?;
    }
    Ok(Some(kept))
}

/// Whatever cannot be removed does no harm by staying.
pub fn remove_old(path: &Path) {
    let Some((folder, name)) = path.parent().zip(path.file_name()) else { return };
    let siblings = |prefix: &str| {
        let entries = fs::read_dir(folder).into_iter().flatten().flatten();
        let named = entries.filter(|entry| entry.file_name().to_string_lossy().starts_with(prefix));
        let mut paths: Vec<_> = named.map(|entry| entry.path()).collect();
        paths.sort_unstable();
        paths
    };
    let age = |path: &Path| fs::metadata(path).ok()?.modified().ok()?.elapsed().ok();
    let old = siblings(&format!("{}.damaged-", name.to_string_lossy())).into_iter().rev().skip(KEPT);
    let abandoned =
        siblings(".manticore-auth-").into_iter().filter(|path| age(path).is_some_and(|age| age > ABANDONED));
    for path in old.chain(abandoned) {
        let _ = fs::remove_file(path);
    }
}
