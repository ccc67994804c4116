//! Each way in which one node surprises, and that it does no harm. The auth file's traps are in `through_file`.

use crate::support::CliFixture;
use crate::support::manifests::*;
use crate::support::{AuthFile, Proxy, Rule, Server};

fn server_with(users: &[(&str, &[Rule])]) -> Server {
    Server::builder()
        .auth(users.iter().fold(AuthFile::default(), |file, (name, rules)| file.user(name, PASSWORD, rules.to_vec())))
        .start()
}

#[test]
fn the_built_in_user_is_never_touched() {
    let node = server_with(&[("System.Buddy", &[])]);
    let cli = CliFixture::over_sql(&node);
    cli.declare(&[server("prune: true, ignoreUsers: [admin]"), user("ops", &may("admin *"))])
        .converge()
        .never_says("uddy");
    assert_eq!(node.rules("system.buddy").len(), 5);
    cli.run("dump").success().never_says("system.buddy");
}

#[test]
fn a_lock_out_is_refused_whole() {
    let node = Server::new();
    let cli = CliFixture::over_sql(&node);
    for own in ["state: Absent", "state: Disabled", "expiresAt: 2020-01-01T00:00:00Z", &may("read *")] {
        cli.declare(&[user("app", ""), user("ops", own)]).run("apply").exits(1).says("would lock out `ops`");
    }
    cli.declare(&[user("app", "")]).run("apply --prune").exits(1).says("would lock out `ops`");
    assert_eq!((node.users().len(), rules_on(&node, "ops").as_str()), (2, "admin *"));
}

#[test]
fn a_user_is_not_dropped_or_revoked_through_its_case_twin() {
    let node = server_with(&[("app", &[Rule::allow("read", "a")]), ("App", &[Rule::allow("read", "a")])]);
    let cli = CliFixture::over_sql(&node);
    for spec in ["state: Absent", ""] {
        cli.declare(&[user("app", spec)]).run("apply").exits(1).says("differ only in case");
    }
    assert_eq!(rules_on(&node, "App"), "read a");
    CliFixture::through_file(&node).declare(&[user("app", "state: Absent")]).converge();
    assert_eq!((node.users().len(), rules_on(&node, "App").as_str()), (3, "read a"));
}

#[test]
fn in_rt_mode_a_deny_in_capitals_gets_its_twin_and_a_twin_that_stays_is_granted_again() {
    let node = server_with(&[
        ("one", &[Rule::allow("read", "*"), Rule::deny("read", "Private")]),
        ("two", &[Rule::allow("read", "A"), Rule::allow("read", "a")]),
    ]);
    assert!(node.can("one", PASSWORD, "read", "Private"));
    let cli = CliFixture::over_sql(&node);
    cli.declare(&[user("one", &may("read *, !read Private")), user("two", &may("read a"))])
        .converge()
        .says("the rule that stays is missing");
    assert_eq!(rules_on(&node, "one"), "read *, !read Private, !read private");
    assert_eq!(rules_on(&node, "two"), "read a");
    assert!(!node.can("one", PASSWORD, "read", "Private"));
    assert!(node.can("two", PASSWORD, "read", "a"));
}

#[test]
fn the_specs_form_of_target_works_in_a_manifest_and_is_kept_where_sql_cannot_revoke_it() {
    let node = server_with(&[("app", &[Rule::allow("read", "table/products")])]);
    assert!(!node.can("app", PASSWORD, "read", "products"));
    CliFixture::over_sql(&node)
        .declare(&[user("app", &may("read table/products"))])
        .converge()
        .says("SQL cannot revoke");
    assert!(node.can("app", PASSWORD, "read", "products"));
}

#[test]
fn a_deny_beats_a_more_specific_allow() {
    let node = Server::new();
    let cli = CliFixture::over_sql(&node);
    cli.declare(&[user("app", &may("read logs_eu, read other, !read logs_*"))]).converge();
    assert_eq!(["logs_eu", "other"].map(|table| node.can("app", &cli.password("app"), "read", table)), [false, true]);
}

#[test]
fn patterns_that_the_server_gets_wrong_are_refused() {
    for (pattern, described) in [("logs_%%", "logs_"), ("p*?*", "pp"), (r"*\_eu", "logs_eu")] {
        assert!(!server_with(&[("app", &[Rule::allow("read", pattern)])]).can("app", PASSWORD, "read", described));
        let cli = CliFixture::bare();
        cli.declare(&[user("app", &may(&format!("!read {pattern}")))])
            .command(["validate", "-f", "."])
            .exits(1)
            .says("unreliable-pattern");
    }
}

#[test]
#[ignore = "needs a real searchd (MANTICORE_SEARCHD)"]
fn real_searchd_a_pattern_with_many_stars_lets_other_tables_through() {
    let accounts = AuthFile::default().user("app", PASSWORD, [Rule::allow("read", "shop_*a*b*c*d*e*fg")]);
    assert!(Server::real().auth(accounts).start().can("app", PASSWORD, "read", "not_shop_abcdefg"));
}

#[test]
#[ignore = "needs a real searchd (MANTICORE_SEARCHD)"]
fn real_searchd_admin_on_a_table_makes_an_administrator_and_only_the_file_can_end_that() {
    let node =
        Server::real().auth(AuthFile::default().user("app", PASSWORD, [Rule::allow("admin", "products")])).start();
    assert!(node.can("app", PASSWORD, "admin", "*"));
    CliFixture::over_sql(&node).declare(&[user("app", "")]).run("apply").exits(1).says("makes it an administrator");
    CliFixture::through_file(&node).declare(&[user("app", "")]).converge();
    assert!(!node.can("app", PASSWORD, "admin", "*"));
}

#[test]
fn a_password_that_the_policy_would_refuse_never_reaches_the_server() {
    let node =
        Server::builder().setting("auth_password_policy", "MEDIUM").setting("auth_password_min_length", "40").start();
    let proxy = Proxy::start(&node);
    let cli = CliFixture::at([proxy.endpoint()]);
    let policy = server("passwordPolicy: {level: Medium, minLength: 40}");
    cli.declare(&[policy.clone(), with_secret("app", "")]);
    for weak in ["Short-1", &"onlylowercase".repeat(4)] {
        cli.set_secret("app", weak)
            .run("apply")
            .exits(1)
            .says("manifests.yaml:10:8")
            .says("password policy")
            .never_says(weak);
    }
    assert_eq!(proxy.statements(), [""; 0]);
    cli.declare(&[policy, user("app", "")]).converge();
}

#[test]
fn a_password_that_the_server_refuses_is_not_repeated() {
    let node = Server::builder().setting("auth_password_min_length", "20").start();
    let cli = CliFixture::over_sql(&node);
    cli.set_secret("app", PASSWORD).declare(&[with_secret("app", "")]);
    cli.run("apply --log-level trace").exits(1).says("at least 20 characters").never_says(PASSWORD);
}

#[test]
fn names_and_passwords_stay_text_in_sql() {
    let node = Server::new();
    let cli = CliFixture::over_sql(&node);
    let name = "o'neil\\'; DROP USER 'admin'; --\n\u{1b}[2J";
    let password = "it's \\ \"a\"\t\\0 \\Z %_ pässwörd\u{1a}\u{8}\r\nend";
    let spec =
        format!("username: {}, passwordSecretRef: {{name: app}}, {}", serde_json::json!(name), may(r"read it''s\"));
    cli.set_secret("app", password).declare(&[user("app", &spec)]);
    for format in ["text", "sql", "diff"] {
        cli.run(&format!("plan -o {format}")).success().never_says("\u{1b}").never_says("--\n");
    }
    cli.converge();
    assert!(node.logs_in(name, password));
    assert_eq!((node.users().len(), rules_on(&node, name).as_str()), (3, r"read it's\"));
}

#[test]
fn lost_updates_are_made_again_a_bounded_number_of_times() {
    let node = Server::stand_in().start();
    let cli = CliFixture::over_sql(&node);
    node.lose_next_writes(2);
    cli.declare(&[user("app", &may("read a, read b, !read c"))]).converge();
    assert_eq!(rules_on(&node, "app"), "read a, read b, !read c");
    node.lose_next_writes(1000);
    cli.declare(&[user("app", "")]).run("apply").exits(1).says("NotConverged");
}

#[test]
fn a_lost_deny_is_noticed_before_the_allow_that_needs_it() {
    let node = Server::stand_in().auth(AuthFile::default().user("app", PASSWORD, [])).start();
    let proxy = Proxy::start(&node);
    node.lose_next_writes(1);
    CliFixture::at([proxy.endpoint()]).declare(&[user("app", &may("read *, !read secret"))]).converge();
    let deny = "GRANT read ON 'secret' TO 'app' WITH ALLOW 0";
    assert_eq!(proxy.writes(), [deny, deny, "GRANT read ON '*' TO 'app'"]);
}

/// Nothing that we could send fixes this, so the docs warn of it. When this fails, they can stop.
#[test]
#[ignore = "needs a real searchd (MANTICORE_SEARCHD)"]
fn real_searchd_checks_only_the_first_table_of_a_query() {
    let node = Server::real().tables(&["logs_a", "logs_private"]).start();
    let cli = CliFixture::over_sql(&node);
    cli.declare(&[user("app", &may("read logs_*, !read logs_private"))]).converge();
    node.admin("INSERT INTO logs_a VALUES (1, 'open')");
    node.admin("INSERT INTO logs_private VALUES (1, 'hidden')");
    let shows_it = |tables: &str| {
        let reply = node.sql("app", &cli.password("app"), &format!("SELECT * FROM {tables}"));
        reply.is_ok_and(|reply| reply.rows.concat().contains(&"hidden".into()))
    };
    assert!(!shows_it("logs_private"));
    assert!(shows_it("logs_a, logs_private"));
    assert!(shows_it("logs_a INNER JOIN logs_private ON logs_a.id = logs_private.id"));
}
