//! A ManticoreServer that is deleted with its namespace goes on serving, until the accounts of that namespace are dropped.
//!
//! Kubernetes deletes a namespace's objects in any order. A finalizer on the server would not help, since the Secret
//! with its password goes too, so the worker goes on with what it has in memory.

use std::sync::Arc;

use jiff::{SignedDuration, Timestamp};

use super::snapshot::Snapshot;
use crate::manifest::kinds::ServerSpec;
use crate::operator::kubernetes::Kubernetes;
use crate::operator::resource::Object;

/// Manticore's pods may have gone with the namespace, which must still end.
const TIMEOUT: SignedDuration = SignedDuration::from_secs(30);

#[derive(Default)]
pub struct DeletedServer {
    last_seen: Option<Arc<Object<ServerSpec>>>,
    /// When it is given up, unless a change is made before then.
    pub deadline: Option<Timestamp>,
}

impl DeletedServer {
    /// Adds the server to the cache's deleted ones, or removes it. If it did, the snapshot must be taken again.
    pub async fn update(&mut self, kubernetes: &Kubernetes, snapshot: &Snapshot) -> bool {
        let key = &snapshot.key;
        let own = || snapshot.users.iter().filter(|user| user.object.key.namespace == key.namespace);
        let has_accounts = || own().flat_map(|user| user.object.accounts()).any(|record| record.server == *key);
        if snapshot.is_server_deleted {
            let has_timed_out = self.deadline.is_none_or(|deadline| deadline <= Timestamp::now());
            if has_accounts() && !has_timed_out {
                return false;
            }
            if has_accounts() {
                tracing::warn!("the namespace is being deleted and its accounts cannot be dropped, so they stay");
            }
            self.deadline = None;
            kubernetes.update(|cache| drop(cache.deleted_servers.remove(key)));
            return true;
        }
        let last_seen = std::mem::replace(&mut self.last_seen, snapshot.server.clone());
        let Some(server) = last_seen.filter(|_| snapshot.server.is_none() && has_accounts()) else { return false };
        let is_terminating = kubernetes.is_namespace_terminating(&key.namespace).await.unwrap_or_else(|error| {
            tracing::warn!(%error, "cannot tell whether the server was deleted with its namespace, so its accounts stay");
            false
        });
        if is_terminating {
            self.deadline = Timestamp::now().checked_add(TIMEOUT).ok();
            kubernetes.update(|cache| drop(cache.deleted_servers.insert(key.clone(), server)));
        }
        is_terminating
    }

    pub fn note_progress(&mut self) {
        self.deadline = self.deadline.and(Timestamp::now().checked_add(TIMEOUT).ok());
    }
}
