//! The operator's own metrics. Their only label is the server.

use jiff::Timestamp;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::Gauge;
use tokio::time::Instant;

use super::resource::Key;
use crate::service::Service;

type ByServer = Family<[(&'static str, String); 1], Gauge>;

pub struct OperatorMetrics {
    pub leader: Gauge,
    pub unlisted_namespaces: Gauge,
    server_ready: ByServer,
    users_not_ready: ByServer,
    pass_due: ByServer,
}

impl OperatorMetrics {
    pub fn new(service: &Service) -> Self {
        Self {
            leader: service.metric("leader", "1 while this replica holds the Lease"),
            unlisted_namespaces: service.metric("unlisted_namespaces", "Watched namespaces that cannot be listed"),
            server_ready: service.metric("server_ready", "1 if the ManticoreServer is Ready"),
            users_not_ready: service.metric("users_not_ready", "ManticoreUsers of the server that are not Ready"),
            pass_due: service.metric("pass_due_timestamp_seconds", "When the running pass began, or the next is due"),
        }
    }

    pub fn set(&self, server: &Key, is_ready: bool, users_not_ready: usize) {
        self.server_ready.get_or_create(&labels(server)).set(is_ready.into());
        self.users_not_ready.get_or_create(&labels(server)).set(users_not_ready.try_into().unwrap_or(i64::MAX));
    }

    /// A time that lies far back shows a worker that is stuck, however long the server's `interval` is.
    pub fn set_pass_due(&self, server: &Key, due: Option<Instant>) {
        let Some(due) = due else {
            self.pass_due.remove(&labels(server));
            return;
        };
        let wait = due.saturating_duration_since(Instant::now()).as_secs();
        self.pass_due.get_or_create(&labels(server)).set(Timestamp::now().as_second().saturating_add_unsigned(wait));
    }

    pub fn forget(&self, server: &Key) {
        self.pass_due.remove(&labels(server));
        self.server_ready.remove(&labels(server));
        self.users_not_ready.remove(&labels(server));
    }
}

fn labels(server: &Key) -> [(&'static str, String); 1] {
    [("server", server.to_string())]
}
