//! What the command line tells the watcher.

use std::path::PathBuf;
use std::time::Duration;

use crate::audit::Trail;
use crate::diagnostic::Diagnostic;
use crate::reconcile::Overrides;
use crate::secrets::Store;

pub struct Settings {
    pub files: Vec<PathBuf>,
    pub server: Option<String>,
    /// Called for each pass, since it reads [`Self::secret_files`].
    pub overrides: Box<dyn Fn() -> Result<Overrides, Diagnostic>>,
    /// The secrets' folder, and the files that flags name.
    pub secret_files: Vec<PathBuf>,
    pub secrets_dir: Option<PathBuf>,
    pub store: Option<Box<dyn Store>>,
    pub auth_file: Option<PathBuf>,
    pub auth_log: Option<PathBuf>,
    pub trail: Trail,
    pub interval: Option<Duration>,
    pub poll: Option<Duration>,
    pub settle: Duration,
    pub grace: Duration,
    pub once: bool,
}
