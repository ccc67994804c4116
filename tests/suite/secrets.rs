//! Where passwords come from, and where credentials go.

use std::os::unix::fs::symlink;

use crate::support::CliFixture;
use crate::support::manifests::*;
use crate::support::{AuthFile, Fault, Nth, OPS_PASSWORD, Proxy, Server};

#[test]
fn a_reference_is_looked_up_in_the_input_then_the_environment_then_the_folder() {
    let node = Server::new();
    let cli = CliFixture::over_sql(&node);
    cli.declare(&[user("app", "passwordSecretRef: {name: app.db-1, key: pw}")])
        .run("apply")
        .exits(1)
        .says("MANTICORE_SECRET_APP_DB_1_PW");
    cli.write("secrets/app.db-1/pw", "\u{feff}From-folder-1\r\n");
    let with_variable = || cli.invocation("apply").env("MANTICORE_SECRET_APP_DB_1_PW", "From-variable-1\n");
    let document = "apiVersion: v1\nkind: Secret\nmetadata: {name: app.db-1}\nstringData: {pw: From-input-1}\n";
    for (invocation, expected) in [
        (cli.invocation("apply"), "From-folder-1"),
        (with_variable(), "From-variable-1"),
        (with_variable().args(["-f", "-"]).stdin(document), "From-input-1"),
    ] {
        invocation.run().success();
        assert!(node.logs_in("app", expected));
        assert_eq!(cli.password("app"), expected);
    }
}

#[test]
fn stray_white_space_is_part_of_a_password_and_is_warned_about() {
    let node = Server::new();
    let cli = CliFixture::over_sql(&node);
    cli.declare(&[user("app", "passwordSecretRef: {name: app}")]);
    cli.set_secret("app", "Two words-1\n").converge().never_says("suspicious-password");
    for password in ["Marker-one-1  ", " Marker-one-1", "Marker-one-1\n  ", "Marker\none-1"] {
        cli.set_secret("app", password).run("apply").success().says("suspicious-password").never_says("Marker");
        assert!(node.logs_in("app", password));
    }
}

#[test]
fn a_generated_password_is_stored_before_the_user_is_created() {
    let node = Server::new();
    let proxy = Proxy::start(&node);
    let cli = CliFixture::at([proxy.endpoint()]);
    proxy.before(Nth::Write(1), Fault::Cut);
    cli.declare(&[user("app", "username: shop")]).run("apply").exits(1);
    let password = cli.password("app");
    cli.converge();
    assert!(node.logs_in("shop", &password));
    let stored = ["username", "host", "port"].map(|key| cli.stored("app", key).unwrap());
    assert_eq!(format!("{}@{}:{}", stored[0], stored[1], stored[2]), format!("shop@{}", proxy.endpoint()));
}

#[test]
fn with_nowhere_to_store_a_password_a_plan_warns_and_an_apply_refuses() {
    let node = Server::new();
    let cli = CliFixture::over_sql(&node);
    cli.declare(&[user("app", "")]).write("password", OPS_PASSWORD);
    let run =
        |command| cli.prepare([command, "-f", "manifests.yaml", "--password-file", "password"]).args(&cli.flags).run();
    run("plan").success().says("--secrets-dir");
    run("apply").exits(1).says("nowhere to store it").says("manifests.yaml:4");
    cli.write("secrets", "a file, not a folder");
    cli.run("apply").exits(1).says("cannot write secrets");
    assert_eq!(node.users().len(), 2);
}

#[test]
fn an_adopted_user_keeps_its_password_even_after_a_rename_onto_it() {
    let node = Server::builder().auth(AuthFile::default().user("old", PASSWORD, [])).start();
    let cli = CliFixture::over_sql(&node);
    cli.declare(&[user("app", "")]).converge();
    cli.declare(&[user("app", &format!("username: old, {}", may("read a")))]).converge();
    cli.converge();
    assert!(node.can("old", PASSWORD, "read", "a"));
    assert!(cli.stored("app", "password").is_none());
}

#[test]
fn the_server_manifest_gives_the_target_and_the_login() {
    let one = Server::new();
    let two = Server::new();
    let cli = CliFixture::bare();
    let spec = |node: &Server| {
        format!("endpoints: ['{}'], admin: {{username: ops, passwordSecretRef: {{name: ops}}}}", node.endpoint())
    };
    cli.declare(&[
        object("Server", "one", &spec(&one)),
        object("Server", "two", &spec(&two)),
        user("app", "serverRef: {name: two}"),
    ]);
    cli.run("apply").exits(1).says("--server");
    cli.run("apply --server two").exits(1).says("secret `ops` is missing");
    cli.set_secret("ops", OPS_PASSWORD).run("apply --server two").success();
    assert_eq!((one.users().len(), two.users().len()), (2, 3));
}

#[test]
fn each_file_of_a_config_map_mount_is_read_once() {
    let cli = CliFixture::bare();
    cli.write("mount/..2026_12_18/one.yml", user("one", ""))
        .write("mount/..2026_12_18/two.YAML", user("two", ""))
        .write("mount/notes.txt", "[");
    for (link, target) in
        [("..data", "..2026_12_18"), ("one.yml", "..data/one.yml"), ("two.YAML", "..data/two.YAML"), ("loop", ".")]
    {
        symlink(target, cli.path("mount").join(link)).unwrap();
    }
    assert_eq!(
        cli.command(["validate", "-f", "mount", "-f", "mount/one.yml", "-o", "json"]).success().json()["users"],
        2
    );
}
