//! What the commands print, and their exit status.

use std::fs::File;
use std::io::{Read, Write};
use std::process::{Command, Stdio};

use rustix::pty::{OpenptFlags, grantpt, openpt, ptsname, unlockpt};

use crate::support::CliFixture;
use crate::support::accounts::write_private;
use crate::support::manifests::*;
use crate::support::{AuthFile, Rule};

/// A plan with every kind of change to a rule, against an auth file.
fn project_with_every_rule_change() -> CliFixture {
    let cli = CliFixture::bare();
    let accounts = AuthFile::default()
        .user("app", PASSWORD, [Rule::allow("read", "old"), Rule::allow("read", "flip"), Rule::allow("write", "a")])
        .user("gone", PASSWORD, [Rule::allow("read", "*")]);
    write_private(&cli.path("auth.json"), accounts);
    let app = "passwordSecretRef: {name: app}, permissions: [{actions: [read], targets: [flip], effect: Deny}, {actions: [write], targets: [a], budget: {queries_per_day: 5}}]";
    cli.set_secret("app", "Another-pass-1").declare(&[
        user("app", app),
        user("gone", "state: Absent"),
        user("new", &may("read logs_*")),
    ]);
    cli
}

#[test]
fn a_plan_in_each_format() {
    let cli = project_with_every_rule_change().with(&["--state", "auth.json"]);
    for format in ["text", "json", "sql", "diff"] {
        insta::assert_snapshot!(
            format!("plan_{format}"),
            cli.run(&format!("plan -o {format}")).success().never_says("Another-pass-1").stdout
        );
    }
}

#[test]
fn every_finding_comes_before_anything_is_changed() {
    let cli = project_with_every_rule_change().with(&["--auth-file", "auth.json"]);
    let before = cli.read("auth.json");
    cli.declare(&[
        user("new", ""),
        user("one", "roles: [nope]"),
        with_secret("two", ""),
        user("three", "pasword: Hunter-22"),
    ]);
    insta::assert_snapshot!(cli.run("apply").exits(1).stderr);
    assert_eq!(cli.run("apply -o json").exits(1).json()["findings"][1]["line"], 15);
    assert_eq!((cli.read("auth.json"), cli.stored("new", "password")), (before, None));
}

#[test]
fn an_unknown_field_of_a_reference_is_called_a_password_only_where_it_may_hold_one() {
    let cli = CliFixture::bare();
    for (field, message) in [
        ("namespace: shop", "in the namespace of the object"),
        ("optional: true", "unknown field `optional`"),
        ("value: Hunter-22", "must not hold a password"),
        ("Hunter-22", "must not hold a password"),
    ] {
        cli.declare(&[user("app", &format!("passwordSecretRef: {{name: app, {field}}}"))]);
        let output = cli.command(["validate", "-f", "manifests.yaml"]).exits(1).says(message).never_says("Hunter");
        assert_eq!(output.to_string().contains("inline-secret"), field.contains("Hunter"), "{output}");
    }
}

#[test]
fn usage_errors_exit_with_1() {
    let cli = CliFixture::bare();
    for args in [
        &["plan"][..],
        &["nonsense"],
        &[],
        &["validate", "-f", "missing"],
        &["validate", "-f", "."],
        &["dump"],
        &["dump", "--auth-file", "missing"],
    ] {
        assert_eq!(
            cli.command(args).exits(1).stdout.lines().filter(|line| !line.starts_with("Checked")).count(),
            0,
            "{args:?}"
        );
    }
    cli.command(["dump", "--endpoint", "mysql://ops:Hunter-22@search"]).exits(1).never_says("Hunter");
    cli.command(["--help"]).success();
}

#[test]
fn completions_and_man_pages_cover_the_commands() {
    let cli = CliFixture::bare();
    for shell in ["bash", "zsh", "fish"] {
        cli.command(["completions", shell]).success().says("reset-salts");
    }
    cli.command(["man", "pages"]).success();
    assert!(cli.read("pages/manticore-auth-apply.1").contains(r"reset\-salts"));
    assert!(cli.read("pages/manticore-auth.1").contains("rotate"));
}

/// Runs `apply` on a terminal at which `typed` is waiting, and returns its status and the screen.
fn on_terminal(cli: &CliFixture, typed: &str, flags: &[&str], variables: &[(&str, &str)]) -> (i32, String) {
    let controller = openpt(OpenptFlags::RDWR | OpenptFlags::NOCTTY).unwrap();
    grantpt(&controller).and_then(|()| unlockpt(&controller)).unwrap();
    let path = ptsname(&controller, Vec::new()).unwrap().into_string().unwrap();
    let end = || Stdio::from(File::options().read(true).write(true).open(&path).unwrap());
    let mut child = Command::new(env!("CARGO_BIN_EXE_manticore-auth"))
        .args(["apply", "-f", "manifests.yaml", "--secrets-dir", "secrets", "--auth-file", "auth.json"])
        .args(flags)
        .current_dir(cli.root())
        .env_clear()
        .envs([("TERM", "xterm")].iter().chain(variables).copied())
        .stdin(end())
        .stdout(end())
        .stderr(end())
        .spawn()
        .unwrap();
    let mut controller = File::from(controller);
    let mut screen = Vec::new();
    controller.write_all(typed.as_bytes()).unwrap();
    // The read ends with an error when the child closes its end.
    let _ = controller.read_to_end(&mut screen);
    (child.wait().unwrap().code().unwrap(), String::from_utf8_lossy(&screen).into_owned())
}

#[test]
fn a_terminal_gets_colour_a_question_before_a_drop_and_a_progress_bar() {
    let cli = project_with_every_rule_change();
    let (status, screen) = on_terminal(&cli, "n\n", &[], &[]);
    assert_eq!(status, 1, "{screen}");
    assert!(screen.contains("Drop 1 user?"), "{screen}");
    assert!(screen.contains("\u{1b}[32m"), "{screen}");
    assert!(cli.read("auth.json").contains("gone"));
    assert!(cli.stored("new", "password").is_none());
    let (status, screen) = on_terminal(&cli, "y\n", &[], &[("NO_COLOR", "1")]);
    assert_eq!(status, 0, "{screen}");
    assert!(screen.contains("applying"), "{screen}");
    assert!(!screen.contains("\u{1b}[32m"), "{screen}");
    assert!(!cli.read("auth.json").contains("gone"));
    let (status, screen) = on_terminal(&project_with_every_rule_change(), "", &["--yes"], &[]);
    assert_eq!(status, 0, "{screen}");
    assert!(!screen.contains("Drop 1 user?"), "{screen}");
}
