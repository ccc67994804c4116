//! Decides what each ManticoreUser gets, and makes the job of it. Whatever is wrong with one stays with that one.

use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::sync::Arc;
use std::time::Duration;

use jiff::Timestamp;

use super::ownership::{Holding, Tenure, holdings};
use super::policies::Policies;
use super::scene::{Member, Scene};
use crate::access::Username;
use crate::diagnostic::{Code, Diagnostics, Severity};
use crate::manifest::kinds::UserState;
use crate::manifest::{Roles, Server, User};
use crate::operator::cluster::{Secrets, UserObject};
use crate::operator::definitions::resolve_roles;
use crate::operator::status::Verdict;
use crate::plan::Intent;
use crate::reconcile::{Entitlement, Job, Ownership, Password, Problem};

/// What a roster is made from.
pub struct Facts<'a> {
    pub scene: &'a Scene,
    pub server: &'a Server,
    pub secrets: &'a Secrets,
    pub policies: &'a Policies,
    /// By the id of a tenant's user without an account: whether it may have the one that it names.
    pub probed: &'a HashMap<String, bool>,
    pub lacking_since: &'a HashMap<String, Timestamp>,
    pub role_grace: Duration,
}

pub struct Roster {
    pub job: Job,
    pub seats: Vec<Seat>,
    /// Tenants' users that [`Facts::probed`] says nothing of, with their ids.
    pub unprobed: Vec<(String, User)>,
    pub lacking_since: HashMap<String, Timestamp>,
    pub next_edge: Option<Timestamp>,
    /// Who has each username, in lower case.
    taken: HashMap<String, Arc<UserObject>>,
}

pub struct Seat {
    pub member: Member,
    pub holdings: Vec<Holding>,
    /// The account that the job keeps for it.
    pub declared: Option<(Username, UserState)>,
    /// Why it does not get all that it asks for.
    pub objection: Option<Verdict>,
}

impl Seat {
    pub fn all(scene: &Scene, server: Option<&Server>) -> Vec<Self> {
        let seat = |(member, holdings): (&Member, _)| Self {
            member: member.clone(),
            holdings,
            declared: None,
            objection: None,
        };
        scene.members.iter().zip(holdings(scene, server)).map(seat).collect()
    }

    pub fn current(&self) -> Option<&Holding> {
        self.holdings.iter().find(|holding| holding.tenure == Tenure::Current)
    }
}

impl Roster {
    /// `job` has the server's settings and no user.
    pub fn new(job: Job, facts: &Facts) -> Self {
        let (unprobed, lacking_since, taken) = Default::default();
        let mut roster = Self { job, seats: Vec::new(), unprobed, lacking_since, next_edge: None, taken };
        let mut seats = Seat::all(facts.scene, Some(facts.server));
        // Owners come first: an older resource cannot take an account by changing its `username`.
        seats.iter().for_each(|seat| roster.hold(seat, facts.server));
        let roles: HashMap<_, _> = facts
            .scene
            .roles
            .iter()
            .map(|(name, roles)| (name, resolve_roles(roles, &mut Diagnostics::default())))
            .collect();
        let mut spared = Vec::new();
        for seat in &mut seats {
            let Member { user, home } = seat.member.clone();
            let (is_here, is_undecided) = (home == facts.scene.key, home.name.is_empty());
            let Some(roles) = roles.get(&user.key.namespace).filter(|_| is_here || is_undecided) else { continue };
            let may_name = |name: &Username| {
                facts.server.trusts(Some(&user.key.namespace))
                    || facts.server.allowance(&user.key.namespace, name).is_ok()
            };
            spared.extend(Username::new(user.username()).filter(may_name));
            roster.keep_login(&user, roles, facts);
            if is_here && !user.is_going {
                seat.objection = roster.admit(seat, roles, facts).err();
            }
        }
        // An account that a resource names is never pruned, whatever else is wrong.
        for username in spared {
            roster.job.desired.users.entry(username).or_insert(Intent::Untouched);
        }
        Self { seats, ..roster }
    }

    fn hold(&mut self, seat: &Seat, server: &Server) {
        let user = &seat.member.user;
        for Holding { username, tenure, .. } in seat.holdings.iter().filter(|holding| holding.tenure != Tenure::Void) {
            let namespace = user.key.namespace.as_str();
            let is_evicted = !server.trusts(Some(namespace)) && server.allowance(namespace, username).is_err();
            let intent = match tenure {
                Tenure::Drop => Intent::Deleted,
                // Taking a namespace out of `tenants` ends its access, and can be undone.
                Tenure::Current | Tenure::Outgoing if is_evicted && server.admin.as_ref() != Some(username) => {
                    Entitlement::decide(None, Ownership::Owned, &[Problem::Evicted], self.job.now).intent
                }
                _ => Intent::Untouched,
            };
            self.job.desired.users.insert(username.clone(), intent);
            self.taken.insert(username.folded(), Arc::clone(user));
        }
    }

    /// The account in use may have its password only in its own resource's Secret, even while that resource is broken.
    fn keep_login(&mut self, object: &UserObject, roles: &Roles, facts: &Facts) {
        let Some(own) = facts.server.admin.as_ref().filter(|own| own.as_str() == object.username()) else { return };
        let is_theirs = self.taken.get(&own.folded()).is_some_and(|owner| owner.uid != object.uid);
        if is_theirs || self.job.accounts.contains_key(own) || !facts.server.trusts(Some(&object.key.namespace)) {
            return;
        }
        if let Some(user) = User::resolve(object.manifest(), roles, &mut Diagnostics::default()) {
            let password = Password::of(&user, facts.secrets).unwrap_or(Password::Unavailable);
            self.job.declare(&user, password, Entitlement::decide(Some(&user), Ownership::Foreign, &[], self.job.now));
        }
    }

    /// An error with the user in the job means that it is kept from gaining anything.
    fn admit(&mut self, seat: &mut Seat, roles: &Roles, facts: &Facts) -> Result<(), Verdict> {
        let (object, server, now) = (Arc::clone(&seat.member.user), facts.server, self.job.now);
        let mut diagnostics = Diagnostics::default();
        object.is_readable(&mut diagnostics);
        let user = User::resolve(object.manifest(), roles, &mut diagnostics);
        let invalid = Verdict::of_diagnostics(
            "InvalidSpec",
            diagnostics.iter().filter(|diagnostic| diagnostic.code != Code::UnknownRole),
        );
        let Some(user) = user else { return invalid.map_or(Ok(()), Err) };
        let (username, namespace) = (&user.username, object.key.namespace.as_str());
        let mut beyond = Diagnostics::default();
        server.check_tenancy(&user, Severity::Error, &mut beyond);
        let forbidden = Verdict::of_diagnostics("Forbidden", beyond.iter());
        let allowance = match (!server.trusts(Some(namespace))).then(|| server.allowance(namespace, username)) {
            Some(Err(_)) => return forbidden.map_or(Ok(()), Err),
            allowance => allowance.and_then(Result::ok),
        };
        if server.ignores(username) {
            let message = format!(
                "the server's `ignoreUsers` says never to touch `{username}`; narrow it, or remove this resource"
            );
            return Err(Verdict::not_ready("IgnoredUser", message));
        }
        let held = seat.current().map(|holding| holding.entry.created);
        if held.is_none() {
            self.contest(&object, username, allowance.is_some())?;
        }
        self.note_edges(user.edges());
        if let Some(invalid) = invalid {
            // A slip elsewhere in the spec must not keep access alive past its end.
            if held.is_some() && server.admin.as_ref() != Some(username) {
                let mut problems =
                    vec![Problem::InvalidSpec { next_expiry: None, temporary: facts.policies.temporary_for(&user) }];
                problems.extend(
                    facts
                        .policies
                        .object_to(&user, now)
                        .map(|objection| Problem::PolicyViolation { overstayed: objection.overstayed }),
                );
                problems.extend(allowance.map(|allowance| Problem::OutsideTenancy { allowance }));
                self.job.declare(
                    &user,
                    Password::Unavailable,
                    Entitlement::decide(Some(&user), Ownership::Owned, &problems, now),
                );
            }
            return Err(invalid);
        }

        let state = user.state_at(now);
        let objection = facts.policies.object_to(&user, now);
        let refusal = forbidden.or(objection.as_ref().map(|objection| objection.verdict.clone()));
        let refusal = refusal.filter(|_| state == UserState::Present);
        let lacking = (state == UserState::Present).then(|| self.lacking_roles(&object, &user, facts)).flatten();
        if held.is_none() {
            refusal.clone().map_or(Ok(()), Err)?;
            match facts.probed.get(&object.uid).filter(|_| allowance.is_some()) {
                None if allowance.is_some() => {
                    self.unprobed.push((object.uid.clone(), user));
                    return Ok(());
                }
                Some(false) => return Err(account_exists(username)),
                _ => drop(self.taken.insert(username.folded(), Arc::clone(&object))),
            }
            // An account is not adopted by a spec that is only partly known.
            lacking.clone().map_or(Ok(()), |(verdict, _)| Err(verdict))?;
        }

        let password = Password::of(&user, facts.secrets);
        let unheld = password.as_ref().err().map(|missing| {
            let message = format!("{}, so the password is left alone; {}", missing.message, missing.help);
            Verdict::not_ready(Code::PasswordMissing, message)
        });
        let mut problems =
            Vec::from_iter(lacking.as_ref().map(|(_, grace_ends)| Problem::RoleMissing { grace_ends: *grace_ends }));
        if refusal.is_some() {
            problems.extend(objection.map(|objection| Problem::PolicyViolation { overstayed: objection.overstayed }));
            problems.extend(allowance.clone().map(|allowance| Problem::OutsideTenancy { allowance }));
        }
        // Its own accounts are a tenant's to drop, so `maxDrops` does not count them.
        let is_deleted = state == UserState::Absent && allowance.is_some();
        let ownership = if is_deleted { Ownership::Deleted } else { Ownership::Owned };
        let entitlement = Entitlement::decide(Some(&user), ownership, &problems, now);
        self.job.declare(&user, password.unwrap_or(Password::Unavailable), entitlement);
        if let Some(account) = self.job.accounts.get_mut(username) {
            // Nobody knows the password of an account that we created once its Secret is gone, so it gets a new one.
            account.password_rotation.now =
                held == Some(true) && !facts.secrets.hold_password(&object.credentials(), username);
        }
        seat.declared = Some((username.clone(), state));
        refusal.or(lacking.map(|(verdict, _)| verdict)).or(unheld).map_or(Ok(()), Err)
    }

    fn contest(&mut self, object: &UserObject, username: &Username, is_tenant: bool) -> Result<(), Verdict> {
        let Entry::Occupied(taken) = self.taken.entry(username.folded()) else { return Ok(()) };
        let winner = taken.get();
        if winner.uid == object.uid {
            return Err(Verdict::not_ready(Verdict::MOVING, "the account with the old spelling goes first"));
        }
        let is_hidden = is_tenant && winner.key.namespace != object.key.namespace;
        let winner = if is_hidden { "another namespace".to_owned() } else { winner.origin().to_string() };
        let message =
            format!("{winner} had the username `{username}` first, in this or another letter case; choose another");
        Err(Verdict::not_ready("UsernameConflict", message))
    }

    /// A role may be missing only because it is applied a moment later, so nothing is taken away at first.
    fn lacking_roles(&mut self, object: &UserObject, user: &User, facts: &Facts) -> Option<(Verdict, Timestamp)> {
        let role = crate::access::printable(user.missing_roles.first()?);
        let since = facts.lacking_since.get(&object.uid).copied().unwrap_or(self.job.now);
        self.lacking_since.insert(object.uid.clone(), since);
        let end = since.checked_add(facts.role_grace).unwrap_or(Timestamp::MAX);
        self.note_edges([end].into_iter());
        let effect = match end <= self.job.now {
            true => "and has lost what only that role gave",
            false => "and will lose what only that role gave",
        };
        let message = format!(
            "role `{role}` is missing or not ready, so the user gains nothing {effect}; create or mend the ManticoreRole in this namespace"
        );
        Some((Verdict::not_ready("RoleMissing", message), end))
    }

    fn note_edges(&mut self, edges: impl Iterator<Item = Timestamp>) {
        self.next_edge = edges.filter(|edge| *edge > self.job.now).chain(self.next_edge).min();
    }
}

fn account_exists(username: &Username) -> Verdict {
    let message = format!(
        "the server has an account `{username}` that this resource did not create; choose another username, or give `passwordSecretRef` that account's password"
    );
    Verdict::not_ready("AccountExists", message)
}
