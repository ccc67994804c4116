//! When the next pass is due if no file changes.

use std::time::Duration;

use jiff::Timestamp;
use tokio::time::{Instant, sleep};

use super::file_watcher::ChangedInPass;
use super::runner::CycleResult;

const FIRST_RETRY: Duration = Duration::from_millis(100);
/// A server that returns may have missed a revocation, and trying to connect costs next to nothing.
const MAX_RETRY_WHILE_DOWN: Duration = Duration::from_secs(5);
/// Timers stand still while a machine sleeps, and ignore a clock that is set.
const CLOCK_CHECK: Duration = Duration::from_secs(1);

#[derive(Default)]
pub(super) struct PassSchedule {
    periodic: Option<Instant>,
    retry: Option<Instant>,
    /// The retry is only to read files again, and no reason to doubt what the server has.
    is_retry_for_inputs: bool,
    /// Passes in a row that failed, or during which a file changed. Backing off keeps our own writes from looping.
    retries: u32,
    deadline: Option<Timestamp>,
}

impl PassSchedule {
    pub fn plan(
        &mut self,
        result: &CycleResult,
        changed: ChangedInPass,
        interval: Duration,
        read_again: Option<Instant>,
        now: Instant,
    ) {
        // Passes that trust passwords must not put off the one that checks them.
        self.periodic = self.periodic.filter(|_| !result.was_full_check).into_iter().chain([now + interval]).min();
        self.retries = if result.is_unfinished || (result.is_clean && !changed.any()) {
            0
        } else {
            self.retries.saturating_add(1)
        };
        let longest = if result.has_node_down { MAX_RETRY_WHILE_DOWN } else { interval };
        let pause = |tries| FIRST_RETRY.saturating_mul(2_u32.saturating_pow(tries)).min(longest);
        self.retry = self.retries.checked_sub(1).map(|tries| now + pause(tries)).into_iter().chain(read_again).min();
        self.is_retry_for_inputs = result.is_clean && !changed.auth_file;
        self.deadline = result.next_deadline;
    }

    pub fn next(&self) -> Option<Instant> {
        self.periodic.into_iter().chain(self.retry).min()
    }

    pub fn is_due(&self) -> bool {
        self.next().is_some_and(|next| next <= Instant::now())
    }

    /// Whether the pass that is due is a full check.
    pub fn is_check_due(&self) -> bool {
        let retry = self.retry.filter(|_| !self.is_retry_for_inputs);
        self.periodic.into_iter().chain(retry).any(|next| next <= Instant::now())
    }

    /// Its pass trusts the passwords that worked before, since trying them all would delay the loss.
    pub fn has_deadline_passed(&self) -> bool {
        self.deadline.is_some_and(|deadline| deadline <= Timestamp::now())
    }

    /// Returns when a time window opens or closes, a user expires, or a rotation is due.
    pub async fn wait_for_deadline(&self) {
        let Some(deadline) = self.deadline else { return std::future::pending().await };
        while let Ok(left) = Duration::try_from(deadline.duration_since(Timestamp::now())) {
            sleep(left.min(CLOCK_CHECK)).await;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const INTERVAL: Duration = Duration::from_secs(60);

    /// Whether it was clean, whether a node was down, and whether a file changed during it.
    type Cycle = (bool, bool, bool);

    fn wait_after(cycles: &[Cycle]) -> Duration {
        let now = Instant::now();
        let mut schedule = PassSchedule::default();
        for &(is_clean, has_node_down, has_changed) in cycles {
            let result = CycleResult { is_clean, has_node_down, was_full_check: true, ..CycleResult::default() };
            schedule.plan(&result, ChangedInPass { secrets: has_changed, auth_file: false }, INTERVAL, None, now);
        }
        schedule.next().unwrap() - now
    }

    #[test]
    fn retries_back_off_and_a_clean_cycle_ends_them() {
        const CLEAN: Cycle = (true, false, false);
        const FAILED: Cycle = (false, false, false);
        const NODE_DOWN: Cycle = (false, true, false);
        const FILE_CHANGED: Cycle = (true, false, true);
        for (cycles, expected) in [
            (vec![CLEAN], INTERVAL),
            (vec![FAILED], FIRST_RETRY),
            (vec![FILE_CHANGED], FIRST_RETRY),
            (vec![FAILED; 3], FIRST_RETRY * 4),
            (vec![FAILED; 100], INTERVAL),
            (vec![NODE_DOWN; 100], MAX_RETRY_WHILE_DOWN),
            (vec![FAILED, FAILED, CLEAN], INTERVAL),
        ] {
            assert_eq!(wait_after(&cycles), expected, "{cycles:?}");
        }
    }

    #[test]
    fn only_a_cycle_that_tried_every_password_puts_off_the_next_full_check() {
        for (was_full_check, expected) in [(true, INTERVAL), (false, INTERVAL / 2)] {
            let mut schedule = PassSchedule::default();
            let result = CycleResult { is_clean: true, was_full_check, ..CycleResult::default() };
            let later = Instant::now() + INTERVAL / 2;
            for now in [later - INTERVAL / 2, later] {
                schedule.plan(&result, ChangedInPass::default(), INTERVAL, None, now);
            }
            assert_eq!(schedule.next().unwrap() - later, expected);
        }
    }

    #[test]
    fn a_time_window_is_due_by_the_wall_clock() {
        for (deadline, is_due) in [(Timestamp::MIN, true), (Timestamp::MAX, false)] {
            assert_eq!(
                PassSchedule { deadline: Some(deadline), ..PassSchedule::default() }.has_deadline_passed(),
                is_due
            );
        }
    }
}
