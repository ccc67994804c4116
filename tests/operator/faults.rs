//! Crashes, outages and a change of leader.

use rustix::process::Signal;

use crate::kubernetes::{OperatorFixture, manifest};
use crate::support::{Fault, Nth, Proxy, Server, eventually};

const READ_AB: &str = "permissions: [{actions: [read], targets: [a, b]}]";

#[test]
#[ignore = "needs Kubernetes (KUBEBUILDER_ASSETS)"]
fn killed_in_mid_apply_it_loses_no_password_and_orphans_no_account() {
    let mut fixture = OperatorFixture::without_server(Server::new(), &["extraArgs={--lease-duration=1h,--timeout=1h}"]);
    let proxy = Proxy::start(&fixture.manticore);
    fixture.search.apply_all(&["first", "second", "third"].map(|name| manifest("user", name, READ_AB)));
    fixture.search.await_reason("user", "third", "ServerNotFound");
    proxy.after(Nth::Write(4), Fault::Stall);
    fixture.declare_server(&[proxy.endpoint()], "");
    eventually("the second account is created", || fixture.has_account("second"));
    fixture.operator.take().unwrap().process.kill();
    // A new replica has never seen the Lease, so it need not wait for it to run out.
    fixture.control_plane.kubectl(&["delete", "lease", "--all", "--namespace", &fixture.release.namespace]).success();

    let passwords = ["first", "third"].map(|name| fixture.search.credential(name, "password"));
    fixture.search.start_deleting("user", "second");
    fixture.start_operator();
    fixture.search.await_gone("user", "second");
    for (name, password) in ["first", "third"].into_iter().zip(passwords) {
        fixture.search.await_reason("user", name, "InSync");
        assert!(fixture.manticore.can(name, &password, "read", "b"));
    }
    assert_eq!(fixture.manticore.users(), ["admin", "first", "ops", "third"]);
}

#[test]
#[ignore = "needs Kubernetes (KUBEBUILDER_ASSETS)"]
fn manticore_down_and_back() {
    let mut fixture = OperatorFixture::new("interval: 1h");
    fixture.search.await_reason("server", "search", "InSync");
    fixture.manticore.stop();
    fixture.search.apply("user", "app", READ_AB);
    fixture.search.await_reason("server", "search", "Unreachable");
    fixture.search.await_reason("user", "app", "ServerNotReady");
    assert_eq!((fixture.operator().http("/readyz").0, fixture.operator().metric("server_ready")), (200, 0));
    fixture.manticore.start();
    fixture.search.await_reason("user", "app", "InSync");
    assert!(fixture.reads("app", "a"));
}

#[test]
#[ignore = "needs Kubernetes (KUBEBUILDER_ASSETS)"]
fn a_server_that_never_answers_delays_no_other() {
    let fixture = OperatorFixture::without_server(Server::new(), &["extraArgs={--timeout=1h}"]);
    let dead = Server::new();
    let proxy = Proxy::start(&dead);
    proxy.before(Nth::EveryStatement, Fault::Stall);
    let spec =
        format!("endpoints: ['{}'], admin: {{username: ops, passwordSecretRef: {{name: admin}}}}", proxy.endpoint());
    fixture.search.apply("server", "dead", &spec);
    eventually("a pass hangs", || proxy.fired() > 0);
    fixture.declare_server(&[fixture.manticore.endpoint()], "");
    fixture.search.add_user("app", "serverRef: {name: search}");
}

#[test]
#[ignore = "needs Kubernetes (KUBEBUILDER_ASSETS)"]
fn the_second_replica_stands_by_and_takes_over_from_a_killed_leader() {
    // However slow the machine is, the first leader keeps its Lease.
    let mut fixture =
        OperatorFixture::without_server(Server::new(), &["replicas=2", "extraArgs={--lease-duration=1h}"]);
    fixture.declare_server(&[fixture.manticore.endpoint()], "");
    fixture.search.add_user("early", READ_AB);
    fixture.release.args.retain(|arg| !arg.starts_with("--lease-duration"));
    let second = fixture.release.start();
    eventually("it is ready", || second.http("/readyz").0 == 200);
    fixture.search.add_user("middle", READ_AB);
    assert_eq!(
        (fixture.operator().metric("leader"), second.metric("leader"), second.metric("passes_total")),
        (1, 0, 0)
    );

    fixture.operator.replace(second).unwrap().process.kill();
    let shorter = r#"--patch={"spec": {"leaseDurationSeconds": 2}}"#;
    let namespace = &fixture.release.namespace;
    fixture
        .control_plane
        .kubectl(&["patch", "lease", "manticore-auth", "-n", namespace, "--type=merge", shorter])
        .success();
    fixture.search.add_user("late", READ_AB);
    eventually("it is the leader", || fixture.operator().metric("leader") == 1);
    assert!(fixture.reads("early", "a"));
    assert!(fixture.reads("late", "a"));
}

#[test]
#[ignore = "needs Kubernetes (KUBEBUILDER_ASSETS)"]
fn a_former_leader_does_not_finish_its_plan() {
    let mut fixture = OperatorFixture::without_server(Server::new(), &["extraArgs={--timeout=1h}"]);
    let proxy = Proxy::start(&fixture.manticore);
    let pid = fixture.operator().process.pid();
    proxy.after(Nth::Write(1), Fault::call(move |_| rustix::process::kill_process(pid, Signal::STOP).unwrap()));
    fixture.declare_server(&[proxy.endpoint()], "interval: 1h");
    fixture.search.apply("user", "app", READ_AB);
    eventually("the leader is frozen after CREATE USER", || proxy.fired() > 0);

    let mut frozen = fixture.operator.replace(fixture.release.start()).unwrap();
    fixture.search.add_user("app", "");
    proxy.clear();
    frozen.process.signal(Signal::CONT);
    frozen.process.wait_for("lost the Lease");
    frozen.process.terminate().success();
    assert_eq!(proxy.writes(), [""; 0]);
}
