//! `diff` against brute force, and `can` against the server.

use fastrand::Rng;
use serde_json::Value;

use super::diff;
use super::random::{ACTIONS, Entry, Grant, MOMENTS, allows, entries, entry, matches, names, permissions};
use crate::support::CliFixture;
use crate::support::Server;
use crate::support::manifests::*;

const ROLES: usize = 6;

/// One revision. Role `r<n>` includes `r<n-1>` where `n` is odd.
#[derive(Clone)]
pub(super) struct RandomOrganisation {
    roles: Vec<Vec<Entry>>,
    users: Vec<(Vec<Entry>, Option<usize>)>,
    /// One for each user.
    grants: Vec<Option<Grant>>,
}

impl RandomOrganisation {
    pub fn new(random: &mut Rng, users: usize) -> Self {
        let roles = (0..ROLES).map(|_| entries(random, 2)).collect();
        let grants = (0..users).map(|_| grant(random)).collect();
        Self { roles, grants, users: (0..users).map(|_| (entries(random, 4), role(random))).collect() }
    }

    pub fn edited(&self, random: &mut Rng) -> Self {
        let mut new = self.clone();
        let lists = new.users.iter_mut().map(|(own, _)| own).chain(&mut new.roles[..ROLES / 2]);
        for list in lists {
            list.retain(|_| random.u8(..4) > 0);
            list.extend(random.bool().then(|| entry(random)));
        }
        for (_, assigned) in new.users.iter_mut().step_by(5) {
            *assigned = role(random);
        }
        for old in new.grants.iter_mut().step_by(2) {
            *old = grant(random);
        }
        new
    }

    fn roles(&self) -> impl Iterator<Item = String> {
        self.roles.iter().enumerate().map(|(number, entries)| {
            let included = if number % 2 == 1 { format!("r{}", number - 1) } else { String::new() };
            object("Role", &format!("r{number}"), &format!("roles: [{included}], {}", permissions(entries)))
        })
    }

    fn user(&self, number: usize) -> String {
        let (own, role) = &self.users[number];
        let role = role.map(|role| format!("r{role}")).unwrap_or_default();
        let name = format!("u{number}");
        let grant = self.grants[number].as_ref().map(|grant| object("Grant", &name, &grant.spec(&name)));
        user(&name, &format!("roles: [{role}], {}", permissions(own))) + &grant.unwrap_or_default()
    }

    pub fn manifests(&self) -> Vec<String> {
        self.roles().chain((0..self.users.len()).map(|number| self.user(number))).collect()
    }

    fn entries(&self, user: usize) -> Vec<Entry> {
        let (own, role) = &self.users[user];
        let roles = role.map_or(&[][..], |role| &self.roles[role & !1..=role]);
        [own.clone(), roles.concat(), self.grants[user].iter().flat_map(Grant::entries).collect()].concat()
    }
}

fn grant(random: &mut Rng) -> Option<Grant> {
    (random.u8(..3) == 0).then(|| Grant::new(random))
}

fn role(random: &mut Rng) -> Option<usize> {
    random.bool().then(|| random.usize(..ROLES))
}

/// What a gain or loss says, for one action at one moment.
struct Claim<'a> {
    is_gain: bool,
    inside: Vec<&'a str>,
    outside: Vec<&'a str>,
    example: &'a str,
}

impl<'a> Claim<'a> {
    fn of(change: &'a Value, action: &str, moment: &str) -> Option<Self> {
        let list = |field: &str| change[field].as_array().into_iter().flatten().filter_map(Value::as_str);
        let applies = (change["type"] == "gain" || change["type"] == "loss")
            && list("actions").any(|listed| listed == action)
            && change["notBefore"].as_str().is_none_or(|start| start <= moment)
            && change["until"].as_str().is_none_or(|end| moment < end);
        applies.then(|| Self {
            is_gain: change["type"] == "gain",
            inside: ["target", "within"].iter().filter_map(|field| change[field].as_str()).collect(),
            outside: list("except").collect(),
            example: change["example"].as_str().unwrap(),
        })
    }

    fn covers(&self, name: &str) -> bool {
        self.inside.iter().all(|pattern| matches(pattern, name))
            && !self.outside.iter().any(|pattern| matches(pattern, name))
    }
}

#[test]
fn diff_agrees_with_brute_force_over_all_short_names() {
    let names = names(5);
    let mut changed = 0;
    for seed in 0..10 {
        let mut random = Rng::with_seed(seed);
        let old = RandomOrganisation::new(&mut random, 100);
        let new = old.edited(&mut random);
        let report = diff(&old.manifests(), &new.manifests(), "-o json").success().json();
        for number in 0..old.users.len() {
            let is_about = |change: &&Value| change["users"].as_array().unwrap().contains(&format!("u{number}").into());
            let changes: Vec<_> = report["changes"].as_array().unwrap().iter().filter(is_about).collect();
            let sides = [old.entries(number), new.entries(number)];
            for (action, moment) in
                ACTIONS.into_iter().flat_map(|action| (0..MOMENTS.len()).map(move |at| (action, at)))
            {
                let case = format!("seed {seed}, u{number}, {action} at {moment}: {sides:?} gave {changes:?}");
                let access = |name: &str| sides.each_ref().map(|entries| allows(entries, action, name, moment));
                let claims: Vec<_> =
                    changes.iter().filter_map(|change| Claim::of(change, action, MOMENTS[moment])).collect();
                for claim in &claims {
                    assert!(claim.covers(claim.example), "{case}");
                    assert_eq!(access(claim.example), [!claim.is_gain, claim.is_gain], "{case}");
                }
                for name in &names {
                    let [before, after] = access(name);
                    let mut covering = claims.iter().filter(|claim| claim.covers(name));
                    assert!(
                        covering.clone().all(|claim| claim.is_gain == after),
                        "{name} is reported wrongly in {case}"
                    );
                    assert!(before == after || covering.next().is_some(), "{name} is not reported in {case}");
                    changed += usize::from(before != after);
                }
            }
        }
    }
    assert!(changed > 50_000, "only {changed} cases had a change");
}

/// Each user is asked about each table from its manifest, and `who-can` is asked of the server.
fn compare_with(node: &Server, users: usize, tables: usize) {
    let mut random = Rng::with_seed(7);
    let cli = CliFixture::through_file(node);
    let mut organisation = RandomOrganisation::new(&mut random, users);
    let mut names = names(3);
    for (own, _) in &mut organisation.users {
        own.extend(entries(&mut random, 16));
    }
    random.shuffle(&mut names);
    cli.declare(&organisation.manifests()).run("apply").success();
    cli.write("roles.yaml", organisation.roles().collect::<String>());
    let mut allowed = vec![Vec::new(); tables];
    for number in 0..users {
        let name = format!("u{number}");
        let mut session = node.session(&name, &cli.password(&name)).unwrap();
        cli.write("user.yaml", organisation.user(number));
        for (table, allowed) in names.iter().zip(&mut allowed) {
            let is_allowed = session.can("read", table);
            let answer = cli.command(["can", &name, "read", table, "-f", "roles.yaml", "-f", "user.yaml"]);
            assert_eq!(
                answer.status,
                if is_allowed { 0 } else { 2 },
                "{:?} on {table}: {answer}",
                organisation.entries(number)
            );
            if is_allowed {
                allowed.push(name.clone());
            }
        }
    }
    let share = allowed.concat().len() * 100 / (users * tables);
    assert!((10..90).contains(&share), "{share}% are allowed, which proves little");
    for (table, mut allowed) in names.iter().zip(allowed) {
        allowed.push("admin".into());
        allowed.sort();
        assert_eq!(
            super::field_of_each(&cli.run(&format!("who-can read {table} -o json")).json()["users"], "user"),
            allowed
        );
    }
}

#[test]
fn can_agrees_with_the_server() {
    compare_with(&Server::new(), 8, 10);
}

#[test]
#[ignore = "slow: a sample of it runs by default"]
fn can_agrees_with_the_server_on_more_cases() {
    compare_with(&Server::new(), 30, 10);
}

#[test]
#[ignore = "needs a real searchd (MANTICORE_SEARCHD)"]
fn real_searchd_agrees_with_can_on_ten_thousand_cases() {
    compare_with(&Server::real().start(), 400, 25);
}
