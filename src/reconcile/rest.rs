//! Leaves out of a pass the users that need nothing, so that one change costs little more with many users than with few.
//!
//! A user rests once a pass has changed nothing of it. It wakes when anything changes that its account depends on, and
//! takes its turn in the periodic check. Wherever there is doubt, all users wake.
//!
//! A user that waits in a long backlog may rest too, until its turn comes.

use std::collections::{HashMap, HashSet};
use std::hash::{DefaultHasher, Hash, Hasher};

use jiff::Timestamp;

use super::backlog::MAX_NEW_USERS;
use super::{NodeStatus, Outcome, Recheck, SettledUser};
use crate::access::Username;
use crate::plan::Urgency;

/// A loss waits for the pass under way, which may ask the store and the nodes about each user that it checks.
const CHECKED_IN_A_PASS: usize = 500;
/// Where a loss may be waiting already. Constant changes must not keep the check from ending.
const CHECKED_IN_A_BRIEF_PASS: usize = 32;

/// `Key` is how the driver names a user, and `Inputs` what it needs to tell that the user has changed.
pub struct RestingUsers<Key, Inputs> {
    users: HashMap<Key, Entry<Inputs>>,
    /// As of the last pass.
    nodes: Vec<NodeStatus>,
    /// How many checks have begun.
    checks: u64,
    /// How many users the last pass began on and did not finish.
    unfinished: usize,
}

pub struct RestingUser<Inputs> {
    pub settled: SettledUser,
    pub inputs: Inputs,
    /// Whether checking it takes a request of its own. The others are all checked in one pass.
    pub is_slow_to_check: bool,
}

struct Entry<Inputs> {
    user: RestingUser<Inputs>,
    group: String,
    /// See [`hash_rules`].
    rules: u64,
    /// How many checks had begun when a pass last worked on it.
    checks: u64,
    /// See [`Outcome::waiting`].
    waiting: Option<Urgency>,
    is_overdue: bool,
}

impl<Key, Inputs> Default for RestingUsers<Key, Inputs> {
    fn default() -> Self {
        Self { users: HashMap::new(), nodes: Vec::new(), checks: 0, unfinished: 0 }
    }
}

impl<Key: Eq + Hash, Inputs> RestingUsers<Key, Inputs> {
    pub fn get(&self, key: &Key) -> Option<&RestingUser<Inputs>> {
        Some(&self.users.get(key)?.user)
    }

    pub fn iter(&self) -> impl Iterator<Item = &RestingUser<Inputs>> {
        self.users.values().map(|entry| &entry.user)
    }

    /// `None` also for a user whose deadline has come.
    pub fn inputs_of(&self, key: &Key, now: Timestamp) -> Option<&Inputs> {
        let user = self.get(key)?;
        user.settled.deadline.is_none_or(|deadline| now < deadline).then_some(&user.inputs)
    }

    pub fn wake_all(&mut self) {
        self.users.clear();
    }

    /// Has the next passes work on each user once, which finds what no event tells of.
    pub fn begin_check(&mut self) {
        self.checks += 1;
    }

    /// If so, the driver must begin the next pass at once.
    pub fn has_unchecked_users(&self) -> bool {
        self.users.values().any(|entry| entry.checks < self.checks)
    }

    /// Called before a pass, which then leaves out the users that still rest. `changed` has every username of the
    /// declared users that were not resting, or whose inputs have changed.
    pub fn wake<'a>(
        &mut self,
        is_declared: impl Fn(&Key) -> bool,
        changed: impl Iterator<Item = &'a str>,
        account_in_use: Option<&Username>,
        recheck: Recheck,
    ) {
        let mut awake: HashSet<_> = changed.map(name_group).collect();
        // Every pass needs its password, from which those of disabled accounts are derived too.
        if account_in_use.is_some_and(|name| !awake.insert(name_group(name.as_str()))) {
            return self.wake_all();
        }
        let unchecked = self.users.values().filter(|entry| entry.checks < self.checks);
        let (mut slow, quick): (Vec<_>, Vec<_>) = unchecked.partition(|entry| entry.user.is_slow_to_check);
        slow.sort_unstable_by_key(|entry| (entry.checks, &entry.group));
        slow.truncate(if recheck.should_stop() { CHECKED_IN_A_BRIEF_PASS } else { CHECKED_IN_A_PASS });
        awake.extend(slow.into_iter().chain(quick).map(|entry| entry.group.clone()));
        awake.extend(self.next_in_backlog().cloned());
        self.users.retain(|key, entry| is_declared(key) && !awake.contains(&entry.group));
    }

    /// The groups of as many waiting users as a pass begins on. Only a loss joins many that are still unfinished.
    fn next_in_backlog(&self) -> impl Iterator<Item = &String> {
        let mut waiting = Vec::from_iter(self.users.values().filter_map(|entry| Some((entry.waiting?, &entry.group))));
        waiting.sort_unstable();
        let next = waiting.into_iter().take(MAX_NEW_USERS).zip(self.unfinished..);
        next.filter(|((urgency, _), place)| *urgency != Urgency::Other || *place < MAX_NEW_USERS)
            .map(|((_, group), _)| group)
    }

    /// Has the outcome tell of the waiting users that its pass left out.
    pub fn add_waiting_to(&self, outcome: &mut Outcome) {
        for entry in self.users.values().filter(|entry| entry.waiting.is_some()) {
            let username = &entry.user.settled.username;
            outcome.deferred.insert(username.clone());
            outcome.overdue.extend(entry.is_overdue.then(|| username.clone()));
        }
    }

    /// Takes note of a pass. `settled` are those of its users that the driver would let rest, and `prunes` is
    /// whether a pass with all users would. Returns the users that it left out and that need a pass now.
    pub fn learn_from(
        &mut self,
        outcome: &Outcome,
        prunes: bool,
        settled: impl Iterator<Item = (Key, RestingUser<Inputs>)>,
    ) -> Vec<Username> {
        // Only a pass with all users prunes, or can say what a failure means for each.
        let has_failed = !outcome.has_converged() || outcome.errors.iter().any(|error| error.user.is_none());
        let may_rest = !has_failed && (!prunes || outcome.undeclared.is_empty()) && outcome.contested.is_empty();
        let has_same_nodes = std::mem::replace(&mut self.nodes, outcome.nodes.clone()) == outcome.nodes;
        let changed: HashSet<_> = outcome.changed_passwords.iter().map(|name| name_group(name.as_str())).collect();
        let woken = self.users.extract_if(|_, Entry { user, group, rules, .. }| {
            !may_rest || !has_same_nodes || changed.contains(group) || *rules != hash_rules(&user.settled, outcome)
        });
        let woken = woken.map(|(_, entry)| entry.user.settled.username).collect();

        let mentioned = mentioned_groups(outcome);
        for (key, user) in settled.filter(|_| may_rest) {
            let group = name_group(user.settled.username.as_str());
            if !mentioned.contains(&group) {
                let rules = hash_rules(&user.settled, outcome);
                let waiting = outcome.waiting.get(&user.settled.username).copied();
                let is_overdue = user.settled.accounts().any(|account| outcome.overdue.contains(&account));
                if waiting.is_some() || !is_overdue {
                    self.users.insert(key, Entry { user, group, rules, checks: self.checks, waiting, is_overdue });
                }
            }
        }
        self.unfinished = outcome.deferred.len().saturating_sub(outcome.waiting.len());
        woken
    }
}

/// Is equal for any two names that can conflict: in another letter case, or as the second account of an overlap.
fn name_group(name: &str) -> String {
    let first = std::iter::successors(Username::new(&name.to_ascii_lowercase()), Username::without_alternate_suffix);
    first.last().map(|name| name.as_str().to_owned()).unwrap_or_default()
}

/// The groups of the names that the pass changed, or had something to say about.
fn mentioned_groups(outcome: &Outcome) -> HashSet<String> {
    let planned = outcome.plan.nodes.iter().flat_map(|node| &node.changes);
    let changed = planned.chain(outcome.applied.iter().map(|applied| &applied.change)).map(|change| &change.user);
    let reported = outcome.errors.iter().chain(&outcome.warnings).filter_map(|diagnostic| diagnostic.user.as_ref());
    let is_waiting = |name: &Username| outcome.waiting.contains_key(name);
    let unfinished =
        outcome.deferred.iter().chain(&outcome.overdue).filter(|name| {
            !is_waiting(name) && !name.without_alternate_suffix().is_some_and(|first| is_waiting(&first))
        });
    let names: HashSet<_> = changed.chain(reported).chain(unfinished).collect();
    names.into_iter().map(|name| name_group(name.as_str())).collect()
}

/// Of what each node listed for the account and its alternate. Every pass reads that anyway, and so still finds drift.
fn hash_rules(SettledUser { username, .. }: &SettledUser, outcome: &Outcome) -> u64 {
    let mut hasher = DefaultHasher::new();
    for state in &outcome.before {
        (state.get(username), state.get(&username.alternate())).hash(&mut hasher);
    }
    hasher.finish()
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;
    use crate::reconcile::Progress;

    const USERS: usize = 2 * CHECKED_IN_A_PASS + 1;

    /// The users that it works on.
    fn pass(resting: &mut RestingUsers<usize, ()>, is_brief: bool, is_slow_to_check: bool) -> Vec<usize> {
        resting.wake(|_| true, [].into_iter(), None, Recheck { is_brief, deadline: None });
        let awake = Vec::from_iter((0..USERS).filter(|key| resting.get(key).is_none()));
        let settled = awake.iter().map(|key| {
            let username = Username::new(&format!("u{key}")).unwrap();
            let settled = SettledUser { username, has_alternate: false, deadline: None };
            (*key, RestingUser { settled, inputs: (), is_slow_to_check })
        });
        let outcome = Outcome { progress: Progress::Converged, ..Outcome::default() };
        assert_eq!(resting.learn_from(&outcome, false, settled), []);
        awake
    }

    #[test]
    fn a_check_takes_as_many_passes_as_its_slow_users_need() {
        for (is_slow, expected) in [(true, vec![CHECKED_IN_A_PASS, CHECKED_IN_A_PASS, 1]), (false, vec![USERS])] {
            let mut resting = RestingUsers::default();
            assert_eq!(pass(&mut resting, false, is_slow).len(), USERS);
            resting.begin_check();
            for count in expected {
                assert!(resting.has_unchecked_users());
                assert_eq!(pass(&mut resting, false, is_slow).len(), count);
            }
            assert!(!resting.has_unchecked_users());
            assert_eq!(pass(&mut resting, false, is_slow).len(), 0);
        }
    }

    #[test]
    fn brief_passes_reach_every_user_though_each_begins_a_new_check() {
        let mut resting = RestingUsers::default();
        pass(&mut resting, false, true);
        let mut checked = BTreeSet::new();
        for _ in 0..USERS.div_ceil(CHECKED_IN_A_BRIEF_PASS) {
            resting.begin_check();
            let awake = pass(&mut resting, true, true);
            assert_eq!(awake.len(), CHECKED_IN_A_BRIEF_PASS);
            checked.extend(awake);
        }
        assert_eq!(checked.len(), USERS);
    }
}
