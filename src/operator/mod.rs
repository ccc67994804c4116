//! The Kubernetes driver: watches fill caches, and one worker for each server runs the reconcile function.

mod cluster;
mod crd;
mod definitions;
mod gauges;
mod lease;
mod server;
mod status;
mod term;

use std::sync::Arc;
use std::time::Duration;

pub use crd::crd;

use tokio_util::sync::CancellationToken;

use self::gauges::Gauges;
use self::lease::Elector;
use crate::audit::Trail;
use crate::service::Service;

pub struct Settings {
    /// None stands for all.
    pub namespaces: Vec<String>,
    pub lease_name: String,
    pub lease_namespace: Option<String>,
    pub lease_duration: Duration,
    /// How long a user keeps what a missing role gave it.
    pub role_grace: Duration,
    /// For connecting to Manticore, and for each statement.
    pub timeout: Duration,
}

/// What outlives a term of leadership.
pub struct Operator {
    settings: Settings,
    service: Service,
    trail: Trail,
    gauges: Gauges,
}

impl Operator {
    pub fn new(settings: Settings, service: Service, trail: Trail) -> Self {
        Self { gauges: Gauges::new(&service), settings, service, trail }
    }

    /// Leads whenever it can, until `shutdown`. Each term starts from empty caches, so none acts on what an earlier one saw.
    pub async fn run(self, client: kube::Client, shutdown: CancellationToken) {
        let operator = Arc::new(self);

        let mut elector = Elector::new(client.clone(), &operator.settings);
        while let Some(mandate) = shutdown.run_until_cancelled(elector.win(&operator.service, &shutdown)).await {
            tracing::info!("became the leader");
            operator.gauges.leader.set(1);
            tokio::select! {
                () = elector.keep(&mandate) => tracing::warn!("lost the Lease, and stopped writing"),
                () = term::serve(&operator, client.clone(), mandate.clone(), &shutdown) => {}
            }
            operator.gauges.leader.set(0);
        }
        elector.resign().await;
    }
}

impl Settings {
    fn watches(&self, namespace: &str) -> bool {
        self.namespaces.is_empty() || self.namespaces.iter().any(|watched| watched == namespace)
    }
}
