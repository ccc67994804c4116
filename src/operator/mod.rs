//! The Kubernetes driver: watches fill a cache, and one worker for each server runs the reconcile function.
//!
//! These are the main modules. Each imports only those above it:
//!
//! - `resource`: our custom resources and their statuses, as plain data.
//! - `kubernetes`: the cache, and requests to the API server.
//! - `server`: the worker of one ManticoreServer, and the decisions of its passes.
//! - `leader`: what runs while this replica holds the Lease.

mod context;
mod crd;
mod grant_status;
mod kubernetes;
mod leader;
mod lease;
mod metrics;
mod resource;
mod role_status;
mod server;

use std::sync::Arc;

use tokio_util::sync::CancellationToken;

pub use self::context::{Context, Settings};
pub use self::crd::crd;
pub use self::kubernetes::connect;
use self::lease::Elector;

/// Leads whenever it can, until `shutdown`. The cache starts empty each time, so that it never acts on what it saw before
/// another replica led.
pub async fn run(context: Context, client: kube::Client, shutdown: CancellationToken) {
    let context = Arc::new(context);
    let mut elector = Elector::new(client.clone(), &context.settings);
    while let Some(permit) = shutdown.run_until_cancelled(elector.acquire(&context.service, &shutdown)).await {
        tracing::info!("became the leader");
        context.metrics.leader.set(1);
        tokio::select! {
            () = elector.keep_renewing(&permit) => tracing::warn!("lost the Lease, and stopped writing"),
            () = leader::run(&context, client.clone(), permit.clone(), &shutdown) => {}
        }
        context.metrics.leader.set(0);
        context.metrics.unlisted_namespaces.set(0);
    }
    elector.release().await;
}
