//! What `watch` and the operator carry from one pass to the next. Losing it is harmless.

use std::sync::Arc;

use tokio::sync::Notify;

use super::backlog::Backlog;
use super::connections::NodeMemory;
use super::crash_log::CrashLog;
use super::drift::DriftTracker;

/// One for each server.
#[derive(Default)]
pub struct Memory {
    pub(super) nodes: NodeMemory,
    pub(super) drift: DriftTracker,
    pub(super) crashes: CrashLog,
    pub(super) backlog: Backlog,
}

impl Memory {
    /// Notified when a node has closed our idle connection. It may have restarted, on an old auth file.
    pub fn restart_signal(&self) -> Arc<Notify> {
        Arc::clone(&self.nodes.restart_signal)
    }

    /// The password that we last logged in with.
    #[cfg(feature = "operator")]
    pub fn last_login(&self) -> Option<&crate::access::Secret> {
        self.nodes.logins.first()
    }
}
