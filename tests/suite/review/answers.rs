//! `can` and `who-can`.

use serde_json::json;

use super::{field_of_each, run_on};
use crate::support::manifests::*;
use crate::support::{AuthFile, Project, Rule};

fn team() -> [String; 5] {
    [
        object("Role", "logs", &may("read logs_*, !read logs_private")),
        object("Role", "analyst", "roles: [logs]"),
        user("ana", "roles: [analyst]"),
        user("off", "roles: [analyst], state: Disabled"),
        user("late", "permissions: [{actions: [read], targets: ['*'], notBefore: '2031-01-01T00:00:00Z'}]"),
    ]
}

#[test]
fn can_names_the_deciding_rule_and_its_roles() {
    run_on(&team(), "can ana read LOGS_1")
        .success()
        .says("allow read on logs_*, through role analyst -> logs (new.yaml:5");
    let denied = run_on(&team(), "can ana read logs_private -o json").exits(2).json();
    assert_eq!([&denied["rule"]["effect"], &denied["roles"]], [&json!("deny"), &json!(["analyst", "logs"])]);
    run_on(&team(), "can ana write logs_1").exits(2).says("no rule matches");
    run_on(&team(), "can off read logs_1").exits(2).says("disabled");
    run_on(&team(), "can ana read logs_*").exits(2).says("lacks read on logs_private");
    run_on(&team(), "can ana read logs_eu_*").success();
}

#[test]
fn a_typo_in_the_question_is_an_error_and_not_a_no() {
    run_on(&team(), "can anna read t").exits(1).says("`ana`");
    run_on(&team(), "can ana raed t").exits(1).says("`read`");
    run_on(&team(), "who-can read").exits(1).says("needs a table");
}

#[test]
fn who_can_lists_users_at_any_moment() {
    let project = Project::new();
    project.write("team.yaml", team().concat());
    for (table, moment, expected) in [
        ("logs_1", "2030-12-31T23:59:59Z", &["ana"][..]),
        ("logs_1", "2031-01-01T01:00:00+01:00", &["ana", "late"]),
        ("logs_private", "2030-01-01T00:00:00Z", &[]),
        ("*", "2030-01-01T00:00:00Z", &["ana"]),
    ] {
        let answer = project.command(["who-can", "read", table, "-f", "team.yaml", "--at", moment, "-o", "json"]);
        assert_eq!(field_of_each(&answer.success().json()["users"], "user"), expected, "{table} at {moment}");
    }
}

#[test]
fn an_answer_that_rests_on_an_unreliable_pattern_says_so() {
    let project = Project::new();
    let rules = [Rule::allow("read", "*"), Rule::deny("read", "logs_%%"), Rule::deny("read", "Private")];
    project.write("dump.json", String::from(AuthFile::default().user("app", PASSWORD, rules)));
    let can = |table| project.command(["can", "app", "read", table, "--state", "dump.json"]);
    can("logs_").exits(2).says("unreliable:").says("logs_%%");
    can("private").success().never_says("unreliable");
    project.command(["who-can", "read", "logs_", "--state", "dump.json"]).success().says("app (probably not)");
}
