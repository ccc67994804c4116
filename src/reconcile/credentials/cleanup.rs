//! The only place where stored secrets are deleted. It runs once every node has been read back.

use std::collections::HashSet;

use super::{CredentialSet, UserCredentials};
use crate::access::Username;
use crate::diagnostic::Diagnostic;
use crate::plan::Intent;
use crate::reconcile::node_state::NodeState;
use crate::reconcile::pass_log::PassLog;
use crate::secrets::{Claimant, Credentials, Store, StoreError};

/// The secrets of this many earlier accounts are kept even after they were dropped, so that a typo in `username` can be undone.
const KEPT_OTHER_ACCOUNTS: usize = 5;

impl CredentialSet<'_> {
    /// Removes the credentials of dropped users, and tokens that are no longer asked for.
    pub async fn clean_up(&mut self, nodes: &[&NodeState], log: &mut PassLog<'_>) {
        let Some(store) = self.store else { return };
        self.advance_pairs(nodes, log).await;
        self.remove_connection_secrets(nodes, log).await;
        let exists = |name: &str| Username::new(name).is_some_and(|user| nodes.iter().any(|node| node.has(&user)));
        let is_dropped =
            |user: &Username| self.job.desired.users.get(user).is_some_and(Intent::is_gone) && !exists(user.as_str());
        let kept = self.job.accounts.iter().filter(|(user, _)| !is_dropped(user));
        let in_use: HashSet<_> = kept.filter_map(|(_, account)| account.credentials.as_ref()).collect();
        for (user, credentials) in self.iter().filter(|(user, _)| is_dropped(user)) {
            let account = credentials.account;
            // The first release recorded no server. Unless the account was here, the credentials may be another server's.
            let is_unclaimed =
                self.job.claimant.is_some() && credentials.stored().is_some_and(|stored| stored.servers.is_empty());
            let was_here = log.outcome().before.iter().any(|state| state.contains_key(user));
            if !account.is_read_only
                && (!is_unclaimed || was_here)
                && !account.credentials.as_ref().is_some_and(|id| in_use.contains(id))
                && let Err(error) = remove(store, credentials, self.job.claimant.as_ref(), &exists).await
            {
                log.report(Diagnostic::from(error).for_user(user).into_warning());
            }
        }

        let failed: HashSet<_> = log.outcome().errors.iter().filter_map(|error| error.user.clone()).collect();
        let is_settled =
            |user: &Username, credentials: &UserCredentials| !credentials.is_suspended && !failed.contains(user);
        let settled: Vec<_> =
            self.iter().filter(|(user, credentials)| is_settled(user, credentials)).map(|(user, _)| user).collect();
        for user in settled {
            if let Some(credentials) = self.users.get_mut(user) {
                forget_obsolete_secrets(credentials, &exists);
            }
            if let Err(error) = self.save(user, log).await {
                log.error(error);
            }
        }
    }
}

fn forget_obsolete_secrets(credentials: &mut UserCredentials, exists: &impl Fn(&str) -> bool) {
    if credentials.account.token_rotation.is_none() {
        credentials.forget_token();
    }
    let wanted = &mut credentials.wanted;
    wanted.record.token_locked &= credentials.account.is_locked;
    let older = wanted.other_accounts.split_off(wanted.other_accounts.len().min(KEPT_OTHER_ACCOUNTS));
    wanted.other_accounts.extend(older.into_iter().filter(|account| exists(&account.username)));
}

/// Deletes what is this user's alone, so that a later user of its name starts afresh.
async fn remove(
    store: &dyn Store,
    credentials: &UserCredentials<'_>,
    claimant: Option<&Claimant>,
    exists: &impl Fn(&str) -> bool,
) -> Result<(), StoreError> {
    let Some((location, stored)) = credentials.location.as_ref().zip(credentials.stored()) else { return Ok(()) };
    let username = credentials.username();
    let co_owners: Vec<_> = location.co_owners(claimant).cloned().collect();
    let mut left = stored.clone();
    if !co_owners.is_empty() {
        left.servers = co_owners;
    } else if stored.username.is_some() && stored.are_for(username) {
        left.other_accounts.retain(|account| exists(&account.username));
        if left.other_accounts.is_empty() {
            return store.remove(&location.id).await;
        }
        left = Credentials { other_accounts: left.other_accounts, servers: left.servers, ..Credentials::default() };
    } else {
        left.forget_other_account(username);
    }
    if left == *stored { Ok(()) } else { store.save(&location.id, Some(stored), &left).await }
}
