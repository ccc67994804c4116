//! No loss waits for the periodic check of all users, and the check still ends.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use jiff::{SignedDuration, Timestamp};

use crate::fixture::{PASSWORD, WatchFixture, Watcher, app, server_spec, user_with_password};
use crate::support::manifests::document;
use crate::support::proxy::Hold;
use crate::support::{Fault, Nth, OPS, Proxy, Server, eventually};

/// Far more than a few passes try before they stop checking.
const CHECKED_USERS: usize = 150;

/// At rest, each pass of this watcher checks all passwords.
fn checking_many_users(fixture: &WatchFixture, proxy: &Proxy, args: &[&str]) -> Watcher {
    fixture.write("manifests/server.yaml", document("Server", "name: search", &server_spec(&[proxy.endpoint()], "")));
    let users = (0..CHECKED_USERS).map(|number| user_with_password(&format!("u{number:03}"), ""));
    fixture.write("manifests/many.yaml", String::from_iter(users));
    fixture.watch(&[&["--interval", "1s"], args].concat())
}

#[track_caller]
fn assert_few_logins_before(loss: Hold, proxy: &Proxy) {
    loss.wait();
    let logins = proxy.logins().len();
    drop(loss);
    assert!(logins < CHECKED_USERS, "{logins} logins came before the loss");
}

#[test]
fn a_loss_does_not_wait_for_the_check_of_all_passwords_with_events_or_by_polling() {
    for args in [&[][..], &["--poll", "100ms"]] {
        let fixture = WatchFixture::new();
        let proxy = Proxy::start(&fixture.server);
        let watcher = checking_many_users(&fixture, &proxy, args);
        watcher.passes(3);
        let check = proxy.hold("SHOW USERS");
        check.wait();
        proxy.clear();
        let loss = proxy.hold("REVOKE");
        fixture.write("manifests/app.yaml", user_with_password("app", ""));
        // A poll is due after this.
        std::thread::sleep(Duration::from_millis(100));
        drop(check);
        assert_few_logins_before(loss, &proxy);
        eventually("the access has ended", || !fixture.reads("products"));
    }
}

#[test]
fn constant_changes_do_not_keep_the_check_of_all_passwords_from_ending() {
    let fixture = WatchFixture::new();
    let proxy = Proxy::start(&fixture.server);
    let _watcher = checking_many_users(&fixture, &proxy, &[]);
    let path = fixture.path("manifests/app.yaml");
    let change_in_every_pass = move |sql: &str| {
        if sql.starts_with("SHOW USERS") {
            std::fs::write(&path, format!("# {}\n{}", Timestamp::now(), app("products"))).unwrap();
        }
    };
    proxy.before(Nth::EveryStatement, Fault::call(change_in_every_pass));
    let last = format!("u{:03}", CHECKED_USERS - 1);
    fixture.server.admin(&format!("SET PASSWORD 'By-hand-123' FOR '{last}'"));
    eventually("the last user has its password back", || fixture.server.logs_in(&last, PASSWORD));
}

#[test]
fn an_expiry_in_the_middle_of_the_check_does_not_wait_for_its_end() {
    let fixture = WatchFixture::new();
    let proxy = Proxy::start(&fixture.server);
    let watcher = checking_many_users(&fixture, &proxy, &[]);
    let mut ahead = SignedDuration::from_secs(5);
    // An attempt does not count if the test itself took until the expiry.
    let (check, end) = loop {
        let (table, end) = (format!("t{}", ahead.as_secs()), Timestamp::now() + ahead);
        let expiring = format!("{{actions: [read], targets: [products], expiresAt: '{end}'}}");
        let spec = format!("permissions: [{{actions: [read], targets: [{table}]}}, {expiring}]");
        fixture.write("manifests/app.yaml", user_with_password("app", &spec));
        eventually("the manifest is in force", || fixture.reads(&table));
        watcher.passes(3);
        eventually("the expiry is near", || Timestamp::now() + SignedDuration::from_secs(4) > end);
        let check = proxy.hold("SHOW USERS");
        check.wait();
        if Timestamp::now() < end {
            break (check, end);
        }
        ahead *= 2;
        assert!(ahead.as_secs() < 60, "no check began before the expiry");
    };
    proxy.clear();
    let loss = proxy.hold("REVOKE");
    eventually("it has expired", || Timestamp::now() > end);
    drop(check);
    assert_few_logins_before(loss, &proxy);
    eventually("the access has ended", || !fixture.reads("products"));
}

#[test]
fn a_node_that_fails_in_the_middle_of_the_check_holds_up_no_other_and_is_checked_when_it_returns() {
    let fixture = WatchFixture::new();
    let mut failing = Server::new();
    let [proxy, of_failing] = [&fixture.server, &failing].map(|server| Proxy::start(server));
    let endpoints = ["--endpoint", &of_failing.endpoint(), "--endpoint", &proxy.endpoint()];
    let watcher = checking_many_users(&fixture, &proxy, &endpoints);
    watcher.passes(3);
    // The passwords are tried once both nodes have been read, so holding one leaves the time to stop the other.
    let was_read = Arc::<AtomicBool>::default();
    let noted = Arc::clone(&was_read);
    let note = move |sql: &str| noted.store(sql.starts_with("SHOW PERMISSIONS"), Ordering::Relaxed);
    of_failing.after(Nth::EveryStatement, Fault::call(note));
    let check = proxy.hold("SHOW PERMISSIONS");
    check.wait();
    let has_logged_in = || of_failing.logins().last().is_some_and(|user| user == OPS);
    eventually("the failing node was read", || has_logged_in() && was_read.load(Ordering::Relaxed));
    let last = format!("u{:03}", CHECKED_USERS - 1);
    for server in [&fixture.server, &failing] {
        server.admin(&format!("SET PASSWORD 'By-hand-123' FOR '{last}'"));
    }
    failing.kill();
    fixture.write("manifests/app.yaml", user_with_password("app", ""));
    drop(check);

    let is_right =
        |server: &Server| server.logs_in(&last, PASSWORD) && !server.can("app", PASSWORD, "read", "products");
    eventually("the node that answers is right", || is_right(&fixture.server));
    watcher.comes_to("unreachable_nodes", 1);
    failing.start();
    eventually("the other is right too", || is_right(&failing));
}

#[test]
fn a_loss_does_not_wait_until_every_token_is_checked() {
    /// More than one pass checks.
    const USERS: usize = 600;
    let fixture = WatchFixture::on(Server::stand_in().start());
    let proxy = Proxy::start(&fixture.server);
    fixture.write("manifests/server.yaml", document("Server", "name: search", &server_spec(&[proxy.endpoint()], "")));
    let users = (0..USERS).map(|number| user_with_password(&format!("u{number:03}"), "token: {}"));
    fixture.write("manifests/many.yaml", String::from_iter(users));
    fixture.command(["apply", "-f", "manifests", "--secrets-dir", "secrets", "--auth-file", fixture.file()]).success();
    let _watcher = fixture.watch(&["--interval", "2s"]);
    let last = format!("u{:03}", USERS - 1);
    let token = || fixture.read(format!("secrets/{last}-manticore/token"));
    proxy.clear();
    eventually("a check has ended", || proxy.statements().iter().any(|sql| sql.contains(&last)));

    let check = proxy.hold("SHOW USERS");
    check.wait();
    proxy.clear();
    let loss = proxy.hold("REVOKE");
    fixture.write("manifests/app.yaml", user_with_password("app", ""));
    fixture.server.admin(&format!("TOKEN '{last}'"));
    drop(check);
    loss.wait();
    let asked = proxy.statements().iter().filter(|sql| sql.starts_with("SHOW TOKEN")).count();
    drop(loss);
    assert!(asked < USERS, "{asked} tokens were checked before the loss");
    eventually("the access has ended", || !fixture.reads("products"));
    eventually("the last user's stored token works", || fixture.server.bearer_works(&token()));
}
