//! The git checkout that holds a path. It is read from its files, since a sidecar's image has no `git`.

use std::fs;
use std::path::{Path, PathBuf};

pub struct Checkout {
    /// `.git`, or for a linked worktree (as git-sync makes) the folder that `.git` names.
    folder: PathBuf,
}

impl Checkout {
    pub fn of(path: &Path) -> Option<Self> {
        fs::canonicalize(path).ok()?.ancestors().find_map(|ancestor| {
            let git = ancestor.join(".git");
            let linked = || Some(ancestor.join(line_of(&git)?.strip_prefix("gitdir:")?.trim()));
            Some(Self { folder: if git.is_dir() { git.clone() } else { linked()? } })
        })
    }

    /// The files that show that git is part-way through changing the files.
    pub fn unfinished(&self) -> Vec<PathBuf> {
        let markers = ["index.lock", "rebase-merge", "rebase-apply", "MERGE_HEAD"];
        markers.into_iter().map(|name| self.folder.join(name)).filter(|marker| marker.exists()).collect()
    }

    fn commit(&self) -> Option<String> {
        let head = line_of(&self.folder.join("HEAD"))?;
        let commit = match head.strip_prefix("ref: ") {
            None => head,
            Some(branch) => {
                let common = self.folder.join(line_of(&self.folder.join("commondir")).unwrap_or_default());
                let packed = || {
                    let refs = fs::read_to_string(common.join("packed-refs")).ok()?;
                    refs.lines().find_map(|line| Some(line.strip_suffix(branch)?.strip_suffix(' ')?.to_owned()))
                };
                line_of(&common.join(branch)).or_else(packed)?
            }
        };
        (matches!(commit.len(), 40 | 64) && commit.bytes().all(|byte| byte.is_ascii_hexdigit())).then_some(commit)
    }
}

/// The commit that is checked out, where the paths that are in a checkout agree on one.
pub fn commit_of(paths: &[PathBuf]) -> Option<String> {
    let mut commits = paths.iter().filter_map(|path| Checkout::of(path)?.commit());
    commits.next().filter(|first| commits.all(|other| other == *first))
}

fn line_of(path: &Path) -> Option<String> {
    fs::read_to_string(path).ok().map(|text| text.trim().to_owned())
}
