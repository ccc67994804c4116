//! What each guard holds back, by example.

use std::collections::{BTreeMap, HashSet};

use super::tests::{desired, name, present, state};
use super::*;
use crate::access::{Rules, State};

fn partial(desired: &Desired, state: &State, clusters: &[Cluster], failed: &[Change]) -> Vec<String> {
    let lock = CredentialNeeds { lock: Some(Lockout { password: true, token: None }), ..CredentialNeeds::default() };
    let locked = desired.users.iter().filter(|(_, intent)| intent.is_gone() || **intent == Intent::Disabled);
    let needs: BTreeMap<_, _> = locked.map(|(user, _)| (user.clone(), lock)).collect();
    let actual = Actual { state, needs: &needs, clusters, transport: Transport::Sql };
    let draft = partial_draft(desired, &actual, &HashSet::from_iter(failed.iter().cloned()));
    draft.changes.iter().map(ToString::to_string).collect()
}

#[test]
fn the_account_in_use_keeps_admin_and_its_login_and_loses_the_rest() {
    let state = State::from([(name("ops"), Rules::of("admin *, read a"))]);
    for intent in [present(""), Intent::Disabled, Intent::Absent, Intent::Deleted] {
        assert_eq!(partial(&desired([("ops", intent)]), &state, &[], &[]), ["ops: remove allow read on a"]);
    }
}

#[test]
fn max_drops_cannot_be_passed_in_two_plans_and_disables_an_absent_user_that_it_keeps() {
    let state = state(&[("absent", "read a"), ("deleted", ""), ("stray", "read a"), ("stray2", "")]);
    let users = [("ops", present("admin *")), ("absent", Intent::Absent), ("deleted", Intent::Deleted)];
    let with_limit =
        |max_drops| partial(&Desired { prune: true, max_drops, ..desired(users.clone()) }, &state, &[], &[]);
    let disabled = ["deleted: drop user", "absent: lock password", "absent: remove allow read on a"];
    assert_eq!(with_limit(0), disabled);
    assert_eq!(with_limit(1), ["absent: drop user", "deleted: drop user"]);
    assert_eq!(with_limit(2), disabled);
}

#[test]
fn a_clusters_user_keeps_what_replication_needs() {
    let state = state(&[("sync", "read a, replication c")]);
    let clusters = [Cluster { name: "c".into(), user: None, size: None }];
    assert_eq!(partial(&desired([("sync", Intent::Absent)]), &state, &clusters, &[]), ["sync: remove allow read on a"]);
}

#[test]
fn a_revoke_that_would_hit_a_twin_also_holds_back_the_deny_that_limits_it() {
    let state = state(&[("app", "read a*, !read ab, read c"), ("App", "read a*")]);
    assert_eq!(partial(&desired([("app", present(""))]), &state, &[], &[]), ["app: remove allow read on c"]);
}

#[test]
fn a_statement_that_failed_holds_back_only_what_depends_on_it() {
    let state = state(&[("app", "read ab, read c")]);
    let grant =
        |rule: &str| Change::new(&name("app"), Step::Grant(Rules::of(rule).iter().next().unwrap().clone()), None);
    let desired = desired([("app", present("read a*, !read a_secret"))]);
    let expected = ["app: add deny read on a_secret", "app: remove allow read on c"];
    assert_eq!(partial(&desired, &state, &[], &[grant("read a*")]), expected);
    assert_eq!(partial(&desired, &state, &[], &[grant("!read a_secret")]), ["app: remove allow read on c"]);
}

#[test]
fn only_a_loss_that_is_due_counts_as_excess_access() {
    for (current, intent, has_excess) in [
        ("read a", present("read a*"), false),
        ("read a 5", present("read a 9"), false),
        ("read a", present("read a, !read b"), false),
        ("read a*", present("read a"), true),
        ("read a*", present("read a*, !read ab"), true),
        ("", Intent::Absent, true),
        ("read a", Intent::Untouched, false),
    ] {
        let state = state(&[("app", current)]);
        let actual = Actual { state: &state, needs: &BTreeMap::new(), clusters: &[], transport: Transport::Sql };
        let users = users_with_excess_access(&desired([("app", intent.clone())]), &actual);
        assert_eq!(!users.is_empty(), has_excess, "{current} to {intent:?}");
    }
}
