//! `--audit-log` on `apply` and `rotate`.

use serde_json::json;

use crate::fixture::{WatchFixture, events};
use crate::support::manifests::document;

const TARGET: [&str; 4] = ["-f", "manifests", "--secrets-dir", "secrets"];

#[test]
fn apply_appends_an_event_for_each_change() {
    let fixture = WatchFixture::new();
    let commit = "c".repeat(40);
    fixture.write(".git/HEAD", "ref: refs/heads/main\n").write(".git/refs/heads/main", &commit);
    fixture.write("trail.jsonl", "{\"earlier\":true}\n");
    let apply = || fixture.prepare(["apply", "--audit-log", "trail.jsonl", "-o", "json"]).args(TARGET).run().success();
    let report = apply().json();
    apply();
    let trail = fixture.trail();
    assert_eq!(trail.len(), 3);
    let expected = json!({
        "formatVersion": 1, "time": trail[2]["time"], "source": "apply", "type": "grant", "outcome": "done",
        "user": "app", "action": "read", "target": "products", "effect": "allow", "actor": "ops",
        "server": "search", "node": fixture.server.endpoint(), "digest": report["digest"], "commit": commit,
        "manifest": {"kind": "ManticoreUser", "name": "app", "file": "manifests/app.yaml", "line": 4, "column": 12},
    });
    assert_eq!(trail[2], expected);

    let log = fixture.command(["audit", "--type", "grant", fixture.server.auth_log_path().to_str().unwrap()]).success();
    for field in ["formatVersion", "type", "outcome", "user", "action", "target", "actor"] {
        assert_eq!(log.json()[field], expected[field], "the server's own event has the same {field}");
    }
}

#[test]
fn a_dash_leaves_standard_output_to_the_events() {
    let fixture = WatchFixture::new();
    fixture.write("manifests/app.yaml", document("User", "name: app", ""));
    let applied =
        fixture.prepare(["apply", "--audit-log", "-", "--auth-file", fixture.file()]).args(TARGET).run().success();
    let kinds: Vec<_> = events(&applied.stdout).iter().map(|event| event["type"].clone()).collect();
    assert_eq!(kinds, ["createUser", "reload"]);
    let rotated =
        fixture.prepare(["rotate", "app", "--password", "--audit-log", "-"]).args(TARGET).run().success().json();
    assert_eq!([&rotated["source"], &rotated["type"]], ["rotate", "setPassword"]);
}

#[test]
fn a_trail_that_cannot_be_opened_stops_the_run_before_any_change() {
    let fixture = WatchFixture::new();
    let output = fixture.prepare(["apply", "--audit-log", "missing/trail.jsonl"]).args(TARGET).run().exits(1);
    assert!(output.stderr.contains("cannot append to missing/trail.jsonl"), "{output}");
    assert_eq!(fixture.server.users(), ["admin", "ops"]);
}

#[test]
#[cfg(target_os = "linux")]
fn a_full_disk_fails_the_run_and_stops_no_change() {
    let fixture = WatchFixture::new();
    let output = fixture.prepare(["apply", "--audit-log", "/dev/full"]).args(TARGET).run().exits(1);
    assert!(output.stderr.contains("that the audit log does not have"), "{output}");
    assert!(fixture.reads("products"));
}
