//! A disabled user cannot log in at all, and gets its credentials back when it is enabled.

use crate::support::manifests::*;
use crate::support::server::Mode;
use crate::support::{AuthFile, CliFixture, Cluster, OPS, OPS_PASSWORD, Rule, Server};

fn app(fields: &str) -> String {
    user("app", &format!("token: {{}}, {}, {fields}", may("read products")))
}

type MakeFixture = fn(&Server) -> CliFixture;

/// A fixture for each transport.
fn each_transport() -> [(Server, MakeFixture); 2] {
    [
        (Server::new(), |node| CliFixture::over_sql(node)),
        (Server::builder().mode(Mode::Plain).start(), CliFixture::through_file),
    ]
}

#[track_caller]
fn assert_locked_out(node: &Server, password: &str, token: &str) {
    assert!(!node.logs_in("app", password));
    assert!(!node.bearer_works(token));
}

#[test]
fn a_disabled_or_expired_user_is_locked_out_until_it_is_enabled() {
    for (node, fixture) in each_transport() {
        let cli = fixture(&node);
        cli.declare(&[app("")]).converge();
        let password = cli.password("app");
        for ending in ["state: Disabled", "expiresAt: '2020-01-01T00:00:00Z'"] {
            let token = cli.token("app");
            let diff = cli.declare(&[app(ending)]).run("plan -o diff").success();
            diff.says("+user app: password (locked)").says("+user app: token (revoked)");
            cli.converge().says("lock password").never_says("do not keep");
            assert_locked_out(&node, &password, &token);
            assert_eq!(cli.password("app"), password);
            cli.declare(&[app("")]).converge();
            assert!(node.can("app", &password, "read", "products"));
            assert!(node.bearer_works(&cli.token("app")));
        }
    }
}

#[test]
fn a_user_that_is_created_disabled_never_logs_in() {
    for (node, fixture) in each_transport() {
        let cli = fixture(&node);
        cli.declare(&[app("state: Disabled")]).run("apply").success();
        cli.run("plan --exit-code").success();
        assert!(!node.logs_in("app", &cli.password("app")));
        assert_eq!(cli.stored("app", "token"), None);
        cli.declare(&[app("")]).converge();
        assert!(node.can("app", &cli.password("app"), "read", "products"));
        assert!(node.bearer_works(&cli.token("app")));
    }
}

#[test]
fn secrets_that_a_disabled_user_sets_over_an_open_connection_are_replaced_again() {
    for (node, fixture) in each_transport() {
        let cli = fixture(&node);
        cli.declare(&[app("")]).converge();
        let mut session = node.session("app", &cli.password("app")).unwrap();
        cli.declare(&[app("state: Disabled")]).converge();
        session.sql("SET PASSWORD 'Own-choice-1'").unwrap();
        cli.converge();
        assert!(!node.logs_in("app", "Own-choice-1"));
        let token = node.admin("TOKEN 'app'").rows[0][1].clone();
        cli.converge();
        assert!(!node.bearer_works(&token));
    }
}

#[test]
fn the_lock_converges_without_a_secrets_folder_and_is_the_same_over_both_transports() {
    let node = Server::builder().mode(Mode::Plain).start();
    let cli = CliFixture::bare();
    let endpoint = node.endpoint();
    let over_sql = ["--endpoint", &endpoint, "--user", OPS];
    let file_only = ["--auth-file", node.auth_file().to_str().unwrap()];
    let through_file = [&over_sql[..], &file_only].concat();
    let run = |command: &str, flags: &[&str]| {
        let invocation = cli.prepare(command.split(' ')).args(["-f", "manifests.yaml"]).args(flags);
        invocation.env("MANTICORE_PASSWORD", OPS_PASSWORD).env("MANTICORE_SECRET_APP_PASSWORD", PASSWORD).run()
    };
    let declare =
        |state: &str| cli.declare(&[user("app", &format!("passwordSecretRef: {{name: app}}, state: {state}"))]);
    for flags in [&over_sql[..], &through_file] {
        for (state, logs_in) in [("Present", true), ("Disabled", false)] {
            declare(state);
            run("apply", flags).success();
            assert_eq!(node.logs_in("app", PASSWORD), logs_in, "{state}");
            run("plan --exit-code", &over_sql).success();
            run("plan --exit-code", &through_file).success();
        }
    }
    for (state, logs_in) in [("Present", true), ("Disabled", false)] {
        declare(state);
        run("apply", &file_only).success();
        run("plan --exit-code", &file_only).success();
        node.admin("RELOAD AUTH");
        assert_eq!(node.logs_in("app", PASSWORD), logs_in, "{state}");
    }
}

#[test]
fn an_adopted_password_is_not_destroyed_and_every_run_warns_of_it() {
    let accounts = AuthFile::default().user("app", PASSWORD, [Rule::allow("read", "products")]);
    let node = Server::builder().auth(accounts).start();
    let token = node.admin("TOKEN 'app'").rows[0][1].clone();
    let cli = CliFixture::over_sql(&node);
    cli.declare(&[user("app", "state: Disabled")]);
    cli.run("plan").success().says("its token, which we do not keep, stops working");
    for command in ["apply", "apply", "plan --exit-code"] {
        cli.run(command).success().says("warning[StillLogsIn]").says("rotate app --password");
    }
    assert!(node.logs_in("app", PASSWORD));
    assert!(!node.bearer_works(&token));

    cli.run("rotate app --password").success();
    assert!(!node.logs_in("app", PASSWORD));
    assert!(!node.logs_in("app", &cli.password("app")));
    cli.run("plan --exit-code").success().never_says("StillLogsIn");
    cli.declare(&[user("app", "")]).converge();
    assert!(node.logs_in("app", &cli.password("app")));
}

#[test]
fn the_lock_follows_a_new_password_of_the_account_in_use() {
    let node = Server::new();
    let cli = CliFixture::over_sql(&node);
    cli.set_secret(OPS, OPS_PASSWORD).declare(&[with_secret(OPS, "admin *"), app("state: Disabled")]).converge();
    cli.set_secret(OPS, "Another-pass-1").converge();
    assert!(!node.logs_in("app", &cli.password("app")));
}

#[test]
fn a_lock_is_recognized_after_the_account_in_use_is_rotated() {
    let accounts = AuthFile::default().user("app", PASSWORD, [Rule::allow("read", "products")]);
    let node = Server::builder().auth(accounts).start();
    let cli = CliFixture::over_sql(&node);
    let declare = |spec: &str| cli.declare(&[user(OPS, &may("admin *")), user("app", spec)]);
    declare("state: Disabled, discardPassword: true").converge();
    cli.run("rotate ops --password").success();
    cli.run("rotate ops --password").success();
    declare(&may("read products")).converge();
    assert!(node.can("app", &cli.password("app"), "read", "products"));
    assert!(!node.logs_in("app", PASSWORD));
}

#[test]
fn a_lockout_that_was_reviewed_on_a_saved_state_is_the_one_that_is_applied() {
    let node = Server::builder().mode(Mode::Plain).start();
    let mut cli = CliFixture::through_file(&node);
    cli.declare(&[user("app", &may("read products"))]).converge();
    cli.write("state.json", cli.run("dump").success().stdout);
    cli.declare(&[user("app", "state: Disabled")]);
    let reviewed =
        cli.command(["plan", "-f", "manifests.yaml", "--state", "state.json", "-o", "json"]).success().json();
    cli.flags = CliFixture::over_sql(&node).flags;
    cli.run(&format!("apply --expect {}", reviewed["digest"].as_str().unwrap())).success();
    assert!(!node.logs_in("app", &cli.password("app")));
}

#[test]
fn the_account_in_use_is_never_locked() {
    let node = Server::new();
    let cli = CliFixture::over_sql(&node);
    cli.set_secret(OPS, OPS_PASSWORD).declare(&[user(OPS, "passwordSecretRef: {name: ops}, state: Disabled")]);
    cli.run("apply").exits(1).says("would lock out `ops`");
    assert!(node.can(OPS, OPS_PASSWORD, "admin", "*"));
}

#[test]
fn every_node_of_a_cluster_locks_the_user_out_and_gives_it_a_token_again() {
    let cluster = Cluster::new(3);
    let cli = CliFixture::at(cluster.endpoints());
    cli.declare(&[app("")]).converge();
    let password = cli.password("app");
    let token = cli.token("app");
    cli.declare(&[app("state: Disabled")]).converge();
    for node in &cluster.nodes {
        assert_locked_out(node, &password, &token);
    }
    cli.declare(&[app("")]).converge();
    for node in &cluster.nodes {
        assert!(node.can("app", &password, "read", "products"));
        assert!(node.bearer_works(&cli.token("app")));
    }
}

#[test]
fn rotate_recreates_a_user_with_the_rules_that_it_has() {
    let cluster = Cluster::new(2);
    let cli = CliFixture::at(cluster.endpoints());
    let bot = |rules| user("bot", &format!("token: {{recreateUser: true}}, {}", may(rules)));
    cli.declare(&[bot("read *, !read private")]).converge();
    let old_token = cli.token("bot");
    cli.declare(&[bot("admin *")]).run("rotate bot --token").success();
    for node in &cluster.nodes {
        assert!(node.bearer_works(&cli.token("bot")));
        assert!(!node.bearer_works(&old_token));
        assert!(!node.can("bot", &cli.password("bot"), "admin", "*"));
        assert!(node.can("bot", &cli.password("bot"), "read", "products"));
        assert!(!node.can("bot", &cli.password("bot"), "read", "private"));
    }
}
