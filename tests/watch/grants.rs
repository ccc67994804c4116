//! A grant's access starts, ends on time and ends on deletion, through files.

use std::fs;

use jiff::{SignedDuration, Timestamp};

use crate::fixture::{WatchFixture, app, reads, user_with_password};
use crate::support::accounts::write_private;
use crate::support::eventually;
use crate::support::manifests::{may, object, user};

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
    let start = after(2);
    fixture.write(FILE, grant(&format!("notBefore: '{start}'")));
    eventually("it has begun", || fixture.reads("orders"));
    assert!(Timestamp::now() >= start);
    let backup = fs::read_to_string(fixture.file()).unwrap();
    let end = after(2);
    fixture.write(FILE, grant(&format!("notBefore: '{start}', expiresAt: '{end}'")));
    fixture.comes_to_read_only("kept");
    assert!(Timestamp::now() >= end && !fixture.reads("orders"));
    for kind in ["grant", "revoke"] {
        let event = fixture.event(|event| event["target"] == "orders" && event["type"] == kind);
        assert_eq!(event["grants"], serde_json::json!([{"name": "incident", "reason": "Orders are missing"}]));
    }

    watcher.0.terminate().success();
    write_private(fixture.server.auth_file(), backup);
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

#[test]
fn it_ends_on_time_for_both_accounts_of_an_overlap_across_a_restart() {
    let fixture = fixture();
    let login = || ["username", "password"].map(|key| fixture.read(format!("secrets/app-manticore/{key}")));
    let can = |[name, password]: &[String; 2], table| fixture.server.can(name, password, "read", table);
    fixture.write("manifests/app.yaml", user("app", &format!("rotationOverlap: 1h, {}", reads("kept"))));
    fixture.write(FILE, grant(""));
    fixture.watch(&[]).0.terminate().success();
    let old = login();
    fixture.command("rotate app --password -f manifests --secrets-dir secrets".split(' ')).success();
    let logins = [old, login()];
    assert!(logins[0][0] != logins[1][0] && logins.iter().all(|login| can(login, "orders")));

    let end = after(3);
    fixture.write(FILE, grant(&format!("expiresAt: '{end}'")));
    let _watcher = fixture.watch(&[]);
    eventually("both have lost it", || logins.iter().all(|login| !can(login, "orders")));
    assert!(Timestamp::now() >= end && logins.iter().all(|login| can(login, "kept")));
}

/// `app` reads `kept` through the role `base`. The role `narrow` denies that.
fn fixture_with_roles() -> WatchFixture {
    let fixture = WatchFixture::new();
    let narrow = object("Role", "narrow", &may("read orders, !read kept"));
    fixture.write("manifests/roles.yaml", object("Role", "base", &reads("kept")) + &narrow);
    fixture.write("manifests/app.yaml", user_with_password("app", "roles: [base]"));
    fixture
}

#[test]
fn beside_a_typo_in_its_user_it_takes_nothing_away() {
    let expired = format!("{}, expiresAt: '2020-01-01T00:00:00Z'", may("read *"));
    for spec in ["roles: [narrow]", &expired] {
        let fixture = fixture_with_roles();
        fixture.write(FILE, object("Grant", "incident", &format!("users: [app], {spec}")));
        fixture.watch(&[]).0.terminate().success();
        for typo in [&user_with_password("app", "roles: [bas]"), "a: ["] {
            fixture.write("manifests/app.yaml", typo);
            let _watcher = fixture.watch(&[]);
            assert!(fixture.reads("kept") && !fixture.reads("orders"), "{spec}");
        }
    }
}

#[test]
fn a_narrowed_apply_ends_it_without_a_store_and_takes_nothing_else() {
    let fixture = fixture_with_roles();
    let apply = |flags: &str| {
        let command = format!("apply -f manifests --user ops --password-file secrets/ops/password {flags}");
        fixture.command(command.split(' '))
    };
    for flags in ["--losses-only", "--losses-only --only app", "--only app --secrets-dir secrets"] {
        fixture.write(FILE, grant(""));
        apply("--secrets-dir secrets").success();
        assert!(fixture.reads("orders"));
        fs::remove_file(fixture.path(FILE)).unwrap();
        apply(flags).success();
        assert!(fixture.reads("kept") && !fixture.reads("orders"), "{flags}");
    }
    fixture.write(FILE, grant(""));
    apply("--losses-only").success();
    assert!(!fixture.reads("orders"));

    apply("--secrets-dir secrets").success();
    let closing = object("Grant", "closing", "users: [app], roles: [closed]");
    fixture.write(FILE, grant("expiresAt: '2020-01-01T00:00:00Z'") + &closing);
    fixture.write("manifests/closed.yaml", object("Role", "closed", &may("!read kept")));
    fixture.write("manifests/app.yaml", user_with_password("app", "roles: [bas]"));
    assert_eq!(apply("--losses-only").status, 1);
    assert!(fixture.reads("kept") && !fixture.reads("orders"));
}

#[test]
fn the_trail_does_not_credit_an_expired_grant_with_a_new_rule() {
    let fixture = fixture();
    fixture.write(FILE, grant("expiresAt: '2020-01-01T00:00:00Z'")).write("manifests/app.yaml", app("orders"));
    let _watcher = fixture.watch(&[]);
    assert!(fixture.event(|event| event["target"] == "orders").get("grants").is_none());
}
