//! A plan with its secrets in OpenBao, against the same plan with a folder.

use crate::measure::{self, percentile, time_run};
use crate::support::accounts::write_private;
use crate::support::openbao::{OpenBao, URL};
use crate::support::server::Mode;
use crate::support::{OPS, Server};
use crate::workload::{self, command};

const USERS: usize = 1_000;

pub fn run() {
    let (project, bao) = (workload::project(USERS), OpenBao::start());
    let mut server = Server::real().mode(Mode::Plain).start();
    server.stop();
    write_private(server.auth_file(), workload::auth_file(&project));
    server.start();
    let token = bao.writer();
    let with_store = |args: &str| {
        let mut command = command(&project, args);
        command.env_clear().env("MANTICORE_PASSWORD", crate::support::OPS_PASSWORD);
        command.env("BAO_ADDR", bao.address()).env("BAO_TOKEN", &token);
        command
    };
    measure::run(&mut with_store(&format!("copy-secrets --from secrets --to {URL}")));
    println!("| A plan for {USERS} users | Folder | OpenBao | Ratio |\n| --- | --- | --- | --- |");
    let live = format!("--user {OPS} --endpoint {}", server.endpoint());
    for (work, target) in [("Against a server", live.as_str()), ("Against an auth file alone", "--auth-file auth.json")]
    {
        let plan = |store: &str| time_run(&mut with_store(&format!("plan --exit-code -f manifests {target} {store}")));
        // In turns, so that both share the machine's changes of speed.
        let times: (Vec<_>, Vec<_>) =
            (0..9).map(|_| (plan("--secrets-dir secrets"), plan(&format!("--secrets-store {URL}")))).unzip();
        let (folder, vault) = (percentile(&times.0, 50), percentile(&times.1, 50));
        println!("| {work} | {folder:.2} s | {vault:.2} s | {:.1}× |", vault / folder);
    }
}
