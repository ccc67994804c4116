//! What a long-running driver carries from one pass to the next. Losing it is harmless.

use std::collections::HashMap;
use std::hash::{BuildHasher, RandomState};

use super::{Job, Password};
use crate::access::{Secret, Username};
use crate::plan::{Cause, Change, Intent};

/// One for each server.
#[derive(Default)]
pub struct Memory {
    pub(super) nodes: HashMap<String, NodeMemory>,
    /// Passwords that we logged in with, newest first, so that a changed secret does not lock us out.
    pub(super) logins: Vec<Secret>,
    /// A fingerprint of each user's declaration when it was last true.
    settled: Option<HashMap<Username, u64>>,
    hasher: RandomState,
}

#[derive(Default)]
pub(super) struct NodeMemory {
    pub has_dump: Option<bool>,
    pub accepted: HashMap<Username, Secret>,
}

impl Memory {
    /// A change for a user whose declaration was true before, and is the same now, undoes somebody else's.
    pub(super) fn is_drift(&self, job: &Job, change: &Change) -> Option<bool> {
        let before = self.settled.as_ref()?.get(&change.user).copied();
        let is_own_doing = matches!(change.cause, Some(Cause::Rotation | Cause::Unaligned | Cause::UnalignedWithToken));
        Some(
            !is_own_doing && before == Some(self.fingerprint(job, &change.user))
                || (before.is_none() && change.cause == Some(Cause::Pruned)),
        )
    }

    /// `undeclared` are noted too, so that turning `prune` on is not taken for drift.
    pub(super) fn settle<'a>(
        &mut self,
        job: &Job,
        users: impl Iterator<Item = &'a Username>,
        undeclared: impl Iterator<Item = &'a Username>,
    ) {
        let declared = users.map(|user| (user.clone(), self.fingerprint(job, user)));
        self.settled = Some(declared.chain(undeclared.map(|user| (user.clone(), 0))).collect());
    }

    fn fingerprint(&self, job: &Job, user: &Username) -> u64 {
        let account = job.accounts.get(user);
        let password = account.and_then(|account| {
            if let Password::Given(password) = &account.password { Some(password.expose()) } else { None }
        });
        let intent: Option<&Intent> = job.desired.users.get(user);
        self.hasher.hash_one((intent, password, account.map(|account| account.token_rotation.is_some())))
    }
}
