//! Tells a change that undoes somebody else's from one that a manifest asked for, and notices when that keeps happening.

use std::collections::{BTreeSet, HashMap, HashSet};

use jiff::{SignedDuration, Timestamp};

use super::job::Job;
use super::node_state::NodeState;
use super::outcome::{ChangeStatus, Outcome};
use crate::access::Username;
use crate::diagnostic::{Code, Diagnostic};
use crate::plan::{Cause, Change, Desired};

/// Undoing one change this often makes its user contested.
const CONTESTED_AFTER: u32 = 3;
/// A change that has not come back for this long, or for three intervals if that is longer, is forgotten.
const QUIET_PERIOD: SignedDuration = SignedDuration::from_hours(1);

#[derive(Default)]
pub(super) struct DriftTracker {
    /// A fingerprint of each user's declaration when the server last matched it.
    settled: Option<HashMap<Username, u64>>,
    corrections: HashMap<Change, Corrections>,
}

struct Corrections {
    count: u32,
    last: Timestamp,
}

impl DriftTracker {
    /// A change for a user whose declaration the server matched before, and that is the same now, undoes somebody else's.
    /// `None` until a pass has converged.
    pub fn is_drift(&self, change: &Change, wanted: impl FnOnce() -> Option<u64>) -> Option<bool> {
        let is_ours = matches!(change.cause, Some(Cause::Rotation | Cause::Unaligned | Cause::UnalignedWithToken));
        Some(match self.settled.as_ref()?.get(&change.user) {
            Some(before) => !is_ours && Some(*before) == wanted(),
            None => change.cause == Some(Cause::Pruned),
        })
    }

    pub fn contested_users(&self) -> impl Iterator<Item = &Username> {
        let repeated = self.corrections.iter().filter(|(_, corrections)| corrections.count >= CONTESTED_AFTER);
        repeated.map(|(change, _)| &change.user)
    }

    /// Takes note of a finished pass, and adds the contested users to its outcome.
    pub fn learn_from(
        &mut self,
        job: &Job,
        desired: &Desired,
        wanted: impl Fn(&Username) -> Option<u64>,
        nodes: &[&NodeState],
        outcome: &mut Outcome,
    ) {
        if outcome.has_converged() {
            self.settle(job, desired, wanted, outcome);
        }
        let done = outcome.applied.iter().filter(|applied| applied.status == ChangeStatus::Done);
        let corrected = done.filter(|applied| applied.corrects_drift == Some(true)).map(|applied| &applied.change);
        self.count(job, corrected.collect(), |user| nodes.iter().any(|node| node.has(user)));
        outcome.contested = self.contested_users().cloned().collect::<BTreeSet<_>>();
        outcome.warnings.extend(outcome.contested.iter().map(|user| contested(job, user)));
    }

    /// Undeclared users are noted too, so that turning `prune` on is not taken for drift.
    fn settle(&mut self, job: &Job, desired: &Desired, wanted: impl Fn(&Username) -> Option<u64>, outcome: &Outcome) {
        let failed: HashSet<_> = outcome.errors.iter().filter_map(|error| error.user.as_ref()).collect();
        let declared = desired
            .users
            .keys()
            .filter(|user| !failed.contains(user) && !outcome.deferred.contains(job.declared_name(user)));
        let fingerprints = declared.filter_map(|user| Some((user.clone(), wanted(user)?)));
        let unpruned = outcome.deferred.iter().filter(|user| !desired.users.contains_key(user));
        // Most passes leave most users out.
        let mut settled = self.settled.take().unwrap_or_default();
        settled.retain(|user, _| desired.exempt.contains(user) && !desired.users.contains_key(user));
        settled.extend(fingerprints.chain(outcome.undeclared.iter().chain(unpruned).map(|user| (user.clone(), 0))));
        self.settled = Some(settled);
    }

    fn count(&mut self, job: &Job, corrected: HashSet<&Change>, exists: impl Fn(&Username) -> bool) {
        let quiet = SignedDuration::try_from(job.interval.saturating_mul(3)).unwrap_or_default().max(QUIET_PERIOD);
        self.corrections.retain(|change, corrections| {
            // We no longer drop such a user, so its other owner has no reason to show itself again.
            let is_still_contested =
                corrections.count >= CONTESTED_AFTER && job.desired.drops(&change.user) && exists(&change.user);
            is_still_contested || job.now.duration_since(corrections.last) < quiet
        });
        for change in corrected {
            let corrections = self.corrections.entry(change.clone()).or_insert(Corrections { count: 0, last: job.now });
            *corrections = Corrections { count: corrections.count.saturating_add(1), last: job.now };
        }
    }
}

fn contested(job: &Job, user: &Username) -> Diagnostic {
    let effect =
        if job.desired.drops(user) { ", so it is no longer dropped, and its access is still revoked" } else { "" };
    let message = format!("user `{user}` is contested: something else keeps undoing our changes to it{effect}");
    let help = "find its other owner in the server's auth log, and give each its own users with `manageUsers`";
    Diagnostic::warning(Code::Contested, message, help).for_user(user)
}
