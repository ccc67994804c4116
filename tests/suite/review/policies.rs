//! `ManticorePolicy` on the command line.

use super::{diff, field_of_each, run_on};
use crate::support::CliFixture;
use crate::support::Server;
use crate::support::manifests::*;

const GUARDRAILS: &str = include_str!("../../../examples/review/after/policy.yaml");

fn policy(rules: &str) -> String {
    object("Policy", "p", &format!("rules: [{rules}]"))
}

/// `more` joins the metadata of a one-line manifest.
fn with_metadata(manifest: &str, more: &str) -> String {
    manifest.replacen("metadata: {", &format!("metadata: {{{more}, "), 1)
}

#[test]
fn policies_are_checked_against_effective_access() {
    let schema = |window: &str| user("a", &format!("permissions: [{{actions: [schema], targets: [t], {window}}}]"));
    let staging = |rules| with_metadata(&user("a", &may(rules)), "labels: {env: staging}");
    let end_to_end = "permissions: [{actions: [schema], targets: [t], expiresAt: '2030-01-01T20:00:00Z'},
        {actions: [schema], targets: [t], notBefore: '2030-01-01T20:00:00Z', expiresAt: '2030-01-02T16:00:00Z'}]";
    for (manifest, breaks) in [
        (user("reconciler", &may("admin *")), None),
        (user("a", &may("admin *")), Some("one-administrator")),
        (user("a", &may("admin *, !admin *")), None),
        (user("a", &may("write p*")), None),
        (staging("write p*"), Some("staging-stays-out")),
        (staging("write p*, !write prod*"), None),
        (staging("write *_1, !write prod_?"), Some("staging-stays-out")),
        (schema(""), Some("brief-schema-changes")),
        (schema("expiresAt: '2030-01-02T00:00:00Z'"), None),
        (schema("expiresAt: '2030-01-02T00:00:01Z'"), Some("brief-schema-changes")),
        (schema("notBefore: '2035-01-01T00:00:00Z', expiresAt: '2035-01-01T06:00:00Z'"), None),
        (user("a", end_to_end), Some("brief-schema-changes")),
        (user("billing", &may("read payments")), None),
        (object("Role", "all", &may("read *")) + &user("a", "roles: [all]"), Some("payments")),
        (user("a", &format!("state: Disabled, {}", may("read payments"))), None),
    ] {
        let output = run_on(&[GUARDRAILS.into(), manifest], "validate");
        match breaks {
            Some(rule) => output.exits(1).says("error[policy-violation]").says(&format!("against rule `{rule}`")),
            None => output.success(),
        };
    }
}

#[test]
fn a_label_that_a_tenant_sets_never_exempts_its_user() {
    let manifests_with = |namespace: &str, rule: &str, labels: &str| {
        let spec = format!("serverRef: {{name: search, namespace: search}}, {}", may("read t"));
        [
            with_metadata(&server(""), "namespace: search"),
            with_metadata(&policy(&format!("{{name: r, {rule}}}")), "namespace: search"),
            with_metadata(&user("a", &spec), &format!("namespace: {namespace}, labels: {{{labels}}}")),
        ]
    };
    for (rule, labels) in
        [("except: [{labels: {vip: y1}}]", "vip: y1"), ("users: [{labels: {env: staging}}]", "env: prod")]
    {
        run_on(&manifests_with("search", rule, labels), "validate").success();
        run_on(&manifests_with("shop", rule, labels), "validate").exits(1).says("its labels do not exempt it");
    }
}

#[test]
fn plan_and_apply_refuse_a_violation_and_change_nothing() {
    let node = Server::new();
    let cli = CliFixture::over_sql(&node);
    cli.declare(&[GUARDRAILS.into(), user("fine", ""), user("a", &may("read pay*"))]);
    for command in ["plan", "apply"] {
        cli.run(command).exits(1).says("card data stays with the billing service").says("manifests.yaml:30");
    }
    assert_eq!(node.users(), ["admin", "ops"]);
    assert!(cli.stored("fine", "password").is_none());
}

#[test]
fn diff_reports_a_weakened_policy() {
    let rule = "{name: r, users: [{names: ['a*']}], actions: [read, write], targets: ['p*'], expireWithin: 1h}";
    for (from, to, expected) in [
        ("'a*'", "'ab*'", &["weakenPolicy"][..]),
        ("read, write", "read", &["weakenPolicy"]),
        ("'p*'", "'p?*'", &["weakenPolicy"]),
        ("1h", "2h", &["weakenPolicy"]),
        ("1h", "1h, except: [{names: [ax]}]", &["weakenPolicy"]),
        ("'p*'", "'*'", &["tightenPolicy"]),
        ("name: r", "name: renamed", &[]),
        ("'p*'", "p, 'p?*'", &[]),
    ] {
        let report = diff(&[policy(rule)], &[policy(&rule.replace(from, to))], "-o json").success().json();
        assert_eq!(field_of_each(&report["changes"], "type"), expected, "{from} to {to}");
    }
    diff(&[policy(rule)], &[], "--exit-code").exits(2).says("Policy weakened: rule `r` of `p` is gone");

    let labelled = |env| [GUARDRAILS.into(), with_metadata(&user("a", ""), &format!("labels: {{env: {env}}}"))];
    diff(&labelled("staging"), &labelled("prod"), "").says("by a change to their labels");
}

#[test]
fn a_violation_fails_the_diff_and_still_shows_it() {
    let new = [GUARDRAILS.into(), user("a", &may("admin *"))];
    diff(&[GUARDRAILS.into()], &new, "-o markdown").exits(1).says("policy-violation").says("New&nbsp;admin");
}

#[test]
fn a_tenants_patterns_get_a_smaller_limit_and_past_it_are_refused() {
    let costly = format!("*a{}_shop", "?".repeat(11));
    let manifests_in = |namespace: &str, allowed: &str| {
        let tenants =
            format!("tenants: [{{namespaces: [shop], usernames: ['*'], actions: [read], targets: ['{allowed}']}}]");
        let spec = format!(
            "serverRef: {{name: search, namespace: search}}, {}",
            may(&format!("read {costly}, !read ?{costly}"))
        );
        [
            with_metadata(&server(&tenants), "namespace: search"),
            with_metadata(&policy("{name: r, targets: ['secret_*']}"), "namespace: search"),
            with_metadata(&user("a", &spec), &format!("namespace: {namespace}")),
        ]
    };
    run_on(&manifests_in("search", "*"), "validate").success().never_says("policy-violation");
    run_on(&manifests_in("shop", "*"), "validate").exits(1).says("by patterns that are too complex to compare");
    run_on(&manifests_in("shop", "*_shop"), "validate").says("outside-tenancy").says("the rest went unchecked");
}
