//! Settles which server the credentials belong to. It comes before any decision, and is not revisited.
//!
//! An address proves nothing alone, since two servers may be reached through one forwarded port. A secret that works
//! does: the two servers have shared it all along, or this one was renamed.

use std::collections::HashSet;

use super::location::Candidate;
use super::set::CredentialSet;
use super::user::UserCredentials;
use crate::manticore::Salt;
use crate::reconcile::lifecycle::Evidence;
use crate::reconcile::node_state::NodeState;
use crate::secrets::Credentials;

impl CredentialSet<'_> {
    pub(super) fn settle_ownership(&mut self, nodes: &[&NodeState]) {
        let with_candidate = || self.users.values().filter(|user| user.candidate().is_some());
        if with_candidate().next().is_none() {
            return;
        }
        let proven: HashSet<_> =
            with_candidate().filter(|user| self.is_proven(user, nodes)).map(|user| user.name).collect();
        // What one user's credentials show of a rename holds for all.
        let located = self.users.values().filter_map(|user| user.location.as_ref());
        let mut own_names: HashSet<_> = located.flat_map(|location| location.server_names(self.job)).collect();
        for stored in with_candidate()
            .filter(|user| proven.contains(user.name))
            .filter_map(|user| self.foreign_at_our_address(user))
        {
            own_names.extend(stored.servers.iter().map(|server| server.full_name()));
        }
        let was_renamed = |stored: &Credentials| {
            stored.servers.iter().all(|server| own_names.contains(&server.full_name()))
                || !stored.accounts().any(|account| account.has_secrets())
        };
        let taken = with_candidate()
            .filter(|user| proven.contains(user.name) || self.foreign_at_our_address(user).is_some_and(was_renamed));
        let taken: HashSet<_> = taken.map(|user| user.name).collect();
        for user in self.users.values_mut() {
            let Some(location) = &mut user.location else { continue };
            if let Some(candidate) = location.candidate.take().filter(|_| taken.contains(user.name)) {
                let stored = location.adopt(*candidate, self.job);
                user.start_from(self.job, Some(stored));
            }
        }
    }

    fn foreign_at_our_address<'b>(&self, user: &'b UserCredentials) -> Option<&'b Credentials> {
        let Candidate::Foreign(stored) = &**user.location.as_ref()?.candidate.as_ref()? else { return None };
        self.job.claimant.as_ref()?.is_at_address_of(stored).then_some(stored)
    }

    fn is_proven(&self, user: &UserCredentials, nodes: &[&NodeState]) -> bool {
        let (job, Some(stored)) = (self.job, user.candidate()) else { return false };
        let is_elsewhere = job.claimant.as_ref().is_some_and(|claimant| claimant.is_elsewhere(stored));
        let has_former_salt = |seen: Evidence| {
            let salt = seen.node.auth.hashes.get(seen.name).map(|hashes| hashes.salt);
            let mut names = stored.servers.iter().filter_map(|server| server.name.as_ref());
            names.any(|name| *name != job.name && salt == Some(Salt::derive(name, seen.name)))
        };
        // No stored password opens an account that we have locked, or that has yet to get its new one.
        let is_ours = |seen: Evidence| {
            let is_replaced =
                || self.foreign_at_our_address(user).is_some() && (seen.is_ended() || seen.token_works() == Some(true));
            let is_locked = || seen.password().is_some() && seen.is_locked(self.lock_key());
            seen.accepts_password() || is_replaced() || (!is_elsewhere && (is_locked() || has_former_salt(seen)))
        };
        let names = [user.name.clone(), user.name.alternate()];
        let mut seen = nodes.iter().flat_map(|node| names.iter().map(|name| Evidence { job, stored, name, node }));
        seen.any(|seen| seen.node.has(seen.name) && is_ours(seen))
    }
}
