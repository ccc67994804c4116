//! How late a loss is beside a backlog of grants, and what one change costs as the users grow in number.

use std::thread::sleep;
use std::time::Duration;

use jiff::{SignedDuration, Timestamp};
use serde_json::json;

use crate::kubernetes::{manifest, read};
use crate::measure::{cpu_so_far, median, percentile, run, time};
use crate::operator::{await_all_ready, fixture};
use crate::support::manifests::user;
use crate::support::process::Running;
use crate::support::server::Mode;
use crate::support::{Fault, Nth, OPS, OPS_PASSWORD, Project, Proxy, Server, eventually};
use crate::watch::time_until;
use crate::workload::{self, PASSWORD, command};

const SIZES: [usize; 2] = [100, 5_000];
const SAMPLES: usize = 7;
const BACKLOG: usize = 9_000;
/// What a real server with 1,000 users takes. The stand-in is used, since a real one loads 5,000 for minutes.
const WRITE_DELAY: Duration = Duration::from_millis(10);
const HEADER: &str =
    "| Users | One change: CPU | Statements | Listing the server | Disabled, at rest | Disabled, beside the backlog | Expired, beside the backlog |
| --- | --- | --- | --- | --- | --- | --- |";

pub fn under_watch() {
    println!("{HEADER}");
    for size in SIZES {
        let project = workload::project(size);
        let server = Server::stand_in().mode(Mode::Plain).auth(workload::auth_file(&project)).start();
        let proxy = slow_proxy(&server);
        let flags = format!("-f manifests --secrets-dir secrets --user {OPS} --endpoint {}", proxy.endpoint());
        // This stores the users' credentials, which the watcher would do in a hundred passes.
        run(&mut command(&project, &format!("apply {flags}")));
        let watcher = Running::spawn(&mut command(&project, &format!("watch {flags}")), None);
        watcher.wait_for("in sync");
        let apply = |name: &str, spec: &str| _ = project.write(format!("manifests/{name}.yaml"), user(name, spec));
        measure(size, &server, &proxy, &watcher, apply);
        if size == SIZES[1] {
            beside_many_users(size, &server, &project, apply);
        }
    }
}

/// Every user gains a rule, or loses one, while others are disabled.
fn beside_many_users(size: usize, server: &Server, project: &Project, apply: impl Fn(&str, &str)) {
    let declare = |name: &str, fields: &str| apply(name, &format!("passwordSecretRef: {{name: shared}}, {fields}"));
    let names = |prefix: &'static str| (0..SAMPLES).map(move |number| format!("{prefix}-{number}"));
    let all = || ["gains", "loses"].into_iter().flat_map(names);
    all().for_each(|name| declare(&name, &read("a")));
    all().for_each(|name| eventually("the user is there", || server.can(&name, PASSWORD, "read", "a")));
    for (change, tables, table) in [("gains", "uploads, videos", "videos"), ("loses", "", "uploads")] {
        let writes = |number: usize| server.can(&format!("user-{number}"), PASSWORD, "write", table);
        let has_changed = |number| writes(number) == (change == "gains");
        project
            .write("manifests/users.yaml", String::from_iter((0..size).map(|number| workload::user(number, tables))));
        eventually("the changes have begun", || has_changed(0));
        let delays = Vec::from_iter(names(change).map(|name| disable(server, &name, declare)));
        assert!(!has_changed(999), "the backlog ended too soon");
        println!("\nDisabled, while each of {size} users {change} a rule: {}", cell(&delays));
    }
}

/// Returns the delay, after a pause in which the driver finishes that change.
fn disable(server: &Server, name: &str, declare: impl Fn(&str, &str)) -> f64 {
    let took = time_until(|| declare(name, "state: Disabled"), || !server.logs_in(name, PASSWORD));
    sleep(Duration::from_millis(2_300));
    took
}

fn cell(delays: &[f64]) -> String {
    format!("{:.2} s, {:.2} s", percentile(delays, 50), percentile(delays, 100))
}

pub fn under_the_operator() {
    println!("{HEADER}");
    for size in SIZES {
        let fixture = fixture(Server::stand_in(), size);
        let proxy = slow_proxy(&fixture.manticore);
        fixture.declare_server(&[proxy.endpoint()], "");
        await_all_ready(&fixture);
        let (api, namespace) = (&fixture.control_plane.api, &fixture.search.name);
        measure(size, &fixture.manticore, &proxy, &fixture.operator().process, |name, spec| {
            let object = manifest("user", name, spec);
            match fixture.search.get("user", name).is_null() {
                true => api.create_all(namespace, "manticoreusers", [object]),
                false => api.patch(namespace, "manticoreusers", name, &json!({"spec": object["spec"]})),
            }
        });
    }
}

fn slow_proxy(server: &Server) -> Proxy {
    let proxy = Proxy::start(server);
    proxy.before(Nth::EveryWrite, Fault::call(|_| sleep(WRITE_DELAY)));
    proxy
}

/// Prints one row. A delay ends when the user's login is refused, and its cell has the median and the longest.
fn measure(size: usize, server: &Server, proxy: &Proxy, driver: &Running, apply: impl Fn(&str, &str)) {
    let declare = |name: &str, fields: &str| apply(name, &format!("passwordSecretRef: {{name: shared}}, {fields}"));
    let names = |prefix: &'static str| (0..SAMPLES).map(move |number| format!("{prefix}-{number}"));
    let all = || ["rest", "busy", "due"].into_iter().flat_map(names);
    all().for_each(|name| declare(&name, &read("a")));
    all().for_each(|name| eventually("the user is there", || server.can(&name, PASSWORD, "read", "a")));
    let disable = |name: String| disable(server, &name, declare);
    sleep(Duration::from_secs(5));
    let with_work = |name: String| {
        let (cpu, statements) = (cpu_so_far(driver), proxy.statements().len());
        (disable(name), cpu_so_far(driver) - cpu, (proxy.statements().len() - statements) as f64)
    };
    let (at_rest, cpu, statements): (Vec<_>, Vec<_>, Vec<_>) = names("rest").map(with_work).collect();
    // The median leaves out a sample that the periodic check of every password falls into.
    let [cpu, statements] = [cpu, statements].map(|samples| percentile(&samples, 50));
    // A change needs this twice: for the plan, and to read back.
    let mut session = server.session(OPS, OPS_PASSWORD).unwrap();
    let mut list = || ["SHOW USERS", "SHOW PERMISSIONS"].map(|statement| session.sql(statement).unwrap());
    let listing = median(SAMPLES, |_| time(|| drop(list())));

    declare("big", &read(&Vec::from_iter((0..BACKLOG).map(|number| format!("t{number:04}"))).join(", ")));
    eventually("the grants have begun", || server.can("big", PASSWORD, "read", "t0000"));
    let busy = Vec::from_iter(names("busy").map(disable));
    let first = Timestamp::now() + SignedDuration::from_secs(8);
    let ends =
        Vec::from_iter(names("due").zip((0..).map(|number| first + SignedDuration::from_millis(3_300 * number))));
    ends.iter().for_each(|(name, end)| declare(name, &format!("expiresAt: '{end}', {}", read("a"))));
    let lateness = |(name, end): &(String, Timestamp)| {
        sleep(Timestamp::now().duration_until(*end).try_into().unwrap_or_default());
        time_until(|| {}, || !server.logs_in(name, PASSWORD));
        end.duration_until(Timestamp::now()).as_secs_f64()
    };
    let due = Vec::from_iter(ends.iter().map(lateness));
    assert!(!server.can("big", PASSWORD, "read", &format!("t{}", BACKLOG - 1)), "the backlog ended too soon");

    let cells = [at_rest, busy, due].map(|delays| cell(&delays));
    println!("| {size} | {:.0} ms | {statements} | {:.0} ms | {} |", cpu * 1e3, listing * 1e3, cells.join(" | "));
}
