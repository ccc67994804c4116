//! The action `backup` of later releases, which is managed only where `extraActions` lists it.

use std::fs;

use crate::support::manifests::{PASSWORD, may, server, user, with_secret};
use crate::support::{AuthFile, CliFixture, Rule, Server};

fn enabled() -> String {
    server("extraActions: [backup]")
}

/// The user `app` has a grant of `backup` that was made by hand.
fn server_with_grant() -> Server {
    let accounts = AuthFile::default().user("app", PASSWORD, [Rule::allow("backup", "*"), Rule::allow("read", "*")]);
    Server::with_backup_action().auth(accounts).tables(&["products"]).start()
}

fn both_ways(check: impl Fn(Server, CliFixture)) {
    let over_sql = |server: &Server| CliFixture::over_sql(server);
    for fixture in [over_sql, CliFixture::through_file] {
        let server = server_with_grant();
        let cli = fixture(&server);
        cli.set_secret("app", PASSWORD);
        check(server, cli);
    }
}

#[test]
fn it_is_granted_and_revoked_where_the_server_has_it() {
    both_ways(|mut server, cli| {
        cli.declare(&[enabled(), with_secret("app", "read *"), user("nightly", &may("backup *, read *"))]);
        cli.converge().never_says("RuleKept");
        server.stop();
        server.start();
        assert!(server.can("nightly", &cli.password("nightly"), "backup", "products"));
        assert!(!server.can("app", PASSWORD, "backup", "products"));

        cli.declare(&[enabled(), with_secret("app", "read *, backup *"), user("nightly", &may("read *"))]).converge();
        assert!(server.can("app", PASSWORD, "backup", "products"));
        assert!(!server.can("nightly", &cli.password("nightly"), "backup", "products"));
    });
}

#[test]
fn a_grant_made_by_hand_stays_until_the_manifest_lists_the_action() {
    both_ways(|server, cli| {
        cli.declare(&[with_secret("app", "read products")]).converge().says("RuleKept").says("extraActions");
        assert!(server.can("app", PASSWORD, "backup", "products"));
    });
}

#[test]
fn without_extra_actions_it_reaches_neither_a_server_nor_a_file() {
    let node = Server::new();
    let before = fs::read(node.auth_file()).unwrap();
    for cli in [CliFixture::over_sql(&node), CliFixture::through_file(&node)] {
        let nightly = user("nightly", &may("backup *"));
        cli.declare(&[server(""), nightly.clone()]);
        cli.command(["validate", "-f", "manifests.yaml"])
            .exits(1)
            .says("action-not-enabled")
            .says("manifests.yaml:10:");
        cli.run("apply").exits(1);
        // Without a server's manifest, only the plan can tell.
        cli.declare(&[nightly]).run("apply").exits(1).says("`extraActions` does not list");
    }
    assert_eq!(fs::read(node.auth_file()).unwrap(), before);
}

#[test]
fn a_release_without_it_refuses_it_and_still_starts() {
    let mut node = Server::new();
    for cli in [CliFixture::over_sql(&node), CliFixture::through_file(&node)] {
        cli.declare(&[enabled(), user("nightly", &may("backup *"))]).run("apply").exits(1).says("`extraActions`");
    }
    node.stop();
    node.start();
}

#[test]
fn it_takes_only_the_target_for_everything() {
    let cli = CliFixture::bare();
    cli.declare(&[enabled(), user("nightly", &may("backup products"))]);
    cli.command(["validate", "-f", "manifests.yaml"]).exits(1).says("`backup` cannot be limited");
}

#[test]
fn it_is_imported_only_where_it_is_listed() {
    let node = server_with_grant();
    let cli = CliFixture::over_sql(&node);
    for (server_manifest, is_imported) in [(server(""), false), (enabled(), true)] {
        let users = cli.declare(std::slice::from_ref(&server_manifest)).run("import").success().stdout;
        assert_eq!(users.contains("[read, backup]"), is_imported, "{users}");
        assert_eq!(users.contains("# Kept, though the server's `extraActions`"), !is_imported, "{users}");
        cli.declare(&[server_manifest, users]).run("plan --exit-code").success();
    }
}
