//! `access-differs` and `unmatched-target`, and what is not checked.

use serde_json::json;

use super::{IGNORE_GAPS, TABLES, applied, findings, report, sound_users};
use crate::support::manifests::{PASSWORD, may, object, user, with_secret};
use crate::support::server::Mode;
use crate::support::{ADMIN, ADMIN_PASSWORD, AuthFile, CliFixture, Proxy, Rule, Server};

#[test]
fn a_sound_server_has_no_finding_and_is_not_changed() {
    let (server, cli) = applied(Server::builder(), &sound_users());
    let before = std::fs::read(server.auth_file()).unwrap();
    let proxy = Proxy::start(&server);
    let mut cli = cli;
    cli.flags[1] = proxy.endpoint();
    let output = cli.run(&format!("verify --exit-code {IGNORE_GAPS}")).success();
    output.says("Checked 2 users and 4 tables on 1 node").never_says("warning").never_says(&cli.password("app"));
    assert_eq!(proxy.writes(), [""; 0]);
    assert_eq!(std::fs::read(server.auth_file()).unwrap(), before);
    for query in proxy.statements().iter().filter(|statement| statement.starts_with("SELECT")) {
        assert!(query.starts_with("SELECT 1 FROM") && query.contains("') LIMIT 0"), "{query}");
    }
}

#[test]
fn a_misspelt_deny_is_a_warning_and_a_misspelt_allow_a_note() {
    let role = object("Role", "staff", &may("read *, !read ordres"));
    let users =
        [role, user("one", "roles: [staff]"), user("two", &format!("roles: [staff], {}", may("write prodcuts")))];
    let (server, cli) = applied(Server::builder(), &users);
    assert!(server.can("one", &cli.password("one"), "read", "orders"));
    let found = report(&cli, "");
    assert_eq!(findings(&found), ["note unmatched-target", "warning unmatched-target"]);
    assert_eq!(found["findings"][0]["help"], "did you mean `products`?");
    let deny = &found["findings"][1];
    assert_eq!(
        json!([deny["help"], deny["file"], deny["line"]]),
        json!(["did you mean `orders`?", "manifests.yaml", 5])
    );
    cli.run("verify --exit-code").exits(2);

    cli.declare(&[user("one", &may("read *, write prodcuts"))]).converge();
    cli.run("verify --exit-code").success().says("1 note");
}

#[test]
fn many_unmatched_allows_do_not_bury_a_deny() {
    let allows: String = (0..103).map(|number| format!("write gone_{number}, ")).collect();
    let (_server, cli) = applied(Server::builder(), &[user("app", &may(&format!("{allows}read *, !read ordres")))]);
    cli.run("verify").success().says("3 more allows").says("did you mean `orders`?").says("1 warning, 101 notes");
}

#[test]
fn a_table_that_is_denied_to_everybody_is_not_taken_for_a_misspelling() {
    let users = [user("app", &may("read logs_*, !read logs_private"))];
    let (_server, cli) = applied(Server::builder(), &users);
    assert_eq!(findings(&report(&cli, IGNORE_GAPS)), [""; 0]);

    // Without the gap of a JOIN, only an account that may read the table shows that it exists.
    let (_server, mut cli) = applied(Server::stand_in().checks_every_table(), &users);
    cli.run("verify --exit-code").exits(2).says("pass a `--user` that may also read it");
    cli.flags[3] = ADMIN.into();
    cli.login_password = Some(ADMIN_PASSWORD.into());
    cli.run("verify --exit-code").success().says("no findings");
}

#[test]
fn changes_made_by_hand_are_found_with_the_rule_behind_each() {
    let (server, cli) = applied(Server::builder(), &sound_users());
    server.admin("GRANT read ON 'orders' TO 'app'");
    server.admin("REVOKE read ON 'products' FROM 'app'");
    let found = report(&cli, IGNORE_GAPS);
    assert_eq!(findings(&found), ["warning access-differs"; 2]);
    let difference = &found["differences"][0];
    assert_eq!(json!([difference["extraTables"], difference["missingTables"]]), json!([["orders"], ["products"]]));
    assert_eq!(found["findings"][1]["field"], "spec.permissions[0].targets[0]");
    let verify = format!("verify --exit-code {IGNORE_GAPS}");
    cli.run(&verify).exits(2).says("the server has `allow read on orders`").says("lacks `allow read on products`");
    cli.converge();
    cli.run(&verify).success();

    server.admin("REVOKE read ON 'logs_private' FROM 'app'");
    assert_eq!(report(&cli, IGNORE_GAPS)["findings"][0]["field"], "spec.permissions[2].targets[0]");
}

#[test]
fn a_revoked_allow_is_found_though_nobody_sees_its_tables_any_more() {
    let (server, cli) = applied(Server::builder(), &[user("app", &may("read logs_*"))]);
    server.admin("REVOKE read ON 'logs_*' FROM 'app'");
    cli.run("verify --exit-code").exits(2).says("user `app` is refused `logs_*`");
}

#[test]
fn who_can_log_in_is_checked_too() {
    let names = ["changed", "disabled", "dropped", "expired", "gone"];
    let (server, cli) = applied(Server::builder(), &names.map(|name| user(name, "")));
    server.admin("SET PASSWORD 'By-hand-1' FOR 'changed'");
    server.admin("DROP USER 'dropped'");
    cli.declare(&[
        user("changed", ""),
        user("disabled", "state: Disabled"),
        user("dropped", ""),
        user("expired", "expiresAt: '2020-01-01T00:00:00Z'"),
        user("gone", "state: Absent"),
    ]);
    (cli.run("verify --exit-code").exits(2))
        .says("`changed` cannot log in")
        .says("`disabled` is disabled or has expired, and logs in")
        .says("`dropped` is not on the server")
        .says("`expired` is disabled or has expired, and logs in")
        .says("`gone` is declared absent")
        .says("5 warnings");
    cli.converge();
    cli.run("verify --exit-code").success().says("no findings");
}

#[test]
fn it_says_whom_it_could_not_check() {
    let accounts = ["adopted", "elsewhere"]
        .into_iter()
        .fold(AuthFile::default(), |file, name| file.user(name, PASSWORD, [Rule::allow("read", "*")]));
    let server = Server::builder().auth(accounts).tables(&TABLES).start();
    let cli = CliFixture::over_sql(&server);
    cli.declare(&[user("adopted", &may("read *")), with_secret("elsewhere", "read *")]);
    let unchecked = &report(&cli, "")["unchecked"];
    let users = |reason: &str| {
        unchecked.as_array().unwrap().iter().find(|item| item["reason"] == reason).unwrap()["users"].clone()
    };
    assert_eq!(users("noPassword"), json!(["adopted", "elsewhere"]));
    assert_eq!(users("undeclared"), json!(["admin", "ops"]));
    cli.run("verify")
        .success()
        .says("Checked 0 users")
        .says("it needs `--http-port`")
        .says("actions other than `read`");
}

#[test]
fn a_table_with_capitals_is_compared_as_it_is_named() {
    let server = Server::builder().mode(Mode::Plain).tables(&["HR_Staff", "products"]).start();
    let cli = CliFixture::over_sql(&server);
    cli.declare(&[user("app", &may("read *, !read hr_staff"))]).converge();
    assert!(server.can("app", &cli.password("app"), "read", "HR_Staff"));
    cli.run("verify --exit-code").exits(2).says("did you mean `HR_Staff`?");
    cli.declare(&[user("app", &may("read *, !read HR_Staff")), user("auditor", &may("read *"))]).converge();
    cli.run(&format!("verify --exit-code {IGNORE_GAPS}")).success();
}

#[test]
fn every_node_is_checked_and_one_that_is_down_fails_the_run() {
    let mut servers = [(); 2].map(|()| Server::builder().tables(&TABLES).start());
    let cli = CliFixture::at(servers.iter().map(|server| server.endpoint()));
    cli.declare(&sound_users()).converge();
    servers[1].admin("GRANT read ON 'orders' TO 'app'");
    let found = report(&cli, IGNORE_GAPS);
    assert_eq!(findings(&found), ["warning access-differs"]);
    assert_eq!(found["findings"][0]["node"], servers[1].endpoint());

    servers[0].stop();
    cli.run("verify --exit-code").exits(1).says("unreachable").says("sees `orders`").says("on 1 of 2 nodes");
    servers[1].stop();
    cli.run("verify").exits(1).says("Nothing was checked.").never_says("unmatched-target");
}

#[test]
fn it_needs_a_running_server_and_a_code_that_exists() {
    let cli = CliFixture::bare();
    cli.declare(&sound_users());
    cli.run("verify --auth-file auth.json").exits(1).says("needs a running server");
    cli.run("verify --ignore unchecked-jion").exits(1).says("unchecked-join");
}
