//! The dump that `--state` names. It is read in parallel with the manifests, since the two take about equally long.

use std::path::{Path, PathBuf};
use std::sync::{Arc, OnceLock};
use std::{fmt, thread};

use crate::manticore::{AuthState, FileError, read_dump};

#[derive(Clone)]
pub struct SavedState {
    pub path: PathBuf,
    content: Arc<OnceLock<Result<AuthState, FileError>>>,
}

impl SavedState {
    pub fn start_reading(path: &Path) -> Self {
        let state = Self { path: path.to_owned(), content: Arc::default() };
        let reader = state.clone();
        // Without a thread it is read when it is asked for.
        let _ = thread::Builder::new().spawn(move || reader.content().is_ok());
        state
    }

    pub(super) fn auth_state(&self) -> Result<AuthState, &FileError> {
        self.content().as_ref().cloned()
    }

    fn content(&self) -> &Result<AuthState, FileError> {
        self.content.get_or_init(|| read_dump(&self.path))
    }
}

/// The content may hold hashes.
impl fmt::Debug for SavedState {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.path.fmt(f)
    }
}
