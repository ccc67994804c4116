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
const PARTS: usize = 4;

fn run(seeds: impl Iterator<Item = u64>) {
    let fixture = FaultFixture::new();
    let statements = [false, true].map(|through_file| fixture.count_statements(through_file));
    assert!(Schedule::grid_size(statements) < SCHEDULES, "the plan has outgrown the schedules");
    for seed in seeds {
        fixture.play(&Schedule::new(seed, statements));
    }
    fixture.assert_logs_hold_no_secret();
}

/// The step shares no factor with the 14 schedules that each statement has, so the sample has every kind of fault.
#[test]
fn a_sample_of_the_schedules() {
    run((0..SCHEDULES).step_by(23));
}

/// The schedules are split over several tests, so that they run in parallel.
fn run_part(part: u64) {
    run((part..SCHEDULES).step_by(PARTS));
}

#[test]
#[ignore = "slow: a sample of it runs by default"]
fn schedules_1() {
    run_part(0);
}

#[test]
#[ignore = "slow: a sample of it runs by default"]
fn schedules_2() {
    run_part(1);
}

#[test]
#[ignore = "slow: a sample of it runs by default"]
fn schedules_3() {
    run_part(2);
}

#[test]
#[ignore = "slow: a sample of it runs by default"]
fn schedules_4() {
    run_part(3);
}
