//! `rotationOverlap`: a rotation that alternates between two accounts.

use std::fs;

use crate::pair::{Login, app, end_overlap};
use crate::support::manifests::*;
use crate::support::server::Mode;
use crate::support::{AuthFile, CliFixture, Cluster, Rule, Server, eventually};

#[test]
fn both_accounts_work_during_the_overlap_and_only_the_new_one_after_it() {
    for through_file in [false, true] {
        let node = Server::builder().mode(Mode::Plain).start();
        let cli = if through_file { CliFixture::through_file(&node) } else { CliFixture::over_sql(&node) };
        cli.declare(&[app("1h", "")]).converge();
        for expected in ["app_alt", "app", "app_alt"] {
            let old = Login::stored(&cli);
            cli.run("rotate app --password").success();
            cli.run("plan --exit-code").success().never_says("Not declared, and left alone: admin, app");
            let new = Login::stored(&cli);
            assert_eq!(new.username, expected);
            old.assert_works(&node);
            new.assert_works(&node);
            end_overlap(&cli, &node, &old);
            old.assert_fails(&node);
            new.assert_works(&node);
            assert_eq!(cli.stored("app", ".other-accounts"), None);
        }
    }
}

#[test]
fn the_pair_is_one_user_for_rules_pruning_disabling_and_deletion() {
    let node = Server::new();
    let cli = CliFixture::over_sql(&node);
    let pruning = || server("prune: true, maxDrops: 1, manageUsers: [app]");
    cli.declare(&[pruning(), app("1h", "")]).converge();
    let old = Login::stored(&cli);
    cli.run("rotate app --token").success();
    let new = Login::stored(&cli);
    cli.declare(&[pruning(), user("app", &format!("rotationOverlap: 1h, token: {{}}, {}", may("read orders")))])
        .converge();
    for Login { username, password, .. } in [&old, &new] {
        assert!(node.can(username, password, "read", "orders"));
        assert!(!node.can(username, password, "read", "products"));
    }
    let readers = cli.run("who-can read orders --live").success().says("app").never_says("app_alt");
    assert_eq!(readers.stdout.matches("app").count(), 1);
    cli.run("verify --ignore unchecked-join --ignore unmatched-target --exit-code").success().never_says("app_alt");

    cli.declare(&[pruning(), app("1h", "state: Disabled")]).converge();
    old.assert_fails(&node);
    new.assert_fails(&node);
    cli.declare(&[pruning(), app("1h", "")]).converge();
    Login::stored(&cli).assert_works(&node);
    assert_eq!(cli.password("app"), new.password);

    cli.run("rotate app --password").success();
    cli.declare(&[pruning(), app("1h", "state: Absent")]).converge();
    assert_eq!(node.users(), ["admin", "ops"]);
    assert!(!cli.path("secrets/app-manticore").exists());
}

#[test]
fn import_and_a_plan_without_the_credentials_see_one_user() {
    let node = Server::new();
    let cli = CliFixture::over_sql(&node);
    cli.declare(&[app("1h", "")]).converge();
    let old = Login::stored(&cli);
    cli.run("rotate app --password").success();
    end_overlap(&cli, &node, &old);
    let run = |args: &[&str]| {
        cli.prepare(args).args(&cli.flags).env("MANTICORE_PASSWORD", crate::support::OPS_PASSWORD).run()
    };
    run(&["plan", "-f", "manifests.yaml", "--exit-code"]).success().never_says("app_alt");
    let imported =
        run(&["import", "--secrets-dir", "secrets"]).success().says("rotationOverlap: 1h").never_says("app_alt");
    cli.write("imported.yaml", imported.stdout);
    run(&["plan", "-f", "imported.yaml", "--exit-code"]).success();
}

#[test]
fn a_rotation_within_the_overlap_waits_and_now_ends_every_old_secret() {
    let cluster = Cluster::new(3);
    let cli = CliFixture::at(cluster.endpoints());
    cli.declare(&[app("1h", "")]).converge();
    let first = Login::stored(&cli);
    cli.run("rotate app --token").success();
    let second = Login::stored(&cli);
    cli.run("rotate app --token").success().says("warning[RotationWaits]");
    assert_eq!(Login::stored(&cli), second);
    for node in &cluster.nodes {
        first.assert_works(node);
        second.assert_works(node);
    }

    cli.declare(&[app("100ms", "")]).run("apply").success();
    let third = Login::stored(&cli);
    assert_eq!(third.username, "app");
    cli.declare(&[app("1h", "")]).run("rotate app --now").success();
    let fourth = Login::stored(&cli);
    let urgent = "name: app, annotations: {manticore-auth.dev/rotate-now: leak}";
    cli.declare(&[app("1h", "").replace("name: app", urgent)]).converge();
    for node in &cluster.nodes {
        for old in [&first, &second, &third, &fourth] {
            old.assert_fails(node);
        }
        Login::stored(&cli).assert_works(node);
    }
}

#[test]
fn the_credentials_switch_only_once_every_node_accepts_the_new_ones() {
    let mut nodes = [Server::new(), Server::new()];
    let cli = CliFixture::at(nodes.iter().map(|node| node.endpoint()));
    cli.declare(&[user("app", "rotationOverlap: 1h")]).converge();
    let password = cli.password("app");
    nodes[1].stop();
    cli.run("rotate app --password").exits(1);
    assert_eq!(cli.password("app"), password);
    nodes[1].start();
    cli.converge();
    for node in &nodes {
        assert!(node.logs_in("app_alt", &cli.password("app")));
        assert!(node.logs_in("app", &password));
    }
}

#[test]
fn an_overlap_begins_only_once_the_connection_secret_has_the_new_account() {
    let node = Server::new();
    let cli = CliFixture::over_sql(&node);
    cli.declare(&[app("1h", "connectionSecret: {name: search}")]).converge();
    let old = Login::stored(&cli);
    cli.run("rotate app --password").success();
    // As a run leaves it that died long ago, between the switch and the connection Secret.
    let mut record: serde_json::Value = serde_json::from_str(&cli.stored("app", ".record").unwrap()).unwrap();
    record["pair"]["isUnpublished"] = true.into();
    record["pair"]["switchedAt"] = "2020-01-01T00:00:00Z".into();
    cli.write("secrets/app-manticore/.record", record.to_string()).write("secrets/search/MANTICORE_USER", "app");
    cli.converge();
    assert_eq!(cli.read("secrets/search/MANTICORE_USER"), "app_alt");
    old.assert_works(&node);
}

#[test]
fn an_account_with_the_second_name_is_adopted_and_stays_until_a_rotation() {
    let node =
        Server::builder().auth(AuthFile::default().user("app_alt", PASSWORD, [Rule::allow("read", "theirs")])).start();
    let cli = CliFixture::over_sql(&node);
    cli.declare(&[user("app", "")]).converge();
    cli.declare(&[app("1h", "")]).run("plan").success().says("warning[AccountInUseUnknown]");
    cli.converge();
    let old = Login::stored(&cli);
    old.assert_works(&node);
    assert!(node.can("app_alt", PASSWORD, "read", "products"));
    assert!(!node.can("app_alt", PASSWORD, "read", "theirs"));

    cli.run("rotate app --password").success().never_says("AccountInUseUnknown");
    assert!(!node.logs_in("app_alt", PASSWORD));
    old.assert_works(&node);
    Login::stored(&cli).assert_works(&node);
}

#[test]
fn a_second_name_that_the_manifests_give_to_somebody_else_is_an_error() {
    let cli = CliFixture::bare();
    for (manifests, cause) in [
        ([app("1h", ""), user("other", "username: App_Alt")], "needs the name `app_alt`"),
        ([app("1h", ""), server("ignoreUsers: ['*_alt']")], "needs the name `app_alt`"),
        ([app("1h", ""), server("admin: {username: app}")], "cannot alternate"),
        ([app("1h", "passwordSecretRef: {name: app}"), server("")], "only a generated password"),
    ] {
        cli.declare(&manifests).command(["validate", "-f", "manifests.yaml"]).exits(1).says(cause);
    }
}

#[test]
fn removing_the_field_leads_back_to_the_users_own_name_with_one_more_overlap() {
    let node = Server::new();
    let cli = CliFixture::over_sql(&node);
    cli.declare(&[app("2s", "")]).converge();
    cli.run("rotate app --password").success();
    let alternate = Login::stored(&cli);
    cli.declare(&[user("app", &format!("token: {{}}, {}", may("read products")))]);
    eventually("it is back under its name", || cli.run("apply").status == 0 && Login::stored(&cli).username == "app");
    alternate.assert_works(&node);
    eventually("the other account is gone", || cli.run("apply").status == 0 && node.users() == ["admin", "app", "ops"]);
    Login::stored(&cli).assert_works(&node);
    assert!(!cli.stored("app", ".record").unwrap().contains("pair"));
}

#[test]
fn an_old_auth_file_brings_back_no_old_secret() {
    let mut node = Server::new();
    let cli = CliFixture::over_sql(&node);
    cli.declare(&[app("1h", "")]).converge();
    let old = Login::stored(&cli);
    let backup = fs::read_to_string(node.auth_file()).unwrap();
    cli.run("rotate app --password").success();
    end_overlap(&cli, &node, &old);
    node.stop();
    crate::support::accounts::write_private(node.auth_file(), backup);
    node.start();
    cli.converge();
    old.assert_fails(&node);
    Login::stored(&cli).assert_works(&node);
}

#[test]
fn a_scheduled_rotation_waits_for_the_window_and_a_requested_one_does_not() {
    let node = Server::new();
    let cli = CliFixture::over_sql(&node);
    let day = |offset| {
        jiff::Zoned::now()
            .in_tz("UTC")
            .unwrap()
            .checked_add(jiff::Span::new().days(offset))
            .unwrap()
            .strftime("%A")
            .to_string()
    };
    let declare = |days: &[String]| {
        cli.declare(&[server(&format!("rotationWindow: {{days: {days:?}}}")), user("app", "rotatePasswordAfter: 1h")])
            .run("apply")
            .success();
    };
    let make_old = || cli.write("secrets/app-manticore/.record", r#"{"passwordSetAt":"2020-01-01T00:00:00Z"}"#);
    declare(&[day(3)]);
    let first = cli.password("app");
    make_old();
    declare(&[day(3)]);
    assert!(node.logs_in("app", &first));
    cli.run("rotate app --password").success();
    let second = cli.password("app");
    assert!(!node.logs_in("app", &first));
    make_old();
    declare(&[day(0), day(1)]);
    assert!(!node.logs_in("app", &second));
    assert!(node.logs_in("app", &cli.password("app")));
}
