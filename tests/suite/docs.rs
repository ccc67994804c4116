//! The docs and the examples are held to the product.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};

use regex::Regex;
use walkdir::WalkDir;

use crate::support::Project;
use crate::support::manifests::object;

const ROOT: &str = env!("CARGO_MANIFEST_DIR");

fn files(folder: &str) -> BTreeMap<PathBuf, String> {
    let paths = WalkDir::new(Path::new(ROOT).join(folder)).into_iter().map(|entry| entry.unwrap().into_path());
    let is_text = |path: &PathBuf| path.is_file() && path.extension().is_none_or(|extension| extension != "png");
    paths.filter(is_text).map(|path| (path.clone(), fs::read_to_string(path).unwrap())).collect()
}

fn pages() -> BTreeMap<PathBuf, String> {
    ["docs", "README.md", "CONTRIBUTING.md", "SECURITY.md"].into_iter().flat_map(files).collect()
}

/// The first group of each match.
fn captures<'a>(expression: &str, text: &'a str) -> Vec<&'a str> {
    Regex::new(expression).unwrap().captures_iter(text).map(|groups| groups.get(1).unwrap().as_str()).collect()
}

#[test]
fn the_manifests_in_the_docs_are_valid() {
    let mut checked = 0;
    for (path, text) in pages() {
        let blocks = captures("(?s)```yaml\n(apiVersion.*?)```", &text);
        let input = [blocks.join("---\n"), object("Role", "for-pages-without-any", "")].concat();
        let report = Project::new().prepare(["validate", "-f", "-"]).stdin(input).run();
        assert_eq!(report.status, 0, "{}: {report}", path.display());
        assert!(!report.stderr.contains("kubernetes-stricter"), "{}: {report}", path.display());
        checked += blocks.len();
    }
    assert!(checked >= 6);
}

#[test]
fn the_examples_have_no_warning() {
    for folder in ["quickstart", "environments", "kubernetes", "review/before", "review/after"] {
        Project::new().command(["validate", "--deny-warnings", "-f", &format!("{ROOT}/examples/{folder}")]).success();
    }
}

#[test]
fn every_command_in_the_docs_and_the_pipelines_has_its_flags() {
    for (path, text) in pages().into_iter().chain(files("examples/ci")) {
        let text = text.replace("\\\n", "");
        for line in captures(r"(?m)(?:^|[$`|:-] ?|^ +)manticore-auth ([a-z][^\n`|]*)", &text) {
            let Some(command) = line.split(' ').next().filter(|_| line.contains(" -")) else { continue };
            let help = Project::new().command([command, "--help"]).success().stdout;
            for flag in captures(" (--[a-z-]+)", line) {
                assert!(help.split_whitespace().any(|word| word == flag), "{}: {line}", path.display());
            }
        }
    }
}

#[test]
fn every_link_leads_somewhere() {
    // As GitHub makes them.
    let is_punctuation = |letter: char| !letter.is_alphanumeric() && !" -_".contains(letter);
    let anchor = |heading: &str| heading.to_lowercase().replace(is_punctuation, "").replace(' ', "-");
    for (path, text) in pages() {
        for link in captures(r"\]\(([^):]+)\)", &text) {
            let (file, heading) = link.split_once('#').unwrap_or((link, ""));
            let target = if file.is_empty() { path.clone() } else { path.with_file_name(file) };
            let has_heading = || {
                captures("(?m)^#+ (.*)", &fs::read_to_string(&target).unwrap())
                    .into_iter()
                    .any(|own| anchor(own) == heading)
            };
            assert!(target.exists(), "{}: {link}", path.display());
            assert!(heading.is_empty() || has_heading(), "{}: {link}", path.display());
        }
    }
}

#[test]
fn imports_run_the_way_that_the_architecture_says() {
    let page = include_str!("../../docs/architecture.md");
    let mut above = Vec::new();
    for row in captures(r"(?m)^\| (`[a-z]+` \|.*\|.*)\|$", page) {
        let module = captures("`([a-z]+)`", row)[0];
        let rule = row.rsplit('|').next().unwrap();
        let named = captures("`([a-z]+)`", rule);
        let may_import = |other: &str| match rule.contains("all above") {
            true => above.contains(&other) && !named.contains(&other),
            false => named.contains(&other),
        };
        for (path, text) in files(&format!("src/{module}")) {
            for other in captures(r"crate::([a-z]+|\{)", &text) {
                assert!(
                    [module, "fuzz", "support"].contains(&other) || may_import(other),
                    "{} imports {other}",
                    path.display()
                );
            }
        }
        above.push(module);
    }
    let folders = fs::read_dir(format!("{ROOT}/src")).unwrap().filter(|entry| entry.as_ref().unwrap().path().is_dir());
    // The simulator is a test, and may import anything.
    assert_eq!(above.len(), folders.filter(|entry| entry.as_ref().unwrap().file_name() != "simulator").count());
}
