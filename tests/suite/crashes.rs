//! A server that dies while it runs one of our statements.

use std::fs;

use crate::support::manifests::{may, user};
use crate::support::{CliFixture, CrashingServer, Server};

fn users() -> [String; 2] {
    [user("app", &may("read fatal")), user("other", &may("read products"))]
}

/// Through the auth file of a server that dies on `text` once.
fn through_file(text: &'static str) -> (CrashingServer, CliFixture, String) {
    let server = Server::new();
    let path = server.auth_file().to_str().unwrap().to_owned();
    let server = CrashingServer::new(server, text, 1);
    let cli = CliFixture::at([server.proxy.endpoint()]).with(&["--auth-file", &path]);
    (server, cli, path)
}

#[test]
fn an_apply_goes_on_once_the_server_is_back() {
    let server = CrashingServer::new(Server::new(), "'fatal'", 1);
    let cli = CliFixture::at([server.proxy.endpoint()]);
    let apply = cli.declare(&users()).invocation("apply --timeout 1m").spawn();
    server.restart_after(1, &apply);
    apply.wait().success().says("warning[ServerDied]").says("allow read on fatal");
    assert!(server.client.can("app", &cli.password("app"), "read", "fatal"));
    assert!(server.client.can("other", &cli.password("other"), "read", "products"));
}

#[test]
fn a_statement_that_kills_it_twice_is_not_sent_again() {
    let server = CrashingServer::new(Server::new(), "'fatal'", usize::MAX);
    let cli = CliFixture::at([server.proxy.endpoint()]);
    let apply = cli.declare(&users()).invocation("apply --timeout 1m").spawn();
    server.restart_after(1, &apply);
    server.restart_after(2, &apply);
    apply.wait().exits(1).says("error[ServerDied]").says("died twice");
    assert_eq!(server.deaths(), 2);
    assert!(server.client.can("other", &cli.password("other"), "read", "products"));
}

#[test]
fn a_server_that_stays_down_is_reported_without_the_password_and_the_next_run_finishes() {
    let server = CrashingServer::new(Server::new(), "CREATE USER 'app'", 1);
    let cli = CliFixture::at([server.proxy.endpoint()]);
    let output = cli.declare(&users()).run("apply").exits(1);
    output.says("error[ServerDied]").says("is not back").never_says(&cli.password("app"));
    server.start();
    cli.converge();
    assert!(server.client.can("app", &cli.password("app"), "read", "fatal"));
}

#[test]
fn a_server_that_dies_in_a_reload_comes_back_on_the_new_file() {
    let (server, cli, _) = through_file("RELOAD AUTH");
    let apply = cli.declare(&users()).invocation("apply --timeout 1m").spawn();
    server.restart_after(1, &apply);
    apply.wait().success().says("died while it ran `RELOAD AUTH`");
    assert!(server.client.can("app", &cli.password("app"), "read", "fatal"));
}

#[test]
fn a_server_that_does_not_come_back_from_a_reload_gets_its_old_file() {
    let (_server, cli, path) = through_file("RELOAD AUTH");
    let before = fs::read(&path).unwrap();
    cli.declare(&users()).run("apply").exits(1).says("The old file is back");
    assert_eq!(fs::read(&path).unwrap(), before);
}

#[test]
fn a_small_change_that_kills_it_goes_through_the_file_instead() {
    for comes_back in [true, false] {
        let (server, cli, _) = through_file("'fatal'");
        cli.declare(&[user("app", "")]).converge();
        cli.declare(&users()[..1]);
        if comes_back {
            let apply = cli.invocation("apply --timeout 1m").spawn();
            server.restart_after(1, &apply);
            apply.wait().success().says("warning[ServerDied]");
        } else {
            cli.run("apply").exits(1).says("is not back");
            server.start();
        }
        assert!(server.client.can("app", &cli.password("app"), "read", "fatal"));
    }
}
