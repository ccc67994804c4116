//! What the long-running drivers share: health, metrics and shutdown.

mod http;
mod metrics;
mod shutdown;

use std::sync::{Arc, PoisonError, RwLock};

pub use metrics::PassMetrics;
use prometheus_client::metrics::gauge::Gauge;
use prometheus_client::metrics::info::Info;
use prometheus_client::registry::{Metric, Registry};
pub use shutdown::shutdown_signal;

/// A clone is the same service. It is not ready until a driver says so.
#[derive(Clone)]
pub struct Service {
    pub passes: PassMetrics,
    registry: Arc<RwLock<Registry>>,
    ready: Gauge,
}

impl Default for Service {
    fn default() -> Self {
        let mut registry = Registry::with_prefix("manticore_auth");
        registry.register("build", "The running release", Info::new([("version", env!("CARGO_PKG_VERSION"))]));
        let ready = Gauge::default();
        registry.register("ready", "1 while /readyz succeeds", ready.clone());
        Self { passes: PassMetrics::new(&mut registry), registry: Arc::new(RwLock::new(registry)), ready }
    }
}

impl Service {
    pub fn set_ready(&self, ready: bool) {
        self.ready.set(ready.into());
    }

    /// A metric of one driver's own, under the common prefix. `help` takes no full stop.
    pub fn metric<M: Metric + Clone + Default>(&self, name: &str, help: &str) -> M {
        let metric = M::default();
        self.registry.write().unwrap_or_else(PoisonError::into_inner).register(name, help, metric.clone());
        metric
    }

    fn exposition(&self) -> String {
        let mut text = String::new();
        let registry = self.registry.read().unwrap_or_else(PoisonError::into_inner);
        // Writing to a string cannot fail.
        let _ = prometheus_client::encoding::text::encode(&mut text, &registry);
        text
    }
}
