//! Seeded sequences of renames, moves between two servers, rotations and deletions, with a fault in most runs.
//! After every run, each account that exists has a stored password that works, or that the next run makes work.

use std::fs;
use std::ops::Range;
use std::sync::{Arc, OnceLock};

use fastrand::Rng;
use rustix::process::{Pid, Resource, Rlimit, Signal, kill_process, prlimit};
use walkdir::WalkDir;

use crate::support::accounts::write_private;
use crate::support::manifests::*;
use crate::support::server::Mode;
use crate::support::{AuthFile, CliFixture, Fault, Nth, OPS, Proxy, Server};

const RUNS: usize = 10;
const USERNAMES: [&str; 3] = ["app", "apq", "web"];
const NAMESPACES: [&str; 2] = ["staging", "prod"];

/// Every password that is anywhere in the secrets folder.
fn stored_passwords(cli: &CliFixture) -> Vec<String> {
    let mut passwords = Vec::new();
    for entry in WalkDir::new(cli.path("secrets")).into_iter().flatten() {
        let text = fs::read_to_string(entry.path()).unwrap_or_default();
        if entry.file_name() == "password" {
            passwords.push(text);
        } else if entry.file_name() == ".other-accounts" {
            let accounts: Vec<serde_json::Value> = serde_json::from_str(&text).unwrap();
            passwords.extend(accounts.iter().filter_map(|account| account["password"].as_str().map(str::to_owned)));
        }
    }
    passwords
}

fn run_with_fault(cli: &CliFixture, proxy: &Proxy, command: &str, random: &mut Rng) {
    let process: Arc<OnceLock<Pid>> = Arc::default();
    let pid = Arc::clone(&process);
    let fault = match random.u8(..4) {
        0 => Fault::Cut,
        1 => Fault::call(move |_| kill_process(*pid.wait(), Signal::KILL).unwrap_or(())),
        2 => Fault::call(move |_| {
            let _ = prlimit(Some(*pid.wait()), Resource::Fsize, Rlimit { current: Some(0), maximum: Some(0) });
        }),
        _ => Fault::call(|_| {}),
    };
    let nth = Nth::Statement(random.usize(1..7));
    if random.bool() {
        proxy.before(nth, fault)
    } else {
        proxy.after(nth, fault)
    }
    let running = cli.spawn_after(&[], "trap '' XFSZ", command);
    process.get_or_init(|| running.pid());
    running.wait();
    proxy.wait_until_idle();
    proxy.clear();
}

#[test]
fn no_stored_password_is_lost_or_shared_across_renames_moves_and_deletions() {
    run_sequences(0..2);
}

#[test]
#[ignore = "slow: a sample of it runs by default"]
fn no_stored_password_is_lost_or_shared_in_more_sequences() {
    run_sequences(2..12);
}

fn run_sequences(seeds: Range<u64>) {
    let nodes = NAMESPACES.map(|_| Server::builder().mode(Mode::Plain).start());
    let proxies = nodes.each_ref().map(|node| Proxy::start(node));
    for seed in seeds {
        let mut random = Rng::with_seed(seed);
        let cli = CliFixture::at([]);
        for node in &nodes {
            write_private(node.auth_file(), AuthFile::default());
            node.admin("RELOAD AUTH");
        }
        for run in 0..RUNS {
            let index = random.usize(..nodes.len());
            let metadata = |name| format!("name: {name}, namespace: {}", NAMESPACES[index]);
            let server = format!("endpoints: ['{}'], admin: {{username: {OPS}}}", proxies[index].endpoint());
            let username = USERNAMES[random.usize(..USERNAMES.len())];
            let state = if random.u8(..4) == 0 { "Absent" } else { "Present" };
            let spec = format!("username: {username}, state: {state}");
            cli.declare(&[document("Server", &metadata("search"), &server), document("User", &metadata("app"), &spec)]);
            run_with_fault(&cli, &proxies[index], "apply", &mut random);
            if state == "Present" && random.u8(..3) == 0 {
                // A new password is stored first, so after a fault it takes one more run to reach the server.
                run_with_fault(&cli, &proxies[index], &format!("rotate {username} --password"), &mut random);
                cli.run("apply").success();
            }

            let passwords = stored_passwords(&cli);
            for user in USERNAMES {
                let working = nodes.each_ref().map(|node| passwords.iter().find(|stored| node.logs_in(user, stored)));
                for (node, working) in nodes.iter().zip(working) {
                    let exists = node.users().iter().any(|other| other == user);
                    assert!(!exists || working.is_some(), "seed {seed}, run {run}: the password of {user} is lost");
                }
                assert!(working[0].is_none() || working[0] != working[1], "seed {seed}, run {run}: {user} is shared");
            }
        }
    }
}
