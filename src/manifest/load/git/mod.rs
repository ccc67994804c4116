//! Reads what `-f` names as a git revision has it. Only git's object store is read, and nothing is written.

mod command;
mod reader;

use std::collections::HashSet;
use std::fs;
use std::path::{Path, PathBuf};

use self::command::line;
use self::reader::Reader;
use crate::diagnostic::{Code, Diagnostic, Diagnostics};
use crate::manifest::Source;

const OTHER_WAY: &str = "or check the base out into a folder, and pass `--base-path`";

/// The commit to compare with, as the command line gives it.
pub struct GitBase<'a> {
    pub revision: &'a str,
    /// Take the commit where `HEAD` branched off it.
    pub merge_base: bool,
}

/// What a revision has at some paths.
#[derive(Default)]
pub struct GitTree {
    pub sources: Vec<Source>,
    /// The paths that it has at all.
    pub present: Vec<PathBuf>,
    /// The revision has commits that `HEAD` lacks, so their changes show in reverse.
    pub has_diverged: bool,
}

struct Repository {
    root: PathBuf,
    commit: String,
}

impl GitBase<'_> {
    pub fn read(&self, paths: &[PathBuf], diagnostics: &mut Diagnostics) -> Result<GitTree, Diagnostic> {
        let mut tree = GitTree::default();
        let mut seen = HashSet::new();
        for path in paths {
            let (root, inside) = locate(path)?;
            let repository = self.resolve(root)?;
            tree.has_diverged |= !self.merge_base && repository.has_diverged();
            let mut reader = Reader { seen: &mut seen, sources: &mut tree.sources, diagnostics };
            if reader.follow(&repository, &inside, path, true)? {
                tree.present.push(path.clone());
            }
        }
        Ok(tree)
    }

    fn resolve(&self, root: PathBuf) -> Result<Repository, Diagnostic> {
        let revision = self.revision;
        let failure = |message: String, help: &str| match is_shallow(&root) {
            true => error(
                format!("{message} in this shallow clone"),
                "run `git fetch --unshallow`, and fetch the base's branch; in GitHub Actions set `fetch-depth: 0`, in GitLab `GIT_DEPTH: 0`",
            ),
            false => error(message, help),
        };
        let mut commit =
            line(&root, &["rev-parse", "--verify", "--quiet", "--end-of-options", &format!("{revision}^{{commit}}")])
                .map_err(|_| {
                failure(
                    format!("there is no revision `{revision}`"),
                    "check its spelling, and `git fetch` it; a remote's branch is `origin/NAME`",
                )
            })?;
        if self.merge_base {
            commit = line(&root, &["merge-base", &commit, "HEAD"])
                .map_err(|_| failure(format!("`{revision}` and HEAD share no commit"), "leave out `--merge-base`"))?;
        }
        Ok(Repository { root, commit })
    }
}

impl Repository {
    fn has_diverged(&self) -> bool {
        line(&self.root, &["merge-base", "HEAD", &self.commit]).is_ok_and(|shared| shared != self.commit)
    }
}

/// The repository's root, and the path within it. The path need not exist, and if it is a link it stays one.
fn locate(path: &Path) -> Result<(PathBuf, String), Diagnostic> {
    let outside = |cause: &str| {
        error(
            format!("cannot find {} in git: {cause}", path.display()),
            &format!("install git and run in a clone, {OTHER_WAY}"),
        )
    };
    if path == Path::new("-") {
        return Err(error("standard input has no history".into(), "render the base too, and pass it as `--base-path`"));
    }
    let absolute = std::path::absolute(path).map_err(|cause| outside(&cause.to_string()))?;
    let is_folder = |folder: &&Path| fs::symlink_metadata(folder).is_ok_and(|metadata| metadata.is_dir());
    let folder = absolute.ancestors().find(is_folder).unwrap_or(&absolute);
    let [root, prefix] = ["--show-toplevel", "--show-prefix"].map(|flag| line(folder, &["rev-parse", flag]));
    let rest = absolute.strip_prefix(folder).unwrap_or(Path::new("")).to_string_lossy();
    let inside = format!("{}{rest}", prefix.map_err(|cause| outside(&cause))?);
    Ok((root.map_err(|cause| outside(&cause))?.into(), inside.trim_end_matches('/').to_owned()))
}

fn is_shallow(root: &Path) -> bool {
    line(root, &["rev-parse", "--is-shallow-repository"]).is_ok_and(|answer| answer == "true")
}

fn error(message: String, help: &str) -> Diagnostic {
    Diagnostic::error(Code::UnreadableBase, message, help)
}
