//! The README's first steps.

use std::fs;
use std::net::Ipv4Addr;
use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use crate::support::ports::Ports;
use crate::support::{Project, Server};

const EXAMPLE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/examples/quickstart");

#[test]
fn a_server_starts_on_the_file_and_its_users_can_do_exactly_what_was_declared() {
    let project = Project::new();
    let apply = ["apply", "-f", EXAMPLE, "--auth-file", "demo/auth.json", "--secrets-dir", "demo/secrets"];
    project.command(apply).success().says("4 users to create");
    project.command(apply).success().says("No changes.");
    for file in ["demo/auth.json", "demo/secrets/indexer-manticore/password"] {
        assert_eq!(project.path(file).metadata().unwrap().permissions().mode() & 0o777, 0o600);
    }

    let server = Server::builder().auth_file(project.path("demo/auth.json")).start();
    let declared: [(_, &[_], &[_]); 4] = [
        ("reconciler", &[], &[]),
        ("storefront", &["read"], &["products", "logs_eu"]),
        ("indexer", &["read", "write"], &["products", "logs_eu", "logs_private"]),
        ("migrations", &["read", "write", "schema"], &["products", "logs_eu", "logs_private"]),
    ];
    for (user, actions, tables) in declared {
        let mut session =
            server.session(user, &project.read(format!("demo/secrets/{user}-manticore/password"))).unwrap();
        assert_eq!(session.can("admin", "*"), user == "reconciler");
        for action in ["read", "write", "schema", "replication"] {
            for table in ["products", "logs_eu", "logs_private", "orders"] {
                assert_eq!(
                    session.can(action, table),
                    actions.contains(&action) && tables.contains(&table),
                    "{user} {action} {table}"
                );
            }
        }
    }
    let plan =
        ["plan", "-f", EXAMPLE, "--secrets-dir", "demo/secrets", "--exit-code", "--endpoint", &server.endpoint()];
    project.command(plan).success();
}

#[test]
fn a_run_that_tells_no_server_says_so_and_how_to_tell_it() {
    let project = Project::new();
    let apply = ["apply", "-f", EXAMPLE, "--auth-file", "demo/auth.json", "--secrets-dir", "demo/secrets"];
    project.command(apply).success().says("note[NotReloaded]");
    let server = Server::builder().auth_file(project.path("demo/auth.json")).start();
    let with_new_user = || project.prepare(apply).args(["-f", &format!("{EXAMPLE}/../searchd/new-user.yaml")]);
    with_new_user().run().success().says("warning[NotReloaded]").says("again with `--endpoint HOST:PORT`");
    let password = project.read("demo/secrets/reports-manticore/password");
    assert!(!server.logs_in("reports", &password));
    with_new_user().args(["--endpoint", &server.endpoint()]).run().success().never_says("NotReloaded");
    assert!(server.can("reports", &password, "read", "products"));
}

#[test]
fn flags_from_other_tools_lead_to_ours() {
    for (flags, advice) in [
        (&["--server", "127.0.0.1:9306"][..], "pass it as `--endpoint 127.0.0.1:9306`"),
        (&["--server", "mysql://app:Marker-pass-1@db"], "pass it as `--endpoint HOST:PORT`"),
        (&["--host", "db"], "`--endpoint HOST:PORT`"),
        (&["--dry-run"], "run `manticore-auth plan`"),
        (&["--dry-run=client"], "run `manticore-auth plan`"),
    ] {
        Project::new().prepare(["apply", "-f", EXAMPLE]).args(flags).run().exits(1).says(advice).never_says("Marker");
    }
    Project::new().command(["import", "--server", "127.0.0.1:9306"]).exits(1).says("pass it as `--endpoint");
}

/// Only the two ports differ from the README, so that the test meets no server that is already running.
#[test]
#[ignore = "needs a real searchd, the mysql client and curl"]
fn real_searchd_runs_the_readmes_lines_from_a_file_to_a_second_apply() {
    Server::real();
    let ports = Ports::claim(Ipv4Addr::LOCALHOST.into());
    let on_free_ports =
        |text: &str| text.replace("9306", &ports.mysql().to_string()).replace("9308", &ports.http().to_string());
    let project = Project::new();
    for example in ["quickstart", "searchd"] {
        for entry in fs::read_dir(format!("{EXAMPLE}/../{example}")).unwrap().map(Result::unwrap) {
            let path = Path::new("examples").join(example).join(entry.file_name());
            project.write(path, on_free_ports(&fs::read_to_string(entry.path()).unwrap()));
        }
    }
    let readme = include_str!("../../README.md");
    let blocks: Vec<_> = readme.split("```sh\n").skip(1).map(|rest| rest.split_once("```").unwrap().0).collect();
    let first_apply = blocks[0].lines().next().unwrap();
    let tools = r#"cargo() { shift 2; "$BINARY" "$@"; }; searchd() { "$SEARCHD" "$@"; }"#;
    let clean_up = "trap 'kill $(cat demo/searchd.pid) 2>/dev/null; true' EXIT";
    let script = on_free_ports(&[tools, clean_up, first_apply, blocks[1]].join("\n"));
    let shell = project.program("sh").args(["-c", &script]).env("BINARY", env!("CARGO_BIN_EXE_manticore-auth"));
    let output = shell.env("SEARCHD", std::env::var_os("MANTICORE_SEARCHD").unwrap()).run().success();
    assert_eq!(output.stdout.matches("desk lamp").count(), 3, "{output}");
    assert_eq!(output.stderr.matches("ERROR").count(), 1, "{output}");
    output.says("Permission denied for user 'storefront'").says("1 user to create");
}
