//! The watcher's delay and idle cost, and the throughput of `audit`.

use std::fs::File;
use std::thread::sleep;
use std::time::Duration;

use crate::measure::{cpu_so_far, median, peak_memory, percentile, time, time_run};
use crate::support::process::Running;
use crate::support::server::Mode;
use crate::support::{OPS, Project, Proxy, Server, eventually};
use crate::workload::{self, PASSWORD, command, user};

const USERS: usize = 100;
const AUDIT_RUNS: usize = 11;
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
    let proxy = Proxy::start(&server);
    let file = server.auth_file().display();
    let log = server.auth_log_path();
    let endpoint = proxy.endpoint();
    let target = format!("--auth-file {file} --user {OPS} --endpoint {endpoint} --auth-log {}", log.display());
    let watcher =
        Running::spawn(&mut command(&project, &format!("watch -f manifests --secrets-dir secrets {target}")), None);
    watcher.wait_for("in sync");
    let before = cpu_so_far(&watcher);
    sleep(IDLE);
    println!("Idle for {IDLE:?}: {:.2} s of CPU\n", cpu_so_far(&watcher) - before);

    let rule = |round| {
        sleep(Duration::from_millis(500));
        let table = format!("videos_{round}");
        let last = USERS - 1;
        let save = || _ = project.write("manifests/users.yaml", workload::users(last) + &user(last, &table));
        time_until(save, || server.can(&format!("user-{last}"), PASSWORD, "write", &table))
    };
    let rules: Vec<_> = (0..20).map(rule).collect();
    println!("A rule: median {:.0} ms, p95 {:.0} ms", percentile(&rules, 50) * 1e3, percentile(&rules, 95) * 1e3);
    // A reload varies by more than all the rest takes, so the clock stops when the server gets the statement.
    let to_reload = median(9, |round| {
        sleep(Duration::from_millis(500));
        proxy.clear();
        let save = || _ = project.write("manifests/users.yaml", workload::users(USERS + round + 1));
        let took = time_until(save, || proxy.statements().iter().any(|statement| statement == "RELOAD AUTH"));
        eventually("the reload ends", || server.can(&format!("user-{}", USERS + round), PASSWORD, "write", "uploads"));
        took
    });
    println!("A user: median {:.0} ms until the reload begins", to_reload * 1e3);
}

pub fn audit() {
    let project = Project::new();
    let recorded = include_str!("../../tests/data/searchd.log.auth");
    let log = recorded.repeat(2_000_000 / recorded.lines().count());
    project.write("log", &log);
    // Otherwise the system writes it out during the first runs.
    File::open(project.path("log")).unwrap().sync_all().unwrap();
    let forms = ["-o json", "-o text", "--summary"];
    let mut commands = forms.map(|flags| command(&project, &format!("audit log {flags}")));
    let rounds: Vec<_> = (0..AUDIT_RUNS).map(|_| commands.each_mut().map(time_run)).collect();
    for (index, flags) in forms.iter().enumerate() {
        let rate = log.lines().count() as f64 / median(AUDIT_RUNS, |round| rounds[round][index]);
        println!("`audit {flags}`: {:.1} million lines a second, {:.0} MB", rate / 1e6, peak_memory(&commands[index]));
    }
}
