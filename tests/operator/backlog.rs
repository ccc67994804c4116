//! No loss waits behind a long run of gains, and the gains are still made.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use jiff::{SignedDuration, Timestamp};

use crate::kubernetes::{OperatorFixture, READ_A, manifest, read};
use crate::support::{Fault, Nth, Proxy, Server, eventually};

#[test]
#[ignore = "needs Kubernetes (KUBEBUILDER_ASSETS)"]
fn losses_overtake_a_large_user_who_is_not_ready_until_it_has_every_rule() {
    let fixture = OperatorFixture::without_server(Server::new(), &[]);
    let proxy = Proxy::start(&fixture.manticore);
    let is_slow = Arc::new(AtomicBool::new(true));
    let slow = Arc::clone(&is_slow);
    let delay = move |sql: &str| {
        if sql.contains("TO 'big'") && slow.load(Ordering::Relaxed) {
            std::thread::sleep(Duration::from_millis(500));
        }
    };
    proxy.before(Nth::EveryWrite, Fault::call(delay));
    fixture.declare_server(&[proxy.endpoint()], "interval: 1h");
    fixture.search.add_user("disabled", READ_A);
    fixture.search.add_user("expiring", READ_A);
    let tables = Vec::from_iter((100..400).map(|number| format!("t{number}"))).join(", ");
    fixture.search.apply("user", "big", &format!("connectionSecret: {{name: big}}, {}", read(&tables)));
    eventually("the grants have begun", || fixture.reads("big", "t100"));
    let end = Timestamp::now() + SignedDuration::from_secs(3);
    fixture.search.apply("user", "expiring", &format!("expiresAt: '{end}', {READ_A}"));
    fixture.search.apply("user", "disabled", "state: Disabled");
    for name in ["disabled", "expiring"] {
        fixture.search.await_reason("user", name, "Disabled");
        assert!(!fixture.manticore.logs_in(name, &fixture.search.credential(name, "password")));
    }
    fixture.search.add_user("small", READ_A);
    fixture.search.await_reason("user", "big", "Progressing");
    assert!(!fixture.reads("big", "t399") && fixture.search.get("secret", "big").is_null());

    is_slow.store(false, Ordering::Relaxed);
    fixture.search.await_reason("user", "big", "InSync");
    assert!(fixture.client_reads("big", "t399"));
    assert_eq!(["errors_total", "drift_corrections_total"].map(|name| fixture.operator().metric(name)), [0, 0]);
}

#[test]
#[ignore = "needs Kubernetes (KUBEBUILDER_ASSETS)"]
fn many_users_that_keep_failing_do_not_keep_the_rest_waiting() {
    let server = Server::builder().setting("auth_password_min_length", "12").start();
    let fixture = OperatorFixture::without_server(server, &[]);
    fixture.search.set_password("short", "Too-short-1");
    let failing = (0..60).map(|number| manifest("user", &format!("a{number}"), "passwordSecretRef: {name: short}"));
    fixture.control_plane.api.create_all(&fixture.search.name, "manticoreusers", failing);
    fixture.search.apply("user", "last", READ_A);
    fixture.declare_server(&[fixture.manticore.endpoint()], "interval: 1h");
    fixture.search.await_reason("user", "last", "InSync");
    fixture.search.await_reason("user", "a9", "StatementFailed");
    assert!(fixture.reads("last", "a"));
}

#[test]
#[ignore = "needs Kubernetes (KUBEBUILDER_ASSETS)"]
fn the_check_of_all_passwords_stops_for_a_loss_and_goes_on_afterwards() {
    const USERS: usize = 150;
    let fixture = OperatorFixture::without_server(Server::new(), &[]);
    let proxy = Proxy::start(&fixture.manticore);
    fixture.declare_server(&[proxy.endpoint()], "interval: 1h");
    let names = Vec::from_iter((0..USERS).map(|number| format!("u{number:03}")));
    fixture.search.apply_all(&Vec::from_iter(names.iter().map(|name| manifest("user", name, READ_A))));
    fixture.search.await_reason("user", "u149", "InSync");
    fixture.search.add_user("app", READ_A);
    let password = fixture.search.credential("u149", "password");
    fixture.declare_server(&[proxy.endpoint()], "interval: 1s");
    proxy.clear();
    eventually("the checks have begun", || proxy.logins().iter().filter(|name| *name == "u149").count() > 1);

    let check = proxy.hold("SHOW USERS");
    check.wait();
    proxy.clear();
    let loss = proxy.hold("REVOKE");
    fixture.search.apply("user", "app", "");
    // No later check can find this change.
    fixture.declare_server(&[proxy.endpoint()], "interval: 1h");
    fixture.manticore.admin("SET PASSWORD 'By-hand-123' FOR 'u149'");
    drop(check);

    loss.wait();
    let logins = proxy.logins().len();
    drop(loss);
    assert!(logins < USERS, "{logins} logins came before the loss");
    eventually("the access has ended", || !fixture.reads("app", "a"));
    eventually("the last user has its password back", || fixture.manticore.logs_in("u149", &password));
}
