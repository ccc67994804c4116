//! A node that dies while it runs one of our statements: waiting for it to come back, and not killing it again and again.

use std::collections::HashMap;
use std::fmt::Display;
use std::time::{Duration, Instant};

use super::connections::NodeConnection;
use super::pass_log::PassLog;
use crate::diagnostic::{Code, Diagnostic};
use crate::manticore::Error;
use crate::plan::Change;

/// Once may be a restart that had nothing to do with the statement.
const MAX_DEATHS: usize = 2;
/// After this long the statement is tried again, since the server may have been upgraded.
const WITHHOLD_TIME: Duration = Duration::from_secs(60 * 60);
const RECONNECT_INTERVAL: Duration = Duration::from_millis(200);

/// The recent deaths of a server's nodes, by the change that was being made.
#[derive(Default)]
pub(super) struct CrashLog(HashMap<Change, Vec<Instant>>);

impl CrashLog {
    pub fn record(&mut self, change: &Change, now: Instant) {
        self.0.retain(|_, deaths| {
            deaths.retain(|death| now.duration_since(*death) < WITHHOLD_TIME);
            !deaths.is_empty()
        });
        self.0.entry(change.clone()).or_default().push(now);
    }

    /// The error for a change that must not be sent for now.
    pub fn check(&self, change: &Change, now: Instant) -> Result<(), Diagnostic> {
        let deaths = self.0.get(change).into_iter().flatten();
        if deaths.filter(|death| now.duration_since(**death) < WITHHOLD_TIME).count() < MAX_DEATHS {
            return Ok(());
        }
        let message = format!("the server died twice while it ran `{change}`, so that is not sent again");
        let help =
            "see the crash in the server's log, then upgrade it, change the manifest, or apply through `--auth-file`";
        Err(Diagnostic::error(Code::ServerDied, message, help)
            .with_operator_help("see the crash in the server's log, then upgrade it or change the resource")
            .for_user(&change.user))
    }
}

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

#[cfg(test)]
mod tests {
    use super::{Change, CrashLog, Instant, WITHHOLD_TIME};
    use crate::access::Username;
    use crate::plan::Step;

    #[test]
    fn a_change_is_withheld_after_its_second_death_and_for_an_hour() {
        let [fatal, other] = ["a", "b"].map(|name| Change::new(&Username::new(name).unwrap(), Step::DropUser, None));
        let now = Instant::now();
        let mut crashes = CrashLog::default();
        crashes.record(&fatal, now);
        crashes.record(&other, now);
        assert!(crashes.check(&fatal, now).is_ok());
        crashes.record(&fatal, now);
        assert!(crashes.check(&fatal, now).is_err());
        assert!(crashes.check(&other, now).is_ok());
        assert!(crashes.check(&fatal, now + WITHHOLD_TIME).is_ok());
    }
}
