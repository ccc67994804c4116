//! `audit`.

use std::fs;
use std::io::Write;

use serde_json::json;

use crate::fixture::{PASSWORD, WatchFixture, events, user_with_password};
use crate::support::{Cluster, Project, Server};

const RECORDED: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/data/searchd.log.auth");

fn audit(args: &[&str]) -> String {
    Project::new().prepare(["audit", RECORDED]).args(args).env("TZ", "UTC").run().success().stdout
}

#[test]
fn events_are_json_lines_or_a_table() {
    let expected = json!({
        "formatVersion": 1, "time": "2026-12-18T19:59:15.343Z", "source": "server", "type": "createUser",
        "outcome": "done", "user": "ops", "actor": "admin", "address": "127.0.0.1:58272", "level": "INFO",
    });
    let all = events(&audit(&[]));
    let table = audit(&["-o", "table"]);
    assert_eq!(all[0], expected);
    assert_eq!(table.lines().count(), all.len() + 1);
    assert!(table.contains(r"two\nlines"), "{table}");
    assert!(table.contains("failed: user 'app' already exists"), "{table}");
}

#[test]
fn filters_combine() {
    let count = |args: &[&str]| audit(args).lines().count();
    assert_eq!(count(&["--user", "ops", "--type", "denied"]), 7);
    assert_eq!(count(&["--user", "ops", "--type", "createUser,grant"]), 4);
    assert_eq!(count(&["--since", "2026-12-18T19:59:15.398Z", "--until", "2026-12-18T20:59:15.561+01:00"]), 2);
    let output = Project::new().command(["audit", RECORDED, "--since", "2026-12-18T19:59:15"]).exits(1);
    assert!(output.stderr.contains("has no time zone"), "{output}");
}

#[test]
fn what_cannot_be_read_is_an_error_with_a_mend() {
    let project = Project::new();
    project.write("old.gz", [0x1f, 0x8b, 8, 0]);
    assert!(project.command(["audit", "old.gz"]).exits(1).stderr.contains("zcat"));
    assert!(project.command(["audit", "nowhere"]).exits(1).stderr.contains("cannot read nowhere"));
    let unknown = project.prepare(["audit", "-"]).stdin("not a log").run().success().json();
    assert_eq!(unknown, json!({"formatVersion": 1, "source": "server", "type": "unknown", "message": "not a log"}));
}

#[test]
fn a_summary_names_who_failed_what_was_denied_and_who_else_made_changes() {
    let fixture = WatchFixture::new();
    let denies = "permissions: [{actions: [read], targets: ['private*'], effect: Deny}]";
    fixture.write("manifests/app.yaml", user_with_password("app", denies));
    fixture.command(["apply", "-f", "manifests", "--secrets-dir", "secrets"]).success();
    assert!(!fixture.server.logs_in("nobody", PASSWORD));
    assert!(!fixture.server.logs_in("nobody", PASSWORD));
    assert!(!fixture.reads("orders"));
    assert!(!fixture.reads("orders"));
    assert!(!fixture.reads("private_notes"));
    fixture.server.admin("GRANT write ON 'orders' TO 'app'");

    let log = fixture.server.auth_log_path();
    let run = |format| fixture.command(["audit", log.to_str().unwrap(), "--summary", "-f", "manifests", "-o", format]);
    let summary = run("json").success().json();
    let [login, change] = [&summary["failedLogins"][0], &summary["changes"][0]];
    assert_eq!(json!([login["user"], login["address"], login["count"]]), json!(["nobody", "127.0.0.1", 2]));
    assert_eq!(summary["denials"][1]["deniedBy"]["line"], 5);
    assert_eq!(summary["changes"].as_array().unwrap().len(), 1);
    assert_eq!([&change["actor"], &change["type"]], ["admin", "grant"]);
    let text = run("text").success().stdout;
    assert!(text.contains(r#"add {actions: [read], targets: ["orders"]} at manifests/app.yaml:4"#), "{text}");

    fixture.write(
        "manifests/app.yaml",
        user_with_password("app", &format!("permissions: [{}]", summary["denials"][0]["wouldAllow"])),
    );
    fixture.command(["apply", "-f", "manifests", "--secrets-dir", "secrets"]).success();
    assert!(fixture.reads("orders"));
}

#[test]
fn following_survives_rotation_and_truncation() {
    let project = Project::new();
    let line = |second: usize| {
        format!("[Fri Dec 18 19:59:{second:02}.000 2026][1][INFO] user 'u{second}' created by 'a' via h:1\n")
    };
    let append = |name: &str, text: &str| {
        let mut file = fs::OpenOptions::new().append(true).create(true).open(project.path(name)).unwrap();
        file.write_all(text.as_bytes()).unwrap();
    };
    append("log", &(line(0) + &line(1)[..50]));
    let follower = project.prepare(["audit", "log", "--follow"]).spawn();
    follower.wait_for("u0");
    append("log", &line(1)[50..]);
    for (second, rotated) in [(2, "log.1"), (3, "log.2")] {
        // As logrotate does, while the server holds on to the first file.
        fs::rename(project.path("log"), project.path(rotated)).unwrap();
        append("log", "");
        append("log.1", &line(second));
        follower.wait_for(&format!("u{second}"));
    }
    append("log", &line(4));
    follower.wait_for("u4");
    project.write("log", line(5) + &line(6));
    follower.wait_for("u6");
    project.write("log", line(7));
    follower.wait_for("u7");
    let users: Vec<_> =
        events(&follower.terminate().success().stdout).iter().map(|event| event["user"].clone()).collect();
    assert_eq!(users, ["u0", "u1", "u2", "u3", "u4", "u5", "u6", "u7"]);
}

#[test]
#[ignore = "needs a real searchd (MANTICORE_SEARCHD)"]
fn real_searchd_a_cluster_join_is_typed_and_its_hashes_are_not_printed() {
    // A node logs its old data only where the cluster's differs.
    let accounts = |earlier: &[Server]| Cluster::accounts().user(&format!("only-{}", earlier.len()), "Own-pass-1", []);
    let cluster =
        Cluster::start_with(2, |earlier| Server::real().auth(accounts(earlier)).setting("auth_log_level", "trace"));
    assert!(cluster.nodes[1].auth_log().contains("password_sha1_no_salt"));
    let output = Project::new().command(["audit", cluster.nodes[1].auth_log_path().to_str().unwrap()]).success();
    let kinds: Vec<_> = events(&output.stdout).iter().map(|event| event["type"].as_str().unwrap().to_owned()).collect();
    assert!(kinds.contains(&"joinCluster".into()), "{output}");
    assert!(kinds.contains(&"clusterBackup".into()), "{output}");
    assert!(!kinds.contains(&"unknown".into()), "{output}");
    assert!(!output.stdout.contains("salt"), "{output}");
}
