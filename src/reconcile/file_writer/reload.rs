//! Tells the running nodes to load the auth file.

use crate::diagnostic::{Code, Diagnostic, Severity};
use crate::manticore::{AuthFile, Error};
use crate::reconcile::connections::{Connections, NodeConnection};
use crate::reconcile::crashes;
use crate::reconcile::error::PassError;
use crate::reconcile::job::Job;
use crate::reconcile::node_state::NodeState;
use crate::reconcile::pass_log::PassLog;

/// A node that refuses the file would not start on it either, so `old` is put back. `users` is how many the new file has.
pub(super) async fn reload(
    old: &AuthFile,
    connections: &mut Connections<'_>,
    users: usize,
    log: &mut PassLog<'_>,
) -> Result<(), PassError> {
    let mut reloaded = Vec::new();
    for connection in &mut connections.open {
        match connection.session.reload(users).await {
            Ok(()) => reloaded.push(connection),
            Err(error @ Error::Refused(_)) => {
                let message = format!("the reload failed, and the old file is back: {error}");
                let help =
                    "check that the server's user owns the file, and that its release has each of `extraActions`";
                let refusal = Diagnostic::error(Code::ReloadFailed, message, help).on_node(&connection.node.name);
                return Err(roll_back(refusal, old, reloaded, users).await);
            }
            Err(error) if crashes::has_died(connection, &error).await => {
                match crashes::wait_for_restart(connection, "RELOAD AUTH", log).await {
                    // It loaded the file as it started.
                    Ok(()) => reloaded.push(connection),
                    Err(mut still_down) => {
                        still_down.message += ". The old file is back, in case the new one keeps it from starting";
                        return Err(roll_back(still_down.on_node(&connection.node.name), old, reloaded, users).await);
                    }
                }
            }
            Err(error) => log.error(Diagnostic::from(error).on_node(&connection.node.name)),
        }
    }
    if !reloaded.is_empty() && reloaded.len() == connections.statuses.len() {
        old.set_awaits_reload(false)?;
    }
    for connection in reloaded {
        log.record_reload(&connection.node.name);
    }
    Ok(())
}

/// Returns `cause`, with whatever went wrong on the way back.
async fn roll_back(cause: Diagnostic, old: &AuthFile, reloaded: Vec<&mut NodeConnection>, users: usize) -> PassError {
    let mut errors = vec![cause];
    if let Err(error) = old.restore() {
        errors.push(error.into());
        return PassError(errors);
    }
    // A file that the server would read as empty must not be loaded.
    if old.repair.is_some() || old.data.auth_state().state.is_empty() {
        return PassError(errors);
    }
    for connection in reloaded {
        if let Err(error) = connection.session.reload(users).await {
            errors.push(Diagnostic::from(error).on_node(&connection.node.name));
        }
    }
    PassError(errors)
}

/// For a run that has no endpoint. A server can be running only on a file that was already there.
pub(super) fn not_reloaded(file_existed: bool) -> Diagnostic {
    if !file_existed {
        let message = "the file is new, and no server was told of it";
        let help = "start searchd on it; once that runs, add `--endpoint HOST:PORT` so that it loads each change";
        return Diagnostic::new(Severity::Note, Code::NotReloaded, message, help);
    }
    let message = "the file was written, and no server was told: one that is running keeps its old users, and writes \
                   them over this file at its next change, or when Buddy starts";
    let help = "if searchd is running, run this again with `--endpoint HOST:PORT` and without `--no-reload`";
    Diagnostic::warning(Code::NotReloaded, message, help)
}

/// The password is not what is wrong where the file has it, or has no user at all.
pub(super) fn explain_refused_logins(
    errors: &mut [Diagnostic],
    file: &NodeState,
    job: &Job,
    connections: &Connections,
) {
    let Some(user) = job.destination.login.as_ref().map(|login| &login.user) else { return };
    let is_in_file = |password| file.auth.hashes.get(user).is_some_and(|hashes| hashes.has_password(password));
    for error in errors.iter_mut().filter(|error| error.code == Code::WrongPassword) {
        if file.auth.state.is_empty() || connections.passwords.iter().any(is_in_file) {
            error.message = format!("the server refuses `{user}`, since it is running without the users of this file");
            error.help = "restart it: a server that started without users accepts no login, so it cannot be told to \
                          reload; otherwise check that this is the file that it reads"
                .to_owned();
        }
    }
}
