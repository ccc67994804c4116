//! Writes a pass's report to the API server. A newer report takes the place of what is left of an older one.

use std::sync::Arc;

use futures::{StreamExt, future, stream};
use tokio::sync::watch;

use super::guard::claim;
use super::ownership::Tenure;
use super::server_report::ServerReport;
use super::user_report::UserReport;
use crate::operator::cluster::{ApiError, Cluster, Key, PARALLEL_REQUESTS, Tone};
use crate::operator::status::{Owned, UserDetails};

#[derive(Default)]
pub struct Report {
    pub server: Option<ServerReport>,
    pub users: Vec<UserReport>,
}

pub async fn run(cluster: &Cluster, key: &Key, mut inbox: watch::Receiver<Arc<Report>>) {
    let mut retries = super::backoff();
    loop {
        let report = Arc::clone(&inbox.borrow_and_update());
        let written = write(cluster, key, &report, &inbox).await;
        drop(report);
        match written {
            Ok(()) => {
                retries = super::backoff();
                let Ok(()) = inbox.changed().await else { return };
            }
            Err(error) => {
                tracing::warn!(server = %key, %error, "cannot write a status, and will try again");
                let _ = tokio::time::timeout(retries.next().unwrap_or_default(), inbox.changed()).await;
            }
        }
    }
}

async fn write(
    cluster: &Cluster,
    key: &Key,
    report: &Report,
    inbox: &watch::Receiver<Arc<Report>>,
) -> Result<(), ApiError> {
    let mut result = Ok(());
    if let Some(ServerReport { server, verdict, details }) = &report.server {
        result = cluster.judge(server, verdict, |written| written.clone_from(details)).await;
        // No resource may go before the drop that a missing node still needs is safe in the status.
        let is_safe =
            || cluster.current(server).is_some_and(|now| now.status.details.missing_nodes == details.missing_nodes);
        if details.missing_nodes.is_some() && !is_safe() {
            return result;
        }
    }
    let is_current = |_: &usize| future::ready(inbox.has_changed().is_ok_and(|has_changed| !has_changed));
    let writes = stream::iter(0..report.users.len())
        .take_while(is_current)
        .map(|index| write_user(cluster, key, &report.users[index]));
    writes.buffer_unordered(PARALLEL_REQUESTS / 2).fold(result, |all, one| future::ready(all.and(one))).await
}

async fn write_user(cluster: &Cluster, server: &Key, report: &UserReport) -> Result<(), ApiError> {
    let UserReport { user, verdict, owned, released, binding } = report;
    let Some(now) = cluster.current(user) else { return Ok(()) };
    let is_released = |entry: &Owned| released.iter().any(|holding| holding.entry == *entry);
    let lets_go = now.status.details.accounts.iter().any(is_released);
    if let Some(binding) = binding {
        cluster.bind_credentials(user, *binding).await?;
    }
    if let Some(entry) = owned {
        // A later pass may have recorded that it created the account.
        let recorded =
            now.status.details.accounts.iter().find(|other| other.server == entry.server && other.seal == entry.seal);
        claim(cluster, user, recorded.unwrap_or(entry)).await?;
    }

    if user.is_going && now.status.details.accounts.iter().all(is_released) {
        if !user.retains() {
            cluster.delete_bound_credentials(user).await?;
        }
        cluster.set_finalizer(user, false).await?;
    } else {
        let secret_name = cluster.credentials_of(user).map(|secret| secret.key.name.clone());
        let edit = |details: &mut UserDetails| {
            details.accounts.retain(|entry| !is_released(entry));
            details.secret_name.clone_from(&secret_name);
        };
        match verdict {
            Some(verdict) => cluster.judge(user, verdict, edit).await?,
            None if lets_go => drop(cluster.edit_status(user, |status| edit(&mut status.details)).await?),
            None => {}
        }
    }

    if lets_go {
        for holding in released {
            if let Tenure::Keep(cause) = holding.tenure {
                let message =
                    format!("account `{}` stays on ManticoreServer {server}, since {cause}", holding.username);
                cluster.events.publish(user.reference(), Tone::Normal, "Retained", &message);
            }
        }
        // Another resource may wait for the username, and this one's new server for the old account to go.
        let home = cluster.cache().home_of(user);
        cluster.wake([server.clone(), home]);
    }
    Ok(())
}
