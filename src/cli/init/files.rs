//! The files of one `init`. All of them are written or none, and none over another.

use std::fs::{self, OpenOptions};
use std::io::{self, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};

use crate::access::{Secret, printable};
use crate::diagnostic::Diagnostic;
use crate::files::create_private_folder;

#[derive(Default)]
pub(super) struct Files(Vec<NewFile>);

struct NewFile {
    path: PathBuf,
    text: String,
    kind: Kind,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Kind {
    /// The result would be wrong without it.
    Needed,
    /// One that is there already serves as well.
    Optional,
    Private,
}

impl Files {
    pub fn add(&mut self, path: impl Into<PathBuf>, text: impl Into<String>) {
        self.0.push(NewFile { path: path.into(), text: text.into(), kind: Kind::Needed });
    }

    pub fn add_unless_present(&mut self, path: impl Into<PathBuf>, text: impl Into<String>) {
        self.0.push(NewFile { path: path.into(), text: text.into(), kind: Kind::Optional });
    }

    /// `path` is in a subfolder of `secrets_dir`.
    pub fn add_secret(&mut self, secrets_dir: &Path, path: PathBuf, secret: &Secret) {
        self.hide_from_git(secrets_dir);
        self.hide_from_git(path.parent().unwrap_or(secrets_dir));
        self.0.push(NewFile { path, text: format!("{}\n", secret.expose()), kind: Kind::Private });
    }

    /// A folder that has other files is left as it is, since those may belong in git.
    pub fn hide_from_git(&mut self, folder: &Path) {
        let path = folder.join(".gitignore");
        let is_in_use = fs::read_dir(folder).is_ok_and(|mut entries| entries.next().is_some());
        if !is_in_use && !self.0.iter().any(|file| file.path == path) {
            self.0.push(NewFile { path, text: "*\n".to_owned(), kind: Kind::Private });
        }
    }

    /// Returns a line for each file.
    pub fn write(&self) -> Result<String, Diagnostic> {
        let (present, new): (Vec<_>, Vec<_>) = self.0.iter().partition(|file| file.path.symlink_metadata().is_ok());
        let differs = |file: &NewFile| fs::read(&file.path).ok().as_deref() != Some(file.text.as_bytes());
        if let Some(file) = present.iter().find(|file| file.kind != Kind::Optional && differs(file)) {
            let message = format!("{} exists, so nothing was written", file.path.display());
            return Err(Diagnostic::of_command(message, "move it away, or choose another name with `--server`"));
        }
        let mut created = Vec::new();
        for file in &new {
            if let Err(error) = file.create(&mut created) {
                for path in created.iter().rev() {
                    let _ = fs::remove_file(path).or_else(|_| fs::remove_dir(path));
                }
                let message = format!("cannot write {}, so nothing was written: {error}", file.path.display());
                return Err(Diagnostic::of_command(message, "check the folder's permissions and the free space"));
            }
        }
        let line = |verb: &str, file: &NewFile| format!("{verb} {}\n", printable(&file.path.to_string_lossy()));
        Ok(new.iter().map(|file| line("Wrote", file)).chain(present.iter().map(|file| line("Kept ", file))).collect())
    }
}

impl NewFile {
    /// Adds each folder and file that it makes to `created`.
    fn create(&self, created: &mut Vec<PathBuf>) -> io::Result<()> {
        let is_private = self.kind == Kind::Private;
        let is_missing = |folder: &&Path| !folder.as_os_str().is_empty() && !folder.exists();
        for folder in self.path.ancestors().skip(1).take_while(is_missing).collect::<Vec<_>>().into_iter().rev() {
            if is_private { create_private_folder(folder) } else { fs::create_dir_all(folder) }?;
            created.push(folder.to_owned());
        }
        let mode = if is_private { 0o600 } else { 0o666 };
        let mut file = OpenOptions::new().write(true).create_new(true).mode(mode).open(&self.path)?;
        created.push(self.path.clone());
        file.write_all(self.text.as_bytes())
    }
}
