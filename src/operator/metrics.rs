//! The operator's own metrics. Their only label is the server.

use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::Gauge;

use super::resource::Key;
use crate::service::Service;

type ByServer = Family<[(&'static str, String); 1], Gauge>;

pub struct OperatorMetrics {
    pub leader: Gauge,
    server_ready: ByServer,
    users_not_ready: ByServer,
}

impl OperatorMetrics {
    pub fn new(service: &Service) -> Self {
        Self {
            leader: service.metric("leader", "1 while this replica holds the Lease"),
            server_ready: service.metric("server_ready", "1 if the ManticoreServer is Ready"),
            users_not_ready: service.metric("users_not_ready", "ManticoreUsers of the server that are not Ready"),
        }
    }

    pub fn set(&self, server: &Key, is_ready: bool, users_not_ready: usize) {
        self.server_ready.get_or_create(&labels(server)).set(is_ready.into());
        self.users_not_ready.get_or_create(&labels(server)).set(users_not_ready.try_into().unwrap_or(i64::MAX));
    }

    pub fn forget(&self, server: &Key) {
        self.server_ready.remove(&labels(server));
        self.users_not_ready.remove(&labels(server));
    }
}

fn labels(server: &Key) -> [(&'static str, String); 1] {
    [("server", server.to_string())]
}
