//! What lasts as long as the process, whether or not it is the leader.

use std::time::Duration;

use super::metrics::OperatorMetrics;
use crate::audit::Trail;
use crate::service::Service;

pub struct Settings {
    /// The namespaces to watch. An empty list means all of them.
    pub namespaces: Vec<String>,
    /// The RoleBinding in each of them that must outlast its users.
    pub deletion_role_binding: Option<String>,
    pub lease_name: String,
    pub lease_namespace: Option<String>,
    pub lease_duration: Duration,
    /// How long a user keeps what a missing role gave it.
    pub role_grace: Duration,
    /// For connecting to Manticore, and for each statement.
    pub timeout: Duration,
}

pub struct Context {
    pub(super) settings: Settings,
    pub(super) service: Service,
    pub(super) trail: Trail,
    pub(super) metrics: OperatorMetrics,
}

impl Context {
    pub fn new(settings: Settings, service: Service, trail: Trail) -> Self {
        Self { metrics: OperatorMetrics::new(&service), settings, service, trail }
    }
}

impl Settings {
    pub(super) fn watches(&self, namespace: &str) -> bool {
        self.namespaces.is_empty() || self.namespaces.iter().any(|watched| watched == namespace)
    }
}
