use serde_json::json;

use super::Admission;
use crate::access::{Action, Effect, Rule, Rules, Target};
use crate::diagnostic::Code;
use crate::operator::resource::Reason;
use crate::operator::server::fixture::{FUTURE, Fixture, PAST, TENANTS, name};
use crate::operator::server::peers::PeerNames;
use crate::plan::Intent;

/// Reads `a` for good and `b` until a moment ago, and asks for `c`.
fn permissions() -> String {
    format!(
        "permissions: [{{actions: [read], targets: [a, c]}}, {{actions: [read], targets: [b], expiresAt: '{PAST}'}}]"
    )
}

/// The tables that the account reads after the pass, if it read `a` and `b` before.
pub(super) fn tables(admission: &Admission, username: &str) -> String {
    let allow = |table| Rule::new(Action::Read, Target::new(table).unwrap(), Effect::Allow, None);
    let held: Rules = ["a", "b"].into_iter().map(allow).collect();
    let intent = admission.job.desired.users.get(&name(username)).unwrap_or(&Intent::Untouched);
    ["a", "b", "c"].into_iter().filter(|table| intent.wanted(&held).allows(&Action::Read, table)).collect()
}

pub(super) fn reason(admission: &Admission, resource: &str) -> Option<Reason> {
    let decision = admission.decisions.iter().find(|decision| decision.user.object.key.name == resource).unwrap();
    decision.refusal.as_ref().map(|refusal| refusal.reason)
}

/// The name of each problem, what it adds to the server and to the user, and the user's reason.
const PROBLEMS: [(&str, &str, &str, Option<Reason>); 10] = [
    ("a mistyped server", "", "serverRef: {name: typo}", None),
    ("a taken username", "", "username: other", Some(Reason::UsernameConflict)),
    ("a reserved username", "", "username: system.buddy", Some(Reason::InvalidSpec)),
    ("an invalid field", "", "rotatePasswordAfter: soon", Some(Reason::InvalidSpec)),
    ("an unreadable field", "", "deletionPolicy: Archive", Some(Reason::InvalidSpec)),
    ("a missing role", "", "roles: [gone]", Some(Reason::RoleMissing)),
    ("a broken policy", "", "", Some(Reason::PolicyViolation)),
    ("an unrecorded owner", "", "", Some(Reason::OwnershipNotRecorded)),
    ("an invalid server", "interval: soon", "", None),
    ("a server's missing Secret", "admin: {username: ops, passwordSecretRef: {name: gone}}", "", None),
];

fn admit_with_problem(problem: &str, server: &str, spec: &[&str]) -> Admission {
    let mut fixture = Fixture::new(server);
    let spec: Vec<_> = spec.iter().copied().filter(|part| !part.is_empty()).collect();
    fixture.user("app", &spec.join(", ")).owns("search", "app");
    fixture.user("other", "").owns("search", "other");
    match problem {
        "a broken policy" => fixture.policy("rules: [{name: no-c, targets: [c]}]"),
        "an unrecorded owner" => drop(fixture.unrecorded.insert("app".into(), "forbidden".into())),
        _ => {}
    }
    fixture.admit()
}

#[test]
fn no_problem_holds_back_an_expiry_and_each_holds_back_a_gain() {
    assert_eq!(tables(&admit_with_problem("", "", &[&permissions()]), "app"), "ac");
    for (problem, server, spec, expected) in PROBLEMS {
        let admission = admit_with_problem(problem, server, &[spec, &permissions()]);
        assert_eq!(tables(&admission, "app"), "a", "{problem}");
        assert_eq!(reason(&admission, "app"), expected, "{problem}");
    }
}

#[test]
fn no_problem_holds_back_a_lockout() {
    for (problem, server, spec, _) in PROBLEMS {
        for end in ["state: Disabled".to_owned(), format!("expiresAt: '{PAST}'")] {
            let admission = admit_with_problem(problem, server, &[spec, &end, &permissions()]);
            assert_eq!(tables(&admission, "app"), "", "{problem}, {end}");
            assert!(admission.job.accounts[&name("app")].is_locked, "{problem}, {end}");
        }
    }
}

#[test]
fn no_problem_hides_the_next_expiry_from_the_schedule() {
    for (problem, server, spec, _) in PROBLEMS {
        let admission = admit_with_problem(problem, server, &[spec, &format!("expiresAt: '{FUTURE}'")]);
        assert_eq!(admission.next_deadline, Some(FUTURE.parse().unwrap()), "{problem}");
    }
}

#[test]
fn what_cannot_be_read_lasts_only_until_the_expiry_in_the_status() {
    for (spec, next_expiry, expected) in [
        ("permissions: oops", FUTURE, "ab"),
        ("permissions: oops", PAST, ""),
        ("roles: [gone]", FUTURE, "ab"),
        ("roles: [gone]", PAST, ""),
    ] {
        let mut fixture = Fixture::new("");
        fixture.user("app", spec).owns("search", "app").set("/status/accounts/0/nextExpiry", next_expiry);
        let admission = fixture.admit();
        assert_eq!(tables(&admission, "app"), expected, "{spec} {next_expiry}");
        assert_eq!(admission.decisions[0].next_expiry, Some(next_expiry.parse().unwrap()));
    }
}

#[test]
fn breaking_expires_at_does_not_lift_it() {
    let mut fixture = Fixture::new("");
    let spec = format!("expiresAt: never, {}", permissions());
    fixture.user("app", &spec).owns("search", "app").set("/status/expiresAt", PAST);
    assert!(fixture.admit().job.accounts[&name("app")].is_locked);
}

#[test]
fn a_tenant_loses_what_lies_outside_its_tenancy_unless_that_cannot_be_read() {
    let invalid = TENANTS.replace("[a, b]", "['p*?*']");
    for (server, expected, is_locked) in [
        (TENANTS, "ab", false),
        (&TENANTS.replace("a, b", "b"), "b", false),
        ("", "", true),
        (&invalid, "ab", false),
        ("tenants: all", "ab", false),
    ] {
        let mut fixture = Fixture::new(server);
        fixture.tenant("shop_app", "permissions: [{actions: [read], targets: [a, b, c]}]").owns("search", "shop_app");
        let admission = fixture.admit();
        assert_eq!(tables(&admission, "shop_app"), expected, "{server}");
        assert_eq!(admission.job.accounts[&name("shop_app")].is_locked, is_locked, "{server}");
    }
}

#[test]
fn a_refused_user_touches_an_account_only_if_its_secret_has_the_password() {
    for (has_secret, expected) in [(false, "ab"), (true, "a")] {
        let mut fixture = Fixture::new("");
        fixture.user("app", &format!("rotatePasswordAfter: soon, {}", permissions()));
        if has_secret {
            fixture.secret("search", "app-manticore", json!({"username": "app", "password": "Stored-pass-1"}));
        }
        let admission = fixture.admit();
        assert_eq!(tables(&admission, "app"), expected);
        assert!(!admission.job.desired.users[&name("app")].may_be_created());
        assert!(admission.decisions[0].declared.iter().all(|declared| declared.record.is_none()));
    }
}

#[test]
fn a_new_user_gets_its_account_or_a_reason() {
    for (server, spec, expected) in [
        ("", "", None),
        ("ignoreUsers: [app]", "", Some(Reason::IgnoredUser)),
        ("manageUsers: ['team_*']", "", Some(Reason::IgnoredUser)),
        ("interval: soon", "", Some(Reason::ServerNotReady)),
        ("", "roles: [gone]", Some(Reason::RoleMissing)),
        ("", "passwordSecretRef: {name: gone}", Some(Reason::Pass(Code::PasswordMissing))),
    ] {
        let mut fixture = Fixture::new(server);
        fixture.user("app", spec);
        assert_eq!(reason(&fixture.admit(), "app"), expected, "{server} {spec}");
    }
}

#[test]
fn a_tenant_gets_a_new_account_only_after_a_probe() {
    for (probed, expected, is_in_job) in
        [(None, None, false), (Some(false), Some(Reason::AccountExists), false), (Some(true), None, true)]
    {
        let mut fixture = Fixture::new(TENANTS);
        fixture.tenant("shop_app", "");
        fixture.probed.extend(probed.map(|answer| (("shop-app".to_owned(), name("shop_app")), answer)));
        let admission = fixture.admit();
        assert_eq!(reason(&admission, "shop-app"), expected);
        assert_eq!(admission.job.accounts.contains_key(&name("shop_app")), is_in_job);
        assert_eq!(admission.unprobed.len(), usize::from(probed.is_none()));
    }
}

#[test]
fn a_restored_user_waits_for_its_secret_for_a_while() {
    for (marker, has_secret, is_old, waits) in [
        ("search/app/earlier-uid", false, false, true),
        ("search/app/earlier-uid", true, false, false),
        ("search/app/earlier-uid", false, true, false),
        ("search/app/app", false, false, false),
        ("search/template/earlier-uid", false, false, false),
    ] {
        let mut fixture = Fixture::new("");
        let user = fixture.user("app", "token: {}");
        user.set("/metadata/annotations", json!({"manticore-auth.dev/has-credentials": marker}));
        if is_old {
            user.oldest();
        }
        if has_secret {
            fixture.secret("search", "app-manticore", json!({"password": "Stored-pass-1"}));
        }
        let admission = fixture.admit();
        assert_eq!(
            reason(&admission, "app"),
            waits.then_some(Reason::AwaitingSecret),
            "{marker} {has_secret} {is_old}"
        );
        assert_eq!(admission.job.accounts[&name("app")].is_read_only(), waits);
    }
}

#[test]
fn on_a_shared_node_a_name_goes_to_its_owner_or_else_to_the_older_server() {
    for (is_peer_older, peer_owns, we_own, we_win) in [
        (false, false, false, true),
        (true, false, false, false),
        (false, true, false, false),
        (true, false, true, true),
        (false, true, true, true),
        (true, true, true, false),
    ] {
        let mut fixture = Fixture::new("");
        let peer = fixture.peer("near", "");
        if is_peer_older {
            peer.oldest();
        }
        for (resource, server, owns) in [("ours", "search", we_own), ("theirs", "near", peer_owns)] {
            let user = fixture.user(resource, &format!("username: app, serverRef: {{name: {server}}}"));
            if owns {
                user.owns(server, "app");
            }
        }
        let expected = (!we_win).then_some(Reason::UsernameConflict);
        assert_eq!(reason(&fixture.admit(), "ours"), expected, "{is_peer_older} {peer_owns} {we_own}");
        assert_eq!(PeerNames::of(&fixture.snapshot()).overlaps.len(), 1);
    }
}

#[test]
fn only_accounts_that_nobody_has_a_use_for_are_pruned() {
    let mut fixture = Fixture::new(&format!("prune: true, {TENANTS}"));
    fixture.peer("near", "admin: {username: near-admin}");
    fixture.unresolved_peer("unresolved");
    fixture.server("far", "");
    fixture.user("broken", "rotatePasswordAfter: soon");
    fixture.tenant("not_for_tenants", "");
    for server in ["near", "unresolved", "far"] {
        fixture.user(&format!("{server}-user"), &format!("serverRef: {{name: {server}}}"));
    }
    let job = fixture.admit().job;
    let accounts =
        ["ops", "broken", "not_for_tenants", "near-admin", "near-user", "unresolved-user", "far-user", "stray"];
    let pruned: Vec<_> = accounts.into_iter().filter(|account| job.desired.drops(&name(account))).collect();
    assert_eq!(pruned, ["not_for_tenants", "far-user", "stray"]);
}

#[test]
fn the_alternate_name_goes_to_whoever_had_it_first() {
    let taken = Some(Reason::Pass(Code::AlternateNameTaken));
    for (other_owns, expected) in [(false, [None, Some(Reason::UsernameConflict)]), (true, [taken, None])] {
        let mut fixture = Fixture::new("");
        fixture.user("app", "rotationOverlap: 1h, rotatePasswordAfter: 1d").owns("search", "app");
        let other = fixture.user("other", "username: APP_alt");
        if other_owns {
            other.owns("search", "APP_alt");
        }
        let admission = fixture.admit();
        assert_eq!(["app", "other"].map(|resource| reason(&admission, resource)), expected);
        assert_eq!(admission.job.accounts[&name("app")].password_rotation.after.is_none(), other_owns);
    }
}

#[test]
fn a_refused_resource_that_names_an_alternate_does_not_take_it_from_the_pair() {
    let mut fixture = Fixture::new("prune: true");
    fixture.user("app", "rotationOverlap: 1h").owns("search", "app");
    fixture.user("other", "username: app_alt");
    let admission = fixture.admit();
    assert_eq!(reason(&admission, "other"), Some(Reason::UsernameConflict));
    assert_eq!(admission.job.desired.users.get(&name("app_alt")), None);
    assert!(!admission.job.desired.drops(&name("app_alt")));
}

#[test]
fn a_tenant_gets_no_alternate_by_writing_its_secret_or_its_status() {
    let pair = json!({"pair": {"username": "shop_app", "overlap": {"secs": 1, "nanos": 0}}}).to_string();
    for (probed, is_paired) in [(None, false), (Some(false), false), (Some(true), true)] {
        let mut fixture = Fixture::new(TENANTS);
        fixture.tenant("shop_app", "").owns("search", "shop_app").set("/status/accounts/0/alternateSeal", "forged");
        fixture.secret(
            "shop",
            "shop-app-manticore",
            json!({"username": "shop_app", "password": "Stored-pass-1", ".record": pair}),
        );
        fixture.probed.extend(probed.map(|answer| (("shop-app".to_owned(), name("shop_app_alt")), answer)));
        let job = fixture.admit().job;
        assert_eq!(job.accounts[&name("shop_app")].owns_alternate, is_paired, "{probed:?}");
        assert_eq!(job.desired.users.get(&name("shop_app_alt")), (!is_paired).then_some(&Intent::Untouched));
    }
}
