//! `verify` on a real server, against a plan without changes.

use crate::measure::{percentile, time_run};
use crate::support::server::Mode;
use crate::support::{OPS, Server};
use crate::workload::{self, command};

const USERS: usize = 1_000;
const ROUNDS: usize = 7;

pub fn run() {
    println!("| Users | Tables | Plan | `verify` | Ratio |\n| --- | --- | --- | --- | --- |");
    let project = workload::project(USERS);
    let server = Server::real().mode(Mode::Rt).auth(workload::auth_file(&project)).start();
    let target = format!("-f manifests --secrets-dir secrets --user {OPS} --endpoint {}", server.endpoint());
    let mut plan = command(&project, &format!("plan --exit-code {target}"));
    let mut verify = command(&project, &format!("verify --http-port {} {target}", server.http_address.port()));
    // Two tables are for every user. Each of the others is hidden from all users but one, and the server logs that.
    let mut tables =
        ["products", "prices"].map(String::from).into_iter().chain((0..).map(|number| format!("stock_{number}")));
    let mut created = 0;
    for count in [10, 100] {
        for table in tables.by_ref().take(count - created) {
            server.admin(&format!("CREATE TABLE {table} (title text)"));
        }
        created = count;
        let (plans, verifies): (Vec<_>, Vec<_>) =
            (0..ROUNDS).map(|_| (time_run(&mut plan), time_run(&mut verify))).unzip();
        let [planned, verified] = [plans, verifies].map(|times| percentile(&times, 50));
        println!("| {USERS} | {count} | {planned:.2} s | {verified:.2} s | {:.1}× |", verified / planned);
    }
}
