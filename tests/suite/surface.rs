//! Every flag, resource field and JSON field of the released version still exists.
//!
//! `tests/data/surface.txt` lists them, one a line. A release adds lines to it, and none is ever removed.

use std::collections::BTreeSet;

use regex::Regex;
use serde::Deserialize;
use serde_json::Value;

use crate::support::manifests::{may, object, user};
use crate::support::{CliFixture, Project};

const RELEASED: &str = include_str!("../data/surface.txt");

/// The released lines of one kind, without that first word.
fn released(kind: &str) -> impl Iterator<Item = &'static str> {
    RELEASED.lines().filter_map(move |line| line.strip_prefix(kind)?.strip_prefix(' '))
}

#[track_caller]
fn assert_none_is_missing(kind: &str, current: &BTreeSet<String>) {
    let missing: Vec<_> = released(kind).filter(|line| !current.contains(*line)).collect();
    assert!(missing.is_empty(), "released, and now missing: {missing:#?}");
}

#[test]
fn every_line_is_of_a_kind_that_is_checked() {
    let counts = ["flag", "field", "json"].map(|kind| released(kind).count());
    assert!(!counts.contains(&0));
    assert_eq!(counts.iter().sum::<usize>(), RELEASED.lines().count());
}

#[test]
fn every_released_flag_exists() {
    // Only where the help defines a flag, and not where it mentions one.
    let definition = Regex::new(r"(?m)^(?:  -\w, | {6})(--[a-z-]+)").unwrap();
    let commands: BTreeSet<_> = released("flag").map(|line| line.split_once(' ').unwrap().0).collect();
    let mut current = BTreeSet::new();
    for command in commands {
        let help = Project::new().command([command, "--help"]).success().stdout;
        current.extend(definition.captures_iter(&help).map(|groups| format!("{command} {}", &groups[1])));
    }
    assert_none_is_missing("flag", &current);
}

#[test]
fn every_released_field_and_value_of_a_resource_exists() {
    let crds = Project::new().command(["crds"]).success().stdout;
    let mut current = BTreeSet::new();
    for document in serde_yaml::Deserializer::from_str(&crds) {
        let spec = &Value::deserialize(document).unwrap()["spec"];
        for version in spec["versions"].as_array().unwrap().iter().filter(|version| version["served"] == true) {
            let root = format!("{}/{}", spec["names"]["kind"].as_str().unwrap(), version["name"].as_str().unwrap());
            add_schema_paths(&root, &version["schema"]["openAPIV3Schema"], &mut current);
        }
    }
    assert_none_is_missing("field", &current);
}

fn add_schema_paths(path: &str, schema: &Value, paths: &mut BTreeSet<String>) {
    paths.insert(path.to_owned());
    let values = schema["enum"].as_array().into_iter().flatten().filter_map(Value::as_str);
    paths.extend(values.map(|value| format!("{path}={value}")));
    for (name, property) in schema["properties"].as_object().into_iter().flatten() {
        add_schema_paths(&format!("{path}.{name}"), property, paths);
    }
    if let Some(items) = schema.get("items") {
        add_schema_paths(path, items, paths);
    }
}

#[test]
fn every_released_json_field_is_printed() {
    let policy = |actions: &str| {
        object("Policy", "guardrails", &format!("rules: [{{name: no-ddl, actions: [{actions}], targets: [vault]}}]"))
    };
    let administrator = user("root", &may("admin *"));
    let before = [
        administrator.clone(),
        policy("schema, write"),
        object("Role", "reader", &may("read products")),
        user("app", "roles: [reader]"),
    ];
    let limited = "{actions: [write], targets: [orders], budget: {queries_per_minute: 5}, \
                   expiresAt: '2099-01-01T00:00:00Z'}";
    let after = [
        administrator,
        policy("schema"),
        object("Role", "reader", &may("read products, read logs_*, !read logs_private")),
        object("Role", "unused", ""),
        user("app", &format!("roles: [reader], permissions: [{limited}]")),
        user("paused", "state: Disabled"),
    ];
    let cli = CliFixture::bare().with(&["--auth-file", "auth.json"]);
    cli.declare(&after).write("before.yaml", before.concat());

    let mut current = BTreeSet::new();
    for command in ["plan", "apply"] {
        add_json_paths(command, &cli.run(&format!("{command} -o json")).success().json(), &mut current);
    }
    for words in ["validate", "diff --base-path before.yaml", "can app read products", "who-can read products"] {
        let output = cli.command(words.split(' ').chain(["-f", "manifests.yaml", "-o", "json"])).success();
        add_json_paths(words.split(' ').next().unwrap(), &output.json(), &mut current);
    }
    assert_none_is_missing("json", &current);
}

fn add_json_paths(path: &str, value: &Value, paths: &mut BTreeSet<String>) {
    paths.insert(path.to_owned());
    for item in value.as_array().into_iter().flatten() {
        add_json_paths(path, item, paths);
    }
    for (name, field) in value.as_object().into_iter().flatten() {
        add_json_paths(&format!("{path}.{name}"), field, paths);
    }
}
