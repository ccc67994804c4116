//! Small changes go to a single node as SQL, and it writes its file itself. A reload costs about 30 ms for each user.

use std::path::Path;

use super::Written;
use crate::access::{Rules, State, Username};
use crate::manticore::{AuthData, AuthFile, FileError};
use crate::plan::{Cause, Change, Step, Transport};
use crate::reconcile::connections::NodeConnection;
use crate::reconcile::crashes;
use crate::reconcile::credentials::CredentialSet;
use crate::reconcile::pass_log::PassLog;
use crate::reconcile::planner::Planner;

/// A statement costs about a three-thousandth of a reload, at any size. Past this many, all at once is the better way.
const MAX_STATEMENTS: usize = 200;

/// Whether the node, known to match its file, can take these changes as statements with nothing lost.
/// A new user needs its derived salt, and secrets stay off the network.
pub(super) fn is_possible(
    connection: &NodeConnection,
    changes: &[Change],
    planner: &Planner,
    credentials: &CredentialSet,
) -> bool {
    let is_plain = |change: &Change| {
        matches!(change.step, Step::Grant(_) | Step::Revoke(_) | Step::DropUser) && change.cause != Some(Cause::Budget)
    };
    (1..=MAX_STATEMENTS).contains(&changes.len()) && {
        let as_sql = planner.draft(&connection.state, Transport::Sql, credentials);
        as_sql.refusals.is_empty() && as_sql.changes == changes && as_sql.changes.iter().all(is_plain)
    }
}

/// The server writes its file after each statement. Finding `data` there proves that no reload is needed.
pub(super) async fn send(
    path: &Path,
    connection: &mut NodeConnection,
    data: &AuthData,
    changes: &[Change],
    log: &mut PassLog<'_>,
) -> Result<Written, FileError> {
    for change in changes {
        if let Err(error) = connection.session.execute(change, None).await {
            tracing::debug!(%error, "falling back to writing the file");
            if crashes::has_died(connection, &error).await
                && let Err(still_down) = crashes::wait_for_restart(connection, change, log).await
            {
                log.error(still_down.on_node(&connection.node.name));
                // It loads the file when it starts.
                let file = AuthFile::read(path)?;
                return file.replace(data).map(|()| Written::ForStoppedServer);
            }
            break;
        }
    }
    let file = AuthFile::read(path)?;
    let found = file.data.auth_state();
    let expected = data.auth_state();
    if !untouched(&found.state, changes).eq(untouched(&expected.state, changes)) {
        return Err(FileError::Changed { path: path.to_owned() });
    }
    if found != expected || data.has_unknown_keys() {
        file.replace(data)?;
    }
    Ok(if found == expected { Written::ByServer } else { Written::ByUs })
}

fn untouched<'a>(state: &'a State, changes: &'a [Change]) -> impl Iterator<Item = (&'a Username, &'a Rules)> {
    state.iter().filter(|(user, _)| changes.iter().all(|change| change.user != **user))
}
