//! `validate`, `plan --state` and `diff`, against only parsing the same YAML.

use std::fs;
use std::hint::black_box;

use serde::Deserialize;

use crate::measure::{median, peak_memory, time, time_run};
use crate::support::Project;
use crate::workload::{self, SIZES, command, user};

const RUNS: usize = 11;

pub fn run() {
    println!(
        "| Users | Files | Parsing | `validate` | `plan --state` | `diff` |\n| --- | --- | --- | --- | --- | --- |"
    );
    for count in SIZES {
        for files in [1, count] {
            let project = prepare(count, files);
            let mut commands = ["validate", "plan --state dump.json --secrets-dir secrets", "diff --base HEAD"]
                .map(|args| command(&project, &format!("{args} -f manifests")));
            // Each round has all four, so that a machine that speeds up or slows down does so for all.
            let round = |_| (time(|| parse(&project)), commands.each_mut().map(time_run));
            let rounds: Vec<_> = (0..RUNS).map(round).collect();
            let parsing = median(RUNS, |round| rounds[round].0);
            let cells = [0, 1, 2].map(|index| {
                let took = median(RUNS, |round| rounds[round].1[index]);
                format!("{:.0} ms, {:.1}×, {:.0} MB", took * 1e3, took / parsing, peak_memory(&commands[index]))
            });
            println!("| {count} | {files} | {:.0} ms | {} |", parsing * 1e3, cells.join(" | "));
        }
    }
}

/// One user in a hundred has a rule that differs from the last commit's and the dump's.
fn prepare(count: usize, files: usize) -> Project {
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
    for step in ["init --quiet", "add manifests", "-c gc.auto=0 commit --quiet --message=base", "gc --quiet"] {
        project.git(step);
    }
    write("videos");
    project
}

fn parse(project: &Project) {
    for entry in fs::read_dir(project.path("manifests")).unwrap() {
        let text = fs::read_to_string(entry.unwrap().path()).unwrap();
        for document in serde_yaml::Deserializer::from_str(&text) {
            black_box(serde_yaml::Value::deserialize(document).unwrap());
        }
    }
}
