//! A node that dies while it runs one of our statements, and the wait for it to come back.

use std::fmt::Display;
use std::time::{Duration, Instant};

use super::connections::NodeConnection;
use super::pass_log::PassLog;
use crate::diagnostic::{Code, Diagnostic};
use crate::manticore::Error;

const RECONNECT_INTERVAL: Duration = Duration::from_millis(200);

/// Whether the statement failed because the node's process ended, and not only our connection.
pub(super) async fn has_died(connection: &NodeConnection, error: &Error) -> bool {
    matches!(error, Error::Lost(_)) && connection.session.is_node_down().await
}

/// Waits as long as the node may need to start, logs in again and reports a warning. Its watchdog, systemd or Kubernetes
/// restarts it.
pub(super) async fn wait_for_restart(
    connection: &mut NodeConnection,
    statement: impl Display,
    log: &mut PassLog<'_>,
) -> Result<(), Diagnostic> {
    let died = format!("the server died while it ran `{statement}`");
    tracing::warn!("{died}; waiting for it to restart");
    let limit = connection.session.load_timeout(connection.state.auth.state.len());
    let started = Instant::now();
    let cause = loop {
        tokio::time::sleep(RECONNECT_INTERVAL).await;
        match connection.log_in_again().await {
            Ok(()) => break None,
            Err(Error::Unreachable(_)) if started.elapsed() < limit && log.check_may_write().is_ok() => {}
            Err(error) => break Some(error),
        }
    };
    if let Some(error) = cause {
        let help = "see the crash in the server's log, start it, and run again";
        return Err(Diagnostic::error(Code::ServerDied, format!("{died}, and is not back: {error}"), help)
            .with_operator_help("see the crash in the server's log"));
    }
    connection.state.accepted.get_or_insert_default().clear();
    let warning = Diagnostic::warning(
        Code::ServerDied,
        format!("{died}, and has restarted"),
        "see the crash in the server's log",
    );
    log.report(warning.on_node(&connection.node.name));
    Ok(())
}
