//! Applying to an auth file, alone and with a running server.

use std::fs::{self, Permissions};
use std::os::unix::fs::{MetadataExt, PermissionsExt};

use serde_json::{Value, json};

use crate::support::CliFixture;
use crate::support::accounts::write_private;
use crate::support::manifests::*;
use crate::support::server::Mode;
use crate::support::{AuthFile, Fault, Nth, Proxy, Rule, Server};

fn offline(content: impl Into<String>) -> CliFixture {
    let cli = CliFixture::bare().with(&["--auth-file", "auth.json"]);
    write_private(&cli.path("auth.json"), content);
    cli
}

fn parsed(text: &str) -> Value {
    serde_json::from_str(text).unwrap()
}

fn cli_through_proxy(proxy: &Proxy, node: &Server) -> CliFixture {
    CliFixture::at([proxy.endpoint()]).with(&["--auth-file", node.auth_file().to_str().unwrap()])
}

#[test]
fn what_is_not_ours_is_kept_and_an_unchanged_file_is_not_touched() {
    let mut before = parsed(&String::from(AuthFile::default().user("app", PASSWORD, [Rule::allow("backup", "*")])));
    before["version"] = json!(2);
    before["users"][2]["note"] = json!({"owner": "search team"});
    before["users"][2]["hashes"]["bearer_sha256"] = json!("ab".repeat(32));
    before["permissions"][0]["since"] = json!(2026);
    let cli = offline(before.to_string());
    cli.set_secret("app", "Another-pass-1").declare(&[with_secret("app", "read a")]).converge();

    let mut after = parsed(&cli.read("auth.json"));
    assert_eq!(after["permissions"].as_array_mut().unwrap().pop().unwrap()["target"], "a");
    for hash in ["password_sha1_no_salt", "password_sha256"] {
        assert_ne!(after["users"][2]["hashes"][hash].take(), before["users"][2]["hashes"][hash].take());
    }
    assert_eq!(after, before);
    let identity = || cli.path("auth.json").metadata().map(|file| (file.ino(), file.modified().unwrap())).unwrap();
    let written = identity();
    cli.run("apply").success();
    assert_eq!(identity(), written);
}

#[test]
fn a_file_that_the_server_would_refuse_or_read_as_empty_is_repaired() {
    let clean = String::from(AuthFile::default());
    let utf16: Vec<u8> = format!("\u{feff}{clean}").encode_utf16().flat_map(u16::to_le_bytes).collect();
    for (content, mode) in
        [(format!("\u{feff}{clean}").into_bytes(), 0o600), (utf16, 0o600), (clean.clone().into_bytes(), 0o640)]
    {
        let cli = offline("");
        cli.declare(&[server("")]).write("auth.json", content);
        fs::set_permissions(cli.path("auth.json"), Permissions::from_mode(mode)).unwrap();
        cli.run("plan --exit-code").exits(2).says("1 repair to make");
        cli.converge().says("Made 1 repair.").never_says("no server was told");
        fs::set_permissions(cli.path("auth.json"), Permissions::from_mode(0o640)).unwrap();
        cli.run("apply -o markdown").success().says("**Made 1 repair.**");
        assert_eq!(Server::builder().auth_file(cli.path("auth.json")).start().users(), ["admin", "ops"]);
    }
}

#[test]
fn a_file_that_we_cannot_read_is_left_alone_and_its_hashes_are_not_shown() {
    let clean = parsed(&String::from(AuthFile::default()));
    let hash = clean["users"][0]["hashes"]["password_sha1_no_salt"].as_str().unwrap().to_owned();
    let edited = |pointer: &str, value: Value| {
        let mut file = clean.clone();
        *file.pointer_mut(pointer).unwrap() = value;
        serde_json::to_string_pretty(&file).unwrap()
    };
    for (content, cause) in [
        (clean.to_string().replace(&format!("\"{hash}\""), &hash), "auth.json:1: a value is missing"),
        (edited("/users/1/username", json!("admin")), "listed twice"),
        (edited("/users/1/salt", clean["users"][0]["salt"].clone()), "the same salt"),
        (edited("/users/0/hashes/password_sha1_no_salt", json!(hash[1..])), "not 40 hex digits"),
        (edited("/permissions/0/username", json!("ghost")), "not among the users"),
        (edited("/permissions/0/allow", json!("false")), "not true or false"),
        (r#"{"name": "some other file"}"#.to_owned(), "not auth data"),
    ] {
        let cli = offline(content.clone());
        cli.declare(&[user("app", "")]).run("apply").exits(1).says(cause).never_says(&hash[1..]);
        assert_eq!((cli.read("auth.json"), cli.stored("app", "password")), (content, None));
    }
}

#[test]
fn a_file_without_an_administrator_is_never_written() {
    let cli = CliFixture::bare().with(&["--auth-file", "auth.json"]);
    cli.declare(&[user("app", &may("read *"))]).run("apply").exits(1).says("no user with `admin`");
    assert!(!cli.path("auth.json").exists());
}

#[test]
fn a_link_to_the_file_stays_a_link() {
    let cli = CliFixture::bare().with(&["--auth-file", "link.json"]);
    write_private(&cli.path("real.json"), AuthFile::default());
    std::os::unix::fs::symlink("real.json", cli.path("link.json")).unwrap();
    cli.declare(&[user("app", "")]).converge();
    assert!(cli.path("link.json").is_symlink());
    assert!(cli.read("real.json").contains("\"app\""));
}

#[test]
#[ignore = "needs root"]
fn the_owner_is_kept_and_a_new_file_gets_its_folders() {
    let cli = offline(AuthFile::default());
    let owner = || cli.path("auth.json").metadata().map(|file| (file.uid(), file.gid())).unwrap();
    std::os::unix::fs::chown(cli.path("auth.json"), Some(999), Some(998)).unwrap();
    cli.declare(&[user("app", &may("admin *"))]).converge();
    assert_eq!(owner(), (999, 998));
    fs::remove_file(cli.path("auth.json")).unwrap();
    std::os::unix::fs::chown(cli.root(), Some(997), Some(996)).unwrap();
    cli.converge();
    assert_eq!(owner(), (997, 996));
}

#[test]
fn runs_at_the_same_time_lose_nothing() {
    let cli = offline(AuthFile::default());
    let start = |number| {
        cli.write(format!("{number}.yaml"), user(&format!("user{number}"), ""));
        cli.prepare([
            "apply",
            "-f",
            &format!("{number}.yaml"),
            "--auth-file",
            "auth.json",
            "--secrets-dir",
            &format!("secrets{number}"),
        ])
        .spawn()
    };
    let runs: Vec<_> = (0..8).map(start).collect();
    for run in runs {
        run.wait().success();
    }
    assert_eq!(parsed(&cli.read("auth.json"))["users"].as_array().unwrap().len(), 10);
}

#[test]
fn a_new_user_is_reloaded_and_a_changed_rule_goes_as_sql() {
    let mut accounts = parsed(&String::from(AuthFile::default()));
    accounts["note"] = json!("kept");
    let node = Server::builder().mode(Mode::Plain).auth(accounts.to_string()).start();
    let proxy = Proxy::start(&node);
    let cli = cli_through_proxy(&proxy, &node);
    cli.declare(&[user("app", &may("read a"))]).converge();
    cli.declare(&[user("app", &may("read b"))]).converge();
    assert_eq!(proxy.writes(), ["RELOAD AUTH", "GRANT read ON 'b' TO 'app'", "REVOKE read ON 'a' FROM 'app'"]);
    assert!(node.can("app", &cli.password("app"), "read", "b"));
    assert_eq!(parsed(&fs::read_to_string(node.auth_file()).unwrap())["note"], "kept");
}

#[test]
fn a_running_server_that_differs_from_its_file_is_drift() {
    let node = Server::builder().mode(Mode::Plain).start();
    let cli = CliFixture::through_file(&node);
    write_private(node.auth_file(), AuthFile::default().user("by_hand", PASSWORD, []));
    cli.declare(&[user("admin", &may("admin *, schema *"))])
        .run("plan --exit-code")
        .exits(2)
        .says("differs from its file");
    cli.converge();
    assert!(node.logs_in("by_hand", PASSWORD), "a statement overwrote an edit that was not reloaded");
}

#[test]
fn no_change_is_reported_as_done_on_a_node_that_reads_another_file() {
    let [node, other] = [Server::new(), Server::new()];
    let cli = CliFixture::through_file(&node).with(&["--endpoint", &other.endpoint()]);
    let output = cli.declare(&[user("app", "")]).run("apply -o json").exits(1).says("NotConverged").json();
    let on_other = output["applied"].as_array().unwrap().iter().filter(|change| change["node"] == other.endpoint());
    let outcomes: Vec<_> = on_other.map(|change| change["outcome"].as_str().unwrap()).collect();
    assert!(!outcomes.is_empty());
    assert!(outcomes.iter().all(|outcome| *outcome == "failed"), "{outcomes:?}");
    assert!(!other.logs_in("app", &cli.password("app")));
}

#[test]
fn a_refused_reload_puts_the_old_file_back() {
    let node = Server::builder().mode(Mode::Plain).start();
    let proxy = Proxy::start(&node);
    let path = node.auth_file().to_owned();
    let before = fs::read(node.auth_file()).unwrap();
    proxy.before(
        Nth::Write(1),
        Fault::call(move |_| fs::set_permissions(&path, Permissions::from_mode(0o644)).unwrap()),
    );
    cli_through_proxy(&proxy, &node).declare(&[user("app", "")]).run("apply").exits(1).says("the old file is back");
    assert_eq!(
        (fs::read(node.auth_file()).unwrap(), node.auth_file().metadata().unwrap().mode() & 0o777),
        (before, 0o600)
    );
}

#[test]
fn a_write_that_the_server_overwrites_is_made_again() {
    let node = Server::builder().mode(Mode::Plain).start();
    let proxy = Proxy::start(&node);
    let client = node.client();
    proxy.before(
        Nth::Write(1),
        Fault::call(move |_| drop(client.admin("CREATE USER 'other' IDENTIFIED BY 'App-pass-1'"))),
    );
    cli_through_proxy(&proxy, &node).declare(&[user("app", "")]).converge();
    assert_eq!(node.users(), ["admin", "app", "ops", "other"]);
}

#[test]
fn a_reload_never_locks_us_out_or_loses_users_to_a_missing_file() {
    let node = Server::builder().mode(Mode::Plain).start();
    let cli = CliFixture::through_file(&node);
    fs::remove_file(node.auth_file()).unwrap();
    cli.declare(&[user("boss", &may("admin *"))]).run("apply").exits(1).says("would lock out `ops`");
    cli.set_secret("ops", "Ops-pass-1")
        .declare(&[with_secret("ops", "admin *")])
        .run("apply")
        .exits(1)
        .says("would drop `admin`");
    write_private(node.auth_file(), AuthFile::empty().user("ops", "Unknown-pass-1", [Rule::allow("admin", "*")]));
    cli.declare(&[user("app", "")]).run("apply").exits(1).says("would lock out `ops`");
    assert_eq!(node.users(), ["admin", "ops"]);
}

#[test]
fn the_file_is_written_for_a_server_that_is_down_but_not_after_a_wrong_password() {
    let mut node = Server::builder().mode(Mode::Plain).start();
    let cli = CliFixture::through_file(&node);
    let before = fs::read(node.auth_file()).unwrap();
    cli.declare(&[user("app", "")])
        .invocation("apply")
        .env("MANTICORE_PASSWORD", "Wrong-pass-1")
        .run()
        .exits(1)
        .says("wrong password");
    assert_eq!(fs::read(node.auth_file()).unwrap(), before);
    node.stop();
    cli.run("apply").exits(1).says("unreachable").says("--no-reload");
    node.start();
    assert!(node.logs_in("app", &cli.password("app")));
}

#[test]
fn a_server_that_runs_without_users_needs_a_restart_and_not_another_password() {
    let mut node = Server::builder().auth(AuthFile::empty()).start();
    let file = node.auth_file().to_str().unwrap();
    let cli = CliFixture::bare().with(&["--auth-file", file, "--endpoint", &node.endpoint(), "--user", "boss"]);
    cli.declare(&[user("boss", &may("admin *"))]);
    for _ in 0..2 {
        cli.run("apply").exits(1).says("running without the users of this file").never_says("wrong password");
    }
    node.stop();
    node.start();
    cli.run("apply").success().says("No changes.");

    let forgetful = ["plan", "-f", "manifests.yaml", "--endpoint", &node.endpoint(), "--user", "boss"];
    cli.command(forgetful).exits(1).says("help: pass the `--secrets-dir` or `--secrets-store` that has it");
    let with_old_password = cli.prepare(forgetful).env("MANTICORE_PASSWORD", "Old-pass-1");
    with_old_password.run().exits(1).says("needs the `--secrets-dir` or `--secrets-store` of that run");
}

#[test]
fn a_file_that_the_server_does_not_read_fails_the_read_back() {
    let node = Server::new();
    let cli = CliFixture::over_sql(&node).with(&["--auth-file", "copy.json"]);
    write_private(&cli.path("copy.json"), AuthFile::default());
    cli.declare(&[user("app", "")]).run("apply").exits(1).says("the file that the server reads");
}
