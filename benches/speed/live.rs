//! Applying to a real server, against its own client and its own reload.

use std::fs::File;
use std::process::Command;
use std::thread;

use crate::measure::{self, median, time, time_run};
use crate::support::server::Mode;
use crate::support::{OPS, OPS_PASSWORD, Project, Proxy, Server};
use crate::workload::{self, PASSWORD, SIZES, command, user};

fn empty_server() -> Server {
    Server::real().mode(Mode::Plain).start()
}

fn against(project: &Project, endpoint: &str, args: &str) -> Command {
    command(project, &format!("{args} -f manifests --secrets-dir secrets --user {OPS} --endpoint {endpoint}"))
}

/// `mysql`, ready to send these to the server.
fn script(project: &Project, server: &Server, statements: &[&str]) -> Command {
    project.write("script.sql", statements.join(";\n") + ";\n");
    let endpoint = server.endpoint();
    let mut mysql = Command::new("mysql");
    let (host, port) = endpoint.split_once(':').unwrap();
    mysql.args(["--no-defaults", "-h", host, "-P", port, "-u", OPS]).env("MYSQL_PWD", OPS_PASSWORD);
    mysql.stdin(File::open(project.path("script.sql")).unwrap());
    mysql
}

/// Our time and the script's, each on an empty server. They run at once: the two differ by less than a shared
/// machine's speed does from one minute to the next.
fn race(project: &Project, server: &Server, statements: &[&str]) -> (f64, f64) {
    let theirs = empty_server();
    let mut apply = against(project, &server.endpoint(), "apply");
    let mut mysql = script(project, &theirs, statements);
    thread::scope(|scope| {
        let mysql = scope.spawn(|| time_run(&mut mysql));
        (time_run(&mut apply), mysql.join().unwrap())
    })
}

pub fn run() {
    println!("| Users | Work | Time | Baseline | Ratio |\n| --- | --- | --- | --- | --- |");
    for count in &SIZES[..2] {
        let row = |work: &str, took: f64, baseline: &str, theirs: f64| {
            println!("| {count} | {work} | {took:.2} s | {baseline}: {theirs:.1} s | {:.3}× |", took / theirs);
        };
        let project = workload::project(*count);
        let server = empty_server();
        let planned = against(&project, &server.endpoint(), "plan -o sql").output().unwrap().stdout;
        let planned = String::from_utf8(planned).unwrap().replace("********", PASSWORD);
        let statements: Vec<_> = planned.lines().filter_map(|line| line.strip_suffix(';')).collect();
        assert_eq!(statements.len(), count * 11);
        let (ours, theirs) = race(&project, &server, &statements);
        row("First apply over SQL", ours, "`mysql`, our order", theirs);
        let mut users_first = statements.clone();
        users_first.sort_by_key(|statement| !statement.starts_with("CREATE"));
        let (ours, theirs) = race(&workload::project(*count), &empty_server(), &users_first);
        row("The same", ours, "`mysql`, users first", theirs);

        let took = median(5, |_| time_run(&mut against(&project, &server.endpoint(), "plan --exit-code")));
        let proxy = Proxy::start(&server);
        measure::run(&mut against(&project, &proxy.endpoint(), "plan --exit-code"));
        let sent = proxy.statements();
        let logins = proxy.logins().len();
        println!("| {count} | Plan with no change | {took:.2} s | sends {sent:?} and {logins} logins | |");

        let alone = time_run(&mut script(&project, &empty_server(), &statements));
        let project = workload::project(*count);
        let server = empty_server();
        let apply = format!("apply --auth-file {}", server.auth_file().display());
        let mut apply = against(&project, &server.endpoint(), &apply);
        row("First apply through the file", time_run(&mut apply), "`mysql`, our order", alone);
        let one_rule = median(5, |round| {
            project.write(
                "manifests/users.yaml",
                workload::users(count - 1) + &user(count - 1, &format!("videos_{round}")),
            );
            time_run(&mut apply)
        });
        row("One rule changed", one_rule, "`RELOAD AUTH`", time(|| drop(server.admin("RELOAD AUTH"))));
    }
}
