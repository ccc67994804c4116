//! Policies in the server's namespace.

use jiff::{SignedDuration, Timestamp};

use crate::kubernetes::{OperatorFixture, manifest, read};
use crate::support::{Rule, eventually};

const PAYMENTS: &str = "rules: [{name: payments, targets: [payments], except: [{labels: {team: billing}}]}]";

#[test]
#[ignore = "needs Kubernetes (KUBEBUILDER_ASSETS)"]
fn a_user_that_breaks_a_policy_gains_nothing_and_the_others_go_on() {
    let fixture = OperatorFixture::new("interval: 1h");
    fixture.search.apply("policy", "guardrails", PAYMENTS);
    fixture.search.await_reason("policy", "guardrails", "Valid");
    fixture.shop.apply("policy", "elsewhere", "rules: [{name: nothing}]");
    fixture.search.add_user("app", &read("a, b"));
    fixture.search.apply("user", "app", &read("a, c, 'pay*'"));
    fixture.search.apply("user", "new", &read("payments"));
    for name in ["app", "new"] {
        let message = fixture.search.await_reason("user", name, "PolicyViolation");
        assert!(message.contains("against rule `payments` of policy `guardrails`"), "{message}");
    }
    fixture.search.add_user("other", &read("a"));
    assert_eq!(fixture.manticore.rules("app"), [Rule::allow("read", "a")]);
    assert!(!fixture.has_account("new"));

    fixture.search.kubectl(&["label", "mcuser", "new", "team=billing"]);
    fixture.search.await_reason("user", "new", "InSync");
    fixture.search.delete("policy", "guardrails");
    fixture.search.await_reason("user", "app", "InSync");
    assert!(fixture.reads("app", "payments"));
}

#[test]
#[ignore = "needs Kubernetes (KUBEBUILDER_ASSETS)"]
fn a_tenants_own_label_does_not_exempt_it() {
    let fixture =
        OperatorFixture::new("tenants: [{namespaces: [SHOP], usernames: ['*'], actions: [read], targets: ['*']}]");
    fixture.search.apply("policy", "guardrails", PAYMENTS);
    fixture.search.await_reason("policy", "guardrails", "Valid");
    let server = format!("serverRef: {{name: search, namespace: {}}}", fixture.search.name);
    let mut user = manifest("user", "app", &format!("{server}, {}", read("payments")));
    user["metadata"]["labels"]["team"] = "billing".into();
    fixture.shop.apply_all(&[user]);
    assert!(fixture.shop.await_reason("user", "app", "PolicyViolation").contains("its labels do not exempt it"));
    assert!(!fixture.has_account("app"));
}

#[test]
#[ignore = "needs Kubernetes (KUBEBUILDER_ASSETS)"]
fn a_new_policy_locks_nobody_out_but_temporary_access_cannot_be_made_to_last() {
    let fixture = OperatorFixture::new("interval: 1h");
    let end = Timestamp::now() + SignedDuration::from_hours(1);
    let spec = |window: &str| {
        format!(
            "permissions: [{{actions: [read], targets: [payments]}}, {{actions: [schema], targets: [a], {window}}}]"
        )
    };
    fixture.search.add_user("app", &spec(&format!("expiresAt: '{end}'")));
    fixture.search.apply("policy", "brief", "rules: [{name: schema, actions: [schema], expireWithin: 1d}]");
    fixture.search.apply("policy", "guardrails", PAYMENTS);
    fixture.search.await_reason("user", "app", "PolicyViolation");
    assert_eq!(fixture.manticore.rules("app").len(), 2);
    fixture.search.apply("user", "app", &spec(""));
    eventually("schema is revoked", || fixture.manticore.rules("app") == [Rule::allow("read", "payments")]);
}

#[test]
#[ignore = "needs Kubernetes (KUBEBUILDER_ASSETS)"]
fn a_broken_policy_holds_back_only_those_that_it_selects() {
    let fixture = OperatorFixture::new("interval: 1h");
    fixture.search.apply("policy", "slip", "rules: [{name: r, users: [{names: ['stg-*']}], expireWithin: soon}]");
    assert!(fixture.search.await_reason("policy", "slip", "InvalidSpec").contains("expireWithin"));
    fixture.search.apply("user", "stg-app", &read("a"));
    assert!(fixture.search.await_reason("user", "stg-app", "PolicyNotReady").contains("`slip`"));
    fixture.search.add_user("app", &read("a"));
    assert!(!fixture.has_account("stg-app"));
}

#[test]
#[ignore = "needs Kubernetes (KUBEBUILDER_ASSETS)"]
fn breaking_a_spec_does_not_make_temporary_access_last() {
    let fixture = OperatorFixture::new("interval: 1h");
    fixture.search.apply("policy", "brief", "rules: [{name: schema, actions: [schema], expireWithin: 1d}]");
    fixture.search.await_reason("policy", "brief", "Valid");
    let end = Timestamp::now() + SignedDuration::from_hours(1);
    let entry = |action: &str, end: &str| format!("{{actions: [{action}], targets: [a], expiresAt: '{end}'}}");
    let entries = ["read", "write", "schema"].map(|action| entry(action, &end.to_string()));
    fixture.search.add_user("app", &format!("permissions: [{}]", entries.join(", ")));

    let ended = entry("write", "2020-01-01T00:00:00Z");
    fixture.search.apply("user", "app", &format!("rotatePasswordAfter: soon, permissions: [{ended}]"));
    fixture.search.await_reason("user", "app", "InvalidSpec");
    assert_eq!(fixture.manticore.rules("app"), [Rule::allow("read", "a")]);
}
