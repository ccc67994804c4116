//! A server that overwrites its auth file when Buddy starts, and one that dies on a statement.

use std::fs;

use crate::fixture::{PASSWORD, WatchFixture, app, reads, user_with_password};
use crate::support::{CrashingServer, Fault, Nth, Proxy, Server, eventually};

#[test]
fn a_write_that_the_server_undoes_is_made_again() {
    let mut fixture = WatchFixture::new();
    let watcher = fixture.watch_file(&["--no-reload"]);
    let file_has_app = || fs::read_to_string(fixture.file()).unwrap().contains("\"app\"");
    for _ in 0..3 {
        assert!(file_has_app());
        fixture.server.overwrite_auth_file();
        eventually("the file has the user again", file_has_app);
    }
    watcher.0.terminate().success();
    fixture.server.stop();
    fixture.server.start();
    assert!(fixture.reads("products"));
}

#[test]
fn a_write_that_is_undone_just_before_its_reload_is_made_again() {
    let fixture = WatchFixture::new();
    let proxy = Proxy::start(&fixture.server);
    let _watcher = fixture.watch_file(&["--endpoint", &proxy.endpoint()]);
    let server = fixture.server.client();
    proxy.before(Nth::Write(proxy.writes().len() + 1), Fault::call(move |_| server.overwrite_auth_file()));
    fixture.write("secrets/app/password", "Another-pass-2");
    eventually("the new password works", || server.logs_in("app", "Another-pass-2"));
    assert_eq!(proxy.fired(), 1);
}

#[test]
fn a_statement_that_kills_the_server_is_withheld_and_the_rest_goes_on() {
    let fixture = WatchFixture::new();
    let server = CrashingServer::new(Server::new(), "'fatal'", usize::MAX);
    let watcher = fixture.watch(&["--endpoint", &server.proxy.endpoint(), "--timeout", "1m", "--interval", "100ms"]);
    fixture.write("manifests/app.yaml", app("products, fatal"));
    server.restart_after(1, &watcher);
    server.restart_after(2, &watcher);
    watcher.wait_for("died twice");

    fixture.write("manifests/other.yaml", user_with_password("other", &reads("orders")));
    eventually("another user is still served", || server.client.can("other", PASSWORD, "read", "orders"));
    watcher.passes(2);
    assert_eq!(server.deaths(), 2);
    assert_eq!(watcher.metric("in_sync"), 0);
    fixture.write("manifests/app.yaml", app("products"));
    watcher.comes_to("in_sync", 1);
}
