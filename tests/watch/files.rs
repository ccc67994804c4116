//! The ways in which manifests and secrets change, and trees that are not whole yet.

use std::fs;
use std::io::Write;

use crate::rig::{PASSWORD, Rig, app, reads, user};
use crate::support::eventually;

#[test]
fn every_way_of_saving_is_followed_with_events_and_by_polling() {
    for args in [&[][..], &["--poll", "100ms"]] {
        let rig = Rig::new();
        let _watcher = rig.watch_file(args);
        rig.write("manifests/app.yaml", app("in_place"));
        rig.comes_to_read_only("in_place");
        for table in ["renamed", "renamed_again"] {
            rig.write("manifests/.app.yaml.swp", app(table));
            fs::rename(rig.path("manifests/.app.yaml.swp"), rig.path("manifests/app.yaml")).unwrap();
            rig.comes_to_read_only(table);
        }
        fs::remove_file(rig.path("manifests/app.yaml")).unwrap();
        for table in ["nested", "nested_again"] {
            rig.write("manifests/team/deep/app.yml", app(table));
            rig.comes_to_read_only(table);
        }
        fs::remove_dir_all(rig.path("manifests")).unwrap();
        rig.set_server("");
        for table in ["recreated", "recreated_again"] {
            rig.write("manifests/team/deep/app.yml", app(table));
            rig.comes_to_read_only(table);
        }
        rig.write("secrets/app/password", "Another-pass-2\n");
        eventually("the new password works", || rig.server.logs_in("app", "Another-pass-2"));
    }
}

#[test]
fn a_config_map_and_a_mounted_secret_are_followed_through_their_data_link() {
    let rig = Rig::new();
    let publish = |version: &str, table: &str, password: &str| {
        rig.write(format!("map/{version}/all.yaml"), rig.server_document("") + &app(table));
        rig.write(format!("secrets/app/{version}/password"), password);
        rig.link("map/..data", version);
        rig.link("secrets/app/..data", version);
    };
    publish("..1", "first", PASSWORD);
    rig.link("map/all.yaml", "..data/all.yaml");
    rig.link("secrets/app/password", "..data/password");
    let of_folder = rig.watch(&["-f", "map"]);
    publish("..2", "second", PASSWORD);
    fs::remove_dir_all(rig.path("map/..1")).unwrap();
    rig.comes_to_read_only("second");
    drop(of_folder);

    let _of_one_file = rig.watch(&["-f", "map/all.yaml"]);
    publish("..3", "third", PASSWORD);
    rig.comes_to_read_only("third");
    rig.write("secrets/app/..4/password", "Another-pass-2");
    rig.link("secrets/app/..data", "..4");
    eventually("the new password works", || rig.server.logs_in("app", "Another-pass-2"));
}

#[test]
fn git_sync_is_followed_through_its_link_and_names_its_commit() {
    let rig = Rig::new();
    let publish = |digit: &str, table: &str| {
        let commit = digit.repeat(40);
        rig.write(format!("root/.git/worktrees/{commit}/HEAD"), format!("{commit}\n"));
        rig.write(format!("root/.worktrees/{commit}/.git"), format!("gitdir: ../../.git/worktrees/{commit}\n"));
        rig.write(format!("root/.worktrees/{commit}/auth/all.yaml"), rig.server_document("") + &app(table));
        rig.link("root/current", format!(".worktrees/{commit}"));
    };
    publish("1", "first");
    let _watcher = rig.watch(&["-f", "root/current/auth"]);
    for (digit, table) in [("2", "second"), ("3", "third")] {
        publish(digit, table);
        assert_eq!(rig.event(|event| event["target"] == table)["commit"], digit.repeat(40));
    }
}

#[test]
#[ignore = "needs git"]
fn a_checkout_is_followed_and_names_its_commit() {
    let rig = Rig::new();
    for args in ["init -q -b main", "add manifests", "commit -qm one", "checkout -qb next"] {
        rig.git(args);
    }
    rig.write("manifests/app.yaml", app("next"));
    for args in ["commit -qam two", "checkout -q main", "pack-refs --all"] {
        rig.git(args);
    }
    let _watcher = rig.watch_file(&[]);
    rig.git("checkout -q next");
    assert_eq!(rig.event(|event| event["target"] == "next")["commit"], rig.git("rev-parse HEAD"));
    rig.comes_to_read_only("next");
}

#[test]
fn nothing_is_read_while_git_holds_its_index() {
    let rig = Rig::new();
    let watcher = rig.watch(&["--interval", "100ms"]);
    rig.write(".git/index.lock", "").write("manifests/app.yaml", app("half"));
    watcher.wait_for("index.lock");
    rig.server.admin("GRANT read ON 'drift' TO 'app'");
    rig.comes_to_read_only("products");
    rig.write("manifests/app.yaml", app("whole"));
    fs::remove_file(rig.path(".git/index.lock")).unwrap();
    rig.comes_to_read_only("whole");
    assert!(!rig.read("trail.jsonl").contains("half"));
}

#[test]
#[cfg(target_os = "linux")]
fn a_file_that_is_valid_so_far_is_not_read_until_its_writer_closes_it() {
    let rig = Rig::new();
    let watcher = rig.watch(&[]);
    let mut file = fs::File::create(rig.path("manifests/app.yaml")).unwrap();
    let start = user("app", "").replace("spec: {passwordSecretRef: {name: app}, }", "spec:");
    write!(file, "{start}  permissions:\n  - {{actions: [read], targets: ['*']}}\n").unwrap();
    watcher.wait_for("changes wait until this is closed");
    assert!(!rig.reads("private"));
    writeln!(file, "  - {{actions: [read], targets: [private], effect: Deny}}").unwrap();
    drop(file);
    eventually("app reads other tables", || rig.reads("other"));
    assert!(!rig.reads("private"));
}

#[test]
fn a_tree_that_lacks_a_file_for_a_while_prunes_nobody() {
    let rig = Rig::new();
    rig.write("manifests/other.yaml", user("other", &reads("products")));
    rig.set_server("prune: true, ignoreUsers: [admin, ops]");
    let watcher = rig.watch(&["--grace", "5s"]);
    let waits = || watcher.stderr().matches("waiting to be sure").count();
    let before = waits();
    fs::rename(rig.path("manifests/other.yaml"), rig.path("other.yaml")).unwrap();
    eventually("it waits", || waits() > before);
    fs::rename(rig.path("other.yaml"), rig.path("manifests/other.yaml")).unwrap();
    rig.write("manifests/app.yaml", app("next"));
    rig.comes_to_read_only("next");
    assert!(!rig.read("trail.jsonl").contains("dropUser"));

    fs::remove_file(rig.path("manifests/other.yaml")).unwrap();
    eventually("the user is pruned", || !rig.server.logs_in("other", PASSWORD));
}

#[test]
fn secrets_from_a_pipe_are_kept_for_later_passes() {
    let rig = Rig::new();
    fs::remove_dir_all(rig.path("secrets/app")).unwrap();
    let secret =
        format!("{{apiVersion: v1, kind: Secret, metadata: {{name: app}}, stringData: {{password: {PASSWORD}}}}}");
    let watcher =
        rig.prepare(["watch", "-f", "manifests", "-f", "-", "--secrets-dir", "secrets"]).stdin(secret).spawn();
    watcher.wait_for("in sync");
    rig.write("manifests/app.yaml", app("next"));
    rig.comes_to_read_only("next");
}

#[test]
fn its_own_writes_do_not_wake_it_again_and_again() {
    let rig = Rig::new();
    let watcher = rig.watch_file(&[]);
    // The wait for an open file gives a loop the time to show.
    let mut file = fs::File::create(rig.path("manifests/open.yaml")).unwrap();
    file.write_all(b"# nothing yet\n").unwrap();
    rig.write(".git/index.lock", "");
    watcher.wait_for("changes wait until");
    assert!(watcher.metric("passes_total") <= 3, "{}", watcher.stderr());
}
