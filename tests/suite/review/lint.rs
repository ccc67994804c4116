//! The checks of `validate` for what is valid but probably not meant.

use super::{each, on};
use crate::support::manifests::*;

const BUDGET: &str = "permissions: [{actions: [read], targets: [a], budget: {queries_per_day: 1}}]";

fn codes(manifests: &[String]) -> Vec<String> {
    each(&on(manifests, "validate -o json").success().json()["findings"], "code")
}

#[test]
fn each_check_has_a_code_and_can_be_silenced_on_its_object() {
    let expired = "permissions: [{actions: [read], targets: [a], expiresAt: '2020-01-01T00:00:00Z'}]";
    for (code, manifest) in [
        ("shadowed-allow", user("a", &may("read logs_%, !read logs_, !read logs_?"))),
        ("useless-deny", user("a", &may("read logs_*, !read log_private"))),
        ("redundant-rule", user("a", &may("read logs_*, read logs_1"))),
        ("expired-entry", user("a", expired)),
        ("expired-entry", user("a", "expiresAt: '2020-01-01T00:00:00Z'")),
        ("unused-role", object("Role", "a", "")),
        ("budget-not-enforced", user("a", BUDGET)),
    ] {
        let ignoring = |code: &str| {
            [manifest
                .replace("name: a}", &format!("name: a, annotations: {{manticore-auth.dev/ignore-lint: {code}}}}}"))]
        };
        assert_eq!(codes(&ignoring("unused-policy")), [code]);
        assert_eq!(codes(&ignoring(code)), [""; 0]);
        assert!(codes(&ignoring("shadowed")).contains(&"unknown-lint".into()));
    }
}

#[test]
fn an_entry_that_matters_to_anybody_at_any_time_is_not_flagged() {
    let brief = "{actions: [read], targets: [a], effect: Deny, expiresAt: '2031-01-01T00:00:00Z'}";
    let manifests = [
        object("Role", "no-secrets", &may("!read secret")),
        object("Role", "narrow", &may("read a")),
        user("needs-it", &format!("roles: [no-secrets, narrow], {}", may("read *"))),
        user("does-not", "roles: [no-secrets]"),
        user("frozen", &format!("permissions: [{{actions: [read], targets: [a]}}, {brief}]")),
    ];
    assert_eq!(codes(&manifests), [""; 0]);
}

#[test]
fn only_warnings_fail_under_deny_warnings_and_the_budget_note_comes_once() {
    let budgets = [user("a", BUDGET), user("b", BUDGET)];
    assert_eq!(codes(&budgets), ["budget-not-enforced"]);
    on(&budgets, "validate --deny-warnings").success();
    on(&[object("Role", "idle", "")], "validate --deny-warnings")
        .exits(1)
        .says("warning[unused-role]")
        .says("new.yaml:4");
}
