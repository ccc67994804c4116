//! Deletes the credentials of dropped users, and the connection Secrets that nobody asks for.

use std::collections::{HashMap, HashSet};

use super::location::{Location, server_name};
use super::saving::write;
use super::set::CredentialSet;
use super::user::UserCredentials;
use crate::access::Username;
use crate::diagnostic::Diagnostic;
use crate::manifest::template::Variable;
use crate::plan::Intent;
use crate::reconcile::account::Password;
use crate::reconcile::entitlement::SecretChanges;
use crate::reconcile::lifecycle::Stage;
use crate::reconcile::node_state::NodeState;
use crate::reconcile::pass_log::PassLog;
use crate::secrets::{Credentials, SecretId, Store, StoreError};

impl CredentialSet<'_> {
    /// For a user that is to be dropped. Until every node has been read back, the drop is only recorded.
    pub(super) async fn remove_credentials(
        &mut self,
        name: &Username,
        nodes: &[&NodeState],
        stage: Stage,
        log: &mut PassLog<'_>,
    ) {
        let Some(user) = self.users.get(name) else { return };
        let Some(((store, location), stored)) = self.store.zip(user.location.as_ref()).zip(user.stored()) else {
            return;
        };
        let claimant = self.job.claimant.as_ref();
        let accounts = &user.decision.accounts;
        let was_here =
            log.outcome().before.iter().any(|state| accounts.iter().any(|own| state.contains_key(&own.name)));
        // The first release recorded no server. Unless the account was here, the credentials may be another server's.
        if !self.may_remove(user, nodes) || (claimant.is_some() && stored.servers.is_empty() && !was_here) {
            return;
        }
        let result = if stage == Stage::Converged {
            self.remove(store, location, stored, &user.decision.stored).await
        } else if let Some(user) = self.users.get_mut(name).filter(|user| user.stored() != Some(&user.decision.stored))
        {
            write(store, user, self.job).await
        } else {
            Ok(())
        };
        if let Err(error) = result {
            log.report(Diagnostic::from(error).for_user(name).into_warning());
        }
    }

    /// What the user has ended is kept apart, so that a later user of its name starts afresh.
    async fn remove(
        &self,
        store: &dyn Store,
        location: &Location,
        stored: &Credentials,
        left: &Credentials,
    ) -> Result<(), StoreError> {
        let claimant = self.job.claimant.as_ref();
        // The operator sees every node, and itself remembers a drop for one that is missing.
        if claimant.is_some() && left.ended != Default::default() {
            let id = location.ended_id();
            let old = store.load(std::slice::from_ref(&id)).await.pop().transpose()?.flatten();
            let mut new = old.clone().unwrap_or_default();
            new.ended.add_all(&left.ended);
            if old.as_ref() != Some(&new) {
                store.save(&id, old.as_ref(), &new).await?;
            }
        }
        let servers = Vec::from_iter(location.co_owners(claimant).cloned());
        if servers.is_empty() && !left.accounts().any(|account| account.has_secrets()) {
            return store.remove(&location.id).await;
        }
        let left = if servers.is_empty() { left.clone() } else { Credentials { servers, ..stored.clone() } };
        if left == *stored { Ok(()) } else { store.save(&location.id, Some(stored), &left).await }
    }

    fn may_remove(&self, user: &UserCredentials, nodes: &[&NodeState]) -> bool {
        let is_shared =
            |other: &UserCredentials| !other.intent.is_gone() && other.account.credentials == user.account.credentials;
        user.account.secret_changes == SecretChanges::All
            && !nodes.is_empty()
            && user.failure.is_none()
            && !user
                .decision
                .accounts
                .iter()
                .any(|own| own.intent.is_gone() && nodes.iter().any(|node| node.has(&own.name)))
            && !self.users.values().any(|other| is_shared(other))
    }

    /// Once every node has been read back: removes the Secrets whose field, or whose account, is gone.
    pub(super) async fn remove_connection_secrets(&self, nodes: &[&NodeState], log: &mut PassLog<'_>) {
        let Some(store) = self.store else { return };
        // By the namespace and name of the user's object.
        let mut declared: HashMap<_, Vec<_>> = HashMap::new();
        for user in self.users.values() {
            // A folder has no namespaces.
            let object = user.account.origin.object();
            let namespace =
                object.and_then(|object| object.namespace.as_deref()).filter(|_| self.job.claimant.is_none());
            declared.entry((namespace, object.map_or("", |object| &object.name))).or_default().push(user.as_ref());
        }
        let failed: HashSet<_> = log.outcome().errors.iter().filter_map(|error| error.user.clone()).collect();
        let server = server_name(self.job);
        let written = match store.connection_secrets().await {
            Ok(written) => written,
            Err(error) => return log.report(Diagnostic::from(error).into_warning()),
        };
        for (id, owner) in written {
            let users = declared.get(&(id.namespace.as_deref(), owner.name.as_str()));
            // Another server may have our former name by now, so that counts only for a Secret that the user asks for.
            let is_under_former_name = |user: &&UserCredentials| {
                user.account.connection_secret.as_ref().is_some_and(|spec| spec.name == id.name)
                    && user.location.as_ref().is_some_and(|at| at.server_names(self.job).contains(&owner.server))
            };
            if owner.server != server && !users.into_iter().flatten().any(is_under_former_name) {
                continue;
            }
            let exists = |account: &Username| nodes.iter().any(|node| node.has(account));
            let wants_it = |user: &&UserCredentials| match user.intent {
                intent if intent.is_gone() => user.decision.accounts.iter().any(|own| exists(&own.name)),
                Intent::Untouched => true,
                // Under a new name, the old Secret stays until the new one has been written.
                _ => {
                    user.account.is_read_only()
                        || self.options.losses_only
                        || user.account.connection_secret.as_ref().is_some_and(|spec| {
                            spec.name == id.name || failed.contains(user.name) || log.is_deferred(user.name)
                        })
                }
            };
            let is_wanted = match users {
                Some(users) => users.iter().any(wants_it),
                // Removing a manifest does not drop its user, whose clients go on using the Secret.
                None => {
                    !self.job.subset.users.is_empty()
                        || Username::new(&owner.username)
                            .is_some_and(|account| exists(&account) || self.job.left_out.contains(&account))
                }
            };
            if is_wanted {
                continue;
            }
            let lacks_password = |user: &&&UserCredentials| {
                user.intent.is_kept()
                    && user.account.password == Password::Generated
                    && user.decision.stored.main.password.is_none()
            };
            if let Some(user) = users.into_iter().flatten().find(lacks_password)
                && may_have_password(store, &id).await
            {
                log.report(user.last_copy(&id.name).into_warning());
            } else if let Err(error) = store.remove_connection_secret(&id).await {
                log.report(Diagnostic::from(error).into_warning());
            }
        }
    }
}

/// A key that a template made may hold anything.
async fn may_have_password(store: &dyn Store, id: &SecretId) -> bool {
    let is_harmless =
        |key: &String| Variable::all().any(|known| known != Variable::Password && known.default_key() == key);
    !store
        .load_connection_secret(id)
        .await
        .is_ok_and(|found| found.is_none_or(|(_, keys)| keys.keys().all(is_harmless)))
}
