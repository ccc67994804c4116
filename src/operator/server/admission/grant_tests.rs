use serde_json::json;

use super::Admission;
use super::tests::{reason, tables};
use crate::manifest::kinds::Kind;
use crate::operator::resource::Reason;
use crate::operator::server::fixture::{FUTURE, Fixture, PAST, TENANTS, name};

const INVALID: &str = "rotatePasswordAfter: soon";

fn read(targets: &str) -> String {
    format!("permissions: [{{actions: [read], targets: [{targets}]}}]")
}

fn grant(fixture: &mut Fixture, name: &str, spec: &str) {
    fixture.resource(Kind::Grant, "search", name, &format!("users: [app], {spec}"));
}

fn refusal(admission: &Admission, name: &str) -> Option<Reason> {
    let decision = admission.grants.iter().find(|decision| decision.object.key.name == name).unwrap();
    decision.result.as_ref().err().map(|refusal| refusal.reason)
}

/// `app` has `spec`, and its status says that the grant `more` has let it read `b`.
fn after_grant(spec: &str) -> Fixture {
    let mut before = Fixture::new("");
    before.user("app", &read("a")).owns("search", "app");
    grant(&mut before, "more", &read("b"));
    let recorded = before.admit().decisions.remove(0).declared.unwrap().record.unwrap().grants;
    assert_eq!(recorded.len(), 1);
    let mut fixture = Fixture::new("");
    fixture.user("app", spec).owns("search", "app").set("/status/accounts/0/grants", json!(recorded));
    fixture
}

#[test]
fn a_refused_grant_holds_up_neither_the_user_nor_another_grant() {
    for (spec, expected) in [
        (format!("{}, expiresAt: soon", read("b")), Reason::InvalidSpec),
        ("permissions: [{actions: [fly], targets: [b]}]".to_owned(), Reason::InvalidSpec),
        (format!("{}, roles: [gone]", read("b")), Reason::RoleMissing),
        ("roles: [narrow]".to_owned(), Reason::InvalidSpec),
        (read("b, secret"), Reason::PolicyViolation),
    ] {
        let mut fixture = after_grant(&read("a"));
        let narrow = "permissions: [{actions: [read], targets: [b]}, {actions: [read], targets: [a], effect: Deny}]";
        fixture.resource(Kind::Role, "search", "narrow", narrow);
        fixture.policy("rules: [{name: secret, targets: [secret]}]");
        grant(&mut fixture, "more", &spec);
        grant(&mut fixture, "sound", &read("c"));
        let admission = fixture.admit();
        assert_eq!((tables(&admission, "app").as_str(), reason(&admission, "app")), ("ac", None), "{spec}");
        assert_eq!([refusal(&admission, "more"), refusal(&admission, "sound")], [Some(expected), None], "{spec}");
    }
}

#[test]
fn a_tenants_limits_judge_the_sum_and_the_older_grant_stays() {
    let mut fixture = Fixture::new(&TENANTS.replace("[a, b]", "[a, b, d], maxRules: 2"));
    fixture.tenant("shop_app", &read("a")).owns("search", "shop_app");
    for (name, table) in [("outside", "c"), ("older", "b"), ("newer", "d")] {
        fixture.resource(Kind::Grant, "shop", name, &format!("users: [shop-app], {}", read(table)));
    }
    fixture.resource(Kind::Grant, "search", "foreign", &format!("users: [shop-app], {}", read("c")));
    let admission = fixture.admit();
    assert_eq!((tables(&admission, "shop_app").as_str(), reason(&admission, "shop-app")), ("ab", None));
    let refusals = ["outside", "older", "newer"].map(|name| refusal(&admission, name));
    assert_eq!(refusals, [Some(Reason::Forbidden), None, Some(Reason::Forbidden)]);
}

#[test]
fn a_grant_ends_whatever_is_wrong_with_its_user() {
    for problem in [INVALID, "roles: [gone]", "serverRef: {name: typo}"] {
        for (spec, expected) in [
            (Some(read("b")), "ab"),
            (Some(format!("{}, expiresAt: '{FUTURE}'", read("b"))), "ab"),
            (Some(format!("{}, expiresAt: '{PAST}'", read("b"))), "a"),
            (Some(format!("{}, expiresAt: soon", read("b"))), "a"),
            (Some(read("c")), "a"),
            (None, "a"),
        ] {
            let mut fixture = after_grant(&format!("{problem}, {}", read("a")));
            spec.iter().for_each(|spec| grant(&mut fixture, "more", spec));
            let admission = fixture.admit();
            assert_eq!(tables(&admission, "app"), expected, "{problem} {spec:?}");
            assert_eq!(admission.job.accounts[&name("app")].has_ended_access, expected == "a");
        }
    }
}

#[test]
fn a_grant_that_a_finalizer_holds_gives_nothing() {
    let mut fixture = after_grant(&read("a"));
    fixture.resource(Kind::Grant, "search", "more", &format!("users: [app], {}", read("b"))).deleting();
    assert_eq!(tables(&fixture.admit(), "app"), "a");
}

#[test]
fn a_granted_deny_does_not_narrow_what_a_missing_role_gave() {
    let mut fixture = Fixture::new("");
    fixture.user("app", "roles: [gone]").owns("search", "app");
    fixture.resource(Kind::Role, "search", "narrow", "permissions: [{actions: [read], targets: [a], effect: Deny}]");
    grant(&mut fixture, "more", "roles: [narrow]");
    assert_eq!(tables(&fixture.admit(), "app"), "ab");
}

#[test]
fn a_broken_policy_for_grants_keeps_those_that_are_live_and_gives_no_other() {
    let mut fixture = after_grant(&read("a"));
    fixture.policy("grants: {expireWithin: soon}");
    grant(&mut fixture, "more", &read("b"));
    grant(&mut fixture, "new", &read("c"));
    let admission = fixture.admit();
    assert_eq!((tables(&admission, "app").as_str(), reason(&admission, "app")), ("ab", None));
    assert_eq!([refusal(&admission, "more"), refusal(&admission, "new")], [None, Some(Reason::PolicyNotReady)]);
}

#[test]
fn a_grant_that_is_known_to_have_ended_takes_nothing_from_a_broken_user() {
    for (reason, expected) in [("Expired", "ab"), ("AccessOverdue", "a")] {
        let mut fixture = Fixture::new("");
        fixture.user("app", &format!("roles: [gone], {}", read("a"))).owns("search", "app");
        let ready = json!({
            "type": "Ready", "status": "False", "reason": reason, "message": "", "observedGeneration": 1,
            "lastTransitionTime": PAST,
        });
        fixture
            .resource(Kind::Grant, "search", "old", &format!("users: [app], {}, expiresAt: '{PAST}'", read("'*'")))
            .set("/status/conditions", json!([ready]));
        assert_eq!(tables(&fixture.admit(), "app"), expected, "{reason}");
    }
}
