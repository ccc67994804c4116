//! The commands that need no server, against only loading or parsing the same files.

use std::fs;
use std::hint::black_box;

use serde::Deserialize;

use crate::measure::{self, median, peak_memory, time, time_run};
use crate::support::accounts::write_private;
use crate::support::manifests::{may, object};
use crate::support::organisation::{member, shared_objects};
use crate::support::{AuthFile, Project, manifests};
use crate::workload::{self, SIZES, command, user};

const RUNS: usize = 11;
const PLAN: &str = "plan --state dump.json --secrets-dir secrets";

/// The main workload. Its baseline is `can`, which loads the manifests and answers one question.
pub fn organisation() {
    let commands = [
        "can u0 read own0_a",
        "validate",
        "diff --base HEAD -o markdown",
        PLAN,
        "watch --once --auth-file auth.json --no-reload --secrets-dir secrets",
        "report -o html",
    ];
    println!("| Users | `can` | `validate` | `diff` | `plan --state` | `watch --once` | `report` |");
    println!("| --- | --- | --- | --- | --- | --- | --- |");
    for count in SIZES {
        let project = prepare_organisation(count);
        let mut commands = commands.map(|args| command(&project, &format!("{args} -f manifests")));
        // Each round has all of them, so that a machine that speeds up or slows down does so for all.
        let rounds: Vec<_> = (0..RUNS).map(|_| commands.each_mut().map(time_run)).collect();
        let took = |index: usize| median(RUNS, |round| rounds[round][index]);
        let cells: Vec<_> = (0..commands.len()).map(|index| cell(took(index), took(0), &commands[index])).collect();
        println!("| {count} | {} |", cells.join(" | "));
    }
}

/// Ten roles differ from the last commit's and the dump's. The auth file has the change already.
fn prepare_organisation(count: usize) -> Project {
    let project = Project::new();
    let users: String = (0..count).map(|number| member(number, "  passwordSecretRef: {name: shared}\n")).collect();
    project.write("manifests/users.yaml", users).write("secrets/shared/password", workload::PASSWORD);
    write_private(&project.path("auth.json"), AuthFile::default());
    let apply = |is_changed| {
        project.write("manifests/shared.yaml", shared_objects(is_changed));
        measure::run(&mut command(&project, "apply -f manifests --secrets-dir secrets --auth-file auth.json"));
    };
    apply(false);
    project.write("dump.json", project.command(["dump", "--auth-file", "auth.json"]).success().stdout);
    commit(&project);
    apply(true);
    project
}

/// Users with ten rules of their own, and no roles.
pub fn plain() {
    println!(
        "| Users | Files | Parsing | `validate` | `plan --state` | `diff` |\n| --- | --- | --- | --- | --- | --- |"
    );
    for count in SIZES {
        for files in [1, count] {
            let project = prepare_plain(count, files);
            let mut commands =
                ["validate", PLAN, "diff --base HEAD"].map(|args| command(&project, &format!("{args} -f manifests")));
            let round = |_| (time(|| parse(&project)), commands.each_mut().map(time_run));
            let rounds: Vec<_> = (0..RUNS).map(round).collect();
            let parsing = median(RUNS, |round| rounds[round].0);
            let cells =
                [0, 1, 2].map(|index| cell(median(RUNS, |round| rounds[round].1[index]), parsing, &commands[index]));
            println!("| {count} | {files} | {:.0} ms | {} |", parsing * 1e3, cells.join(" | "));
        }
    }
    let project = workload::project(100_000);
    println!("\n`validate` of 100,000 users: {:.0} MB", peak_memory(&command(&project, "validate -f manifests")));
}

/// One user in a hundred has a rule that differs from the last commit's and the dump's.
fn prepare_plain(count: usize, files: usize) -> Project {
    let project = workload::project(count);
    workload::auth_file(&project);
    project.write("dump.json", project.command(["dump", "--auth-file", "auth.json"]).success().stdout);
    fs::remove_dir_all(project.path("manifests")).unwrap();
    fs::remove_dir_all(project.path("secrets")).unwrap();
    project.write("secrets/shared/password", workload::PASSWORD);
    let write = |changed: &str| {
        let users: Vec<_> =
            (0..count).map(|number| user(number, if number % 100 == 0 { changed } else { "uploads" })).collect();
        for (index, users) in users.chunks(count / files).enumerate() {
            project.write(format!("manifests/{index}.yaml"), users.concat());
        }
    };
    write("uploads");
    commit(&project);
    write("videos");
    project
}

/// One user whose patterns are within every limit on input, and as costly to compare as we know how to make them.
pub fn costly_patterns() {
    println!("| The user's rules | `can` | `validate` | `diff` | `report` |\n| --- | --- | --- | --- | --- |");
    for (name, rules) in workload::costly_rules() {
        let project = Project::new();
        let policy = object("Policy", "p", "rules: [{name: no-secrets, targets: ['secret_*']}]");
        project.write("new.yaml", manifests::user("costly", &may(&rules)) + &policy).write("old.yaml", &policy);
        let cells = ["can costly read a", "validate", "diff --base-path old.yaml", "report -o json"].map(|args| {
            // The user breaks the policy, so some of these fail, after doing all their work.
            let mut command = command(&project, &format!("{args} -f new.yaml"));
            let run = |_| time(|| assert!(command.output().unwrap().status.code().is_some_and(|status| status <= 2)));
            format!("{:.0} ms", median(RUNS, run) * 1e3)
        });
        println!("| {name} | {} |", cells.join(" | "));
    }
}

fn commit(project: &Project) {
    for step in ["init --quiet", "add manifests", "-c gc.auto=0 commit --quiet --message=base", "gc --quiet"] {
        project.git(step);
    }
}

fn cell(took: f64, baseline: f64, command: &std::process::Command) -> String {
    format!("{:.0} ms, {:.1}×, {:.0} MB", took * 1e3, took / baseline, peak_memory(command))
}

fn parse(project: &Project) {
    for entry in fs::read_dir(project.path("manifests")).unwrap() {
        let text = fs::read_to_string(entry.unwrap().path()).unwrap();
        for document in serde_yaml::Deserializer::from_str(&text) {
            black_box(serde_yaml::Value::deserialize(document).unwrap());
        }
    }
}
