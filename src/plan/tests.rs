//! The planner's order and guards, by example.

use std::collections::BTreeMap;

use super::*;
use crate::access::{Pattern, Rules, Scope, State, Username};

pub(super) fn name(text: &str) -> Username {
    Username::new(text).unwrap()
}

/// The given users, beside `ops`, the account in use.
pub(super) fn state(users: &[(&str, &str)]) -> State {
    [("ops", "admin *")].iter().chain(users).map(|(user, rules)| (name(user), Rules::of(rules))).collect()
}

pub(super) fn desired(users: impl IntoIterator<Item = (&'static str, Intent)>) -> Desired {
    Desired {
        users: users.into_iter().map(|(user, intent)| (name(user), intent)).collect(),
        account_in_use: Some(name("ops")),
        max_drops: 10,
        ..Desired::default()
    }
}

pub(super) fn present(rules: &str) -> Intent {
    Intent::Present(Rules::of(rules))
}

fn over(transport: Transport, desired: &Desired, state: &State, clusters: &[Cluster]) -> Draft {
    draft(desired, &Actual { state, needs: &BTreeMap::new(), clusters, transport })
}

fn over_sql(desired: &Desired, state: &State) -> Draft {
    over(Transport::Sql, desired, state, &[])
}

fn steps(old: &str, new: Intent) -> Vec<String> {
    let draft = over_sql(&desired([("app", new)]), &state(&[("app", old)]));
    assert_eq!(draft.refusals, []);
    draft.changes.iter().map(|change| change.step.to_string()).collect()
}

#[test]
fn denies_are_added_first_and_removed_last() {
    let expected = [
        "add deny read on e",
        "remove allow read on to_deny",
        "add deny read on to_deny",
        "add allow read on d",
        "remove allow read on a",
        "remove deny read on b",
        "remove deny read on to_allow",
        "add allow read on to_allow",
    ];
    let new = present("read c, read d, !read e, !read to_deny, read to_allow");
    assert_eq!(steps("read a, !read b, read c, read to_deny, !read to_allow", new), expected);
}

#[test]
fn a_missing_twin_is_only_added_and_twins_that_go_take_one_revoke() {
    assert_eq!(steps("read *, !read hr", present("read *, !read HR, !read hr")), ["add deny read on HR"]);
    assert_eq!(steps("read HR, read hr", present("")), ["remove allow read on HR"]);
    assert_eq!(
        steps("read HR, read hr", present("!read HR, !read hr")),
        ["remove allow read on HR", "add deny read on HR", "add deny read on hr"]
    );
}

#[test]
fn a_rule_that_stays_is_covered_while_its_twin_is_revoked_or_the_lapse_is_marked() {
    let plan = |old, new| -> Vec<(String, Option<Cause>)> {
        let draft = over_sql(&desired([("app", present(new))]), &state(&[("app", old)]));
        draft.changes.iter().map(|change| (change.step.to_string(), change.cause)).collect()
    };
    let expected = |steps: &[(&str, Cause)]| -> Vec<_> {
        steps.iter().map(|(step, cause)| (step.to_string(), Some(*cause))).collect()
    };
    assert_eq!(
        plan("read HR, read hr", "read hr"),
        expected(&[("remove allow read on HR", Cause::CaseTwinLapse), ("add allow read on hr", Cause::Regrant)])
    );
    assert_eq!(
        plan("read HR_*, read hr_*", "read hr_*"),
        expected(&[
            ("add allow read on hr_**", Cause::Temporary),
            ("remove allow read on HR_*", Cause::CaseTwin),
            ("add allow read on hr_*", Cause::Regrant),
            ("remove allow read on hr_**", Cause::Temporary),
        ])
    );
    assert_eq!(
        plan("read h*, !read HR, !read hr", "read h*, !read hr"),
        expected(&[
            ("add deny read on hr%", Cause::TemporaryAndWider),
            ("remove deny read on HR", Cause::CaseTwin),
            ("add deny read on hr", Cause::Regrant),
            ("remove deny read on hr%", Cause::Temporary),
        ])
    );
    assert_eq!(
        steps("read Products", present("read products")),
        ["remove allow read on Products", "add allow read on products"]
    );
}

#[test]
fn twins_that_cannot_be_changed_hold_up_nothing_else() {
    // The revoke of `HR` would also hit the user `App`, which is not ours.
    let state = state(&[("app", "read *, !read HR, !read hr, write Due, write due"), ("App", "read hr")]);
    let desired = desired([("app", present("read *, !read hr, !read hR, !read new"))]);
    let actual = Actual { state: &state, needs: &BTreeMap::new(), clusters: &[], transport: Transport::Sql };
    let draft = partial_draft(&desired, &actual, &Default::default());
    let steps: Vec<_> = draft.changes.iter().map(|change| change.step.to_string()).collect();
    assert_eq!(steps, ["add deny read on new", "add deny read on hR", "remove allow write on Due"]);
}

#[test]
fn unknown_actions_are_kept_unless_the_user_is_disabled() {
    assert_eq!(steps("backup *, read a", present("")), ["remove allow read on a"]);
    assert_eq!(steps("backup *", Intent::Disabled), ["remove allow backup on *"]);
}

#[test]
fn a_user_with_a_missing_role_gains_nothing() {
    let old = "read kept, read from_role, !read role_deny";
    let known = Rules::of("read kept, read new, !read new_deny");
    assert_eq!(
        steps(
            old,
            Restriction {
                undeclared_allows: UndeclaredAllows::RevokeWithin(Scope::default()),
                ..Restriction::at_most(known.clone())
            }
            .into()
        ),
        ["add deny read on new_deny"]
    );
    assert_eq!(
        steps(old, Restriction::at_most(known.clone()).into()),
        ["add deny read on new_deny", "remove allow read on from_role"]
    );
    assert_eq!(over_sql(&desired([("app", Restriction::at_most(known).into())]), &state(&[])).changes, []);
}

#[test]
fn the_account_in_use_is_never_locked_out() {
    let lock_out = [Refusal::LockOut { user: name("ops") }];
    for intent in [Intent::Absent, Intent::Disabled, present("read *"), present("!admin *")] {
        assert_eq!(over_sql(&desired([("ops", intent)]), &state(&[("other", "admin *")])).refusals, lock_out);
    }
    assert_eq!(
        over_sql(&Desired { prune: true, ..desired([("app", present("admin *"))]) }, &state(&[])).refusals,
        lock_out
    );
    let new_budget = over_sql(&desired([("ops", present("admin * 5"))]), &state(&[]));
    assert!(new_budget.changes.is_empty());
    assert!(matches!(new_budget.kept_rules[..], [KeptRule::OwnBudget(..)]));
}

#[test]
fn a_file_keeps_an_administrator() {
    let desired = Desired { account_in_use: None, ..desired([("ops", Intent::Absent)]) };
    assert_eq!(over(Transport::File, &desired, &state(&[]), &[]).refusals, [Refusal::NoAdministrator]);
}

#[test]
fn pruning_is_bounded_and_spares_ignored_users() {
    let state = state(&[("a", ""), ("b", ""), ("legacy_1", ""), ("System.Buddy", "")]);
    let pruning = |users| Desired {
        prune: true,
        max_drops: 1,
        ignored: vec![Pattern::new("legacy_*"), Pattern::new("ops")],
        ..desired(users)
    };
    assert_eq!(over_sql(&pruning(vec![]), &state).refusals, [Refusal::PruneEverything]);
    assert_eq!(
        over_sql(&pruning(vec![("c", present(""))]), &state).refusals,
        [Refusal::TooManyDrops { count: 2, limit: 1 }]
    );
    let draft = over_sql(&pruning(vec![("a", Intent::Deleted), ("c", Intent::Untouched)]), &state);
    assert_eq!(draft.refusals, []);
    assert_eq!(draft.changes.iter().map(Change::to_string).collect::<Vec<_>>(), ["a: drop user", "b: drop user"]);
}

#[test]
fn a_case_twin_that_is_not_ours_is_not_hit() {
    let twins = state(&[("app", "read a, read b"), ("App", "read A")]);
    let refused = [Refusal::UserTwin { user: name("app"), twin: name("App") }];
    assert_eq!(over_sql(&desired([("app", Intent::Absent)]), &twins).refusals, refused);
    assert_eq!(over_sql(&desired([("app", present("read b"))]), &twins).refusals, refused);
    assert_eq!(over_sql(&desired([("app", present(""))]), &state(&[("App", "")])).refusals, refused);
    assert_eq!(over_sql(&desired([("app", present("read a"))]), &twins).refusals, []);
    assert_eq!(over(Transport::File, &desired([("app", Intent::Absent)]), &twins, &[]).refusals, []);
    let both = over_sql(&Desired { prune: true, ..desired([("ops", present("admin *"))]) }, &twins);
    assert_eq!((both.changes.len(), both.refusals.len()), (1, 0));
}

#[test]
fn rules_that_sql_cannot_revoke_are_reported() {
    let refusals = |old, new| over_sql(&desired([("app", present(new))]), &state(&[("app", old)])).refusals;
    assert_eq!(steps("read table/a", present("")), [""; 0]);
    assert!(matches!(refusals("admin products", "")[..], [Refusal::UnrevocableAdmin { .. }]));
    assert_eq!(refusals("replication Posts", "replication posts"), []);
}

#[test]
fn a_clusters_user_keeps_replicating() {
    let state = state(&[("a", "replication posts"), ("b", "replication *")]);
    let refused = |user: Option<&str>, users| {
        let cluster = Cluster { name: "posts".into(), user: user.map(name), size: None };
        over(Transport::Sql, &desired(users), &state, &[cluster]).refusals.len()
    };
    assert_eq!(refused(None, vec![("a", Intent::Absent)]), 1);
    assert_eq!(refused(None, vec![("a", Intent::Disabled)]), 0);
    assert_eq!(refused(None, vec![("a", Intent::Disabled), ("b", Intent::Disabled)]), 2);
    assert_eq!(refused(Some("a"), vec![("a", Intent::Disabled)]), 1);
    assert_eq!(refused(Some("a"), vec![("b", Intent::Absent)]), 0);
}

#[test]
fn the_digest_covers_the_target_and_each_change() {
    let digest = |server: &str, node: &str, rules| {
        let changes = over_sql(&desired([("app", present(rules))]), &state(&[])).changes;
        Plan {
            server: server.into(),
            nodes: vec![NodePlan { node: node.into(), changes, chore: None }],
            ..Plan::default()
        }
        .digest()
    };
    let others = [
        ("t", "n", "read a"),
        ("s", "m", "read a"),
        ("s", "n", "read b"),
        ("s", "n", "!read a"),
        ("s", "n", "read a 1"),
        ("s", "n", "write a"),
    ];
    // Approvals are stored in annotations, so a digest must stay the same from one release to the next.
    assert_eq!(digest("s", "n", "read a"), "f3a32c423ba4cb59934180779b54735a");
    for (server, node, rules) in others {
        assert_ne!(digest("s", "n", "read a"), digest(server, node, rules));
    }
}

#[test]
fn a_restricted_user_loses_only_what_was_not_to_last() {
    let scope =
        |rules: &str| Scope(Rules::of(rules).iter().map(|rule| (rule.action.clone(), rule.target.clone())).collect());
    let frozen = |bounds: Option<&str>| {
        let temporary = scope("schema *, read a_1");
        let vouched = Rules::of("read a_*, read new");
        let undeclared_allows = UndeclaredAllows::RevokeWithin(temporary);
        Intent::from(Restriction { declared: vouched, undeclared_allows, bounds: bounds.map(scope) })
    };
    assert_eq!(steps("read a_*, read b 5, read Dead, !schema x", frozen(None)), [""; 0]);
    // The declared `a_*` gives `a_1` anyway.
    assert_eq!(steps("read a_*, read a_1, read b, schema x", frozen(None)), ["remove allow schema on x"]);
    assert_eq!(steps("read b, read c, !read d", frozen(Some("read b*"))), ["remove allow read on c"]);
}
