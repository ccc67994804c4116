//! No loss waits behind a long run of gains, and the gains are still made.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use jiff::{SignedDuration, Timestamp};

use crate::fixture::{PASSWORD, WatchFixture, reads, server_spec, user_with_password};
use crate::support::manifests::document;
use crate::support::{Fault, Nth, Proxy, eventually};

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
