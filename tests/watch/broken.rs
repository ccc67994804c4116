//! What stays in force while the newest manifests cannot be.

use std::fs;

use jiff::{SignedDuration, Timestamp};

use crate::rig::{PASSWORD, Rig, app, document, reads, user};
use crate::support::eventually;

/// `app` reads `products` until a few seconds from now, and `later` from then on.
fn shift() -> String {
    let edge = Timestamp::now() + SignedDuration::from_secs(4);
    let entry = |table, field| format!("{{actions: [read], targets: [{table}], {field}: '{edge}'}}");
    user("app", &format!("permissions: [{}, {}]", entry("products", "expiresAt"), entry("later", "notBefore")))
}

#[test]
fn windows_open_and_close_while_the_manifests_are_broken() {
    let rig = Rig::new();
    rig.write("manifests/app.yaml", shift());
    let watcher = rig.watch_file(&[]);
    rig.write("manifests/app.yaml", user("app", "permissions: [{actions: [raed], targets: [x]}]"));
    watcher.comes_to("manifests_rejected", 1);
    watcher.wait_for("manifests/app.yaml:5:");
    rig.comes_to_read_only("later");
    rig.server.admin("GRANT read ON 'drift' TO 'app'");
    rig.comes_to_read_only("later");
    assert_eq!(watcher.stderr().matches("manifests/app.yaml:5:").count(), 1, "an error is told once");

    rig.write("manifests/app.yaml", app("mended"));
    rig.comes_to_read_only("mended");
    watcher.comes_to("manifests_rejected", 0);
}

#[test]
fn missing_secrets_keep_their_last_values_and_other_secrets_still_change() {
    let rig = Rig::new();
    rig.write("manifests/app.yaml", shift()).write("secrets/other/password", "Other-pass-1");
    rig.write("manifests/other.yaml", document("User", "name: other", "passwordSecretRef: {name: other}"));
    let watcher = rig.watch_file(&[]);
    fs::remove_dir_all(rig.path("secrets/app")).unwrap();
    fs::remove_dir_all(rig.path("secrets/ops")).unwrap();
    watcher.wait_for("of secret `app` is missing");
    rig.comes_to_read_only("later");
    rig.server.admin("SET PASSWORD 'Set-by-hand-1' FOR 'app'");
    eventually("the password is set back", || rig.server.logs_in("app", PASSWORD));
    rig.write("secrets/other/password", "Other-pass-2");
    eventually("the other password changes", || rig.server.logs_in("other", "Other-pass-2"));
}

#[test]
fn a_start_without_one_secret_still_enforces_the_rules() {
    let rig = Rig::new();
    drop(rig.watch(&[]));
    fs::remove_dir_all(rig.path("secrets/app")).unwrap();
    rig.write("manifests/app.yaml", app("next"));
    let watcher = rig.spawn(&[]);
    rig.comes_to_read_only("next");
    watcher.comes_to("manifests_rejected", 1);
}

#[test]
fn a_refused_plan_leaves_the_manifests_before_it_in_force() {
    let rig = Rig::new();
    rig.write("manifests/app.yaml", shift());
    let watcher = rig.watch(&[]);
    rig.write("manifests/ops.yaml", document("User", "name: ops", &reads("products")));
    watcher.comes_to("manifests_rejected", 1);
    rig.comes_to_read_only("later");
}

#[test]
fn a_start_on_broken_manifests_waits_for_good_ones() {
    let rig = Rig::new();
    rig.write("manifests/app.yaml", "a: [");
    let watcher = rig.spawn(&[]);
    watcher.wait_for("nothing is enforced until");
    assert!(watcher.get("/readyz").contains(" 503 "));
    rig.command(["watch", "--once", "-f", "manifests"]).exits(1);
    rig.write("manifests/app.yaml", app("mended"));
    rig.comes_to_read_only("mended");
}
