//! The operator's delay with a thousand users, and its cost at rest with ten thousand.

use std::thread::sleep;
use std::time::Duration;

use serde_json::Value;

use crate::kubernetes::Stage;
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
fn stage(server: Builder, count: usize) -> Stage {
    let server = server.mode(Mode::Plain).auth(workload::auth_file(&workload::project(count))).start();
    let stage = Stage::bare(server, &["logLevel=info"]);
    stage.home.set_password("shared", PASSWORD);
    stage.plane.api.create_all(&stage.home.name, "manticoreusers", (0..count).map(resource));
    stage
}

fn await_all_ready(stage: &Stage) {
    let is_ready = |user: &Value| user["status"]["conditions"][0]["reason"] == "InSync";
    let all_are = |_| {
        sleep(Duration::from_secs(15));
        stage.plane.api.list(&stage.home.name, "manticoreusers").iter().all(is_ready)
    };
    assert!((0..120).any(all_are), "the users never became ready");
}

pub fn latency() {
    let stage = stage(Server::real(), 1_000);
    stage.declare_server(&[stage.manticore.endpoint()], "");
    await_all_ready(&stage);
    let mut session = stage.manticore.session("admin", crate::support::ADMIN_PASSWORD).unwrap();
    let (mut by_hand, mut whole, mut kubectl) = (Vec::new(), Vec::new(), Vec::new());
    for number in 1_000..1_000 + SAMPLES {
        by_hand.push(time(|| {
            session.sql(&format!("CREATE USER 'hand-{number}' IDENTIFIED BY '{PASSWORD}'")).unwrap();
            (0..10).for_each(|rule| drop(session.sql(&format!("GRANT read ON 't{rule}' TO 'hand-{number}'")).unwrap()));
        }));
        let apply = || kubectl.push(time(|| stage.home.apply_all(&[resource(number)])));
        whole.push(time_until(apply, || stage.manticore.can(&format!("user-{number}"), PASSWORD, "write", "uploads")));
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
    let mut stage = stage(Server::stand_in(), 10_000);
    let proxy = Proxy::start(&stage.manticore);
    stage.declare_server(&[proxy.endpoint()], "");
    await_all_ready(&stage);
    println!("Peak while adopting all: {:.0} MB", peak_memory_so_far(&stage.operator().process));
    stage.operator.take().unwrap().process.terminate().success();

    let start = stage.requests().len();
    stage.operator = Some(stage.release.start());
    sleep(Duration::from_secs(40));
    let (process, passes) = (&stage.operator().process, stage.operator().metric("passes_total"));
    let before = cpu_so_far(process);
    sleep(Duration::from_secs(120));
    let (passes, cpu) = (stage.operator().metric("passes_total") - passes, cpu_so_far(process) - before);
    println!(
        "After a restart: peak {:.0} MB; in two minutes {passes} passes, {cpu:.1} s of CPU",
        peak_memory_so_far(process)
    );
    let is_write = |request: &&String| !request.starts_with("list ") && !request.starts_with("get ");
    let writes = stage.requests()[start..].iter().filter(is_write).count();
    println!("Writes since the restart: {writes} to the API server, {} to Manticore", proxy.writes().len());
}
