//! A server that comes back with old users, and a second owner that keeps undoing our changes.

use std::fs;

use crate::fixture::{PASSWORD, WatchFixture};
use crate::support::accounts::write_private;
use crate::support::eventually;

#[test]
fn a_restart_on_an_old_auth_file_is_noticed_long_before_the_interval() {
    let mut fixture = WatchFixture::new();
    let watcher = fixture.watch(&[]);
    let old_file = fs::read_to_string(fixture.server.auth_file()).unwrap();
    fixture.write("secrets/app/password", "Another-pass-2");
    eventually("the new password works", || fixture.server.logs_in("app", "Another-pass-2"));
    watcher.comes_to("changes_total{server=\"search\",type=\"setPassword\"", 1);
    fixture.server.stop();
    write_private(fixture.server.auth_file(), old_file);
    fixture.server.start();
    eventually("the new password works again", || fixture.server.logs_in("app", "Another-pass-2"));
    assert!(!fixture.server.logs_in("app", PASSWORD));
}

#[test]
fn a_user_that_keeps_coming_back_is_contested_and_loses_its_rules_instead() {
    let fixture = WatchFixture::new();
    fixture.set_server("prune: true, ignoreUsers: [admin, ops]");
    let watcher = fixture.watch(&["--interval", "100ms", "--grace", "100ms"]);
    let create = || fixture.server.admin(&format!("CREATE USER 'theirs' IDENTIFIED BY '{PASSWORD}'"));
    for _ in 0..3 {
        assert_eq!(watcher.metric("contested_users"), 0);
        create();
        eventually("it is pruned", || !fixture.server.logs_in("theirs", PASSWORD));
        watcher.passes(2);
    }
    watcher.comes_to("contested_users", 1);
    watcher.wait_for("user `theirs` is contested");
    create();
    fixture.server.admin("GRANT read ON '*' TO 'theirs'");
    eventually("its rule is revoked", || !fixture.server.can("theirs", PASSWORD, "read", "products"));
    watcher.passes(2);
    assert!(fixture.server.logs_in("theirs", PASSWORD));
}

#[test]
fn a_grant_that_keeps_coming_back_is_contested_and_still_revoked() {
    let fixture = WatchFixture::new();
    let watcher = fixture.watch(&["--interval", "100ms"]);
    for _ in 0..4 {
        fixture.server.admin("GRANT read ON 'drift' TO 'app'");
        fixture.comes_to_read_only("products");
        watcher.passes(2);
    }
    assert_eq!(watcher.metric("contested_users"), 1);
}
