//! The watcher's delay and idle cost, and the throughput of `audit`.

use std::thread::sleep;
use std::time::Duration;

use crate::measure::{cpu_so_far, median, peak_memory, percentile, time, time_run};
use crate::support::process::Running;
use crate::support::server::Mode;
use crate::support::{OPS, Project, Server};
use crate::workload::{self, PASSWORD, command, user};

const USERS: usize = 100;
const IDLE: Duration = Duration::from_secs(50);

/// Looks more often than a test needs to.
pub fn time_until(start: impl FnOnce(), mut is_done: impl FnMut() -> bool) -> f64 {
    time(|| {
        start();
        let pause = |_| sleep(Duration::from_millis(5));
        assert!((0..12_000).take_while(|_| !is_done()).map(pause).count() < 12_000, "it never happened");
    })
}

pub fn run() {
    let project = workload::project(USERS);
    let server = Server::real().mode(Mode::Plain).auth(workload::auth_file(&project)).start();
    let (file, log, endpoint) = (server.auth_file().display(), server.auth_log_path(), server.endpoint());
    let target = format!("--auth-file {file} --user {OPS} --endpoint {endpoint} --auth-log {}", log.display());
    let watcher =
        Running::spawn(&mut command(&project, &format!("watch -f manifests --secrets-dir secrets {target}")), None);
    watcher.wait_for("in sync");
    let before = cpu_so_far(&watcher);
    sleep(IDLE);
    println!("Idle for {IDLE:?}: {:.2} s of CPU\n", cpu_so_far(&watcher) - before);

    // Saves the manifests, and waits until the user may write the table.
    let save = |text: String, name: String, table: &str| {
        sleep(Duration::from_millis(500));
        time_until(|| _ = project.write("manifests/users.yaml", text), || server.can(&name, PASSWORD, "write", table))
    };
    let rule = |round| {
        let table = format!("videos_{round}");
        save(workload::users(USERS - 1) + &user(USERS - 1, &table), format!("user-{}", USERS - 1), &table)
    };
    let rules: Vec<_> = (0..20).map(rule).collect();
    println!("A rule: median {:.0} ms, p95 {:.0} ms", percentile(&rules, 50) * 1e3, percentile(&rules, 95) * 1e3);
    let beyond = median(9, |round| {
        let took = save(workload::users(USERS + round + 1), format!("user-{}", USERS + round), "uploads");
        sleep(Duration::from_millis(500));
        took - time(|| drop(server.admin("RELOAD AUTH")))
    });
    println!("A user: median {:.0} ms beyond a reload", beyond * 1e3);
}

pub fn audit() {
    let (project, recorded) = (Project::new(), include_str!("../../tests/data/searchd.log.auth"));
    let log = recorded.repeat(2_000_000 / recorded.lines().count());
    project.write("log", &log);
    for flags in ["-o json", "-o text", "--summary"] {
        let mut audit = command(&project, &format!("audit log {flags}"));
        let rate = log.lines().count() as f64 / median(5, |_| time_run(&mut audit));
        println!("`audit {flags}`: {:.1} million lines a second, {:.0} MB", rate / 1e6, peak_memory(&audit));
    }
}
