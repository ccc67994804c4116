//! Grants in `validate`, `diff`, `can`, `who-can` and `report`, and the `grant` command.

use serde_json::json;

use super::{diff, run_on};
use crate::support::Project;
use crate::support::manifests::*;

const END: &str = "expiresAt: '2030-01-01T02:00:00Z'";
const LABEL: &str = "grant incident \"Orders are missing\"";

fn base() -> Vec<String> {
    vec![
        user("oncall", &may("read products, !read logs_pay")),
        object("Role", "logs", &may("read logs_*, !read logs_private")),
    ]
}

fn grant(name: &str, spec: &str) -> String {
    object("Grant", name, &format!("users: [oncall], {spec}"))
}

fn with(more: &[String]) -> Vec<String> {
    [&base(), more].concat()
}

fn incident() -> String {
    grant("incident", &format!("roles: [logs], {}, {END}, reason: Orders are missing", may("read orders")))
}

fn reads(manifests: &[String], table: &str) -> bool {
    run_on(manifests, &format!("can oncall read {table} -o json")).json()["allowed"].as_bool().unwrap()
}

#[test]
fn it_only_adds() {
    let manifests = with(&[incident()]);
    for (table, expected) in
        [("products", true), ("orders", true), ("logs_a", true), ("logs_private", false), ("logs_pay", false)]
    {
        assert_eq!(reads(&manifests, table), expected, "{table}");
    }
    assert!(!reads(&[user("oncall", "state: Disabled"), grant("more", &may("read orders"))], "orders"));
    assert_eq!(run_on(&manifests, "validate -o json").success().json()["findings"], json!([]));
}

#[test]
fn every_review_names_the_grant_and_its_reason() {
    let manifests = with(&[incident()]);
    for command in ["can oncall read orders", "who-can read logs_a", "report"] {
        let text = run_on(&manifests, command).success().stdout;
        assert!(text.contains(LABEL), "{command}: {text}");
    }
    assert!(run_on(&manifests, "can oncall read logs_a").stdout.contains("through role logs, by grant"));
    assert!(run_on(&manifests, "report -o csv").stdout.contains(",incident,\"Orders are missing\"\r\n"));
    assert!(run_on(&manifests, "report -o html").stdout.contains("Orders are missing"));
    assert!(diff(&base(), &manifests, "").success().stdout.contains(LABEL));

    let shorter = with(&[incident().replace("T02", "T01")]);
    for (new, field) in [(base(), "spec.users[0]"), (shorter, "spec.expiresAt")] {
        let report = diff(&manifests, &new, "-o json").success().json();
        let loss = report["changes"].as_array().unwrap().iter().find(|change| change["target"] == "orders").unwrap();
        assert_eq!((&loss["type"], &loss["causes"][0]["field"]), (&json!("loss"), &json!(field)));
        assert_eq!(loss["causes"][0]["grant"], json!({"name": "incident", "reason": "Orders are missing"}));
    }
}

#[test]
fn a_refused_grant_fails_validate_gives_nothing_and_holds_up_no_other() {
    let orders = may("read orders");
    let policy = |spec: &str| object("Policy", "guard", spec);
    let both = object("Grant", "bad", &format!("users: [oncall, intern], {orders}")) + &user("intern", "");
    for (bad, message) in [
        (grant("bad", &format!("{orders}, expiresat: '2031-01-01T00:00:00Z'")), "expiresat"),
        (grant("bad", &format!("{orders}, expiresAt: soon")), "is not a time"),
        (grant("bad", &format!("{orders}, roles: [nowhere]")), "unknown role"),
        (grant("bad", &may("read orders, !read products")), "a grant cannot deny"),
        (grant("bad", &may("read orders, backup *")) + &server(""), "extraActions"),
        (grant("bad", &orders).repeat(2), "declared twice"),
        (
            grant("bad", "roles: [wide]") + &object("Role", "wide", &may("read orders, !read prod*")),
            "would take `read` on `products`",
        ),
        (
            grant("bad", "roles: [wide]") + &object("Role", "wide", &may("read orders, !read sound")),
            "would take `read` on `sound`",
        ),
        (both + &policy("rules: [{name: a, targets: [orders], users: [{names: [intern]}]}]"), "against rule `a`"),
        (grant("bad", &format!("{orders}, reason: ' '")) + &policy("grants: {requireReason: true}"), "has no reason"),
        (grant("bad", &orders) + &policy("grants: {expireWithin: 2h}"), "does not end within 2h"),
        (
            grant("bad", &format!("{orders}, expiresAt: '2030-01-01T02:00:01Z'"))
                + &policy("grants: {expireWithin: 2h}"),
            "does not end within 2h",
        ),
    ] {
        let manifests = with(&[bad, grant("sound", &format!("{}, {END}, reason: a", may("read sound")))]);
        let report = run_on(&manifests, "validate -o json").json();
        assert_eq!(report["ok"], false, "{message}");
        let error = report["findings"].as_array().unwrap().iter().find(|found| found["severity"] == "error").unwrap();
        assert!(error["message"].as_str().unwrap().contains(message), "{report}");
        assert_eq!(error["object"]["name"], "bad");
        assert_eq!(
            ["orders", "products", "sound"].map(|table| reads(&manifests, table)),
            [false, true, true],
            "{message}"
        );
    }
}

#[test]
fn one_without_a_name_holds_up_nothing() {
    let manifests = with(&[incident().replace("name: incident", "generateName: incident-")]);
    assert_eq!(run_on(&manifests, "validate -o json").json()["ok"], false);
    assert!(reads(&manifests, "products") && !reads(&manifests, "orders"));
}

#[test]
fn a_grant_reaches_only_its_own_namespace() {
    let manifests = [
        document("User", "name: oncall, namespace: shop", ""),
        document("Grant", "name: more, namespace: blog", &format!("users: [oncall], {}", may("read orders"))),
    ];
    assert!(!reads(&manifests, "orders"));
    assert!(run_on(&manifests, "validate").stderr.contains("unknown user `oncall`"));
}

#[test]
fn an_expired_grant_is_only_noted() {
    let expired = incident().replace("2030", "2029");
    let policy = object("Policy", "guard", "grants: {expireWithin: 1h, requireReason: true}");
    for grant in [expired.replace(", reason: Orders are missing", ""), expired] {
        let manifests = with(&[grant, policy.clone()]);
        let report = run_on(&manifests, "validate -o json").success().json();
        let findings = report["findings"].as_array().unwrap();
        let note = findings.iter().find(|found| found["code"] == "expired-entry").unwrap();
        assert!(note["severity"] == "note" && note["message"].to_string().contains("grant `incident` expired"));
        assert!(!reads(&manifests, "orders"));
    }
}

#[test]
fn demanding_less_of_grants_is_a_weakened_policy() {
    let policy = |demands: &str| [object("Policy", "guard", &format!("grants: {{{demands}}}"))];
    let strict = policy("requireReason: true, expireWithin: 2h");
    for looser in [policy("expireWithin: 2h"), policy("requireReason: true, expireWithin: 3h")] {
        assert_eq!(diff(&strict, &looser, "-o json").json()["changes"][0]["risk"], "weakenedPolicy");
        let tightened = diff(&looser, &strict, "-o json").json();
        assert!(tightened["changed"] == true && tightened["changes"][0]["risk"].is_null());
    }
}

#[test]
fn the_command_prints_a_grant_that_keeps_its_text() {
    let project = Project::new();
    let reason = "no: \"quotes\"\n--- # and more";
    let words =
        "grant oncall --role logs --action read,write --target * --for 2h --not-before 2030-01-01T00:00:00Z --reason";
    let printed = project.command(words.split(' ').chain([reason])).success().stdout;
    let alone = [user("oncall", ""), object("Role", "logs", &may("schema a")), printed];
    let report = run_on(&alone, "report -o json").success().json();
    assert_eq!(report["rows"].as_array().unwrap().len(), 3);
    assert_eq!(report["rows"][0]["expiresAt"], "2030-01-01T02:00:00Z");
    assert_eq!(report["rows"][0]["grant"]["reason"], reason);
    for bad in ["--for 2h", "--role a", "--action raed --target a --for 2h", "--action admin --target a --for 2h"] {
        let output = project.command(format!("grant oncall {bad}").split(' '));
        assert!(output.stdout.is_empty() && output.stderr.contains("error"), "{bad}");
    }
}

#[test]
fn the_command_takes_a_list_of_roles_and_makes_a_name_that_kubernetes_accepts() {
    let output = Project::new().command("grant _Shop_App --role a,b --for 2h".split(' ')).success();
    assert!(output.stdout.contains("name: shop-app-") && output.stdout.contains("roles: [a, b]"), "{}", output.stdout);
    assert_eq!(output.stderr, "");
}
