//! Notices that a node has restarted, by keeping one idle connection to it.
//!
//! A server that starts on an old auth file takes old passwords again, and nothing else tells of that. Its uptime is
//! shown only to an account with `schema`, while a ping needs no permission and leaves no line in any log.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::Notify;
use tokio_util::sync::{CancellationToken, DropGuard};

use crate::manticore::Session;

const PING_INTERVAL: Duration = Duration::from_secs(1);

/// Dropping it closes the connection.
pub(super) struct RestartMonitor {
    lost: CancellationToken,
    _stop: DropGuard,
}

impl RestartMonitor {
    /// `signal` is notified once the connection is lost.
    pub fn start(session: Session, signal: Arc<Notify>) -> Self {
        let lost = CancellationToken::new();
        let stop = CancellationToken::new();
        tokio::spawn(ping_until_lost(session, stop.clone(), lost.clone(), signal));
        Self { lost, _stop: stop.drop_guard() }
    }

    pub fn has_lost_connection(&self) -> bool {
        self.lost.is_cancelled()
    }
}

async fn ping_until_lost(mut session: Session, stop: CancellationToken, lost: CancellationToken, signal: Arc<Notify>) {
    while stop.run_until_cancelled(tokio::time::sleep(PING_INTERVAL)).await.is_some() {
        if let Err(error) = session.ping().await {
            tracing::debug!(%error, "the idle connection is gone, so the node is read again");
            lost.cancel();
            return signal.notify_one();
        }
    }
    session.close().await;
}
