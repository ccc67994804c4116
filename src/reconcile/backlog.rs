//! Splits much work into short passes, so that a loss that falls due meanwhile is made on time.
//!
//! A user whose changes are left to the next pass is deferred. To that pass it is as after a crash.

use std::collections::{BTreeSet, HashSet};
use std::time::Duration;

use jiff::Timestamp;
use tokio::time::Instant;

use super::job::Job;
use crate::access::Username;
use crate::plan::{Change, Step};

/// Before its first statement, each user may need writes to the store and to its resource. So a pass begins on only this many.
pub(super) const MAX_NEW_USERS: usize = 50;
/// Beside a loss, only this many, since the loss waits for those writes too.
const MAX_NEW_USERS_BESIDE_LOSS: usize = 5;
/// A node gets statements for at least this long, so that constant changes cannot keep gains from being made.
const SHORTEST_RUN: Duration = Duration::from_millis(100);
/// After this long the pass ends anyway, so that the users that are done get published and reported.
const LONGEST_RUN: Duration = Duration::from_secs(2);
/// A user that has only this many revokes left gets them all.
const FEW_REVOKES: usize = 20;

/// Lasts from pass to pass.
#[derive(Default)]
pub(super) struct Backlog {
    /// The users that a pass has begun on and that still have work. They are not counted again, so users that keep
    /// failing cannot use up the limit.
    begun: HashSet<Username>,
}

impl Backlog {
    /// Returns the users that this pass does not begin on. Both lists have the most urgent first.
    pub fn defer<'a>(
        &mut self,
        job: &Job,
        losing: &[&'a Username],
        with_work: impl Iterator<Item = &'a Username>,
    ) -> BTreeSet<Username> {
        let before = std::mem::take(&mut self.begun);
        // A copy for a read-only store is work that never ends, and that comes up again whenever its user wakes.
        self.begun.extend(before.iter().filter(|user| job.left_out.contains(*user)).cloned());
        let mut deferred = BTreeSet::new();
        let mut new = 0;
        let limit = if losing.is_empty() { MAX_NEW_USERS } else { losing.len() + MAX_NEW_USERS_BESIDE_LOSS };
        for user in losing.iter().copied().chain(with_work) {
            if self.begun.contains(user) {
                continue;
            }
            // Locked passwords are derived from that of the account in use.
            let is_free = before.contains(user) || job.desired.account_in_use.as_ref() == Some(user);
            if is_free || new < limit.min(MAX_NEW_USERS) {
                new += usize::from(!is_free);
                self.begun.insert(user.clone());
            } else if !deferred.contains(user) {
                deferred.insert(user.clone());
            }
        }
        deferred
    }
}

/// The statements that one node gets in one round.
pub(super) struct Run {
    started: Instant,
    /// When a rotation is next due, or an overlap ends.
    deadline: Option<Timestamp>,
    /// A run that has changed nothing never stops early, or statements that fail could fill every pass.
    pub has_made_change: bool,
}

impl Run {
    pub fn start(deadline: Option<Timestamp>) -> Self {
        Self { started: Instant::now(), deadline, has_made_change: false }
    }

    /// Whether to stop between a user's `previous` change and those that it has `left`.
    pub fn should_stop(&self, previous: Option<&Change>, left: &[Change], is_outdated: impl Fn() -> bool) -> bool {
        let elapsed = self.started.elapsed();
        self.has_made_change
            && elapsed >= SHORTEST_RUN
            && previous.is_none_or(|previous| may_stop_between(previous, left))
            && (elapsed >= LONGEST_RUN || self.deadline.is_some_and(|time| time <= Timestamp::now()) || is_outdated())
    }
}

fn may_stop_between(previous: &Change, left: &[Change]) -> bool {
    let is_revoke = |change: &Change| matches!(change.step, Step::Revoke(_));
    // Access lapses after such a revoke, until the grant that follows it.
    let has_lapsed = is_revoke(previous) && previous.cause.is_some();
    let is_nearly_done = left.len() <= FEW_REVOKES && left.iter().all(is_revoke);
    left.first().is_some_and(|next| next.step.rule().is_some()) && !has_lapsed && !is_nearly_done
}
