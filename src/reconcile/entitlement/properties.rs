//! Seeded sequences of edits, problems, restarts and clock steps, through the decision and the planner.
//!
//! The expected access comes from a model of its own, which knows nothing of intents or plans.

use std::collections::{BTreeMap, HashSet};

use fastrand::Rng;
use jiff::{SignedDuration, Timestamp};

use super::{Entitlement, Ownership, Problem};
use crate::access::{Action, Rules, Scope, State, Target, Username};
use crate::manifest::{Resolved, User};
use crate::plan::{self, Actual, CredentialNeeds, Desired, Lockout, Step, Transport, state_after};

const USERS: [&str; 3] = ["one", "two", "three"];
const TARGETS: [&str; 5] = ["*", "a*", "a", "ab", "b"];
const TABLES: [&str; 5] = ["a", "ab", "ac", "b", "c"];
const GRACE: i64 = 3;

/// Times are seconds from the start.
#[derive(Clone, Debug)]
struct Entry {
    target: &'static str,
    is_deny: bool,
    from: i64,
    until: Option<i64>,
}

#[derive(Clone, Debug, Default)]
struct Spec {
    state: &'static str,
    expires_at: Option<i64>,
    entries: Vec<Entry>,
    /// Changing only its letter case takes a revoke that hits both spellings.
    cluster: &'static str,
    /// The allow of a grant that names the user.
    grant: Option<Entry>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Fault {
    /// The last entry cannot be read.
    InvalidSpec,
    /// The last entry comes from a role that has been missing since then.
    RoleMissing(i64),
    PolicyViolation,
    OutsideTenancy,
    Superseded,
    GainsPaused,
}

#[derive(Debug)]
struct Resource {
    spec: Spec,
    fault: Option<Fault>,
    /// What a driver stores beside a valid spec, and so keeps over a restart.
    next_expiry: Option<Timestamp>,
    /// Likewise, whether it had a grant at the last pass.
    had_grant: bool,
}

struct World {
    now: i64,
    resources: Vec<Resource>,
    server: State,
    locked: HashSet<Username>,
}

fn time(seconds: i64) -> Timestamp {
    Timestamp::UNIX_EPOCH + SignedDuration::from_secs(seconds)
}

fn name(text: &str) -> Username {
    Username::new(text).unwrap()
}

impl Spec {
    fn random(random: &mut Rng, now: i64) -> Self {
        let entry = |random: &mut Rng| {
            let from = now + [0, 0, 0, 2][random.usize(..4)];
            let until = random.bool().then(|| from + random.i64(1..6));
            Entry { target: TARGETS[random.usize(..5)], is_deny: random.u8(..4) == 0, from, until }
        };
        Self {
            state: ["Present", "Present", "Present", "Present", "Disabled", "Absent"][random.usize(..6)],
            expires_at: (random.u8(..4) == 0).then(|| now + random.i64(1..8)),
            entries: (0..random.usize(1..5)).map(|_| entry(random)).collect(),
            cluster: ["c", "c", "c", "C"][random.usize(..4)],
            grant: random.bool().then(|| Entry { is_deny: false, ..entry(random) }),
        }
    }

    fn resolve(&self, user: &str, entries: usize) -> User {
        let until = |until: Option<i64>| until.map(|end| format!("expiresAt: '{}',", time(end))).unwrap_or_default();
        let permission = |entry: &Entry| {
            let effect = if entry.is_deny { "Deny" } else { "Allow" };
            let window = format!("notBefore: '{}', {}", time(entry.from), until(entry.until));
            format!("{{actions: [read], targets: ['{}'], effect: {effect}, {window}}},", entry.target)
        };
        let permissions: String = self.entries[..entries].iter().map(permission).collect();
        let grant = self.grant.as_ref().map(|Entry { target, from, until: end, .. }| {
            format!(
                "{{apiVersion: manticore-auth.dev/v1alpha1, kind: ManticoreGrant, metadata: {{name: more}}, spec: {{
                  users: [{user}], notBefore: '{}', {} permissions: [{{actions: [read], targets: ['{target}']}}]}}}}\n---\n",
                time(*from),
                until(*end)
            )
        });
        let grant = grant.unwrap_or_default();
        let (mut resolved, diagnostics) = Resolved::of(&format!(
            "{grant}{{apiVersion: manticore-auth.dev/v1alpha1, kind: ManticoreUser, metadata: {{name: {user}}}, spec: {{
              state: {}, {} permissions: [{permissions} {{actions: [replication], targets: [{}], effect: Deny}}]}}}}",
            self.state,
            until(self.expires_at),
            self.cluster
        ));
        assert!(!diagnostics.has_errors(), "{diagnostics:?}");
        let mut user = resolved.by_server.remove(0).users.remove(0);
        resolved.grants.iter().for_each(|grant| user.add_grant(grant));
        user
    }

    fn is_enabled(&self, now: i64) -> bool {
        self.state == "Present" && self.expires_at.is_none_or(|end| now < end)
    }

    /// Whether an entry with this effect covers the table now.
    fn has(&self, is_deny: bool, table: &str, now: i64) -> bool {
        self.entries.iter().chain(&self.grant).any(|entry| {
            let covers = entry.target.strip_suffix('*').map_or(entry.target == table, |start| table.starts_with(start));
            entry.is_deny == is_deny && covers && entry.from <= now && entry.until.is_none_or(|end| now < end)
        })
    }

    fn allows(&self, table: &str, now: i64) -> bool {
        self.is_enabled(now) && self.has(false, table, now) && !self.has(true, table, now)
    }
}

impl Resource {
    fn decide(&mut self, user: &str, now: i64) -> Entitlement {
        let is_partial = matches!(self.fault, Some(Fault::InvalidSpec | Fault::RoleMissing(_)));
        let declaration = self.spec.resolve(user, self.spec.entries.len() - usize::from(is_partial));
        if !is_partial {
            self.next_expiry = declaration.loss_times().filter(|loss| *loss > time(now)).min();
        } else if self.had_grant && self.spec.grant.is_none() {
            self.next_expiry = Some(time(now));
        }
        self.had_grant = self.spec.grant.is_some();
        let problem = self.fault.and_then(|fault| match fault {
            Fault::InvalidSpec => {
                Some(Problem::InvalidSpec { next_expiry: self.next_expiry, temporary: Scope::default() })
            }
            Fault::RoleMissing(since) => Some(Problem::RoleMissing { grace_ends: time(since + GRACE) }),
            Fault::PolicyViolation => Some(Problem::PolicyViolation { must_expire: Scope::default() }),
            Fault::OutsideTenancy => {
                Some(Problem::OutsideTenancy { allowance: Scope(vec![(Action::Read, Target::new("a*").unwrap())]) })
            }
            Fault::GainsPaused => Some(Problem::GainsPaused),
            Fault::Superseded => None,
        });
        let ownership = if self.fault == Some(Fault::Superseded) { Ownership::Superseded } else { Ownership::Owned };
        Entitlement::decide(Some(&declaration), ownership, problem.as_slice(), time(now))
    }
}

impl World {
    fn step(&mut self, random: &mut Rng) {
        let now = self.now;
        let resource = &mut self.resources[random.usize(..USERS.len())];
        match random.u8(..13) {
            // An entry that is written while it cannot be read was never in force, and so has no end to keep.
            0..3 if !matches!(resource.fault, Some(Fault::InvalidSpec | Fault::RoleMissing(_))) => {
                resource.spec = Spec::random(random, now);
            }
            3..5 => {
                let faults = [
                    Fault::InvalidSpec,
                    Fault::RoleMissing(now),
                    Fault::PolicyViolation,
                    Fault::OutsideTenancy,
                    Fault::Superseded,
                    Fault::GainsPaused,
                ];
                resource.fault = resource.fault.or(random.choice(faults));
            }
            5 => resource.fault = None,
            // With `prune` and `maxDrops: 0`, a guard refuses to drop it.
            6 => drop(self.server.insert(name("by_hand"), Rules::of("read *"))),
            // SQL cannot revoke this rule, so a guard refuses a part of this user's own plan.
            8 => {
                if let Some(rules) = self.server.get_mut(&name(USERS[random.usize(..USERS.len())])) {
                    rules.extend(Rules::of("admin products").iter().cloned());
                }
            }
            // A grant can be deleted whatever is wrong with its user.
            9 => resource.spec.grant = None,
            // A restart: no pass runs for a while.
            7 => self.now += random.i64(3..10),
            _ => self.now += 1,
        }
    }

    /// Returns the users that a guard held anything back for.
    fn run_pass(&mut self) -> HashSet<Username> {
        let mut desired =
            Desired { prune: true, max_drops: 0, account_in_use: Some(name("ops")), ..Desired::default() };
        desired.ignored.push(crate::access::Pattern::new("ops"));
        let mut needs = BTreeMap::new();
        for (user, resource) in USERS.into_iter().zip(&mut self.resources) {
            let entitlement = resource.decide(user, self.now);
            let (is_read_only, Entitlement { intent, is_locked, .. }) = (entitlement.is_read_only(), entitlement);
            let lock =
                (is_locked && !self.locked.contains(&name(user))).then_some(Lockout { password: true, token: None });
            if intent.may_be_created() && !is_locked {
                self.locked.remove(&name(user));
            }
            needs.insert(name(user), CredentialNeeds { lock, uncreatable: is_read_only, ..CredentialNeeds::default() });
            desired.users.insert(name(user), intent);
        }
        let actual = Actual { state: &self.server, needs: &needs, clusters: &[], transport: Transport::Sql };
        let draft = plan::partial_draft(&desired, &actual, &HashSet::new());
        let locks = draft.changes.iter().filter(|change| change.step == Step::LockPassword);
        self.locked.extend(locks.map(|change| change.user.clone()));
        self.server = state_after(&self.server, &draft.changes);
        draft.refusals.iter().filter_map(|refusal| refusal.user().cloned()).collect()
    }

    fn reads(&self, user: &str, table: &str) -> bool {
        self.server.get(&name(user)).is_some_and(|rules| rules.allows(&Action::Read, table))
    }
}

#[test]
fn no_access_outlives_its_end_and_no_sound_user_waits_for_another() {
    let mut guarded_passes = 0;
    let mut losses_despite_a_fault = 0;
    for seed in 0..120 {
        let mut random = Rng::with_seed(seed);
        let resources = USERS.map(|_| Resource {
            spec: Spec::random(&mut random, 0),
            fault: None,
            next_expiry: None,
            had_grant: false,
        });
        let server = State::from([(name("ops"), Rules::of("admin *"))]);
        let mut world = World { now: 0, resources: resources.into(), server, locked: HashSet::new() };
        world.run_pass();
        for step in 0..30 {
            let before = USERS.map(|user| TABLES.map(|table| world.reads(user, table)));
            world.step(&mut random);
            guarded_passes += usize::from(!world.run_pass().is_empty());
            for ((user, resource), before) in USERS.into_iter().zip(&world.resources).zip(before) {
                let context = format!("seed {seed}, step {step}, at {}: {user} is {resource:?}", world.now);
                let can_log_in = world.server.contains_key(&name(user)) && !world.locked.contains(&name(user));
                assert!(resource.spec.is_enabled(world.now) || !can_log_in, "{context}, and logs in");
                for (table, read_before) in TABLES.into_iter().zip(before) {
                    let reads = world.reads(user, table);
                    let is_declared = resource.spec.allows(table, world.now);
                    match resource.fault {
                        None => assert_eq!(reads, is_declared, "{context}, on {table}"),
                        Some(fault) => {
                            assert!(read_before || !reads, "{context}, and gained {table}");
                            assert!(
                                !reads || may_keep(fault, &resource.spec, table, world.now),
                                "{context}, and kept {table}"
                            );
                            losses_despite_a_fault += usize::from(read_before && !reads);
                        }
                    }
                }
            }
        }
    }
    assert!(guarded_passes > 300, "only {guarded_passes} passes met a guard");
    assert!(losses_despite_a_fault > 200, "only {losses_despite_a_fault} losses fell due during a fault");
}

fn may_keep(fault: Fault, spec: &Spec, table: &str, now: i64) -> bool {
    let readable = Spec { entries: spec.entries[..spec.entries.len() - 1].to_vec(), ..spec.clone() };
    // A deny that cannot be read cannot be added, so only the readable ones count.
    let is_given = spec.is_enabled(now) && spec.has(false, table, now) && !readable.has(true, table, now);
    match fault {
        Fault::InvalidSpec => is_given,
        // Only an entry of the missing role may outlast its end, and only by the grace.
        Fault::RoleMissing(since) if now < since + GRACE => {
            is_given || (spec.is_enabled(now) && spec.entries.last().is_some_and(|entry| !entry.is_deny))
        }
        Fault::RoleMissing(_) => readable.allows(table, now),
        Fault::OutsideTenancy => table.starts_with('a') && spec.allows(table, now),
        Fault::PolicyViolation | Fault::Superseded | Fault::GainsPaused => spec.allows(table, now),
    }
}
