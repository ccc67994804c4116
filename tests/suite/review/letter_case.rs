//! Targets with capitals, and the other ways in which clients spell a table. Each test logs in and queries.

use super::{diff, field_of_each, run_on};
use crate::support::manifests::*;
use crate::support::server::Mode;
use crate::support::{AuthFile, CliFixture, Rule, Server};

/// A server with the tables `HR_Staff` and `products`, on which `app` has these rules.
fn start(mode: Mode, rules: &[Rule]) -> (Server, CliFixture) {
    let accounts = AuthFile::default().user("app", PASSWORD, rules.to_vec());
    let node = Server::builder().mode(mode).tables(&["HR_Staff", "products"]).auth(accounts).start();
    let cli = CliFixture::over_sql(&node);
    (node, cli)
}

/// Whether `app` may query `HR_Staff`, `hr_staff` and `products`.
fn reads(node: &Server) -> [bool; 3] {
    ["HR_Staff", "hr_staff", "products"].map(|table| node.can("app", PASSWORD, "read", table))
}

#[test]
fn a_target_with_capitals_holds_as_written_and_in_lower_case() {
    for mode in [Mode::Plain, Mode::Rt] {
        let (node, over_sql) = start(mode, &[]);
        for cli in [over_sql, CliFixture::through_file(&node)] {
            for (rules, expected) in [
                ("read *, !read HR_Staff", [false, false, true]),
                ("read HR_Staff", [true, true, false]),
                ("read *, !read HR_*", [false, false, true]),
                ("read HR_*", [true, true, false]),
                ("", [false, false, false]),
            ] {
                cli.declare(&[user("app", &may(rules))]).converge();
                assert_eq!(reads(&node), expected, "{rules} in {mode:?} mode");
                let status = if expected[0] { 0 } else { 2 };
                cli.run("can app read HR_Staff").exits(status);
                cli.command(["can", "app", "read", "HR_Staff", "-f", "manifests.yaml"]).exits(status);
            }
        }
    }
}

#[test]
fn a_server_that_has_only_the_lower_case_deny_gets_the_other_without_a_revoke() {
    let (node, cli) = start(Mode::Plain, &[Rule::allow("read", "*"), Rule::deny("read", "hr_staff")]);
    assert_eq!(reads(&node), [true, false, true]);
    cli.declare(&[user("app", &may("read *, !read HR_Staff"))]);
    cli.run("can app read HR_Staff").success().says("the answer is no if the table's own name is `hr_staff`");
    assert_eq!(field_of_each(&cli.run("plan -o json").success().json()["changes"], "type"), ["grant"]);
    cli.converge();
    assert_eq!(reads(&node), [false, false, true]);
}

#[test]
fn while_one_spelling_goes_the_other_holds_after_every_statement_or_the_plan_says_so() {
    for (old, new, expected, lapses) in [
        ("read *, !read HR_Staff", "read *, !read hr_staff", [true, false, true], false),
        ("read *, !read HR_*", "read *, !read hr_*", [true, false, true], false),
        ("read HR_*", "read hr_*", [false, true, false], false),
        ("read HR_Staff", "read hr_staff", [false, true, false], true),
    ] {
        let (node, cli) = start(Mode::Plain, &[]);
        cli.declare(&[user("app", &may(old))]).converge();
        cli.declare(&[user("app", &may(new))]);
        let text = cli.run("plan").success().stdout;
        assert_eq!(text.contains("the rule that stays is missing"), lapses, "{text}");
        let script = cli.run("plan -o sql").success().stdout;
        for statement in script.lines().filter(|line| line.ends_with(';')) {
            node.admin(statement);
            assert!(lapses || reads(&node)[1..] == expected[1..], "{old} to {new}, after {statement}");
        }
        assert_eq!(reads(&node), expected, "{old} to {new}");
        cli.run("plan --exit-code").success();

        cli.declare(&[user("app", &may(old))]).converge();
        cli.declare(&[user("app", &may(new))]).converge();
        assert_eq!(reads(&node), expected, "{old} to {new}");
    }
}

#[test]
fn import_keeps_a_rule_with_capitals_as_it_is() {
    let everything = Rule::allow("read", "*");
    for (denied, is_exact) in [(&["HR_Staff"][..], true), (&["HR_Staff", "hr_staff"], false)] {
        let rules: Vec<_> = denied.iter().map(|table| Rule::deny("read", table)).chain([everything.clone()]).collect();
        let (node, cli) = start(Mode::Plain, &rules);
        let imported = cli.declare(&[server("")]).run("import").success().never_says("matches no table");
        assert_eq!(imported.stdout.contains("exactCase: true"), is_exact, "{imported}");
        assert_eq!(imported.stderr.contains("warning[exact-case]"), is_exact, "{imported}");
        cli.declare(&[server(""), imported.stdout]).run("plan --prune --exit-code").success();
        assert_eq!(reads(&node), [false, is_exact, true]);
    }
}

#[test]
fn diff_and_policies_tell_the_spellings_apart() {
    let denying = |table: &str| user("app", &may(&format!("read *, !read {table}")));
    let changes = &diff(&[denying("HR_Staff")], &[denying("hr_staff")], "-o json").success().json()["changes"];
    assert_eq!(field_of_each(changes, "risk"), ["removedDeny"]);
    assert_eq!(field_of_each(changes, "example"), ["HR_Staff"]);

    let policy = object("Policy", "p", "rules: [{name: hr, targets: [HR_Staff]}]");
    run_on(&[policy.clone(), denying("HR_Staff")], "validate").success();
    run_on(&[policy.clone(), denying("hr_staff")], "validate").exits(1).says("has `read` on `HR_Staff`");
    run_on(&[policy, user("app", &may("read hr_staff"))], "validate").exits(1).says("has `read` on `hr_staff`");
}

#[test]
fn a_deny_in_a_clients_spelling_protects_the_table() {
    for mode in [Mode::Plain, Mode::Rt] {
        let (node, cli) = start(mode, &[]);
        for spelling in ["c1:products", "manticore.products", "`products`"] {
            cli.declare(&[user("app", &may("read *"))]).converge();
            assert!(node.can("app", PASSWORD, "read", "manticore.products"));
            cli.declare(&[user("app", &may(&format!("read *, !read {spelling}")))]).converge();
            for table in ["products", "manticore.products", "c1:products"] {
                assert!(!node.can("app", PASSWORD, "read", table), "{spelling} lets {table} through in {mode:?} mode");
                cli.run(&format!("can app read {table}")).exits(2).says("deny read on products");
            }
        }
    }
}

#[test]
fn a_deny_that_protects_nothing_still_loads_and_gets_a_warning() {
    let (node, cli) = start(Mode::Rt, &[]);
    for (target, meaning) in [("prod.*", "`prod*`"), ("prod%", "`prod*`"), ("shop.products", "`products`")] {
        let manifests = [user("app", &may(&format!("read *, !read {target}")))];
        cli.declare(&manifests).converge().says("warning[suspicious-target]");
        assert!(node.can("app", PASSWORD, "read", "products"), "{target}");
        run_on(&manifests, "validate --deny-warnings")
            .exits(1)
            .says(&format!("did you mean {meaning}?"))
            .says("new.yaml:5");
        run_on(&manifests, &format!("can app read {target}")).says("warning[suspicious-target]");
        let policy = object("Policy", "p", &format!("rules: [{{name: r, targets: ['{target}']}}]"));
        run_on(&[policy], "validate --deny-warnings").exits(1).says(meaning);
        let tenants = server(&format!("tenants: [{{namespaces: [a], usernames: [a], targets: ['{target}']}}]"));
        run_on(&[tenants], "validate --deny-warnings").exits(1).says(meaning);
    }
}
