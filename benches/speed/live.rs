//! Applying to a real server, against its own client and its own reload.

use std::fs::File;
use std::process::Command;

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

/// How long `mysql` takes to send these to an empty server.
fn script(statements: &[&str]) -> f64 {
    let (server, project) = (empty_server(), Project::new());
    project.write("script.sql", statements.join(";\n") + ";\n");
    let (endpoint, mut mysql) = (server.endpoint(), Command::new("mysql"));
    let (host, port) = endpoint.split_once(':').unwrap();
    mysql.args(["--no-defaults", "-h", host, "-P", port, "-u", OPS]).env("MYSQL_PWD", OPS_PASSWORD);
    time_run(mysql.stdin(File::open(project.path("script.sql")).unwrap()))
}

pub fn run() {
    println!("| Users | Work | Time | Baseline | Ratio |\n| --- | --- | --- | --- | --- |");
    for count in &SIZES[..2] {
        let row = |work: &str, took: f64, baseline: &str, theirs: f64| {
            println!("| {count} | {work} | {took:.2} s | {baseline}: {theirs:.1} s | {:.3}× |", took / theirs);
        };
        let (project, server) = (workload::project(*count), empty_server());
        let planned = against(&project, &server.endpoint(), "plan -o sql").output().unwrap().stdout;
        let planned = String::from_utf8(planned).unwrap().replace("********", PASSWORD);
        let mut statements: Vec<_> = planned.lines().filter_map(|line| line.strip_suffix(';')).collect();
        assert_eq!(statements.len(), count * 11);
        let in_our_order = script(&statements);
        let over_sql = time_run(&mut against(&project, &server.endpoint(), "apply"));
        row("First apply over SQL", over_sql, "`mysql`, our order", in_our_order);
        statements.sort_by_key(|statement| !statement.starts_with("CREATE"));
        row("The same", over_sql, "`mysql`, users first", script(&statements));

        let took = median(5, |_| time_run(&mut against(&project, &server.endpoint(), "plan --exit-code")));
        let proxy = Proxy::start(&server);
        measure::run(&mut against(&project, &proxy.endpoint(), "plan --exit-code"));
        let (statements, logins) = (proxy.statements(), proxy.logins().len());
        println!("| {count} | Plan with no change | {took:.2} s | sends {statements:?} and {logins} logins | |");

        let (project, server) = (workload::project(*count), empty_server());
        let apply = format!("apply --auth-file {}", server.auth_file().display());
        let mut apply = against(&project, &server.endpoint(), &apply);
        row("First apply through the file", time_run(&mut apply), "`mysql`, our order", in_our_order);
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
