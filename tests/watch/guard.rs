//! The auth file: edits, damage, and a server that is down or differs.

use std::fs::{self, Permissions};
use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use crate::fixture::{PASSWORD, WatchFixture, app};
use crate::support::accounts::write_private;
use crate::support::server::Mode;
use crate::support::{AuthFile, Server, eventually};

fn mode(path: &Path) -> u32 {
    fs::metadata(path).unwrap().permissions().mode() & 0o777
}

fn edit(path: &Path, from: &str, to: &str) {
    let text = fs::read_to_string(path).unwrap();
    assert!(text.contains(from));
    write_private(path, text.replace(from, to));
}

/// An undeclared user, and its token.
fn create_legacy(server: &Server) -> String {
    server.admin("CREATE USER 'legacy' IDENTIFIED BY 'Legacy-pass-1'").rows[0][0].clone()
}

#[test]
fn edits_by_hand_and_by_sql_are_reverted_for_declared_users_only() {
    let fixture = WatchFixture::new();
    let _watcher = fixture.watch_file(&[]);
    let token = create_legacy(&fixture.server);
    fixture.server.admin("GRANT read ON 'by_sql' TO 'app'");
    assert_eq!(fixture.event(|event| event["target"] == "by_sql")["correctsDrift"], true);
    edit(fixture.server.auth_file(), "\"products\"", "\"by_hand\"");
    fixture.event(|event| event["target"] == "by_hand");
    fixture.server.admin("DROP USER 'app'");
    fixture.comes_to_read_only("products");
    assert!(fixture.server.bearer_works(&token));
    assert_eq!(fixture.kept().len(), 0);
}

#[test]
fn each_kind_of_damage_is_undone_with_or_without_a_server_to_ask() {
    type Damage = fn(&Path);
    let damages: [(&str, Damage); 8] = [
        ("was deleted", |path| fs::remove_file(path).unwrap()),
        ("no users", |path| write_private(path, "")),
        ("no users", |path| write_private(path, "{}")),
        ("auth.json:1:", |path| write_private(path, "{\"users\": [")),
        ("byte-order mark", |path| write_private(path, format!("\u{feff}{}", fs::read_to_string(path).unwrap()))),
        ("other users can access it", |path| fs::set_permissions(path, Permissions::from_mode(0o640)).unwrap()),
        ("`raed`", |path| edit(path, "\"read\"", "\"raed\"")),
        ("no administrator", |path| write_private(path, AuthFile::empty().user("x", "Some-pass-1", []))),
    ];
    for args in [&[][..], &["--no-reload"]] {
        let mut fixture = WatchFixture::new();
        let token = create_legacy(&fixture.server);
        let watcher = fixture.watch_file(args);
        for (count, (cause, damage)) in (1..).zip(damages) {
            // Without a server to ask, only what the copy has is restored.
            let [file, copy] = [fixture.file().to_owned(), format!("{}.last-good", fixture.file())];
            eventually("the copy is up to date", || fs::read(&file).ok() == fs::read(&copy).ok());
            damage(fixture.server.auth_file());
            watcher.comes_to("auth_file_restores_total", count);
            let restores = || fixture.trail().into_iter().filter(|event| event["type"] == "restoreFile");
            eventually(cause, || {
                restores()
                    .nth(count as usize - 1)
                    .is_some_and(|event| event["message"].as_str().unwrap().contains(cause))
            });
            fixture.server.admin("RELOAD AUTH");
            assert!(fixture.server.bearer_works(&token), "{cause}");
            assert!(fixture.reads("products"), "{cause}");
        }
        let kept = fixture.kept();
        assert_eq!(kept.len(), damages.len() - 1);
        assert_eq!(fs::read_to_string(&kept[2]).unwrap(), "{\"users\": [");
        assert!(kept.iter().all(|path| mode(path) == 0o600));
        assert_eq!(fixture.server.rules("ops").len(), 1);
        fixture.server.stop();
        fixture.server.start();
    }
}

#[test]
fn what_the_server_wrote_survives_damage_while_both_are_down() {
    let mut fixture = WatchFixture::new();
    let watcher = fixture.watch_file(&[]);
    let token = create_legacy(&fixture.server);
    let copy = format!("{}.last-good", fixture.file());
    eventually("the copy has the new user", || fs::read_to_string(&copy).unwrap().contains("legacy"));
    assert_eq!(mode(copy.as_ref()), 0o600);
    drop(watcher);
    fixture.server.stop();
    write_private(fixture.server.auth_file(), "");
    fixture.spawn(&["--once", "--no-reload", "--auth-file", fixture.file()]).0.wait().success();
    fixture.server.start();
    assert!(fixture.server.bearer_works(&token));
    assert!(fixture.reads("products"));
}

#[test]
fn what_the_copy_has_missed_comes_from_the_running_server() {
    for has_copy in [true, false] {
        let fixture = WatchFixture::new();
        if has_copy {
            drop(fixture.watch_file(&[]));
        }
        let token = create_legacy(&fixture.server);
        fs::remove_file(fixture.file()).unwrap();
        let _watcher = fixture.watch_file(&[]);
        fixture.server.admin("RELOAD AUTH");
        assert!(fixture.server.bearer_works(&token));
    }
}

#[test]
fn a_corrupt_file_with_nothing_to_restore_it_from_is_left_alone() {
    let fixture = WatchFixture::new();
    write_private(fixture.server.auth_file(), "{\"users\": [");
    let watcher = fixture.spawn(&["--no-reload", "--auth-file", fixture.file()]);
    watcher.wait_for("there is no good copy");
    watcher.comes_to("auth_file_damaged", 1);
    watcher.0.terminate();
    assert_eq!((fs::read_to_string(fixture.file()).unwrap().as_str(), fixture.kept().len()), ("{\"users\": [", 0));
}

#[test]
fn an_action_of_a_later_release_is_no_damage() {
    let fixture = WatchFixture::on(Server::stand_in().mode(Mode::Plain).extra_action("backup").start());
    let watcher = fixture.watch_file(&[]);
    fixture.server.admin("GRANT backup ON '*' TO 'admin'");
    let copy = format!("{}.last-good", fixture.file());
    eventually("the copy has the rule", || fs::read_to_string(&copy).unwrap().contains("backup"));
    assert_eq!(watcher.metric("auth_file_restores_total"), 0);
}

#[test]
fn an_extra_action_that_we_wrote_ourselves_is_no_damage() {
    let mut fixture = WatchFixture::on(Server::with_backup_action().mode(Mode::Plain).stopped());
    fixture.set_server("extraActions: [backup]");
    let watcher = fixture.watch_file(&["--no-reload", "--interval", "100ms"]);
    let spec = "permissions: [{actions: [backup, read], targets: ['*']}]";
    fixture.write("manifests/app.yaml", crate::fixture::user_with_password("app", spec));
    let copy = format!("{}.last-good", fixture.file());
    eventually("the copy has the rule", || fs::read_to_string(&copy).unwrap().contains("backup"));
    watcher.passes(2);
    assert_eq!(watcher.metric("auth_file_restores_total"), 0);
    fixture.server.start();
    assert!(fixture.server.can("app", crate::fixture::PASSWORD, "backup", "products"));
}

#[test]
fn a_reload_that_could_not_be_sent_is_retried() {
    let fixture = WatchFixture::new();
    let proxy = crate::support::Proxy::start(&fixture.server);
    let watcher = fixture.watch_file(&["--endpoint", &proxy.endpoint()]);
    proxy.before(crate::support::Nth::Write(proxy.writes().len() + 1), crate::support::Fault::Reset);
    fixture.write("secrets/app/password", "Another-pass-2");
    eventually("the new password works", || fixture.server.logs_in("app", "Another-pass-2"));
    assert_eq!(proxy.fired(), 1);
    watcher.comes_to("in_sync", 1);
}

#[test]
fn a_server_that_was_down_is_found_again() {
    let mut fixture = WatchFixture::new();
    let watcher = fixture.watch_file(&[]);
    fixture.server.stop();
    fixture.write("manifests/app.yaml", app("next"));
    watcher.comes_to("unreachable_nodes", 1);
    fixture.server.start();
    watcher.comes_to("in_sync", 1);
    assert!(fixture.reads("next"));
}

#[test]
fn a_running_server_that_differs_from_its_file_is_drift() {
    let fixture = WatchFixture::new();
    drop(fixture.watch_file(&[]));
    let good = fs::read_to_string(fixture.file()).unwrap();
    fixture.server.admin("GRANT read ON 'only_running' TO 'app'");
    fixture.server.admin("SET PASSWORD 'Set-by-hand-1' FOR 'app'");
    write_private(fixture.server.auth_file(), good);
    let _watcher = fixture.watch_file(&[]);
    assert!(fixture.server.logs_in("app", PASSWORD));
    assert!(!fixture.reads("only_running"));
}
