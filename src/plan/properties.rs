//! Convergence and both promises, over seeded random states, on a model of the server's statements.

use std::collections::BTreeMap;

use fastrand::Rng;

use super::tests::name;
use super::*;
use crate::access::{Action, Rule, Rules, State, Username};

const NAMES: [&str; 9] = ["a", "b", "c", "aa", "ab", "ba", "bb", "abb", "A"];
const ACTIONS: [Action; 2] = [Action::Read, Action::Replication];

fn random_rules(random: &mut Rng, targets: &[&str]) -> Rules {
    let rule = |_| {
        let deny = if random.u8(..3) == 0 { "!" } else { "" };
        let action = if random.u8(..5) == 0 { "replication" } else { "read" };
        let budget = ["", "", "", "1", "2"][random.usize(..5)];
        format!("{deny}{action} {} {budget}", targets[random.usize(..targets.len())])
    };
    let rules: Vec<_> = (0..7).map(rule).collect();
    Rules::of(&rules[..random.usize(..8)].join(","))
}

fn random_case(random: &mut Rng) -> (State, Desired) {
    let declarable = ["*", "a*", "*b", "a", "b", "ab", "?", "a?", "b%"];
    let stored = [&declarable[..], &["A", "Ab", "A*"]].concat();
    let mut state = State::from([(name("ops"), Rules::of("admin *"))]);
    let mut desired = Desired { prune: random.bool(), own: Some(name("ops")), ..Desired::exactly(&state) };
    for (user, odds) in [("one", 8), ("two", 8), ("three", 5), ("One", 1)] {
        if random.u8(..10) < odds {
            state.insert(name(user), random_rules(random, &stored));
        }
    }
    for user in ["one", "two", "three"] {
        let intent = match random.u8(..10) {
            0 => continue,
            1 => Intent::Absent,
            2 => Intent::Disabled,
            _ => Intent::Present(random_rules(random, &declarable)),
        };
        desired.users.insert(name(user), intent);
    }
    (state, desired)
}

/// As the server does it: it refuses a repeat, and over SQL ignores case when it removes.
fn execute(state: &mut State, Change { user, step, .. }: &Change, transport: Transport) {
    let same = |first: &str, second: &str| {
        first == second || (transport == Transport::Sql && first.eq_ignore_ascii_case(second))
    };
    assert_eq!(state.contains_key(user), *step != Step::CreateUser);
    match step {
        Step::CreateUser => drop(state.insert(user.clone(), Rules::default())),
        Step::DropUser => state.retain(|other, _| !same(other.as_str(), user.as_str())),
        Step::Grant(rule) => {
            assert_eq!(state[user].counterpart(rule), None);
            state.get_mut(user).unwrap().add(rule.clone());
        }
        Step::Revoke(rule) => {
            assert_eq!(state[user].counterpart(rule), Some(rule));
            let is_hit =
                |other: &&Rule| other.action == rule.action && same(other.target.as_str(), rule.target.as_str());
            for (_, rules) in state.iter_mut().filter(|(other, _)| same(other.as_str(), user.as_str())) {
                *rules = rules.iter().filter(|other| !is_hit(other)).cloned().collect();
            }
        }
        other => panic!("no credential was wrong, yet the plan has {other}"),
    }
}

fn allows(state: &State, user: &Username, action: &Action, table: &str) -> bool {
    state.get(user).is_some_and(|rules| rules.allows(action, table))
}

fn intended(old: &State, desired: &Desired) -> State {
    let mut new: State =
        old.clone().into_iter().filter(|(user, _)| !desired.prune && !desired.users.contains_key(user)).collect();
    for (user, intent) in desired.users.iter().filter(|(_, intent)| !intent.is_gone()) {
        new.insert(user.clone(), if let Intent::Present(rules) = intent { rules.clone() } else { Rules::default() });
    }
    new
}

#[test]
fn plans_converge_and_keep_both_promises_after_every_statement() {
    let mut applied = 0;
    for seed in 0..1500 {
        let transport = if seed % 4 == 0 { Transport::File } else { Transport::Sql };
        let (old, desired) = random_case(&mut Rng::with_seed(seed));
        let plan =
            |state: &State| draft(&desired, &Actual { state, needs: &BTreeMap::new(), clusters: &[], transport });
        let first = plan(&old);
        if !first.refusals.is_empty() {
            let is_twin = |refusal: &Refusal| matches!(refusal, Refusal::UserTwin { .. } | Refusal::TargetTwin { .. });
            assert!(transport == Transport::Sql && first.refusals.iter().all(is_twin), "seed {seed}");
            continue;
        }
        let (new, mut state) = (intended(&old, &desired), old.clone());
        for change in &first.changes {
            execute(&mut state, change, transport);
            // A file changes at once, and over SQL only a budget's revoke may open a gap.
            let lapsed = |action, table| {
                matches!(&change.step, Step::Revoke(rule) if rule.covers(action, table))
                    && change.cause == Some(Cause::Budget)
            };
            for user in [&change.user, &name("One")].into_iter().filter(|_| transport == Transport::Sql) {
                for (action, table) in ACTIONS.iter().flat_map(|action| NAMES.map(|table| (action, table))) {
                    let [before, after, now] = [&old, &new, &state].map(|state| allows(state, user, action, table));
                    assert!(
                        before || after || !now,
                        "seed {seed}: after `{change}`, {user} gained {action} on {table}"
                    );
                    assert!(
                        !(before && after) || now || lapsed(action, table),
                        "seed {seed}: after `{change}`, {user} lost {action} on {table}"
                    );
                }
            }
        }
        let live = |state: &State| -> State {
            let is_live = |rule: &&Rule| transport == Transport::File || !rule.target.is_dead_for(&rule.action);
            state.iter().map(|(user, rules)| (user.clone(), rules.iter().filter(is_live).cloned().collect())).collect()
        };
        assert_eq!(live(&state), live(&new), "seed {seed}");
        assert_eq!(plan(&state).changes, [], "seed {seed}");
        applied += 1;
    }
    assert!(applied > 1200, "only {applied} cases got past the guards");
}
