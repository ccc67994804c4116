//! A grant's access starts, ends on time and ends on deletion, through files.

use std::fs;

use jiff::{SignedDuration, Timestamp};

use crate::fixture::{WatchFixture, app, reads, user_with_password};
use crate::support::eventually;
use crate::support::manifests::{object, user};

const FILE: &str = "manifests/grant.yaml";

fn grant(more: &str) -> String {
    object("Grant", "incident", &format!("users: [app], {}, reason: Orders are missing, {more}", reads("orders")))
}

fn after(seconds: i64) -> Timestamp {
    Timestamp::now() + SignedDuration::from_secs(seconds)
}

fn fixture() -> WatchFixture {
    let fixture = WatchFixture::new();
    fixture.write("manifests/app.yaml", app("kept"));
    fixture
}

#[test]
fn it_starts_and_ends_on_time_and_a_restored_auth_file_revives_nothing() {
    let fixture = fixture();
    let watcher = fixture.watch(&[]);
    let (start, end) = (after(2), after(8));
    fixture.write(FILE, grant(&format!("notBefore: '{start}', expiresAt: '{end}'")));
    eventually("it has begun", || fixture.reads("orders"));
    assert!(Timestamp::now() >= start);
    let backup = fs::read(fixture.file()).unwrap();
    fixture.comes_to_read_only("kept");
    assert!(Timestamp::now() >= end && !fixture.reads("orders"));
    for kind in ["grant", "revoke"] {
        let event = fixture.event(|event| event["target"] == "orders" && event["type"] == kind);
        assert_eq!(event["grants"], serde_json::json!([{"name": "incident", "reason": "Orders are missing"}]));
    }

    watcher.0.terminate().success();
    fs::write(fixture.file(), backup).unwrap();
    fixture.server.admin("RELOAD AUTH");
    assert!(fixture.reads("orders"));
    let _watcher = fixture.watch(&[]);
    assert!(!fixture.reads("orders"));
}

#[test]
fn deleting_it_beside_a_typo_ends_the_access_and_a_restart_keeps_it_ended() {
    let unreadable = user_with_password("app", "permissions: [{actions: [raed], targets: [kept]}]");
    for (file, typo) in
        [("manifests/other.yaml", "a: ["), ("manifests/app.yaml", "a: ["), ("manifests/app.yaml", &unreadable)]
    {
        let fixture = fixture();
        fixture.write(FILE, grant(""));
        fixture.watch(&[]).0.terminate().success();
        fixture.write(file, typo);
        let watcher = fixture.watch(&[]);
        assert!(fixture.reads("orders"), "{typo}");
        fs::remove_file(fixture.path(FILE)).unwrap();
        fixture.comes_to_read_only("kept");
        watcher.0.terminate().success();
        // Manifests with an error give nothing, not even what was there before.
        fixture.write(FILE, grant(""));
        let _watcher = fixture.watch(&[]);
        assert!(fixture.reads("kept") && !fixture.reads("orders"), "{typo}");
    }
}

#[test]
fn a_refused_grant_holds_up_nothing_and_is_not_in_the_last_good_copy() {
    let fixture = fixture();
    fixture.write("manifests/policy.yaml", object("Policy", "guard", "grants: {expireWithin: 1h}"));
    fixture.write(FILE, grant(""));
    let watcher = fixture.watch(&[]);
    watcher.wait_for("so the grant gives nothing");
    assert!(fixture.reads("kept") && !fixture.reads("orders"));
    watcher.0.terminate().success();
    fixture.write("manifests/policy.yaml", "a: [");
    let _watcher = fixture.watch(&[]);
    assert!(fixture.reads("kept") && !fixture.reads("orders"));
}

#[test]
fn apply_gives_it_to_both_accounts_of_an_overlap_and_takes_it_from_both() {
    let fixture = fixture();
    let run = |command: &str| {
        fixture.command(format!("{command} -f manifests --secrets-dir secrets").split(' ')).success();
    };
    let login = || ["username", "password"].map(|key| fixture.read(format!("secrets/app-manticore/{key}")));
    let can = |[name, password]: &[String; 2], table| fixture.server.can(name, password, "read", table);
    fixture.write("manifests/app.yaml", user("app", &format!("rotationOverlap: 1h, {}", reads("kept"))));
    fixture.write(FILE, grant(""));
    run("apply");
    let old = login();
    run("rotate app --password");
    let logins = [old, login()];
    assert_eq!(logins[1][0], "app_alt");
    assert!(logins.iter().all(|login| can(login, "orders")));
    fs::remove_file(fixture.path(FILE)).unwrap();
    run("apply");
    assert!(logins.iter().all(|login| can(login, "kept") && !can(login, "orders")));
}
