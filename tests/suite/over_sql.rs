//! Planning and applying over SQL, on one node.

use serde_json::json;

use crate::support::CliFixture;
use crate::support::manifests::*;
use crate::support::server::Mode;
use crate::support::{AuthFile, Fault, Nth, Proxy, Rule, Server};

fn drift_is_found_and_corrected(mode: Mode) {
    let node = Server::builder().mode(mode).start();
    let cli = CliFixture::over_sql(&node);
    cli.declare(&[user("app", &may("read logs_*, !read logs_private, write products"))]);
    cli.run("plan --exit-code").exits(2);
    assert_eq!((node.users().len(), cli.path("secrets").exists()), (2, false));
    cli.converge();
    let password = cli.password("app");
    assert!(node.can("app", &password, "read", "logs_eu"));
    assert!(!node.can("app", &password, "read", "logs_private"));

    for by_hand in
        ["GRANT schema ON * TO 'app'", "REVOKE read ON 'logs_private' FROM 'app'", "SET PASSWORD 'By-hand-1' FOR 'app'"]
    {
        node.admin(by_hand);
        cli.run("plan --exit-code").exits(2);
    }
    cli.converge().says("Applied 3 changes");
    assert_eq!(rules_on(&node, "app"), "read logs_*, !read logs_private, write products");
    assert!(node.logs_in("app", &password));
    assert!(!node.logs_in("app", "By-hand-1"));
}

#[test]
fn drift_is_found_and_corrected_in_rt_mode() {
    drift_is_found_and_corrected(Mode::Rt);
}

#[test]
fn drift_is_found_and_corrected_in_plain_mode() {
    drift_is_found_and_corrected(Mode::Plain);
}

#[test]
fn with_nothing_to_do_it_reads_once_and_logs_in_once_for_each_user() {
    let node = Server::new();
    let proxy = Proxy::start(&node);
    let cli = CliFixture::at([proxy.endpoint()]);
    cli.declare(&[user("one", &may("read a")), user("two", &may("read b"))]).converge();
    proxy.clear();
    cli.run("apply").success().says("No changes.");
    assert_eq!(proxy.statements(), ["DUMP AUTH", "SHOW USERS", "SHOW PERMISSIONS"]);
    let mut logins = proxy.logins();
    logins.sort();
    assert_eq!(logins, ["one", "ops", "two"]);
}

#[test]
fn dump_auth_is_used_where_the_server_has_it() {
    let node = Server::stand_in().dump_auth().start();
    let proxy = Proxy::start(&node);
    let cli = CliFixture::at([proxy.endpoint()]);
    cli.declare(&[user("app", &format!("token: {{}}, {}", may("read a")))]).converge();
    node.admin("SET PASSWORD 'By-hand-1' FOR 'app'");
    proxy.clear();
    cli.run("plan --exit-code").exits(2).says("1 password to set.");
    assert_eq!((proxy.statements(), proxy.logins().len()), (vec!["DUMP AUTH".to_owned()], 1));
}

#[test]
fn budgets_compare_by_value_however_they_were_typed() {
    let node = Server::new();
    node.admin("CREATE USER 'app' IDENTIFIED BY 'App-pass-1'");
    node.admin("GRANT read ON 'a' TO 'app' WITH BUDGET '{queries_per_day: 5, cpu: 1.5}'");
    let cli = CliFixture::over_sql(&node);
    let budget = |limit| {
        [user(
            "app",
            &format!(
                "permissions: [{{actions: [read], targets: [a], budget: {{cpu: 1.5, queries_per_day: {limit}}}}}]"
            ),
        )]
    };
    cli.declare(&budget(5)).run("plan --exit-code").success();
    node.admin("RELOAD AUTH");
    cli.run("plan --exit-code").success();
    cli.declare(&budget(6)).converge().says("this access lapses");
    assert_eq!(node.rules("app")[0].budget, r#"{"cpu":1.5,"queries_per_day":6}"#);
}

#[test]
fn undeclared_users_stay_unless_pruned_and_drops_are_bounded() {
    let accounts =
        ["old1", "old2", "legacy_a"].iter().fold(AuthFile::default(), |file, name| file.user(name, PASSWORD, []));
    let node = Server::builder().auth(accounts).start();
    let cli = CliFixture::over_sql(&node);
    cli.declare(&[server("ignoreUsers: ['legacy_*', admin, ops]"), user("app", "")])
        .converge()
        .says("left alone: old1, old2\n");
    cli.run("apply --prune --max-drops 1").exits(1).says("drops 2 users");
    assert_eq!(node.users().len(), 6);
    cli.run("apply --prune").success();
    assert_eq!(node.users(), ["admin", "app", "legacy_a", "ops"]);
    cli.declare(&[server("ignoreUsers: [ops]")]).run("apply --prune").exits(1).says("no user is declared");
    cli.declare(&[user("app", "state: Absent")]).converge();
    assert_eq!((node.users().len(), cli.stored("app", "password")), (3, None));
}

#[test]
fn only_the_expected_plan_is_applied() {
    let node = Server::new();
    let cli = CliFixture::over_sql(&node);
    let digest = || cli.run("plan -o json").success().json()["digest"].as_str().unwrap().to_owned();
    cli.declare(&[user("app", &may("read a"))]);
    let reviewed = digest();
    cli.declare(&[user("app", &may("read *"))]);
    cli.run(&format!("apply --expect {reviewed}")).exits(1).says("PlanChanged");
    assert_eq!((node.users().len(), cli.stored("app", "password")), (2, None));
    cli.run(&format!("apply --expect {}", digest())).success();
    assert_eq!(rules_on(&node, "app"), "read *");
}

#[test]
fn a_retry_stays_within_the_expected_plan() {
    let node = Server::new();
    let proxy = Proxy::start(&node);
    let client = node.client();
    let cli = CliFixture::at([proxy.endpoint()]).with(&["--prune"]);
    cli.declare(&[server("ignoreUsers: [admin, ops]"), user("app", "")]);
    let digest = cli.run("plan -o json").json()["digest"].as_str().unwrap().to_owned();
    proxy.after(
        Nth::Write(1),
        Fault::call(move |_| drop(client.admin("CREATE USER 'newcomer' IDENTIFIED BY 'App-pass-1'"))),
    );
    cli.run(&format!("apply --expect {digest}")).exits(1).says("newcomer: drop user");
    assert!(node.logs_in("newcomer", PASSWORD));
}

#[test]
fn a_failure_says_what_went_through_and_what_did_not() {
    let node = Server::new();
    let proxy = Proxy::start(&node);
    let cli = CliFixture::at([proxy.endpoint()]);
    cli.declare(&[user("app", &may("read a, read b"))]);
    proxy.after(Nth::Write(2), Fault::Cut);
    let report = cli.run("apply -o json").exits(1).json();
    let fates: Vec<_> = report["applied"].as_array().unwrap().iter().map(|change| change["outcome"].clone()).collect();
    assert_eq!((json!(fates), &report["progress"]), (json!(["done", "unknown", "notTried"]), &json!("failed")));
    cli.converge().says("Applied 1 change.");
}

#[test]
fn a_server_that_stops_answering_is_given_up() {
    let node = Server::new();
    let proxy = Proxy::start(&node);
    let cli = CliFixture::at([proxy.endpoint()]);
    proxy.before(Nth::EveryWrite, Fault::Stall);
    cli.declare(&[user("app", "")]).run("apply").exits(1).says("did not answer within 10s").says("no answer");
    let silent = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    CliFixture::at([silent.local_addr().unwrap().to_string()])
        .declare(&[user("app", "")])
        .run("plan --timeout 200ms")
        .exits(1)
        .says("did not answer");
}

#[test]
fn each_way_of_failing_to_connect_has_its_own_message() {
    let node = Server::builder().auth(AuthFile::default().user("reader", PASSWORD, [Rule::allow("read", "*")])).start();
    let down = Server::builder().stopped();
    let off = Server::builder().mode(Mode::AuthOff).start();
    for (target, account, password, message) in [
        (&down, "ops", "Ops-pass-1", "the server is unreachable"),
        (&node, "ops", "Wrong-pass-1", "wrong password for `ops`"),
        (&node, "ops", "", "there is no password for `ops`"),
        (&node, "reader", PASSWORD, "the account `reader` does not have `admin`"),
        (&off, "ops", "Ops-pass-1", "authentication is switched off"),
    ] {
        let cli = CliFixture::bare().with(&["--endpoint", &target.endpoint(), "--user", account]);
        cli.declare(&[user("app", "")])
            .invocation("apply")
            .env("MANTICORE_PASSWORD", password)
            .run()
            .exits(1)
            .says(message);
        assert_eq!(cli.stored("app", "password"), None);
    }
}

#[test]
fn an_old_server_is_warned_about() {
    for (version, warns) in [("28.4.3", true), ("28.4.4", false)] {
        let node = Server::builder().version(version).start();
        let plan = CliFixture::over_sql(&node).declare(&[user("app", "")]).run("plan").success();
        assert_eq!(plan.stderr.contains("older than 28.4.4"), warns, "{plan}");
    }
}

#[test]
fn a_server_that_takes_any_password_is_warned_about_as_such() {
    for (version, warns) in [("27.0.0", true), ("28.1.4", true), ("28.1.5", false)] {
        let node = Server::builder().version(version).start();
        let plan = CliFixture::over_sql(&node).declare(&[user("app", "")]).run("plan").success().says("OldServer");
        assert_eq!(plan.stderr.contains("without the right password"), warns, "{plan}");
    }
}

#[test]
fn an_action_of_a_later_release_is_kept_and_reported() {
    let accounts = AuthFile::default().user("app", PASSWORD, [Rule::allow("backup", "*"), Rule::allow("read", "a")]);
    let node = Server::stand_in().extra_action("backup").auth(accounts).start();
    let cli = CliFixture::over_sql(&node);
    cli.declare(&[user("app", "")]).converge().says("allow backup on *");
    assert_eq!(rules_on(&node, "app"), "backup *");
}
