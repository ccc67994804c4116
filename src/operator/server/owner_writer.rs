//! Brings the Secret of an [`OwnerList`] up to date after a pass.

use super::owner_list::{OwnerList, SECRET_KEY};
use super::snapshot::Snapshot;
use super::user_status::UserUpdate;
use crate::access::Username;
use crate::manifest::kinds::ServerSpec;
use crate::operator::kubernetes::Kubernetes;
use crate::operator::resource::{AccountRecord, Object, Secrets};

/// False if it failed.
pub async fn save_owners(
    kubernetes: &Kubernetes,
    snapshot: &Snapshot,
    server: &Object<ServerSpec>,
    list: OwnerList,
    users: &[UserUpdate],
    secrets: &Secrets,
) -> bool {
    let key = snapshot.owners_key();
    let Ok(existing) = secrets.find(&key) else { return false };
    let mut owners = Vec::new();
    for update in users.iter().filter(|update| update.user.object.key.namespace != key.namespace) {
        let user = &update.user.object;
        // Only the newest status has an account that this pass created.
        let newest = kubernetes.cache().users.get(&user.key).filter(|newest| newest.uid == user.uid).cloned();
        // An earlier entry must stay until the status has the seal that takes its place.
        let is_unlisted =
            |record: &&AccountRecord| Username::new(&record.username).is_some_and(|name| !list.has_owner(&name, user));
        let records = newest.as_ref().unwrap_or(user).accounts().iter().chain(update.owned.iter().filter(is_unlisted));
        for record in records.filter(|record| record.is_valid_for(server, user) && !update.releases(record)) {
            let names = Username::new(&record.username).into_iter().chain(record.owned_alternate(server, user));
            owners.extend(names.map(|name| (name, &user.key)));
        }
    }
    for user in snapshot.left_out.iter().filter(|user| user.key.namespace != key.namespace) {
        owners.extend(user.settled.accounts().map(|name| (name, &user.key)));
    }
    let saved = kubernetes.set_secret_text(&key, existing, SECRET_KEY, list.updated(server, owners)).await;
    saved.inspect_err(|error| tracing::warn!(%error, secret = %key, "cannot save the owners of accounts")).is_ok()
}
