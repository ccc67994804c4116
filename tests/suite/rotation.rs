//! Replacing passwords and tokens: on request, on a schedule, and for the account in use.

use crate::support::CliFixture;
use crate::support::manifests::*;
use crate::support::server::Mode;
use crate::support::{Fault, Nth, OPS, OPS_PASSWORD, Proxy, Server};

#[test]
fn rotate_changes_one_users_secret_and_nothing_else() {
    let node = Server::new();
    let cli = CliFixture::over_sql(&node);
    cli.declare(&[user("app", &may("read a"))]).converge();
    let old = cli.password("app");
    cli.declare(&[user("app", &may("read b")), user("new", ""), with_secret("given", "")]);
    cli.run("rotate app --password")
        .success()
        .says("Applied 1 change.")
        .never_says(&old)
        .never_says(&cli.password("app"));
    assert!(node.can("app", &cli.password("app"), "read", "a"));
    assert!(!node.logs_in("app", &old));
    assert_eq!(node.users().len(), 3);
    for (command, cause) in [
        ("apq --password", "did you mean `app`"),
        ("given --password", "comes from a secret"),
        ("app --token", "has no token"),
        ("new --password", "not on the server yet"),
        ("app", "--password"),
    ] {
        cli.run(&format!("rotate {command}")).exits(1).says(cause);
    }
}

#[test]
fn secrets_are_replaced_once_they_are_old_enough() {
    let node = Server::new();
    let cli = CliFixture::over_sql(&node);
    cli.declare(&[user("app", "rotatePasswordAfter: 90d, token: {rotateAfter: 30d}")]).converge();
    let age = |key: &str, days: i64| {
        let mut record: serde_json::Value = serde_json::from_str(&cli.stored("app", ".record").unwrap()).unwrap();
        record[key] = (jiff::Timestamp::now() - jiff::SignedDuration::from_hours(24 * days)).to_string().into();
        cli.write("secrets/app-manticore/.record", record.to_string());
        let before = (cli.password("app"), cli.token("app"));
        cli.converge();
        assert!(node.logs_in("app", &cli.password("app")));
        assert!(node.bearer_works(&cli.token("app")));
        (cli.password("app") != before.0, cli.token("app") != before.1)
    };
    assert_eq!(
        [age("passwordSetAt", 89), age("passwordSetAt", 91), age("tokenSetAt", 29), age("tokenSetAt", 31)],
        [(false, false), (true, false), (false, false), (false, true)]
    );
}

#[test]
fn each_new_value_of_the_annotation_rotates_once() {
    let node = Server::new();
    let cli = CliFixture::over_sql(&node);
    let secrets_with = |value: &str| {
        let annotations = format!(
            "app, annotations: {{manticore-auth.dev/rotate-password: {value}, manticore-auth.dev/rotate-token: {value}}}"
        );
        cli.declare(&[user(&annotations, "token: {}")]).converge();
        (cli.password("app"), cli.token("app"))
    };
    let [first, again, second] = ["a", "a", "b"].map(secrets_with);
    assert_eq!(first, again);
    assert_ne!(first.0, second.0);
    assert_ne!(first.1, second.1);
}

/// The account in use is declared, with a generated password that it was given by a rotation.
fn with_own_account_declared(mut cli: CliFixture) -> CliFixture {
    cli.declare(&[user(OPS, &may("admin *"))]).run("rotate ops --password").success();
    cli.login_password = None;
    cli
}

#[test]
fn the_own_password_rotates_without_a_lock_out_wherever_the_run_is_cut() {
    let nodes = [Server::new(), Server::new()];
    let proxies = nodes.each_ref().map(|node| Proxy::start(node));
    let cli = with_own_account_declared(CliFixture::at(proxies.iter().map(Proxy::endpoint)));
    for proxy in &proxies {
        for strike in [Proxy::before, Proxy::after] {
            let old = cli.password(OPS);
            proxy.clear();
            strike(proxy, Nth::Write(1), Fault::Cut);
            cli.run("rotate ops --password").exits(1);
            cli.converge();
            for node in nodes.iter() {
                assert!(node.logs_in(OPS, &cli.password(OPS)));
                assert!(!node.logs_in(OPS, &old));
            }
        }
    }
}

#[test]
fn a_node_that_missed_two_rotations_of_the_own_password_is_still_reached() {
    let up = Server::new();
    let mut down = Server::new();
    let cli = with_own_account_declared(CliFixture::at([up.endpoint(), down.endpoint()]));
    down.stop();
    cli.run("rotate ops --password").exits(1);
    cli.run("rotate ops --password").exits(1);
    down.start();
    cli.converge();
    assert!([&up, &down].iter().all(|node| node.logs_in(OPS, &cli.password(OPS))));
    cli.invocation("plan").env("MANTICORE_PASSWORD", "Wrong-pass-1").run().exits(1).says("wrong password");
}

#[test]
fn changing_the_secret_of_the_account_in_use_changes_its_password() {
    for through_file in [false, true] {
        let node = Server::builder().mode(Mode::Plain).start();
        let mut cli = if through_file { CliFixture::through_file(&node) } else { CliFixture::over_sql(&node) };
        cli.login_password = None;
        cli.declare(&[server("admin: {username: ops, passwordSecretRef: {name: ops}}"), with_secret(OPS, "admin *")]);
        cli.set_secret(OPS, OPS_PASSWORD).converge();
        cli.set_secret(OPS, "Another-pass-1").converge();
        assert!(node.logs_in(OPS, "Another-pass-1"));
        assert!(!node.logs_in(OPS, OPS_PASSWORD));
    }
}
