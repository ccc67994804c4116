use fastrand::Rng;
use jiff::{SignedDuration, Timestamp};

use super::{MAX_GRANTS, add_grants};
use crate::access::{Action, Rules};
use crate::diagnostic::Severity;
use crate::manifest::{Resolved, User};

const TARGETS: [&str; 6] = ["*", "a*", "a", "ab", "b", "c"];
const TABLES: [&str; 6] = ["a", "ab", "ac", "b", "c", "d"];
const WINDOWS: [(i64, i64); 6] = [(0, 3), (0, 3), (0, 3), (0, 1), (1, 2), (1, 3)];

fn time(hours: i64) -> Timestamp {
    Timestamp::UNIX_EPOCH + SignedDuration::from_hours(hours)
}

fn object(kind: &str, name: &str, spec: &str) -> String {
    format!(
        "---\n{{apiVersion: manticore-auth.dev/v1alpha1, kind: Manticore{kind}, metadata: {{name: {name}}}, spec: {{{spec}}}}}\n"
    )
}

fn reads(target: &str) -> String {
    format!("permissions: [{{actions: [read], targets: ['{target}']}}]")
}

/// The only user of `text`, with the grants that it gets.
fn user_of(text: &str, now: Timestamp) -> User {
    let (mut resolved, mut diagnostics) = Resolved::of(text);
    assert!(!diagnostics.has_errors(), "{diagnostics:?}");
    add_grants(&mut resolved, Severity::Warning, now, &mut diagnostics);
    resolved.by_server.remove(0).users.remove(0)
}

fn names(user: &User) -> Vec<&str> {
    user.grants.iter().map(|grant| grant.label.name.as_str()).collect()
}

/// The entries of a user or a role, each a target and whether it is denied, with an evaluation of their own.
struct Part {
    entries: Vec<(&'static str, bool)>,
    window: (i64, i64),
}

impl Part {
    fn random(random: &mut Rng, window: (i64, i64)) -> Self {
        let entries = (0..random.usize(1..4)).map(|_| (TARGETS[random.usize(..6)], random.u8(..3) == 0)).collect();
        Self { entries, window }
    }

    fn permissions(&self) -> String {
        let effect = |is_deny| if is_deny { "Deny" } else { "Allow" };
        let entry =
            |&(target, is_deny)| format!("{{actions: [read], targets: ['{target}'], effect: {}}},", effect(is_deny));
        format!("permissions: [{}]", String::from_iter(self.entries.iter().map(entry)))
    }

    fn has(&self, is_deny: bool, table: &str, hour: i64) -> bool {
        let covers = |target: &str| target.strip_suffix('*').map_or(target == table, |start| table.starts_with(start));
        (self.window.0..self.window.1).contains(&hour)
            && self.entries.iter().any(|&(target, own)| own == is_deny && covers(target))
    }
}

#[test]
fn a_user_has_exactly_what_it_would_have_with_one_or_another_of_its_grants() {
    let (mut accepted_denies, mut refusals) = (0, 0);
    for seed in 0..400 {
        let mut random = Rng::with_seed(seed);
        let own = Part::random(&mut random, (0, 3));
        let grants = [(); 4].map(|()| {
            let window = WINDOWS[random.usize(..6)];
            Part::random(&mut random, window)
        });
        let mut text = object("User", "app", &own.permissions());
        for (index, grant) in grants.iter().enumerate() {
            let window = format!("notBefore: '{}', expiresAt: '{}'", time(grant.window.0), time(grant.window.1));
            text += &object("Role", &format!("r{index}"), &grant.permissions());
            text += &object("Grant", &format!("g{index}"), &format!("users: [app], roles: [r{index}], {window}"));
        }
        let user = user_of(&text, time(0));
        let mut accepted = Vec::new();
        for (index, grant) in grants.iter().enumerate() {
            let has_deny = grant.entries.iter().any(|(_, is_deny)| *is_deny);
            let is_accepted = names(&user).contains(&format!("g{index}").as_str());
            assert!(is_accepted || has_deny, "seed {seed}: g{index} only allows, and is refused\n{text}");
            accepted.extend(is_accepted.then_some(grant));
            accepted_denies += usize::from(is_accepted && has_deny);
            refusals += usize::from(!is_accepted);
        }
        for (hour, table) in (0..3).flat_map(|hour| TABLES.map(|table| (hour, table))) {
            let gives = |part: &Part| part.has(false, table, hour) && !part.has(true, table, hour);
            let expected = !own.has(true, table, hour) && (gives(&own) || accepted.iter().any(|grant| gives(grant)));
            let found = user.rules_at(time(hour)).allows(&Action::Read, table);
            assert_eq!(found, expected, "seed {seed}: {table} at {hour}\n{text}");
        }
    }
    assert!(accepted_denies > 100 && refusals > 100, "{accepted_denies} accepted with a deny, {refusals} refused");
}

#[test]
fn two_grants_with_one_deny_do_not_hide_what_they_take_from_a_third() {
    let role = |name, allowed: &str, denied| {
        let part = Part { entries: vec![("a*", false), (denied, true)], window: (0, 0) };
        object("Role", name, &part.permissions().replace("a*", allowed))
    };
    let mut text = object("User", "app", "") + &role("most", "a*", "ab") + &role("rest", "ab", "c");
    for (name, role) in [("g1", "most"), ("g2", "most"), ("g3", "rest")] {
        text += &object("Grant", name, &format!("users: [app], roles: [{role}]"));
    }
    assert_eq!(names(&user_of(&text, time(0))), ["g1", "g2"]);
}

#[test]
fn a_tenant_may_have_the_most_grants_of_a_role_with_a_deny() {
    let part = Part { entries: vec![("a*", false), ("ab", true)], window: (0, 0) };
    let mut text = object("Server", "search, namespace: search", "endpoints: ['db:9306']");
    text += &object(
        "User",
        "app, namespace: shop",
        &format!("serverRef: {{name: search, namespace: search}}, {}", reads("c")),
    );
    text += &object("Role", "most", &part.permissions());
    for hour in 1..=MAX_GRANTS as i64 {
        text +=
            &object("Grant", &format!("g{hour}"), &format!("users: [app], roles: [most], expiresAt: '{}'", time(hour)));
    }
    assert_eq!(user_of(&text, time(0)).grants.len(), MAX_GRANTS);
}

#[test]
fn a_budget_in_a_grant_does_not_tighten_what_the_user_has() {
    let limited = "permissions: [{actions: [read], targets: [a, b], budget: {queries_per_minute: 1}}]";
    let text = object("User", "app", &reads("a")) + &object("Grant", "more", &format!("users: [app], {limited}"));
    let rules = user_of(&text, time(0)).rules_at(time(0));
    assert_eq!(Vec::from_iter(rules.iter().map(|rule| rule.budget.is_some())), [false, true]);
}

#[test]
fn a_users_own_breach_of_a_policy_does_not_hide_a_grants() {
    let mut text =
        object("User", "app", &reads("a")) + &object("Policy", "guard", "rules: [{name: a, targets: ['a*']}]");
    for table in ["ab", "b"] {
        text += &object("Grant", table, &format!("users: [app], {}", reads(table)));
    }
    assert_eq!(user_of(&text, time(0)).rules_at(time(0)), Rules::of("read a, read b"));
}

#[test]
fn of_too_many_expired_grants_the_last_to_end_is_kept() {
    let last = MAX_GRANTS as i64 + 1;
    let grant = |hour| {
        object("Grant", &format!("g{hour:03}"), &format!("users: [app], {}, expiresAt: '{}'", reads("a"), time(hour)))
    };
    let text = object("User", "app", "") + &String::from_iter((1..=last).map(grant));
    assert!(names(&user_of(&text, time(last))).contains(&format!("g{last}").as_str()));
}
