//! Faults at every statement of a rich plan. Through each, both promises hold, no secret is lost or shown,
//! and the next run converges.

mod credentials;
mod fixture;
mod overlap;
mod schedule;
mod writers;

use self::fixture::FaultFixture;
use self::schedule::Schedule;

const SCHEDULES: u64 = 1000;
const PARTS: u64 = 4;

/// The schedules are split over several tests, so that they run in parallel.
fn run_part(part: u64) {
    let fixture = FaultFixture::new();
    let statements = [false, true].map(|through_file| fixture.count_statements(through_file));
    assert!(Schedule::grid_size(statements) < SCHEDULES, "the plan has outgrown the schedules");
    for seed in (0..SCHEDULES).filter(|seed| seed % PARTS == part) {
        fixture.play(&Schedule::new(seed, statements));
    }
    fixture.assert_logs_hold_no_secret();
}

#[test]
fn schedules_1() {
    run_part(0);
}

#[test]
fn schedules_2() {
    run_part(1);
}

#[test]
fn schedules_3() {
    run_part(2);
}

#[test]
fn schedules_4() {
    run_part(3);
}
