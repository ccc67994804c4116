//! Settles which server the credentials belong to. It comes before any decision, and is not revisited.
//!
//! An address proves nothing alone, since two servers may be reached through one forwarded port. A secret that works
//! does: the two servers have shared it all along, or this one was renamed.

use std::collections::{HashMap, HashSet};

use super::location::Candidate;
use super::set::CredentialSet;
use crate::access::Username;
use crate::manticore::Salt;
use crate::reconcile::lifecycle::Evidence;
use crate::reconcile::node_state::NodeState;
use crate::secrets::{Credentials, Phase, ServerIdentity};

impl CredentialSet<'_> {
    pub(super) fn settle_ownership(&mut self, nodes: &[&NodeState]) {
        let located = || self.users.values().filter_map(|user| Some((user.name, user.location.as_ref()?)));
        let candidates = || {
            located().flat_map(|(name, location)| {
                location.candidates.iter().enumerate().map(move |(index, candidate)| (name, index, candidate))
            })
        };
        if candidates().next().is_none() {
            return;
        }
        let mut taken = HashMap::new();
        // What one user's credentials show of a rename holds for all.
        let mut own_names: HashSet<_> = located().flat_map(|(_, location)| location.server_names(self.job)).collect();
        for (name, index, candidate) in
            candidates().filter(|(name, _, candidate)| self.is_proven(name, candidate, nodes))
        {
            taken.entry(name).or_insert(index);
            let renamed = self.foreign_at_our_address(candidate).into_iter().flat_map(|stored| &stored.servers);
            own_names.extend(renamed.map(ServerIdentity::full_name));
        }
        let was_renamed = |stored: &Credentials| {
            stored.servers.iter().all(|server| own_names.contains(&server.full_name()))
                || !stored.accounts().any(|account| account.has_secrets())
        };
        for (name, index, _) in
            candidates().filter(|(.., candidate)| self.foreign_at_our_address(candidate).is_some_and(was_renamed))
        {
            taken.insert(name, index);
        }
        for user in self.users.values_mut() {
            let Some(location) = &mut user.location else { continue };
            let candidates = std::mem::take(&mut location.candidates);
            if let Some(candidate) = taken.get(user.name).and_then(|index| candidates.into_iter().nth(*index)) {
                let mut stored = location.adopt(candidate, self.job);
                if location.co_owners(self.job.claimant.as_ref()).next().is_some() {
                    leave_out_successor(&mut stored, user.name, nodes);
                }
                user.start_from(self.job, Some(stored));
            }
        }
    }

    fn foreign_at_our_address<'b>(&self, candidate: &'b Candidate) -> Option<&'b Credentials> {
        let Candidate::Foreign(stored) = candidate else { return None };
        self.job.claimant.as_ref()?.is_at_address_of(stored).then_some(stored)
    }

    fn is_proven(&self, user: &Username, candidate: &Candidate, nodes: &[&NodeState]) -> bool {
        let (job, stored) = (self.job, candidate.credentials());
        let is_elsewhere = job.claimant.as_ref().is_some_and(|claimant| claimant.is_elsewhere(stored));
        let has_former_salt = |seen: Evidence| {
            let salt = seen.node.auth.hashes.get(seen.name).map(|hashes| hashes.salt);
            let mut names = stored.servers.iter().filter_map(|server| server.name.as_ref());
            names.any(|name| *name != job.name && salt == Some(Salt::derive(name, seen.name)))
        };
        // No stored password opens an account that we have locked, or that has yet to get its new one.
        let is_ours = |seen: Evidence| {
            let is_replaced = || {
                self.foreign_at_our_address(candidate).is_some()
                    && (seen.is_ended() || seen.has_ended_token() || seen.token_works() == Some(true))
            };
            let is_locked = || seen.password().is_some() && seen.is_locked();
            seen.accepts_password() || is_replaced() || (!is_elsewhere && (is_locked() || has_former_salt(seen)))
        };
        let names = [user.clone(), user.alternate()];
        let mut seen = nodes
            .iter()
            .flat_map(|node| names.iter().map(|name| Evidence { job, stored, name, node, lock_keys: &self.lock_keys }));
        seen.any(|seen| seen.node.has(seen.name) && is_ours(seen))
    }
}

/// A rotation that another server has begun is its own. Following it here would give both the same new password.
fn leave_out_successor(stored: &mut Credentials, user: &Username, nodes: &[&NodeState]) {
    let Some(mut pair) = stored.main.record.pair.clone() else { return };
    let mut names = [user.clone(), user.alternate()];
    if (stored.main.username == user.as_str()) != (pair.phase == Phase::Preparing) {
        names.reverse();
    }
    let [older, successor] = &names;
    let is_here = |name: &Username| {
        let password = stored.password_of(name.as_str());
        password.is_some_and(|password| nodes.iter().any(|node| node.accepts(name, password) == Some(true)))
    };
    if !is_here(successor) && (pair.phase == Phase::Preparing || is_here(older)) {
        pair.phase = Phase::Unknown;
        stored.remove_account(successor.as_str());
        stored.make_main(older.as_str());
        stored.main.record.pair = Some(pair);
    }
}
