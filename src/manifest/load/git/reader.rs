//! Walks a commit's tree by the rules that hold for a folder on disk.

use std::collections::HashSet;
use std::path::{Path, PathBuf};

use super::command::{blobs, run};
use super::{OTHER_WAY, Repository, error};
use crate::diagnostic::{Diagnostic, Diagnostics};
use crate::manifest::{Source, is_manifest_name};

pub(super) struct Reader<'a> {
    /// Trees and blobs by id. It ends loops of links, and reads once a file that several paths lead to.
    pub seen: &'a mut HashSet<String>,
    pub sources: &'a mut Vec<Source>,
    pub diagnostics: &'a mut Diagnostics,
}

impl Reader<'_> {
    /// Reads `inside`, through links, under the name `shown`. Returns whether there is such a path.
    pub fn follow(
        &mut self,
        repository: &Repository,
        inside: &str,
        shown: &Path,
        is_wanted: bool,
    ) -> Result<bool, Diagnostic> {
        let request = format!("{}:{inside}\n", repository.commit);
        let reply = run(&repository.root, &["cat-file", "--batch-check", "--follow-symlinks"], &request)
            .map_err(|cause| unreadable(shown, &cause))?;
        match String::from_utf8_lossy(&reply).split_whitespace().collect::<Vec<_>>()[..] {
            _ if inside.contains('\n') => return Err(unreadable(shown, "its name holds a line break")),
            [.., "missing"] | ["dangling" | "loop" | "notdir", ..] => return Ok(false),
            [id, "blob", _] if is_wanted => self.files(repository, &[(id, shown.to_owned())])?,
            [_, "blob", _] => {}
            [id, "tree", _] => self.folder(repository, id, inside, shown)?,
            ["symlink", ..] if !is_wanted && !shown.is_dir() => {}
            _ => return Err(unreadable(shown, "it is a link that leaves the repository")),
        }
        Ok(true)
    }

    fn folder(&mut self, repository: &Repository, id: &str, inside: &str, shown: &Path) -> Result<(), Diagnostic> {
        if !self.seen.insert(id.to_owned()) {
            return Ok(());
        }
        let listing =
            run(&repository.root, &["ls-tree", "-r", "-z", id], "").map_err(|cause| unreadable(shown, &cause))?;
        let listing = String::from_utf8_lossy(&listing);
        let entries = listing.split('\0').filter_map(|entry| {
            let (about, name) = entry.split_once('\t')?;
            let is_hidden = name.split('/').any(|part| part.starts_with('.'));
            Some((about.split(' ').next()?, about.rsplit(' ').next()?, name)).filter(|_| !is_hidden)
        });
        let (files, others): (Vec<_>, Vec<_>) = entries.partition(|(mode, ..)| mode.starts_with("100"));
        let wanted = files.into_iter().filter(|(.., name)| is_manifest_name(name));
        self.files(repository, &wanted.map(|(_, id, name)| (id, shown.join(name))).collect::<Vec<_>>())?;
        for (mode, id, name) in others {
            let inside = if inside.is_empty() { name.to_owned() } else { format!("{inside}/{name}") };
            let submodule = Repository { root: repository.root.join(&inside), commit: id.to_owned() };
            if mode == "120000" {
                self.follow(repository, &inside, &shown.join(name), is_manifest_name(name))?;
            } else if submodule.root.join(".git").exists() && !self.follow(&submodule, "", &shown.join(name), true)? {
                return Err(unreadable(&shown.join(name), "the submodule lacks the commit that the base names"));
            }
        }
        Ok(())
    }

    fn files(&mut self, repository: &Repository, files: &[(&str, PathBuf)]) -> Result<(), Diagnostic> {
        let (ids, names): (Vec<_>, Vec<_>) =
            files.iter().filter(|(id, _)| self.seen.insert((*id).to_owned())).map(|(id, name)| (*id, name)).unzip();
        let mut taken = 0;
        let read = blobs(&repository.root, &ids, |index, bytes| {
            self.sources.extend(Source::decode(&names[index].to_string_lossy(), bytes, self.diagnostics));
            taken += 1;
        });
        read.map_err(|cause| unreadable(names.get(taken).map_or(&repository.root, |name| name), &cause))
    }
}

fn unreadable(path: &Path, cause: &str) -> Diagnostic {
    error(format!("cannot read {} in the base: {cause}", path.display()), &format!("fix that, {OTHER_WAY}"))
}
