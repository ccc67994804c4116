//! The ways in which manifests and secrets change, and trees that are not whole yet.

use std::fs;
use std::io::Write;
use std::time::{Duration, Instant};

use crate::fixture::{PASSWORD, WatchFixture, app, reads, user_with_password};
use crate::support::eventually;

#[test]
fn every_way_of_saving_is_followed_with_events_and_by_polling() {
    for args in [&[][..], &["--poll", "100ms"]] {
        let fixture = WatchFixture::new();
        let _watcher = fixture.watch_file(args);
        fixture.write("manifests/app.yaml", app("in_place"));
        fixture.comes_to_read_only("in_place");
        for table in ["renamed", "renamed_again"] {
            fixture.write("manifests/.app.yaml.swp", app(table));
            fs::rename(fixture.path("manifests/.app.yaml.swp"), fixture.path("manifests/app.yaml")).unwrap();
            fixture.comes_to_read_only(table);
        }
        fs::remove_file(fixture.path("manifests/app.yaml")).unwrap();
        for table in ["nested", "nested_again"] {
            fixture.write("manifests/team/deep/app.yml", app(table));
            fixture.comes_to_read_only(table);
        }
        fs::remove_dir_all(fixture.path("manifests")).unwrap();
        fixture.set_server("");
        for table in ["recreated", "recreated_again"] {
            fixture.write("manifests/team/deep/app.yml", app(table));
            fixture.comes_to_read_only(table);
        }
        fixture.write("secrets/app/password", "Another-pass-2\n");
        eventually("the new password works", || fixture.server.logs_in("app", "Another-pass-2"));
    }
}

#[test]
fn a_config_map_and_a_mounted_secret_are_followed_through_their_data_link() {
    let fixture = WatchFixture::new();
    let publish = |version: &str, table: &str, password: &str| {
        fixture.write(format!("map/{version}/all.yaml"), fixture.server_document("") + &app(table));
        fixture.write(format!("secrets/app/{version}/password"), password);
        fixture.link("map/..data", version);
        fixture.link("secrets/app/..data", version);
    };
    publish("..1", "first", PASSWORD);
    fixture.link("map/all.yaml", "..data/all.yaml");
    fixture.link("secrets/app/password", "..data/password");
    let of_folder = fixture.watch(&["-f", "map"]);
    publish("..2", "second", PASSWORD);
    fs::remove_dir_all(fixture.path("map/..1")).unwrap();
    fixture.comes_to_read_only("second");
    drop(of_folder);

    let _of_one_file = fixture.watch(&["-f", "map/all.yaml"]);
    publish("..3", "third", PASSWORD);
    fixture.comes_to_read_only("third");
    fixture.write("secrets/app/..4/password", "Another-pass-2");
    fixture.link("secrets/app/..data", "..4");
    eventually("the new password works", || fixture.server.logs_in("app", "Another-pass-2"));
}

#[test]
fn git_sync_is_followed_through_its_link_and_names_its_commit() {
    let fixture = WatchFixture::new();
    let publish = |digit: &str, table: &str| {
        let commit = digit.repeat(40);
        fixture.write(format!("root/.git/worktrees/{commit}/HEAD"), format!("{commit}\n"));
        fixture.write(format!("root/.worktrees/{commit}/.git"), format!("gitdir: ../../.git/worktrees/{commit}\n"));
        fixture.write(format!("root/.worktrees/{commit}/auth/all.yaml"), fixture.server_document("") + &app(table));
        fixture.link("root/current", format!(".worktrees/{commit}"));
    };
    publish("1", "first");
    let _watcher = fixture.watch(&["-f", "root/current/auth"]);
    for (digit, table) in [("2", "second"), ("3", "third")] {
        publish(digit, table);
        assert_eq!(fixture.event(|event| event["target"] == table)["commit"], digit.repeat(40));
    }
}

#[test]
#[ignore = "needs git"]
fn a_checkout_is_followed_and_names_its_commit() {
    let fixture = WatchFixture::new();
    for args in ["init -q -b main", "add manifests", "commit -qm one", "checkout -qb next"] {
        fixture.git(args);
    }
    fixture.write("manifests/app.yaml", app("next"));
    for args in ["commit -qam two", "checkout -q main", "pack-refs --all"] {
        fixture.git(args);
    }
    let _watcher = fixture.watch_file(&[]);
    fixture.git("checkout -q next");
    assert_eq!(fixture.event(|event| event["target"] == "next")["commit"], fixture.git("rev-parse HEAD"));
    fixture.comes_to_read_only("next");
}

#[test]
fn nothing_is_read_while_git_holds_its_index() {
    let fixture = WatchFixture::new();
    let watcher = fixture.watch(&["--interval", "100ms"]);
    fixture.write(".git/index.lock", "").write("manifests/app.yaml", app("half"));
    watcher.wait_for("index.lock");
    fixture.server.admin("GRANT read ON 'drift' TO 'app'");
    fixture.comes_to_read_only("products");
    fixture.write("manifests/app.yaml", app("whole"));
    fs::remove_file(fixture.path(".git/index.lock")).unwrap();
    fixture.comes_to_read_only("whole");
    assert!(!fixture.read("trail.jsonl").contains("half"));
}

#[test]
#[cfg(target_os = "linux")]
fn a_file_that_is_valid_so_far_is_not_read_until_its_writer_closes_it() {
    let fixture = WatchFixture::new();
    let watcher = fixture.watch(&[]);
    let mut file = fs::File::create(fixture.path("manifests/app.yaml")).unwrap();
    let start = user_with_password("app", "").replace("spec: {passwordSecretRef: {name: app}, }", "spec:");
    write!(file, "{start}  permissions:\n  - {{actions: [read], targets: ['*']}}\n").unwrap();
    watcher.wait_for("changes wait until this file is closed");
    assert!(!fixture.reads("private"));
    writeln!(file, "  - {{actions: [read], targets: [private], effect: Deny}}").unwrap();
    drop(file);
    eventually("app reads other tables", || fixture.reads("other"));
    assert!(!fixture.reads("private"));
}

#[test]
fn a_tree_that_lacks_a_file_for_a_while_prunes_nobody() {
    let fixture = WatchFixture::new();
    fixture.write("manifests/other.yaml", user_with_password("other", &reads("products")));
    fixture.set_server("prune: true, ignoreUsers: [admin, ops]");
    let watcher = fixture.watch(&["--grace", "5s"]);
    let waits = || watcher.stderr().matches("waiting to be sure").count();
    let drops = || fixture.read("trail.jsonl").matches("dropUser").count();
    // An attempt does not count if the test itself took longer than the grace.
    eventually("the file was gone only briefly", || {
        let (waits_before, drops_before, started) = (waits(), drops(), Instant::now());
        fs::rename(fixture.path("manifests/other.yaml"), fixture.path("other.yaml")).unwrap();
        eventually("it waits", || waits() > waits_before);
        fs::rename(fixture.path("other.yaml"), fixture.path("manifests/other.yaml")).unwrap();
        let was_brief = started.elapsed() < Duration::from_secs(5);
        let table = format!("next{waits_before}");
        fixture.write("manifests/app.yaml", app(&table));
        fixture.comes_to_read_only(&table);
        assert!(!was_brief || drops() == drops_before);
        was_brief
    });

    fs::remove_file(fixture.path("manifests/other.yaml")).unwrap();
    eventually("the user is pruned", || !fixture.server.logs_in("other", PASSWORD));
}

#[test]
fn secrets_from_a_pipe_are_kept_for_later_passes() {
    let fixture = WatchFixture::new();
    fs::remove_dir_all(fixture.path("secrets/app")).unwrap();
    let secret =
        format!("{{apiVersion: v1, kind: Secret, metadata: {{name: app}}, stringData: {{password: {PASSWORD}}}}}");
    let watcher =
        fixture.prepare(["watch", "-f", "manifests", "-f", "-", "--secrets-dir", "secrets"]).stdin(secret).spawn();
    watcher.wait_for("in sync");
    fixture.write("manifests/app.yaml", app("next"));
    fixture.comes_to_read_only("next");
}

#[test]
fn its_own_writes_do_not_wake_it_again_and_again() {
    let fixture = WatchFixture::new();
    let watcher = fixture.watch_file(&[]);
    // The wait for an open file gives a loop the time to show.
    let mut file = fs::File::create(fixture.path("manifests/open.yaml")).unwrap();
    file.write_all(b"# nothing yet\n").unwrap();
    fixture.write(".git/index.lock", "");
    watcher.wait_for("changes wait until");
    assert!(watcher.metric("passes_total") <= 3, "{}", watcher.stderr());
}
