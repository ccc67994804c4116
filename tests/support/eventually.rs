use std::thread::sleep;
use std::time::{Duration, Instant};

/// Only a failing test waits this long, so it is sized for a busy machine.
pub const DEADLINE: Duration = Duration::from_secs(180);

/// Waits until `condition` holds, and fails the test if it never does.
#[track_caller]
pub fn eventually(description: &str, condition: impl FnMut() -> bool) {
    assert!(holds_in_time(condition), "timed out waiting until {description}");
}

pub fn holds_in_time(mut condition: impl FnMut() -> bool) -> bool {
    let started = Instant::now();
    let mut pause = Duration::from_millis(1);
    while !condition() {
        if started.elapsed() > DEADLINE {
            return false;
        }
        sleep(pause);
        pause = (pause * 2).min(Duration::from_millis(50));
    }
    true
}
