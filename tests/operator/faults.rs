//! Crashes, outages and a change of leader.

use rustix::process::Signal;

use crate::kubernetes::{Stage, manifest};
use crate::support::{Fault, Nth, Proxy, Server, eventually};

const READ_AB: &str = "permissions: [{actions: [read], targets: [a, b]}]";
const SHORT_LEASE: &str = "extraArgs={--lease-duration=5s,--timeout=1h}";

#[test]
#[ignore = "needs Kubernetes (KUBEBUILDER_ASSETS)"]
fn killed_in_mid_apply_it_loses_no_password_and_orphans_no_account() {
    let mut stage = Stage::bare(Server::new(), &[SHORT_LEASE]);
    let proxy = Proxy::start(&stage.manticore);
    stage.home.apply_all(&["first", "second", "third"].map(|name| manifest("user", name, READ_AB)));
    stage.home.await_reason("user", "third", "ServerNotFound");
    proxy.after(Nth::Write(4), Fault::Stall);
    stage.declare_server(&[proxy.endpoint()], "");
    eventually("the second account is created", || stage.has_account("second"));
    stage.operator.take().unwrap().process.kill();

    let passwords = ["first", "third"].map(|name| stage.home.credential(name, "password"));
    stage.home.start_deleting("user", "second");
    stage.operator = Some(stage.release.start());
    stage.home.await_gone("user", "second");
    for (name, password) in ["first", "third"].into_iter().zip(passwords) {
        stage.home.await_reason("user", name, "InSync");
        assert!(stage.manticore.can(name, &password, "read", "b"));
    }
    assert_eq!(stage.manticore.users(), ["admin", "first", "ops", "third"]);
}

#[test]
#[ignore = "needs Kubernetes (KUBEBUILDER_ASSETS)"]
fn manticore_down_and_back() {
    let mut stage = Stage::new("interval: 1h");
    stage.home.await_reason("server", "search", "InSync");
    stage.manticore.stop();
    stage.home.apply("user", "app", READ_AB);
    stage.home.await_reason("server", "search", "Unreachable");
    stage.home.await_reason("user", "app", "ServerNotReady");
    assert_eq!((stage.operator().http("/readyz").0, stage.operator().metric("server_ready")), (200, 0));
    stage.manticore.start();
    stage.home.await_reason("user", "app", "InSync");
    assert!(stage.reads("app", "a"));
}

#[test]
#[ignore = "needs Kubernetes (KUBEBUILDER_ASSETS)"]
fn a_server_that_never_answers_delays_no_other() {
    let (stage, dead) = (Stage::bare(Server::new(), &["extraArgs={--timeout=1h}"]), Server::new());
    let proxy = Proxy::start(&dead);
    proxy.before(Nth::EveryStatement, Fault::Stall);
    let spec =
        format!("endpoints: ['{}'], admin: {{username: ops, passwordSecretRef: {{name: admin}}}}", proxy.endpoint());
    stage.home.apply("server", "dead", &spec);
    eventually("a pass hangs", || proxy.fired() > 0);
    stage.declare_server(&[stage.manticore.endpoint()], "");
    stage.home.add_user("app", "serverRef: {name: search}");
}

#[test]
#[ignore = "needs Kubernetes (KUBEBUILDER_ASSETS)"]
fn the_second_replica_stands_by_and_takes_over_from_a_killed_leader() {
    let mut stage = Stage::bare(Server::new(), &["replicas=2"]);
    stage.declare_server(&[stage.manticore.endpoint()], "");
    stage.home.add_user("early", READ_AB);
    let second = stage.release.start();
    eventually("it is ready", || second.http("/readyz").0 == 200);
    stage.home.add_user("middle", READ_AB);
    assert_eq!((stage.operator().metric("leader"), second.metric("leader"), second.metric("passes_total")), (1, 0, 0));

    stage.operator.replace(second).unwrap().process.kill();
    stage.home.add_user("late", READ_AB);
    assert!(stage.operator().metric("leader") == 1 && stage.reads("early", "a") && stage.reads("late", "a"));
}

#[test]
#[ignore = "needs Kubernetes (KUBEBUILDER_ASSETS)"]
fn a_deposed_leader_does_not_finish_its_plan() {
    let mut stage = Stage::bare(Server::new(), &[SHORT_LEASE]);
    let proxy = Proxy::start(&stage.manticore);
    let pid = stage.operator().process.pid();
    proxy.after(Nth::Write(1), Fault::call(move |_| rustix::process::kill_process(pid, Signal::STOP).unwrap()));
    stage.declare_server(&[proxy.endpoint()], "interval: 1h");
    stage.home.apply("user", "app", READ_AB);
    eventually("the leader is frozen after CREATE USER", || proxy.fired() > 0);

    let mut frozen = stage.operator.replace(stage.release.start()).unwrap();
    stage.home.add_user("app", "");
    proxy.clear();
    frozen.process.signal(Signal::CONT);
    frozen.process.wait_for("lost the Lease");
    frozen.process.terminate().success();
    assert_eq!(proxy.writes(), [""; 0]);
}
