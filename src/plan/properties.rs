//! Convergence and both promises, over seeded random states, on a model of the server's statements.

use std::collections::{BTreeMap, HashSet};

use fastrand::Rng;

use super::tests::name;
use super::*;
use crate::access::{Action, Rule, Rules, State, Target, Username};

const NAMES: [&str; 13] = ["a", "b", "c", "aa", "ab", "ba", "bb", "abb", "A", "B", "Ab", "aB", "AB"];
static ACTIONS: [Action; 2] = [Action::Read, Action::Replication];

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
    // With few targets, most users have case twins.
    let targets: &[&str] = if random.bool() {
        &["*", "a*", "*b", "a", "b", "ab", "?", "a?", "b%", "A", "Ab", "A*"]
    } else {
        &["a*", "A*", "*b", "*B", "ab", "Ab", "aB", "ab%", "a**"]
    };
    let mut state = State::from([(name("ops"), Rules::of("admin *"))]);
    let mut desired = Desired { prune: random.bool(), account_in_use: Some(name("ops")), ..Desired::exactly(&state) };
    for (user, odds) in [("one", 8), ("two", 8), ("three", 5), ("One", 1)] {
        if random.u8(..10) < odds {
            state.insert(name(user), random_rules(random, targets));
        }
    }
    for user in ["one", "two", "three"] {
        let intent = match random.u8(..10) {
            0 => continue,
            1 => Intent::Absent,
            2 => Intent::Disabled,
            3..6 => {
                let current = state.get(&name(user)).cloned().unwrap_or_default();
                Intent::Present(current.iter().filter(|_| random.u8(..3) > 0).cloned().collect())
            }
            _ => Intent::Present(random_rules(random, targets)),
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

fn cases() -> impl Iterator<Item = (&'static Action, &'static str)> {
    ACTIONS.iter().flat_map(|action| NAMES.map(|table| (action, table)))
}

/// Whether the plan says that access to the table may lapse from this change on.
fn marks_lapse(change: &Change, action: &Action, table: &str) -> bool {
    let Some(rule) = change.step.rule().filter(|rule| rule.action == *action) else { return false };
    match change.cause {
        Some(Cause::TemporaryAndWider) => rule.target.matches(table),
        Some(Cause::CaseTwinLapse) => Target::new(&rule.target.folded()).unwrap().matches(&table.to_lowercase()),
        _ => false,
    }
}

/// Runs the changes one by one. `keeps_access` asks for the second promise too.
fn execute_and_check(old: &State, new: &State, changes: &[Change], keeps_access: bool, seed: u64) -> State {
    let mut state = old.clone();
    for (done, change) in changes.iter().enumerate() {
        execute(&mut state, change, Transport::Sql);
        for user in [&change.user, &name("One")] {
            for (action, table) in cases() {
                let [before, after, now] = [old, new, &state].map(|state| allows(state, user, action, table));
                assert!(before || after || !now, "seed {seed}: after `{change}`, {user} gained {action} on {table}");
                if keeps_access && before && after && !now {
                    let replaces_budget = change.cause == Some(Cause::Budget)
                        && matches!(&change.step, Step::Revoke(rule) if rule.covers(action, table));
                    let is_marked =
                        changes[..=done].iter().any(|it| it.user == *user && marks_lapse(it, action, table));
                    assert!(
                        replaces_budget || is_marked,
                        "seed {seed}: after `{change}`, {user} lost {action} on {table}"
                    );
                }
            }
        }
    }
    state
}

fn actual(state: &State, transport: Transport) -> Actual<'_> {
    static NO_NEEDS: BTreeMap<Username, CredentialNeeds> = BTreeMap::new();
    Actual { state, needs: &NO_NEEDS, clusters: &[], transport }
}

#[test]
fn plans_converge_and_keep_both_promises_after_every_statement() {
    let mut applied = 0;
    let mut with_temporary_rules = 0;
    for seed in 0..1500 {
        let transport = if seed % 4 == 0 { Transport::File } else { Transport::Sql };
        let (old, desired) = random_case(&mut Rng::with_seed(seed));
        let plan = draft(&desired, &actual(&old, transport));
        if !plan.refusals.is_empty() {
            assert_eq!(transport, Transport::Sql, "seed {seed}");
            assert!(plan.refusals.iter().all(|refusal| matches!(refusal, Refusal::UserTwin { .. })), "seed {seed}");
            continue;
        }
        let new = intended(&old, &desired);
        let mut state = old.clone();
        match transport {
            Transport::Sql => {
                state = execute_and_check(&old, &new, &plan.changes, true, seed);
                let losses_first = super::by_urgency(plan.changes.clone(), |_| super::Urgency::ReplacesSecret);
                assert_eq!(execute_and_check(&old, &new, &losses_first, true, seed), new, "seed {seed}");
            }
            // A file changes at once, so only the result counts.
            Transport::File => {
                for change in &plan.changes {
                    execute(&mut state, change, transport);
                }
            }
        }
        assert_eq!(state, new, "seed {seed}");
        assert_eq!(draft(&desired, &actual(&state, transport)).changes, [], "seed {seed}");
        let user = name("two");
        assert_eq!(state_after(&old, &plan.changes).get(&user), new.get(&user), "seed {seed}");
        applied += 1;
        with_temporary_rules += usize::from(plan.changes.iter().any(Change::is_temporary));
    }
    assert!(applied > 1200, "only {applied} cases got past the guards");
    assert!(with_temporary_rules > 150, "only {with_temporary_rules} cases had a temporary rule");
}

#[test]
fn a_plan_that_is_cut_anywhere_is_finished_by_the_next_without_a_gain() {
    for seed in 0..500 {
        let mut random = Rng::with_seed(seed);
        let (old, desired) = random_case(&mut random);
        let first = draft(&desired, &actual(&old, Transport::Sql));
        if !first.refusals.is_empty() {
            continue;
        }
        let new = intended(&old, &desired);
        let done = &first.changes[..random.usize(..=first.changes.len())];
        let halfway = execute_and_check(&old, &new, done, false, seed);
        let second = draft(&desired, &actual(&halfway, Transport::Sql));
        assert_eq!(execute_and_check(&old, &new, &[done, &second.changes].concat(), false, seed), new, "seed {seed}");
    }
}

#[test]
fn a_partial_plan_gives_nobody_more_whichever_change_has_failed() {
    for seed in 0..1000 {
        let mut random = Rng::with_seed(seed);
        let (old, desired) = random_case(&mut random);
        let whole = draft(&desired, &actual(&old, Transport::Sql));
        let failed: HashSet<Change> = whole.changes.iter().filter(|_| random.u8(..8) == 0).cloned().collect();
        let partial = partial_draft(&desired, &actual(&old, Transport::Sql), &failed);
        assert!(partial.changes.iter().all(|change| !failed.contains(change)), "seed {seed}");
        execute_and_check(&old, &intended(&old, &desired), &partial.changes, false, seed);
    }
}
