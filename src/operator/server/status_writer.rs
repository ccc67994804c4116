//! Writes the statuses of a pass, and ends deletions. The updates of a newer pass replace those that are still unwritten.

use std::sync::Arc;

use futures::{StreamExt, future, stream};
use tokio::sync::watch;

use super::events::EventReason;
use super::ownership::Disposition;
use super::schedule::retry_delays;
use super::server_status::ServerUpdate;
use super::user_status::UserUpdate;
use crate::operator::kubernetes::{ApiError, EventType, Kubernetes, PARALLEL_REQUESTS};
use crate::operator::resource::{AccountRecord, FINALIZER, Readiness, Reason, Status, UserDetails, UserObject};

#[derive(Default)]
pub struct StatusUpdates {
    pub server: Option<ServerUpdate>,
    pub users: Vec<UserUpdate>,
}

pub async fn run(kubernetes: &Kubernetes, mut receiver: watch::Receiver<Arc<StatusUpdates>>) {
    let mut delays = retry_delays();
    loop {
        let updates = Arc::clone(&receiver.borrow_and_update());
        let written = write_all(kubernetes, &updates, &receiver).await;
        drop(updates);
        match written {
            Ok(()) => {
                delays = retry_delays();
                let Ok(()) = receiver.changed().await else { return };
            }
            Err(error) => {
                tracing::warn!(%error, "cannot write a status, and will try again");
                let _ = tokio::time::timeout(delays.next().unwrap_or_default(), receiver.changed()).await;
            }
        }
    }
}

/// The finalizer is written first, because without it the entry could be deleted with its resource.
pub async fn record_ownership(
    kubernetes: &Kubernetes,
    user: &UserObject,
    record: &AccountRecord,
) -> Result<(), ApiError> {
    let add = |status: &mut Status<UserDetails>| {
        let accounts = &mut status.details.accounts;
        match accounts.iter_mut().find(|old| old.is_same_account(record) && old.seal == record.seal) {
            // A later pass may have recorded more already, so nothing is taken back here.
            Some(old) => {
                old.created |= record.created;
                old.grants.extend(record.grants.iter().cloned());
                old.grants.sort();
                old.grants.dedup();
                old.alternate_seal = record.alternate_seal.clone().or(old.alternate_seal.take());
            }
            None => {
                accounts.retain(|old| !old.is_same_account(record));
                accounts.insert(0, record.clone());
            }
        }
    };
    let is_recorded = kubernetes.set_finalizer(user, true).await? && kubernetes.edit_status(user, add).await?;
    if !user.accounts().iter().any(|old| old.is_same_account(record)) {
        // A server on the same node may hand the account over now.
        kubernetes.request_passes(user.accounts().iter().map(|old| old.server.clone()));
    }
    if is_recorded { Ok(()) } else { Err(ApiError::Conflict) }
}

async fn write_all(
    kubernetes: &Kubernetes,
    updates: &StatusUpdates,
    receiver: &watch::Receiver<Arc<StatusUpdates>>,
) -> Result<(), ApiError> {
    let mut result = Ok(());
    if let Some(update) = &updates.server {
        let ServerUpdate { server, readiness, details, .. } = update;
        result = kubernetes.write_status(server, Some(readiness), |status| update.apply_to(status)).await;
        // A missing node still needs each drop, so the server's status must record it before the user's resource goes.
        let is_recorded =
            || kubernetes.current(server).is_some_and(|now| now.status.details.missing_nodes == details.missing_nodes);
        if details.missing_nodes.is_some() && !is_recorded() {
            return result;
        }
    }
    let is_latest = |_: &usize| future::ready(receiver.has_changed().is_ok_and(|has_changed| !has_changed));
    let writes = stream::iter(0..updates.users.len())
        .take_while(is_latest)
        .map(|index| write_user(kubernetes, &updates.users[index]));
    writes.buffer_unordered(PARALLEL_REQUESTS / 2).fold(result, |all, one| future::ready(all.and(one))).await
}

async fn write_user(kubernetes: &Kubernetes, update: &UserUpdate) -> Result<(), ApiError> {
    let user = &update.user.object;
    let Some(now) = kubernetes.current(user) else { return Ok(()) };
    let secret = kubernetes.credentials_secret(user);
    if user.is_deleting && now.accounts().iter().all(|record| update.releases(record)) {
        if let Some(secret) = secret.filter(|_| update.deletes_secret(&now.status.details)) {
            kubernetes.delete_secret(&secret).await?;
        }
        // Another finalizer keeps the resource, whose status must then stop claiming the accounts.
        if now.finalizers.iter().any(|name| name != FINALIZER) {
            let message = "the operator has finished with it, and it waits for the other `metadata.finalizers`";
            let edit = |status: &mut Status<UserDetails>| {
                update.apply_to(status);
                let details = &mut status.details;
                (details.secret_name, details.client_username, details.overlap_ends_at) = (None, None, None);
            };
            kubernetes.write_status(user, Some(&Readiness::new(Reason::Released, message)), edit).await?;
        }
        kubernetes.set_finalizer(user, false).await?;
    } else {
        // The status is written even if these fail, since it is what tells of their failure.
        let mut recorded = Ok(());
        if let Some(record) = &update.owned {
            recorded = record_ownership(kubernetes, user, record).await;
        }
        // The annotation comes before `Ready`, since a backup may be taken at once.
        if recorded.is_ok() && secret.is_some() && update.keeps_an_account(now.accounts()) {
            recorded = kubernetes.mark_has_credentials(user).await.map(drop);
        }
        let edit = |status: &mut Status<UserDetails>| {
            update.apply_to(status);
            update.apply_credentials(secret.as_deref(), &mut status.details);
        };
        let unrecorded = recorded
            .as_ref()
            .err()
            .filter(|_| update.readiness.as_ref().is_some_and(|readiness| readiness.reason.is_ready()));
        let unrecorded = unrecorded.map(Readiness::of_unrecorded_ownership);
        kubernetes.write_status(user, unrecorded.as_ref().or(update.readiness.as_ref()), edit).await?;
        recorded?;
        let is_as_before = |now: &Arc<UserObject>| user.declares_the_same_as(now) && user.accounts() == now.accounts();
        if let Some(now) = kubernetes.current(user).filter(is_as_before) {
            update.written_version.get_or_init(|| now.version);
        }
        if update.has_working_account
            && now
                .accounts()
                .iter()
                .chain(&update.owned)
                .any(|record| record.pending && record.server == update.server && record.username == user.username())
        {
            // The accounts that it replaces may go now.
            kubernetes.request_passes(now.servers_in_status().cloned());
        }
    }
    if now.accounts().iter().any(|record| update.releases(record)) {
        after_release(kubernetes, update);
    }
    Ok(())
}

fn after_release(kubernetes: &Kubernetes, update: &UserUpdate) {
    let server = &update.server;
    for account in &update.released {
        if let Disposition::Retain(cause) = account.disposition {
            let message = format!("account `{}` stays on ManticoreServer {server}, since {cause}", account.username);
            kubernetes.events.publish(
                update.user.object.reference(),
                EventType::Normal,
                EventReason::Retained,
                &message,
            );
        }
    }
    // Another resource may be waiting for the username, and this one's other servers for the account to go.
    let others = update.user.object.servers_in_status().chain([&update.user.server]);
    kubernetes.request_passes(others.cloned());
}
