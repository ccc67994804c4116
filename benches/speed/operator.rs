//! The operator's delay with a thousand users, and its cost at rest with ten thousand.

use std::thread::sleep;
use std::time::Duration;

use serde_json::Value;

use crate::kubernetes::OperatorFixture;
use crate::measure::{cpu_so_far, peak_memory_so_far, percentile, time};
use crate::support::server::{Builder, Mode};
use crate::support::{Proxy, Server};
use crate::watch::time_until;
use crate::workload::{self, PASSWORD, user};

const SAMPLES: usize = 40;

fn resource(number: usize) -> Value {
    serde_yaml::from_str(&user(number, "uploads")).unwrap()
}

/// Resources for users that the server has already, and no ManticoreServer yet.
pub fn fixture(server: Builder, count: usize) -> OperatorFixture {
    let server = server.mode(Mode::Plain).auth(workload::auth_file(&workload::project(count))).start();
    let fixture = OperatorFixture::without_server(server, &["logLevel=info"]);
    fixture.search.set_password("shared", PASSWORD);
    fixture.control_plane.api.create_all(&fixture.search.name, "manticoreusers", (0..count).map(resource));
    fixture
}

pub fn await_all_ready(fixture: &OperatorFixture) {
    let is_ready = |user: &Value| user["status"]["conditions"][0]["reason"] == "InSync";
    let all_are = |_| {
        sleep(Duration::from_secs(15));
        fixture.control_plane.api.list(&fixture.search.name, "manticoreusers").iter().all(is_ready)
    };
    assert!((0..120).any(all_are), "the users never became ready");
}

pub fn latency() {
    let fixture = fixture(Server::real(), 1_000);
    fixture.declare_server(&[fixture.manticore.endpoint()], "");
    await_all_ready(&fixture);
    let mut session = fixture.manticore.session("admin", crate::support::ADMIN_PASSWORD).unwrap();
    let mut by_hand = Vec::new();
    let mut whole = Vec::new();
    let mut kubectl = Vec::new();
    for number in 1_000..1_000 + SAMPLES {
        by_hand.push(time(|| {
            session.sql(&format!("CREATE USER 'hand-{number}' IDENTIFIED BY '{PASSWORD}'")).unwrap();
            for rule in 0..10 {
                session.sql(&format!("GRANT read ON 't{rule}' TO 'hand-{number}'")).unwrap();
            }
        }));
        let apply = || kubectl.push(time(|| fixture.search.apply_all(&[resource(number)])));
        whole
            .push(time_until(apply, || fixture.manticore.can(&format!("user-{number}"), PASSWORD, "write", "uploads")));
        sleep(Duration::from_secs(1));
    }
    println!("| | Median | p95 |\n| --- | --- | --- |");
    for (name, samples) in
        [("By SQL", by_hand), ("`kubectl apply` to the last rule", whole), ("Of which `kubectl`", kubectl)]
    {
        println!("| {name} | {:.0} ms | {:.0} ms |", percentile(&samples, 50) * 1e3, percentile(&samples, 95) * 1e3);
    }
}

/// A real server takes five minutes to load this many, and the operator's cost does not depend on which it is.
pub fn at_rest() {
    let mut fixture = fixture(Server::stand_in(), 10_000);
    let proxy = Proxy::start(&fixture.manticore);
    fixture.declare_server(&[proxy.endpoint()], "");
    await_all_ready(&fixture);
    println!("Peak while adopting all: {:.0} MB", peak_memory_so_far(&fixture.operator().process));
    fixture.stop_operator();

    let start = fixture.requests().len();
    fixture.start_operator();
    sleep(Duration::from_secs(40));
    let process = &fixture.operator().process;
    let passes = fixture.operator().metric("passes_total");
    let before = cpu_so_far(process);
    sleep(Duration::from_secs(120));
    let passes = fixture.operator().metric("passes_total") - passes;
    let cpu = cpu_so_far(process) - before;
    println!(
        "After a restart: peak {:.0} MB; in two minutes {passes} passes, {cpu:.1} s of CPU",
        peak_memory_so_far(process)
    );
    let is_write = |request: &&String| !request.starts_with("list ") && !request.starts_with("get ");
    let writes = fixture.requests()[start..].iter().filter(is_write).count();
    println!("Writes since the restart: {writes} to the API server, {} to Manticore", proxy.writes().len());
}
