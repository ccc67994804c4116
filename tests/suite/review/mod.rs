//! `diff`, `can`, `who-can`, lint, policies, and their output for CI.

mod action;
mod answers;
mod browser;
mod changes;
mod environments;
mod exactness;
mod expect;
mod formats;
mod git;
mod grants;
mod grouping;
mod import;
mod letter_case;
mod lint;
mod policies;
mod random;
mod report;
mod report_page;

use crate::support::Project;
use crate::support::process::Output;

const NOW: &str = "2030-01-01T00:00:00Z";

/// Compares two files at [`NOW`]. `flags` are words between spaces.
fn diff(old: &[String], new: &[String], flags: &str) -> Output {
    let project = Project::new();
    project.write("old.yaml", old.concat()).write("new.yaml", new.concat());
    project.command(format!("diff -f new.yaml --base-path old.yaml --at {NOW} {flags}").split_whitespace())
}

/// Runs a command that takes `-f` and `--at`.
fn run_on(manifests: &[String], command: &str) -> Output {
    let project = Project::new();
    project.write("new.yaml", manifests.concat());
    project.command(format!("{command} -f new.yaml --at {NOW}").split_whitespace())
}

/// One field of each item of a JSON list.
fn field_of_each(list: &serde_json::Value, field: &str) -> Vec<String> {
    list.as_array().unwrap().iter().map(|item| item[field].as_str().unwrap_or("-").to_owned()).collect()
}
