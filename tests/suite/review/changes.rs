//! What `diff` reports, and which line it gives as the cause.

use serde_json::json;

use super::{diff, field_of_each};
use crate::support::manifests::*;

fn role(name: &str, spec: &str) -> String {
    object("Role", name, spec)
}

#[test]
fn a_refactoring_changes_nobodys_access() {
    let old = [user("a", &may("read logs_*, read logs_1, !read logs_x")), user("b", &may("read p, read p?*"))];
    let new = [
        role("inner", &may("read TABLE/logs_*")),
        role("outer", &format!("roles: [inner], {}", may("!read logs_x"))),
        user("b", &format!("state: Present, {}", may("read p*"))),
        user("a", "roles: [outer]"),
    ];
    assert_eq!(diff(&old, &new, "--exit-code").success().stdout, "Nobody's access changes.\n");
}

#[test]
fn one_line_of_a_role_is_one_change_for_all_who_hold_it() {
    let manifests_with = |rules| {
        let users = (0..40).map(|number| user(&format!("u{number}"), "roles: [team]"));
        [role("reader", &may(rules)), role("team", "roles: [reader]")].into_iter().chain(users).collect::<Vec<_>>()
    };
    let old = manifests_with("read a");
    let new = manifests_with("read a, read payments");
    diff(&old, &new, "").success().says("40 users gain access").says("`new.yaml:5` (role `reader`)");
    let changes = &diff(&old, &new, "-o json --exit-code").exits(2).json()["changes"];
    assert_eq!(field_of_each(changes, "example"), ["payments"]);
    assert_eq!(field_of_each(&changes[0]["causes"], "field"), ["spec.permissions[1].targets[0]"]);
}

#[test]
fn a_removed_deny_is_a_gain_and_a_denied_grant_has_no_effect() {
    let old = [user("a", &may("read logs_*, !read logs_private"))];
    let gain = &diff(&old, &[user("a", &may("read logs_*"))], "-o json").json()["changes"][0];
    assert_eq!([&gain["type"], &gain["risk"], &gain["example"]], ["gain", "removedDeny", "logs_private"]);
    assert_eq!([&gain["causes"][0]["revision"], &gain["causes"][0]["file"]], ["base", "old.yaml"]);

    let old = [user("a", &may("!read logs_*"))];
    let denied = diff(&old, &[user("a", &may("!read logs_*, read logs_1"))], "--exit-code");
    denied.success().says("No effect: read on `logs_1`, which the deny on `logs_*` overrides");
}

#[test]
fn risks_come_first() {
    let old = [user("a", &may("read l*, !read lx, write w")), user("gone", ""), user("left", &may("read a"))];
    let new = [user("a", &may("read l*, read m, schema *, admin *")), user("gone", "state: Absent")];
    let changes = &diff(&old, &new, "-o json").success().json()["changes"];
    assert_eq!(
        field_of_each(changes, "risk"),
        ["newAdmin", "newWildcard", "removedDeny", "droppedUser", "leftBehind", "-", "-"]
    );
    assert_eq!(field_of_each(changes, "type")[5..], ["gain", "loss"]);
}

#[test]
fn a_user_that_leaves_stays_on_the_server_unless_it_is_pruned() {
    let manifests_with = |spec: &str, has_user: bool| {
        [server(spec), if has_user { user("left", &may("read a")) } else { String::new() }]
    };
    for (spec, flags, expected) in [
        ("", "", &["leaveUser"][..]),
        ("prune: true", "", &["dropUser", "loss"]),
        ("", "--prune", &["dropUser", "loss"]),
    ] {
        let report = diff(&manifests_with(spec, true), &manifests_with(spec, false), &format!("-o json {flags}"))
            .success()
            .json();
        assert_eq!(field_of_each(&report["changes"], "type"), expected);
    }
    diff(&manifests_with("", true), &manifests_with("", false), "").says("stays on the server with all its access");
}

#[test]
fn time_windows_count_from_now_on() {
    let until =
        |end: &str| [user("a", &format!("permissions: [{{actions: [read], targets: [t], expiresAt: '{end}'}}]"))];
    let longer = diff(&until("2031-01-01T00:00:00Z"), &until("2032-01-01T00:00:00Z"), "-o json").json();
    let gain = &longer["changes"][0];
    assert_eq!([&gain["notBefore"], &gain["until"]], ["2031-01-01T00:00:00Z", "2032-01-01T00:00:00Z"]);
    assert_eq!(gain["causes"][0]["field"], "spec.permissions[0].expiresAt");
    diff(&until("2020-01-01T00:00:00Z"), &[user("a", "")], "--exit-code").success();
}

#[test]
fn the_cause_is_the_line_that_changed() {
    let reader = role("reader", &may("read t"));
    let both = "permissions: [{actions: [read, write], targets: [t]}]";
    for (old, new, revision, field) in [
        ("", "roles: [reader]", "head", "spec.roles[0]"),
        ("roles: [reader]", "", "base", "spec.roles[0]"),
        ("roles: [reader]", "roles: [reader], state: Disabled", "head", "spec.state"),
        ("roles: [reader], expiresAt: '2020-01-01T00:00:00Z'", "roles: [reader]", "base", "spec.expiresAt"),
        (&may("read t"), both, "head", "spec.permissions[0].actions"),
        (&may("!read t"), &may("read t"), "head", "spec.permissions[0].effect"),
    ] {
        let [old, new] = [old, new].map(|spec| [reader.clone(), user("a", spec)]);
        let report = diff(&old, &new, "-o json").success().json();
        let cause = &report["changes"][0]["causes"][0];
        assert_eq!(
            [&cause["revision"], &cause["field"], &cause["line"]],
            [&json!(revision), &json!(field), &json!(10)]
        );
    }
}

#[test]
fn budgets_secret_references_and_server_settings_show() {
    let manifests_with = |limit: u32, secret: &str, settings: &str| {
        let entry = format!("{{actions: [read], targets: [t], budget: {{queries_per_day: {limit}}}}}");
        [server(settings), user("a", &format!("passwordSecretRef: {{name: {secret}}}, permissions: [{entry}]"))]
    };
    let looser = "prune: true, tenants: [{namespaces: [shop], usernames: ['*']}]";
    let old = manifests_with(5, "one", "maxDrops: 10");
    let new = manifests_with(9, "two", looser);
    let changes = &diff(&old, &new, "-o json --exit-code").exits(2).json()["changes"];
    assert_eq!(field_of_each(changes, "field"), ["prune", "tenants", "passwordSecretRef", "-"]);
    assert_eq!(field_of_each(changes, "risk"), ["looserServer", "looserServer", "-", "-"]);
    assert_eq!(
        [&changes[3]["from"], &changes[3]["to"]],
        [&json!({"queries_per_day": 5}), &json!({"queries_per_day": 9})]
    );
    diff(&old, &new, "").says("Nobody's access changes").says("`one/password` → `two/password`");
}
