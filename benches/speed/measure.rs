//! Times in seconds, and memory in megabytes.

use std::fs;
use std::process::{Command, Stdio};
use std::time::Instant;

use crate::support::process::Running;

pub fn time(work: impl FnOnce()) -> f64 {
    let started = Instant::now();
    work();
    started.elapsed().as_secs_f64()
}

/// Returns what it printed on standard error.
pub fn run(command: &mut Command) -> String {
    let output = command.stdout(Stdio::null()).output().unwrap();
    let said = String::from_utf8_lossy(&output.stderr).into_owned();
    assert!(output.status.success(), "{command:?} failed: {said}");
    said
}

pub fn time_run(command: &mut Command) -> f64 {
    time(|| drop(run(command)))
}

pub fn median(runs: usize, sample: impl FnMut(usize) -> f64) -> f64 {
    percentile(&(0..runs).map(sample).collect::<Vec<_>>(), 50)
}

pub fn percentile(samples: &[f64], percent: usize) -> f64 {
    let mut sorted = samples.to_vec();
    sorted.sort_by(f64::total_cmp);
    sorted[(sorted.len() * percent).div_ceil(100) - 1]
}

/// From one more run, under GNU `time`.
pub fn peak_memory(command: &Command) -> f64 {
    let mut timed = Command::new("time");
    timed.arg("--format=%M").arg(command.get_program()).args(command.get_args());
    let said = run(timed.current_dir(command.get_current_dir().unwrap()));
    said.lines().last().unwrap().parse::<f64>().unwrap() * 1024.0 / 1e6
}

pub fn peak_memory_so_far(process: &Running) -> f64 {
    let status = fs::read_to_string(format!("/proc/{}/status", process.pid())).unwrap();
    let line = status.lines().find(|line| line.starts_with("VmHWM:")).unwrap();
    line.split_whitespace().nth(1).unwrap().parse::<f64>().unwrap() * 1024.0 / 1e6
}

/// In ticks of 10 ms.
pub fn cpu_so_far(process: &Running) -> f64 {
    let stat = fs::read_to_string(format!("/proc/{}/stat", process.pid())).unwrap();
    stat.split(' ').skip(13).take(2).map(|ticks| ticks.parse::<f64>().unwrap() / 100.0).sum()
}
