//! The checks of `validate` for what is valid but probably not meant.

use super::{diff, field_of_each, run_on};
use crate::support::manifests::*;

const BUDGET: &str = "permissions: [{actions: [read], targets: [a], budget: {queries_per_day: 1}}]";

fn codes(manifests: &[String]) -> Vec<String> {
    field_of_each(&run_on(manifests, "validate -o json").success().json()["findings"], "code")
}

#[test]
fn each_check_has_a_code_and_can_be_silenced_on_its_object() {
    let expired = "permissions: [{actions: [read], targets: [a], expiresAt: '2020-01-01T00:00:00Z'}]";
    for (code, manifest) in [
        ("shadowed-allow", user("a", &may("read logs_*, !read logs_, !read logs_?*"))),
        ("useless-deny", user("a", &may("read logs_*, !read log_private"))),
        ("redundant-rule", user("a", &may("read logs_*, read logs_1"))),
        ("expired-entry", user("a", expired)),
        ("expired-entry", user("a", "expiresAt: '2020-01-01T00:00:00Z'")),
        ("suspicious-target", user("a", &may("read logs_%"))),
        ("unreliable-pattern", user("a", &may("read účty_*"))),
        ("suspicious-username", user("a", "username: 'team:app'")),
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
fn a_roles_allow_that_is_shadowed_for_one_user_and_redundant_for_the_other_is_flagged() {
    let manifests = [
        object("Role", "wide", &may("read a*")),
        object("Role", "both", "roles: [wide], permissions: [{actions: [read, write], targets: [ab]}]"),
        user("first", "roles: [both]"),
        user("second", &format!("roles: [both], {}", may("!read ab"))),
    ];
    assert_eq!(codes(&manifests), ["shadowed-allow"]);
}

#[test]
fn only_warnings_fail_under_deny_warnings_and_the_budget_note_comes_once() {
    let budgets = [user("a", BUDGET), user("b", BUDGET)];
    assert_eq!(codes(&budgets), ["budget-not-enforced"]);
    run_on(&budgets, "validate --deny-warnings").success();
    run_on(&[object("Role", "idle", "")], "validate --deny-warnings")
        .exits(1)
        .says("warning[unused-role]")
        .says("new.yaml:4");
}

#[test]
fn schema_with_read_is_flagged_for_a_user_that_is_to_be_kept_from_a_table() {
    let policy =
        object("Policy", "p", "rules: [{name: r, actions: [read], targets: [payments], except: [{names: [free]}]}]");
    for (name, rules, is_flagged) in [
        ("a", "read a_*, schema a_*", true),
        ("a", "read a_1, schema *_1", true),
        ("a", "read a_*, schema b_*", false),
        ("a", "read a_*, schema *_1, !schema a_*", false),
        ("free", "read a_*, schema a_*", false),
    ] {
        let manifests = [policy.clone(), user(name, &may(rules))];
        assert_eq!(codes(&manifests), if is_flagged { &["schema-with-read"][..] } else { &[] }, "{name}: {rules}");
        let findings = &diff(&manifests[..1], &manifests, "-o json").success().json()["findings"];
        assert_eq!(
            field_of_each(findings, "severity"),
            if is_flagged { &["note"][..] } else { &[] },
            "{name}: {rules}"
        );
        diff(&manifests, &manifests, "").success().never_says("schema-with-read");
    }
    assert_eq!(codes(&[user("a", &may("read a_*, schema a_*"))]), [""; 0]);
}

#[test]
fn schema_with_read_is_flagged_for_a_tenant_and_for_the_server_that_offers_it() {
    let tenants = "tenants: [{namespaces: [shop], usernames: ['*'], actions: [read, schema], targets: ['shop_*']}]";
    let spec = format!("serverRef: {{name: search, namespace: search}}, {}", may("read shop_*, schema shop_*"));
    let manifests = [
        document("Server", "name: search, namespace: search", tenants),
        document("User", "name: a, namespace: shop", &spec),
    ];
    assert_eq!(codes(&manifests), ["schema-with-read"; 2]);
    diff(&manifests[..1], &manifests, "-o markdown")
        .success()
        .says("enough to read any table by creating a distributed table");
}

#[test]
fn past_the_limit_on_one_users_patterns_it_says_what_went_unchecked_and_checks_the_others() {
    let costly: Vec<_> = ('a'..='f').map(|letter| format!("read *{letter}{}", "?".repeat(20))).collect();
    let manifests = [user("costly", &may(&costly.join(","))), user("plain", &may("read a*, read ab"))];
    let findings = &run_on(&manifests, "validate -o json").success().json()["findings"];
    assert_eq!(field_of_each(findings, "code"), ["too-complex", "redundant-rule"]);
    assert!(field_of_each(findings, "message")[0].contains("user `costly`"));
}
