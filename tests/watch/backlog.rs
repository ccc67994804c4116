//! No loss waits behind a long run of gains, and the gains are still made.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use jiff::{SignedDuration, Timestamp};

use crate::fixture::{PASSWORD, WatchFixture, reads, server_spec, user_with_password};
use crate::support::manifests::document;
use crate::support::{Fault, Nth, Proxy, Server, eventually};

#[test]
fn losses_overtake_a_large_users_gains_and_its_own_do_too() {
    let fixture = WatchFixture::new();
    let proxy = Proxy::start(&fixture.server);
    let is_slow = Arc::new(AtomicBool::new(true));
    let slow = Arc::clone(&is_slow);
    let delay = move |sql: &str| {
        if sql.starts_with("GRANT read ON 't") && slow.load(Ordering::Relaxed) {
            std::thread::sleep(Duration::from_millis(500));
        }
    };
    proxy.before(Nth::EveryWrite, Fault::call(delay));
    fixture.write("manifests/server.yaml", document("Server", "name: search", &server_spec(&[proxy.endpoint()], "")));
    let declare =
        |name: &str, spec: &str| _ = fixture.write(format!("manifests/{name}.yaml"), user_with_password(name, spec));
    declare("disabled", "");
    declare("expiring", "");
    let watcher = fixture.watch(&[]);

    declare("expiring", &format!("expiresAt: '{}'", Timestamp::now() + SignedDuration::from_secs(3)));
    declare("app", &reads(&Vec::from_iter((100..400).map(|number| format!("t{number}"))).join(", ")));
    eventually("the grants have begun", || fixture.reads("t100"));
    assert!(!fixture.reads("products"));
    declare("disabled", "state: Disabled");
    for name in ["disabled", "expiring"] {
        eventually(&format!("{name} is locked out"), || !fixture.server.logs_in(name, PASSWORD));
    }
    watcher.comes_to("in_sync", 0);
    assert!(!fixture.reads("t399"));

    is_slow.store(false, Ordering::Relaxed);
    watcher.comes_to("in_sync", 1);
    assert!(fixture.reads("t399"));
    assert_eq!(["errors_total", "drift_corrections_total"].map(|name| watcher.metric(name)), [0, 0]);
}

#[test]
fn once_goes_on_until_every_user_is_done() {
    let fixture = WatchFixture::new();
    let users: String = (100..220).map(|number| user_with_password(&format!("u{number}"), &reads("a"))).collect();
    fixture.write("manifests/many.yaml", users);
    fixture.command(["watch", "--once", "-f", "manifests", "--secrets-dir", "secrets"]).success();
    assert!((100..220).all(|number| fixture.server.can(&format!("u{number}"), PASSWORD, "read", "a")));
}

#[test]
fn a_large_users_own_losses_reach_every_node_before_its_gains() {
    let fixture = WatchFixture::new();
    let second = Server::new();
    let proxy = Proxy::start(&fixture.server);
    let delay = |sql: &str| {
        if sql.starts_with("GRANT read ON 't") {
            std::thread::sleep(Duration::from_millis(500));
        }
    };
    proxy.before(Nth::EveryWrite, Fault::call(delay));
    let spec = server_spec(&[proxy.endpoint(), second.endpoint()], "");
    fixture.write("manifests/server.yaml", document("Server", "name: search", &spec));
    let _watcher = fixture.watch(&[]);
    assert!(second.can("app", PASSWORD, "read", "products"));

    let tables = Vec::from_iter((100..400).map(|number| format!("t{number}"))).join(", ");
    fixture.write("manifests/app.yaml", user_with_password("app", &reads(&tables)));
    eventually("the second node has the revoke", || !second.can("app", PASSWORD, "read", "products"));
    fixture.write("secrets/app/password", "The-next-one-2");
    eventually("the second node refuses the old password", || !second.logs_in("app", PASSWORD));
    assert!(!fixture.server.can("app", "The-next-one-2", "read", "t399"));
}

#[test]
fn a_small_loss_goes_before_rotations_and_before_the_rules_of_a_disabled_user() {
    let fixture = WatchFixture::new();
    let proxy = Proxy::start(&fixture.server);
    fixture.write("manifests/server.yaml", document("Server", "name: search", &server_spec(&[proxy.endpoint()], "")));
    let tables = Vec::from_iter((100..200).map(|number| format!("t{number}"))).join(", ");
    let users = |annotations: &str, large: &str, small: &str| {
        let rotating = (0..5).map(|number| document("User", &format!("name: a{number}, {annotations}"), ""));
        let others = [user_with_password("large", large), user_with_password("small", &reads(small))];
        fixture.write("manifests/users.yaml", String::from_iter(rotating.chain(others)));
    };
    users("", &reads(&tables), "a, b, c");
    let _watcher = fixture.watch(&[]);
    proxy.clear();
    users("annotations: {manticore-auth.dev/rotate-password: '1'}", "state: Disabled", "a");
    eventually("the small user has lost", || !fixture.server.can("small", PASSWORD, "read", "c"));
    let before = Vec::from_iter(proxy.writes().into_iter().take_while(|sql| !sql.contains("'small'")));
    assert!(before.len() < 50 && before.iter().all(|sql| sql.contains("'large'")), "{}", before.len());
    assert!(!fixture.server.logs_in("large", PASSWORD));
}

#[test]
fn a_pass_leaves_out_the_users_that_wait_in_a_backlog_and_each_still_gets_its_turn() {
    const USERS: usize = 200;
    let fixture = WatchFixture::on(Server::stand_in().start());
    let proxy = Proxy::start(&fixture.server);
    fixture.write("manifests/server.yaml", document("Server", "name: search", &server_spec(&[proxy.endpoint()], "")));
    let names = Vec::from_iter((0..USERS).map(|number| format!("u{number:03}")));
    let member = |name: &String| user_with_password(name, "token: {}, roles: [shared]");
    let (last, others) = names.split_last().unwrap();
    fixture.write("manifests/many.yaml", String::from_iter(others.iter().map(member)));
    fixture.write("manifests/last.yaml", member(last));
    let set_role = |tables| fixture.write("manifests/role.yaml", document("Role", "name: shared", &reads(tables)));
    set_role("a");
    fixture.command(["apply", "-f", "manifests", "--secrets-dir", "secrets", "--auth-file", fixture.file()]).success();
    let watcher = fixture.watch(&[]);
    let can_read = |name: &String, table| fixture.server.can(name, PASSWORD, "read", table);

    let gain = proxy.hold("GRANT");
    set_role("a, b");
    gain.wait();
    let next_pass = proxy.hold("REVOKE");
    fixture.write("manifests/last.yaml", user_with_password(last, "token: {}"));
    drop(gain);
    next_pass.wait();
    let statements = proxy.statements();
    let since_listing = statements.iter().rev().take_while(|sql| *sql != "SHOW USERS");
    let asked = since_listing.filter(|sql| sql.starts_with("SHOW TOKEN")).count();
    assert!(asked < others.len() / 2 + 10, "the pass with the loss worked on {asked} users");
    drop(next_pass);
    eventually("all have gained", || others.iter().all(|name| can_read(name, "b")));
    assert!(!can_read(last, "a"));

    watcher.comes_to("in_sync", 1);
    let is_slow = Arc::new(AtomicBool::new(true));
    let slow = Arc::clone(&is_slow);
    let delay = move |_: &str| std::thread::sleep(Duration::from_millis(500) * slow.load(Ordering::Relaxed).into());
    proxy.before(Nth::EveryWrite, Fault::call(delay));
    set_role("b");
    eventually("the losses have begun", || watcher.metric("overdue_users") > 0);
    watcher.passes(1);
    assert!(watcher.metric("overdue_users") > 150 && watcher.metric("in_sync") == 0);
    is_slow.store(false, Ordering::Relaxed);
    watcher.comes_to("overdue_users", 0);
    assert!(others.iter().all(|name| can_read(name, "b") && !can_read(name, "a")));
    assert_eq!(["errors_total", "drift_corrections_total"].map(|name| watcher.metric(name)), [0, 0]);
}

#[test]
fn storing_a_token_does_not_end_a_pass() {
    let fixture = WatchFixture::new();
    let proxy = Proxy::start(&fixture.server);
    fixture.write("manifests/server.yaml", document("Server", "name: search", &server_spec(&[proxy.endpoint()], "")));
    let _watcher = fixture.watch(&[]);
    let mut number = 0;
    // On a busy machine a pass may end for its age. One that our own writes end does so in every attempt.
    eventually("one pass creates both users", || {
        number += 1;
        let names = ["a", "b"].map(|letter| format!("{letter}{number}"));
        proxy.clear();
        proxy.before(Nth::EveryWrite, Fault::call(|_| std::thread::sleep(Duration::from_millis(200))));
        let users = names.iter().map(|name| user_with_password(name, "token: {}"));
        fixture.write(format!("manifests/{number}.yaml"), String::from_iter(users));
        for path in names.map(|name| fixture.path(format!("secrets/{name}-manticore/token"))) {
            let works = |token: String| fixture.server.bearer_works(&token);
            eventually("the token works", || std::fs::read_to_string(&path).is_ok_and(works));
        }
        let statements = proxy.statements();
        let after_first = statements.iter().skip_while(|sql| !sql.starts_with("CREATE USER")).skip(1);
        after_first.take_while(|sql| !sql.starts_with("CREATE USER")).all(|sql| sql != "SHOW USERS")
    });
}
