//! Access ends when the manifests say so, whatever else is wrong.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::time::{Duration, SystemTime};

use jiff::{SignedDuration, Timestamp};
use walkdir::WalkDir;

use crate::fixture::{PASSWORD, WatchFixture, app, reads, user_with_password};
use crate::support::manifests::{document, may};
use crate::support::{OPS_PASSWORD, eventually};

fn soon() -> Timestamp {
    Timestamp::now() + SignedDuration::from_secs(3)
}

/// `app` reads `kept`, and `products` until `end`.
fn expiring(end: Timestamp, more: &str) -> String {
    let entries =
        format!("{{actions: [read], targets: [kept]}}, {{actions: [read], targets: [products], expiresAt: '{end}'}}");
    user_with_password("app", &format!("permissions: [{entries}, {more}]"))
}

#[test]
fn a_drop_that_max_drops_refuses_holds_back_nothing_else() {
    for through_file in [false, true] {
        let fixture = WatchFixture::new();
        fixture.set_server("prune: true, maxDrops: 0, ignoreUsers: [admin, ops]");
        fixture.write("manifests/other.yaml", user_with_password("other", &reads("products")));
        let args = ["--grace", "100ms"];
        let watcher = if through_file { fixture.watch_file(&args) } else { fixture.watch(&args) };
        fixture.server.admin(&format!("CREATE USER 'by_hand' IDENTIFIED BY '{PASSWORD}'"));
        fixture.write("manifests/app.yaml", expiring(soon(), ""));
        fixture.write("manifests/other.yaml", user_with_password("other", "state: Absent"));
        eventually("the absent user is locked out", || !fixture.server.logs_in("other", PASSWORD));
        fixture.comes_to_read_only("kept");
        assert!(fixture.server.logs_in("by_hand", PASSWORD));
        watcher.comes_to("overdue_users", 2);
        watcher.wait_for("`maxDrops` is 0");
    }
}

#[test]
fn a_rule_that_cannot_be_changed_holds_back_no_other_rule_of_its_user() {
    let fixture = WatchFixture::new();
    let end = soon();
    let deny = |cluster: &str| format!("{{actions: [replication], targets: [{cluster}], effect: Deny}}");
    fixture.write("manifests/app.yaml", expiring(end, &deny("C")));
    let _watcher = fixture.watch(&[]);
    fixture.write("manifests/app.yaml", expiring(end, &deny("c")));
    eventually("the read has ended", || !fixture.reads("products"));
    assert!(fixture.reads("kept"));
}

#[test]
fn the_last_good_manifests_survive_a_restart_and_hold_no_secret() {
    let fixture = WatchFixture::new();
    let secret =
        format!("{{apiVersion: v1, kind: Secret, metadata: {{name: app}}, stringData: {{password: {PASSWORD}}}}}");
    fs::remove_dir_all(fixture.path("secrets/app")).unwrap();
    fixture.write("manifests/secret.yaml", secret).write("manifests/app.yaml", expiring(soon(), ""));
    fixture.watch(&[]).0.terminate().success();
    fixture.write("manifests/app.yaml", "a: [");
    let watcher = fixture.spawn(&[]);
    watcher.wait_for("last good manifests of an earlier run");
    fixture.comes_to_read_only("kept");
    watcher.comes_to("manifests_rejected", 1);

    let files = WalkDir::new(fixture.path("secrets")).into_iter().map(|entry| entry.unwrap().into_path());
    let copies: Vec<_> = files.filter(|path| path.to_string_lossy().contains("last-good-manifests")).collect();
    assert_eq!(copies.len(), 1);
    assert!(!fixture.read(&copies[0]).contains(PASSWORD));
    assert_eq!(copies[0].metadata().unwrap().permissions().mode() & 0o777, 0o600);
}

#[test]
fn a_lockout_beside_a_typo_survives_a_restart_on_files_that_cannot_be_parsed() {
    let fixture = WatchFixture::new();
    fixture.write("manifests/bystander.yaml", user_with_password("bystander", &reads("products")));
    let watcher = fixture.watch(&[]);
    let typo = user_with_password("other", "roles: [nowhere]");
    fixture.write("manifests/app.yaml", typo + &user_with_password("app", "state: Disabled"));
    eventually("the user is locked out", || !fixture.server.logs_in("app", PASSWORD));
    watcher.0.kill();

    fixture.write("manifests/app.yaml", "a: [");
    fixture.server.admin("REVOKE read ON 'products' FROM 'bystander'");
    let watcher = fixture.spawn(&[]);
    watcher.wait_for("last good manifests of an earlier run");
    eventually("a pass has ended", || watcher.metric("passes_total") > 0);
    assert!(fixture.server.can("bystander", PASSWORD, "read", "products"));
    assert!(!fixture.server.logs_in("app", PASSWORD));
}

#[test]
fn manifests_with_an_error_give_nothing_and_still_take_away() {
    let fixture = WatchFixture::new();
    fixture.write("manifests/app.yaml", user_with_password("app", &may("read products, read kept")));
    fixture.write("manifests/other.yaml", user_with_password("other", &reads("products")));
    let watcher = fixture.watch(&[]);
    fixture.write("manifests/broken.yaml", "a: [");
    watcher.comes_to("manifests_rejected", 1);
    fixture.write("manifests/app.yaml", user_with_password("app", &may("read kept, read gained")));
    fixture.write("manifests/other.yaml", user_with_password("other", "state: Disabled"));
    fixture.comes_to_read_only("kept");
    eventually("the other user is locked out", || !fixture.server.logs_in("other", PASSWORD));

    // A slip in the user's own manifest takes nothing from it, and an unreadable one gives nothing back.
    fixture.write("manifests/other.yaml", "a: [");
    fixture.write("manifests/app.yaml", user_with_password("app", "permissions: [{actions: [raed], targets: [kept]}]"));
    watcher.wait_for("raed");
    fixture.server.admin("GRANT read ON 'drift' TO 'app'");
    fixture.write("manifests/broken.yaml", "b: [");
    fixture.comes_to_read_only("kept");
    assert!(!fixture.server.logs_in("other", PASSWORD));

    fs::remove_file(fixture.path("manifests/broken.yaml")).unwrap();
    fixture.write("manifests/other.yaml", "").write("manifests/app.yaml", app("gained"));
    fixture.comes_to_read_only("gained");
    watcher.wait_for("the manifests are fixed");
}

#[test]
fn a_password_changes_while_a_plan_is_refused() {
    let fixture = WatchFixture::new();
    let watcher = fixture.watch(&[]);
    fixture.write("manifests/ops.yaml", document("User", "name: ops", &reads("products")));
    watcher.comes_to("manifests_rejected", 1);
    fixture.write("secrets/app/password", "Another-pass-2");
    eventually("the new password works", || fixture.server.logs_in("app", "Another-pass-2"));
    assert!(!fixture.server.logs_in("app", PASSWORD));
    assert!(fixture.server.can("ops", OPS_PASSWORD, "admin", "*"));
}

#[test]
fn another_users_missing_secret_holds_back_no_change() {
    let fixture = WatchFixture::new();
    let _watcher = fixture.watch(&[]);
    let lacking = document("User", "name: lacking", "passwordSecretRef: {name: nowhere}");
    fixture.write("manifests/app.yaml", app("next") + &lacking);
    fixture.comes_to_read_only("next");
}

#[test]
fn a_loss_goes_over_sql_when_the_auth_file_cannot_be_used() {
    let fixture = WatchFixture::new();
    fixture.write("manifests/app.yaml", expiring(soon(), ""));
    drop(fixture.watch(&[]));
    fs::create_dir(fixture.path("a-folder.json")).unwrap();
    let _watcher = fixture.spawn(&["--auth-file", "a-folder.json"]);
    fixture.comes_to_read_only("kept");
}

#[test]
fn a_loss_that_cannot_reach_a_node_is_reported() {
    let mut fixture = WatchFixture::new();
    let watcher = fixture.watch(&[]);
    fixture.server.stop();
    watcher.comes_to("unreachable_nodes", 1);
    assert_eq!(watcher.metric("overdue_users"), 0);
    fixture.write("manifests/app.yaml", user_with_password("app", "state: Disabled"));
    watcher.comes_to("overdue_users", 1);
    watcher.wait_for("access that should have ended may still work for: app");
    fixture.server.start();
    watcher.comes_to("overdue_users", 0);
    assert!(!fixture.server.logs_in("app", PASSWORD));
}

#[test]
fn once_does_not_wait_for_a_lock_that_git_left_behind() {
    let fixture = WatchFixture::new();
    fixture.write(".git/index.lock", "");
    let lock = fs::File::options().write(true).open(fixture.path(".git/index.lock")).unwrap();
    lock.set_modified(SystemTime::now() - Duration::from_secs(3600)).unwrap();
    fixture.spawn(&["--once", "--auth-file", fixture.file()]).0.wait().success();
    assert!(fixture.reads("products"));
}

#[test]
fn once_goes_on_with_the_last_good_manifests_during_a_rebase() {
    let fixture = WatchFixture::new();
    fixture.write("manifests/app.yaml", expiring(soon(), ""));
    fixture.spawn(&["--once"]).0.wait().success();
    fixture.write(".git/rebase-merge/onto", "").write("manifests/app.yaml", app("half"));
    fixture.spawn(&["--once"]).0.wait().exits(1).says("rebase-merge");
    fixture.comes_to_read_only("kept");
}
