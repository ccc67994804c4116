//! What stays in force while the newest manifests cannot be.

use std::fs;

use jiff::{SignedDuration, Timestamp};

use crate::fixture::{PASSWORD, WatchFixture, app, reads, user_with_password};
use crate::support::eventually;
use crate::support::manifests::document;

/// `app` reads `products` until a few seconds from now, and `later` from then on.
fn shift() -> String {
    let edge = Timestamp::now() + SignedDuration::from_secs(4);
    let entry = |table, field| format!("{{actions: [read], targets: [{table}], {field}: '{edge}'}}");
    user_with_password(
        "app",
        &format!("permissions: [{}, {}]", entry("products", "expiresAt"), entry("later", "notBefore")),
    )
}

#[test]
fn windows_open_and_close_while_the_manifests_are_broken() {
    let fixture = WatchFixture::new();
    fixture.write("manifests/app.yaml", shift());
    let watcher = fixture.watch_file(&[]);
    fixture.write("manifests/app.yaml", user_with_password("app", "permissions: [{actions: [raed], targets: [x]}]"));
    watcher.comes_to("manifests_rejected", 1);
    watcher.wait_for("manifests/app.yaml:5:");
    fixture.comes_to_read_only("later");
    fixture.server.admin("GRANT read ON 'drift' TO 'app'");
    fixture.comes_to_read_only("later");
    assert_eq!(watcher.stderr().matches("manifests/app.yaml:5:").count(), 1, "an error is told once");

    fixture.write("manifests/app.yaml", app("fixed"));
    fixture.comes_to_read_only("fixed");
    watcher.comes_to("manifests_rejected", 0);
}

#[test]
fn missing_secrets_keep_their_last_values_and_other_secrets_still_change() {
    let fixture = WatchFixture::new();
    fixture.write("manifests/app.yaml", shift()).write("secrets/other/password", "Other-pass-1");
    fixture.write("manifests/other.yaml", document("User", "name: other", "passwordSecretRef: {name: other}"));
    let watcher = fixture.watch_file(&[]);
    fs::remove_dir_all(fixture.path("secrets/app")).unwrap();
    fs::remove_dir_all(fixture.path("secrets/ops")).unwrap();
    watcher.wait_for("of secret `app` is missing");
    fixture.comes_to_read_only("later");
    fixture.server.admin("SET PASSWORD 'Set-by-hand-1' FOR 'app'");
    eventually("the password is set back", || fixture.server.logs_in("app", PASSWORD));
    fixture.write("secrets/other/password", "Other-pass-2");
    eventually("the other password changes", || fixture.server.logs_in("other", "Other-pass-2"));
}

#[test]
fn a_start_without_one_secret_still_enforces_the_rules() {
    let fixture = WatchFixture::new();
    drop(fixture.watch(&[]));
    fs::remove_dir_all(fixture.path("secrets/app")).unwrap();
    fixture.write("manifests/app.yaml", app("next"));
    let watcher = fixture.spawn(&[]);
    fixture.comes_to_read_only("next");
    watcher.comes_to("manifests_rejected", 1);
}

#[test]
fn a_refused_change_holds_back_no_other() {
    let fixture = WatchFixture::new();
    fixture.write("manifests/app.yaml", shift());
    let watcher = fixture.watch(&[]);
    fixture.write("manifests/ops.yaml", document("User", "name: ops", &reads("products")));
    watcher.comes_to("manifests_rejected", 1);
    fixture.comes_to_read_only("later");
}

#[test]
fn a_start_on_broken_manifests_waits_for_good_ones() {
    let fixture = WatchFixture::new();
    fixture.write("manifests/app.yaml", "a: [");
    let watcher = fixture.spawn(&[]);
    watcher.wait_for("nothing is enforced until");
    assert!(watcher.get("/readyz").contains(" 503 "));
    fixture.command(["watch", "--once", "-f", "manifests"]).exits(1);
    fixture.write("manifests/app.yaml", app("fixed"));
    fixture.comes_to_read_only("fixed");
}
