//! `import` and `dump`, and planning against what they print.

use crate::support::manifests::*;
use crate::support::process::Output;
use crate::support::{AuthFile, OPS, OPS_PASSWORD, Project, Rule, Server};

fn run_against(project: &Project, node: &Server, command: &str) -> Output {
    project
        .prepare(command.split(' '))
        .args(["--endpoint", &node.endpoint(), "--user", OPS])
        .env("MANTICORE_PASSWORD", OPS_PASSWORD)
        .run()
}

#[test]
fn an_import_plans_no_change_whatever_the_names_look_like() {
    let long = "n".repeat(300);
    let names = [
        "a b",
        " pad ",
        "o'neil",
        "back\\slash",
        "žofia",
        "日本",
        "a@example.org",
        "two\nlines",
        "007",
        "1.10",
        "no",
        "null",
        "~",
        "*",
        "a*",
        "a-b",
        "a_b",
        "\"",
        "\u{1b}[2J",
        "\u{85}",
        "---",
        "Upper",
        &long,
    ];
    let rules = || {
        [
            Rule::allow("read", "2024"),
            Rule::allow("write", "logs_*").with_budget(r#"{"queries_per_day":1.5}"#),
            Rule::deny("read", "on"),
            Rule::allow("replication", "Posts"),
        ]
    };
    let node = Server::builder()
        .auth(names.iter().fold(AuthFile::default(), |file, name| file.user(name, PASSWORD, rules())))
        .start();
    let project = Project::new();
    let imported = run_against(&project, &node, "import").success();
    assert_eq!(imported.stderr, "");
    project.write("users.yaml", imported.stdout);
    project.command(["validate", "-f", "users.yaml"]).success().never_says("kubernetes-stricter");
    project
        .prepare(["plan", "-f", "users.yaml", "--prune", "--exit-code"])
        .env("MANTICORE_PASSWORD", OPS_PASSWORD)
        .run()
        .success()
        .never_says("left alone");
}

#[test]
fn users_that_no_manifest_can_describe_are_left_out_and_left_alone() {
    let odd = [
        ("twin*", "read", "a"),
        ("Twin*", "read", "a"),
        ("qualified", "read", "c1:products"),
        ("spec", "read", "table/a"),
        ("flawed", "read", "p*?"),
    ];
    let node = Server::builder()
        .auth(odd.iter().fold(AuthFile::default(), |file, (name, action, target)| {
            file.user(name, PASSWORD, [Rule::allow(action, target)])
        }))
        .start();
    let project = Project::new();
    let imported = run_against(&project, &node, "import").success();
    assert_eq!(imported.stderr.matches("is left out").count(), odd.len(), "{imported}");
    project.write("users.yaml", imported.stdout);
    run_against(&project, &node, "plan -f users.yaml --prune --exit-code").success();
}

#[test]
fn a_dump_plans_as_the_server_does_and_holds_hashes_only_when_asked() {
    let node = Server::builder().auth(AuthFile::default().user("app", PASSWORD, [Rule::allow("read", "a")])).start();
    let project = Project::new();
    project.write("users.yaml", with_secret("app", "read b"));
    project.write("state.json", run_against(&project, &node, "dump").success().never_says("salt").stdout);
    let plan = |password| {
        project
            .prepare(["plan", "-f", "users.yaml", "--state", "state.json", "-o", "json"])
            .env("MANTICORE_SECRET_APP_PASSWORD", password)
            .run()
            .success()
            .json()
    };
    let live = run_against(&project, &node, "plan -f users.yaml -o json --allow-missing-secrets").success().json();
    assert_eq!((&plan("Another-pass-1")["changes"], live["changes"].as_array().unwrap().len()), (&live["changes"], 2));

    run_against(&project, &node, "dump --with-hashes").exits(1).says("--auth-file");
    let dump = ["dump", "--auth-file", node.auth_file().to_str().unwrap()];
    project.command(dump).success().never_says("hashes");
    project.write("state.json", project.prepare(dump).args(["--with-hashes"]).run().success().stdout);
    assert_eq!([PASSWORD, "Another-pass-1"].map(|password| plan(password)["summary"]["passwords"].clone()), [0, 1]);
    project.command(["apply", "-f", "users.yaml", "--state", "state.json"]).exits(1);
}

#[test]
#[ignore = "needs the mysql client"]
fn what_the_mysql_client_prints_is_a_dump() {
    let accounts = AuthFile::default().user(
        "back\\n 'ž'",
        PASSWORD,
        [Rule::deny("read", "a*"), Rule::allow("read", "*").with_budget(r#"{"a":1}"#)],
    );
    let node = Server::stand_in().dump_auth().auth(accounts).start();
    let project = Project::new();
    let expected = run_against(&project, &node, "dump").success().stdout;
    let tables = "SHOW USERS; SHOW PERMISSIONS";
    let dump = "DUMP AUTH";
    for (flag, query) in [
        ("--batch", tables),
        ("--table", tables),
        ("--batch", dump),
        ("--table", dump),
        ("--raw", dump),
        ("--vertical", dump),
        ("--skip-column-names", dump),
    ] {
        let mut client = std::process::Command::new("mysql");
        client
            .args(["--default-character-set=utf8", "-h127.0.0.1", "-uadmin", flag, "-e", query])
            .arg(format!("-P{}", node.address.port()));
        project.write("state.txt", client.env("MYSQL_PWD", "Admin-pass-1").output().unwrap().stdout);
        assert_eq!(project.command(["dump", "--state", "state.txt"]).success().stdout, expected, "{flag} {query}");
    }
}
