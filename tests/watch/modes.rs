//! `Observe`, `Approve`, the interval, and the auth log as a cue.

use std::fs;
use std::io::Write;

use crate::fixture::{WatchFixture, app, server_spec};
use crate::support::accounts::write_private;
use crate::support::eventually;
use crate::support::manifests::document;

#[test]
fn observe_reports_and_writes_nothing() {
    let fixture = WatchFixture::new();
    fixture.set_server("mode: Observe");
    let watcher = fixture.spawn(&["--auth-file", fixture.file()]);
    watcher.wait_for("pending: app: add allow read on products");
    watcher.comes_to("pending_changes", 2);
    write_private(fixture.server.auth_file(), "{");
    watcher.comes_to("auth_file_damaged", 1);
    assert_eq!(fs::read_to_string(fixture.file()).unwrap(), "{");
    assert_eq!(fixture.server.users(), ["admin", "ops"]);
    assert!(!fixture.path("secrets/app-manticore").exists());
    assert!(!fs::exists(format!("{}.last-good", fixture.file())).unwrap());
}

#[test]
fn approve_applies_only_the_plan_that_the_annotation_names() {
    let fixture = WatchFixture::new();
    fixture.set_server("mode: Approve");
    let digest = || {
        fixture.command(["plan", "-f", "manifests", "--secrets-dir", "secrets", "-o", "json"]).json()["digest"]
            .to_string()
    };
    let watcher = fixture.spawn(&[]);
    let first = digest();
    watcher.wait_for(&format!("manticore-auth.dev/approve: {first}"));
    assert!(!fixture.reads("products"));
    let metadata = format!("name: search, annotations: {{manticore-auth.dev/approve: {first}}}");
    fixture.write(
        "manifests/server.yaml",
        document("Server", &metadata, &server_spec(&[fixture.server.endpoint()], "mode: Approve")),
    );
    fixture.comes_to_read_only("products");
    watcher.comes_to("in_sync", 1);

    fixture.write("manifests/app.yaml", app("next"));
    watcher.wait_for(&format!("manticore-auth.dev/approve: {}", digest()));
    assert!(!fixture.reads("next"));
}

#[test]
fn an_approval_that_is_left_in_place_does_not_approve_the_next_rotation() {
    let fixture = WatchFixture::new();
    fixture.write("manifests/app.yaml", document("User", "name: app", ""));
    let watcher = fixture.watch(&[]);
    let password = || fs::read_to_string(fixture.path("secrets/app-manticore/password")).unwrap();
    let approve = |value: &str| {
        let metadata = format!("name: search, annotations: {{manticore-auth.dev/approve: '{value}'}}");
        let spec = server_spec(&[fixture.server.endpoint()], "mode: Approve");
        fixture.write("manifests/server.yaml", document("Server", &metadata, &spec));
    };
    approve("");
    let hint = regex::Regex::new(r#"approve: "([^"]+)""#).unwrap();
    for round in 1..=3 {
        let old = password();
        let metadata = format!("name: app, annotations: {{manticore-auth.dev/rotate-password: '{round}'}}");
        fixture.write("manifests/app.yaml", document("User", &metadata, ""));
        let value = || hint.captures_iter(&watcher.stderr()).nth(round - 1).map(|found| found[1].to_owned());
        eventually("the plan waits", || value().is_some());
        assert!(fixture.server.logs_in("app", &old));
        approve(&value().unwrap());
        eventually("it is rotated", || {
            !fixture.server.logs_in("app", &old) && fixture.server.logs_in("app", &password())
        });
    }
}

#[test]
fn the_servers_interval_finds_drift_that_no_file_shows() {
    let fixture = WatchFixture::new();
    fixture.write("manifests/server.yaml", fixture.server_document("").replace("1h", "200ms"));
    let watcher = fixture.watch(&[]);
    watcher.passes(2);
    fixture.server.admin("SET PASSWORD 'Set-by-hand-1' FOR 'app'");
    watcher.comes_to("drift_corrections_total", 1);
    assert!(fixture.reads("products"));
}

#[test]
fn a_change_by_another_account_is_undone_at_once_and_has_a_name() {
    let fixture = WatchFixture::new();
    let watcher = fixture.watch(&["--auth-log", fixture.server.auth_log_path().to_str().unwrap()]);
    // The server goes on writing to the renamed file.
    fs::rename(fixture.server.auth_log_path(), fixture.server.dir().join("rotated")).unwrap();
    fixture.server.admin("GRANT write ON '*' TO 'app'");
    let event = fixture.event(|event| event["type"] == "revoke");
    assert_eq!((&event["correctsDrift"], &event["reportedBy"]["actor"]), (&true.into(), &"admin".into()));
    assert!(event["reportedBy"]["address"].as_str().unwrap().starts_with("127.0.0.1:"));
    watcher.wait_for("corrected drift: app: remove allow write on *");
    assert!(watcher.stderr().contains(r#"actor="admin" address="127.0.0.1:"#));
    assert_eq!(watcher.metric("reported_changes_total"), 1, "our own changes are no cue");
}

#[test]
fn forged_lines_cause_a_read_and_nothing_else() {
    let fixture = WatchFixture::new();
    let watcher = fixture.watch(&["--auth-log", fixture.server.auth_log_path().to_str().unwrap()]);
    let passes = watcher.metric("passes_total");
    let trail = fixture.trail();
    let line = "[Fri Dec 18 19:59:15.343 2026][1][INFO] user 'app' deleted by '\x1b[2J' via 192.0.2.1:1\n";
    let mut log = fs::OpenOptions::new().append(true).open(fixture.server.auth_log_path()).unwrap();
    log.write_all(line.repeat(5000).as_bytes()).unwrap();
    watcher.comes_to("reported_changes_total", 5000);
    eventually("there is a pass", || watcher.metric("passes_total") > passes);
    assert_eq!(fixture.trail(), trail);
    assert!(!watcher.stderr().contains('\x1b'));
    assert!(watcher.stderr().lines().count() < 200);
}
