//! Plain users with ten rules each, who share the secret `shared`, and rules that are costly to compare.

use std::process::Command;

use crate::support::accounts::write_private;
use crate::support::{AuthFile, OPS_PASSWORD, Project};

pub const PASSWORD: &str = "Bench-pass-1";
pub const SIZES: [usize; 3] = [100, 1_000, 10_000];

/// The rule on `last` is the last to be granted.
pub fn user(number: usize, last: &str) -> String {
    format!(
        "---
apiVersion: manticore-auth.dev/v1alpha1
kind: ManticoreUser
metadata:
  name: user-{number}
spec:
  passwordSecretRef: {{name: shared}}
  permissions:
    - actions: [read]
      targets: [products, prices, stock_{number}, orders_{number}, \"logs_{number}_*\", \"events_{number}_*\"]
    - actions: [write]
      targets: [orders_{number}, \"logs_{number}_*\", {last}]
    - actions: [read]
      targets: [logs_{number}_private]
      effect: Deny
"
    )
}

pub fn users(count: usize) -> String {
    (0..count).map(|number| user(number, "uploads")).collect()
}

/// Each with its description, in the form that `may` takes.
pub fn costly_rules() -> [(&'static str, String); 2] {
    let many = (0..3000).map(|number| format!("{}read *t{number}*", if number % 2 == 0 { "" } else { "!" }));
    let deep = ('a'..='f').map(|letter| format!("read *{letter}{}", "?".repeat(20)));
    [
        ("3,000 such as `*t17*`, half of them denies", many.collect::<Vec<_>>().join(",")),
        ("Six of `*`, a letter and twenty `?`", deep.collect::<Vec<_>>().join(",")),
    ]
}

/// With `manifests/users.yaml`, and secrets.
pub fn project(count: usize) -> Project {
    let project = Project::new();
    project.write("manifests/users.yaml", users(count)).write("secrets/shared/password", PASSWORD);
    project
}

/// `args` are words between spaces.
pub fn command(project: &Project, args: &str) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_manticore-auth"));
    command.args(args.split(' ')).current_dir(project.root()).env("MANTICORE_PASSWORD", OPS_PASSWORD);
    command
}

/// The auth file of a server that has the project's users.
pub fn auth_file(project: &Project) -> String {
    write_private(&project.path("auth.json"), AuthFile::default());
    crate::measure::run(&mut command(project, "apply -f manifests --secrets-dir secrets --auth-file auth.json"));
    project.read("auth.json")
}
