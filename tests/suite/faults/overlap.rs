//! A fault at every statement of a rotation with an overlap. Whatever happens, the credentials that a client finds work.

use std::sync::{Arc, OnceLock};

use rustix::process::{Pid, Resource, Rlimit, Signal, kill_process, prlimit};

use crate::support::accounts::write_private;
use crate::support::manifests::*;
use crate::support::server::Mode;
use crate::support::{AuthFile, CliFixture, Fault, Nth, Proxy, Server, eventually};

/// The username, password and token in the stored credentials, and in the connection Secret.
fn found_by_clients(cli: &CliFixture) -> [[String; 3]; 2] {
    let stored = ["username", "password", "token"].map(|key| cli.read(format!("secrets/app-manticore/{key}")));
    [stored, ["USER", "PASSWORD", "TOKEN"].map(|key| cli.read(format!("secrets/search/MANTICORE_{key}")))]
}

fn works(node: &Server, [username, password, token]: &[String; 3]) -> bool {
    node.can(username, password, "read", "a")
        && !node.can(username, password, "read", "private")
        && node.bearer_works(token)
}

fn declare(cli: &CliFixture, overlap: &str, request: &str) {
    let metadata = format!("name: app, annotations: {{{request}}}");
    let spec = format!(
        "rotationOverlap: {overlap}, token: {{}}, connectionSecret: {{name: search}}, {}",
        may("read *, !read private")
    );
    cli.declare(&[document("User", &metadata, &spec)]);
}

fn faults(process: &Arc<OnceLock<Pid>>) -> [Fault; 3] {
    let [killed, limited] = [(); 2].map(|()| Arc::clone(process));
    let fill_disk = move |_: &str| {
        let _ = prlimit(Some(*limited.wait()), Resource::Fsize, Rlimit { current: Some(0), maximum: Some(0) });
    };
    [Fault::Cut, Fault::call(move |_| kill_process(*killed.wait(), Signal::KILL).unwrap_or(())), Fault::call(fill_disk)]
}

/// `kinds` says which of the faults to try after a statement.
fn run_schedules(through_file: bool, kinds: fn(usize) -> Vec<usize>) {
    const REQUEST: &str = "manticore-auth.dev/rotate-password: once";
    let node = Server::builder().mode(Mode::Plain).start();
    let proxy = Proxy::start(&node);
    let file_flags = ["--auth-file", node.auth_file().to_str().unwrap()];
    for statement in 1.. {
        let mut fired = 0;
        for kind in kinds(statement) {
            write_private(node.auth_file(), AuthFile::default());
            node.admin("RELOAD AUTH");
            let cli = CliFixture::at([proxy.endpoint()]).with(if through_file { &file_flags } else { &[] });
            declare(&cli, "1h", "");
            cli.run("apply").success();
            let [old, _] = found_by_clients(&cli);

            declare(&cli, "1h", REQUEST);
            let process = Arc::default();
            proxy.clear();
            proxy.after(Nth::Statement(statement), faults(&process)[kind].clone());
            let running = cli.spawn_after(&[], "trap '' XFSZ", "apply");
            process.get_or_init(|| running.pid());
            running.wait();
            proxy.wait_until_idle();
            fired += proxy.fired();
            proxy.clear();
            let when = format!("fault {kind} after statement {statement}");
            assert!(found_by_clients(&cli).iter().chain([&old]).all(|login| works(&node, login)), "{when}");

            cli.run("apply").success();
            let [new, published] = found_by_clients(&cli);
            assert_eq!(new[0], "app_alt", "{when}");
            assert_eq!(new, published, "{when}");
            assert!([&old, &new].iter().all(|login| works(&node, login)), "{when}");
            declare(&cli, "100ms", REQUEST);
            eventually("the old account is gone", || cli.run("apply").status == 0 && !node.logs_in("app", &old[1]));
            assert!(works(&node, &new), "{when}");
        }
        if fired == 0 {
            return assert!(statement > 6, "the rotation took only {statement} statements");
        }
    }
}

#[test]
fn one_fault_at_each_statement() {
    run_schedules(false, |statement| vec![statement % 3]);
}

#[test]
#[ignore = "slow: a sample of it runs by default"]
fn every_fault_over_sql() {
    run_schedules(false, |_| vec![0, 1, 2]);
}

#[test]
#[ignore = "slow: a sample of it runs by default"]
fn every_fault_through_the_file() {
    run_schedules(true, |_| vec![0, 1, 2]);
}
