//! What makes an auth file one that the server would refuse, or that would lock everyone out.

use std::collections::BTreeSet;

use crate::access::{Action, Rules, State};
use crate::files::ReadError;
use crate::manticore::{AuthFile, FileError};
use crate::plan::Chore;

#[derive(Debug, thiserror::Error)]
pub enum Damage {
    #[error("it was deleted")]
    Deleted,
    #[error("it has no users")]
    Emptied,
    #[error("{0}")]
    Corrupt(FileError),
    #[error("it has no administrator")]
    NoAdministrator,
    #[error("it names the action `{0}`, which the server does not know")]
    UnknownAction(Action),
    #[error("it has a byte-order mark, or is not UTF-8")]
    Encoding,
    #[error("other users can access it, and its hashes are as good as passwords")]
    Mode,
}

impl Damage {
    /// `good` is the last good state, where there is one. A file that we may not read is an error, and no damage.
    pub fn of(
        read: Result<AuthFile, FileError>,
        good: Option<&State>,
        extra_actions: &[Action],
    ) -> Result<(Option<AuthFile>, Option<Self>), FileError> {
        let file = match read {
            Err(error @ FileError::Read { cause: ReadError::Io(_), .. }) => return Err(error),
            Err(error) => return Ok((None, Some(Self::Corrupt(error)))),
            Ok(file) => file,
        };
        let state = file.data.auth_state().state;
        let has_admin = |state: &State| state.values().any(Rules::is_admin);
        let mut known = good.map(unknown_actions).unwrap_or_default();
        known.extend(extra_actions);
        let damage = if state.is_empty() {
            Some(if file.exists() { Self::Emptied } else { Self::Deleted })
        } else if !has_admin(&state) && good.is_some_and(has_admin) {
            Some(Self::NoAdministrator)
        } else if let Some(action) = unknown_actions(&state).difference(&known).next() {
            Some(Self::UnknownAction((*action).clone()))
        } else {
            Self::of_encoding_or_mode(&file)
        };
        Ok((Some(file), damage))
    }

    /// Damage that leaves the content whole.
    pub fn of_encoding_or_mode(file: &AuthFile) -> Option<Self> {
        file.repair.map(|chore| if chore == Chore::RepairMode { Self::Mode } else { Self::Encoding })
    }
}

/// The actions that not every release has.
pub fn unknown_actions(state: &State) -> BTreeSet<&Action> {
    let actions = state.values().flat_map(Rules::iter).map(|rule| &rule.action);
    actions.filter(|action| !action.is_universal()).collect()
}
