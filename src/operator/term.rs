//! One term of leadership: fills the caches, then keeps a worker running for each server that needs one.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use futures::FutureExt;
use tokio::sync::Notify;
use tokio::task::JoinSet;
use tokio_util::sync::CancellationToken;

use super::cluster::{Cluster, Key};
use super::lease::Mandate;
use super::{Operator, definitions, server};

/// How long a shutdown waits for statements that are under way.
const LAST_WORDS: Duration = Duration::from_secs(10);

/// Returns after `shutdown`. Dropping it ends every task that it started.
pub async fn serve(operator: &Arc<Operator>, client: kube::Client, mandate: Mandate, shutdown: &CancellationToken) {
    let mut background = JoinSet::new();
    let cluster = Cluster::new(client, mandate, &mut background);
    operator.service.set_ready(false);
    if shutdown.run_until_cancelled(cluster.watch(&operator.settings, &mut background)).await.is_none() {
        return;
    }
    tracing::info!("the caches are complete");
    operator.service.set_ready(true);
    background.spawn(definitions::report(Arc::clone(&cluster)));

    let mut workers = JoinSet::new();
    let mut bells: HashMap<Key, Arc<Notify>> = HashMap::new();
    let mut keys = HashMap::new();
    loop {
        tokio::select! {
            biased;
            () = shutdown.cancelled() => break,
            Some(ended) = workers.join_next_with_id() => {
                let (id, has_crashed) = ended.map_or_else(|error| (error.id(), true), |(id, ())| (id, false));
                let Some((key, bell)) = keys.remove(&id).and_then(|key| bells.remove_entry(&key)) else { continue };
                if has_crashed {
                    tracing::error!(server = %key, "a worker crashed, and starts again");
                    let cluster = Arc::clone(&cluster);
                    background.spawn(tokio::time::sleep(LAST_WORDS).map(move |()| cluster.wake([key])));
                } else if bell.notified().now_or_never().is_some() {
                    cluster.wake([key]);
                }
            }
            woken = cluster.woken() => for key in woken {
                bells.entry(key.clone()).and_modify(|bell| bell.notify_one()).or_insert_with(|| {
                    let bell = Arc::new(Notify::new());
                    let worker = server::Worker::new(key.clone(), Arc::clone(operator), Arc::clone(&cluster));
                    keys.insert(workers.spawn(worker.run(Arc::clone(&bell), shutdown.clone())).id(), key);
                    bell
                });
            },
        }
    }
    let finished = async {
        while workers.join_next().await.is_some() {}
        cluster.events.flush().await;
    };
    let _ = tokio::time::timeout(LAST_WORDS, finished).await;
}
