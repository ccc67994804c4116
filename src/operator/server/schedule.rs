//! When the next pass is due, if no resource changes before then.

use std::time::Duration;

use backon::{BackoffBuilder, ExponentialBackoff, ExponentialBuilder};
use jiff::Timestamp;
use tokio::time::Instant;

const FIRST_RETRY_DELAY: Duration = Duration::from_millis(250);
const LONGEST_RETRY_DELAY: Duration = Duration::from_secs(30);
/// Whatever asks for them, passes begin at most this often, apart from a burst.
const MIN_PERIOD: Duration = Duration::from_millis(200);
const BURST: u32 = 10;

/// What a pass found that calls for another.
#[derive(Clone, Copy, Default)]
pub struct Triggers {
    /// The server's `interval`.
    pub interval: Option<Duration>,
    /// When a time window next opens or closes, a rotation is due, or a grace period ends.
    pub next_deadline: Option<Timestamp>,
    pub needs_retry: bool,
    /// It left some changes to the next pass, which begins at once.
    pub is_unfinished: bool,
    /// It left a part of the check of all passwords to the next pass, which begins at once.
    pub has_unchecked_passwords: bool,
    pub has_made_changes: bool,
}

pub struct PassSchedule {
    interval: Option<Duration>,
    last_full_check: Instant,
    retry_delays: ExponentialBackoff,
    /// When the next pass could begin if each so far had taken [`MIN_PERIOD`].
    paced_start: Instant,
}

impl PassSchedule {
    pub fn new(now: Instant) -> Self {
        Self { interval: None, last_full_check: now, retry_delays: retry_delays(), paced_start: now }
    }

    /// When a pass that is wanted now may begin. So not even a pass that always asks for another can spin.
    pub fn claim_start(&mut self, now: Instant) -> Instant {
        let paced = self.paced_start.max(now);
        self.paced_start = paced + MIN_PERIOD;
        now + (paced - now).saturating_sub(MIN_PERIOD * BURST)
    }

    /// Once in each interval a pass also tries the passwords that have worked before, which costs a login for each user.
    pub fn is_full_check_due(&self, now: Instant) -> bool {
        self.interval.is_some_and(|interval| now.duration_since(self.last_full_check) >= interval)
    }

    pub fn note_full_check(&mut self, now: Instant) {
        self.last_full_check = now;
    }

    /// `now` and `wall_clock` are the same moment.
    pub fn next_pass(&mut self, triggers: Triggers, now: Instant, wall_clock: Timestamp) -> Option<Instant> {
        self.interval = triggers.interval;
        if triggers.is_unfinished || triggers.has_unchecked_passwords {
            return Some(now);
        }
        let until_retry = if triggers.needs_retry {
            self.retry_delays.next()
        } else {
            self.retry_delays = retry_delays();
            None
        };
        let until_deadline =
            triggers.next_deadline.map(|time| wall_clock.duration_until(time).try_into().unwrap_or_default());
        let sooner = until_retry.into_iter().chain(until_deadline).filter_map(|delay| now.checked_add(delay));
        sooner.chain(self.interval.and_then(|interval| self.last_full_check.checked_add(interval))).min()
    }
}

pub fn retry_delays() -> ExponentialBackoff {
    let delays = ExponentialBuilder::new().with_min_delay(FIRST_RETRY_DELAY).with_max_delay(LONGEST_RETRY_DELAY);
    delays.with_jitter().without_max_times().build()
}

#[cfg(test)]
mod tests {
    use super::*;

    const MINUTE: Duration = Duration::from_secs(60);

    fn seconds_until_next_pass(schedule: &mut PassSchedule, triggers: Triggers) -> Option<f64> {
        let now = schedule.last_full_check + Duration::from_secs(20);
        schedule.next_pass(triggers, now, Timestamp::UNIX_EPOCH).map(|due| (due - now).as_secs_f64())
    }

    #[test]
    fn the_next_pass_is_at_the_earlier_of_the_interval_and_the_next_deadline() {
        for (interval, deadline, expected) in [
            (None, None, None),
            (Some(MINUTE), None, Some(40.0)),
            (Some(MINUTE), Some(5), Some(5.0)),
            (Some(MINUTE), Some(500), Some(40.0)),
            (Some(MINUTE), Some(-5), Some(0.0)),
            (Some(Duration::MAX), Some(5), Some(5.0)),
        ] {
            let next_deadline = deadline.map(|second| Timestamp::from_second(second).unwrap());
            let triggers = Triggers { interval, next_deadline, ..Triggers::default() };
            let found = seconds_until_next_pass(&mut PassSchedule::new(Instant::now()), triggers);
            assert_eq!(found, expected, "{interval:?} {deadline:?}");
        }
    }

    #[test]
    fn retries_slow_down_to_a_limit_and_start_afresh_after_a_success() {
        let mut schedule = PassSchedule::new(Instant::now());
        let failed = Triggers { needs_retry: true, ..Triggers::default() };
        let delays: Vec<_> = (0..20).map(|_| seconds_until_next_pass(&mut schedule, failed).unwrap()).collect();
        assert!((0.25..=0.5).contains(&delays[0]), "{delays:?}");
        assert!((30.0..=60.0).contains(&delays[19]), "{delays:?}");
        assert_eq!(seconds_until_next_pass(&mut schedule, Triggers::default()), None);
        assert!(seconds_until_next_pass(&mut schedule, failed).unwrap() <= 0.5);
    }

    #[test]
    fn passes_that_keep_asking_for_another_slow_down_after_a_burst() {
        let start = Instant::now();
        let mut schedule = PassSchedule::new(start);
        let mut now = start;
        for _ in 0..=BURST + 50 {
            now = schedule.claim_start(now);
        }
        assert_eq!(now - start, MIN_PERIOD * 50);
        assert_eq!(schedule.claim_start(now + MINUTE), now + MINUTE);
    }

    #[test]
    fn other_passes_do_not_postpone_the_full_check() {
        let start = Instant::now();
        let mut schedule = PassSchedule::new(start);
        seconds_until_next_pass(&mut schedule, Triggers { interval: Some(MINUTE), ..Triggers::default() });
        assert!(!schedule.is_full_check_due(start + MINUTE / 2));
        assert!(schedule.is_full_check_due(start + MINUTE));
        schedule.note_full_check(start + MINUTE);
        assert!(!schedule.is_full_check_due(start + MINUTE));
    }
}
