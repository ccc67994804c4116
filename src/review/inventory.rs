//! Every rule of every user, with where it comes from and whether it holds: the rows of `report`.

use std::collections::HashSet;

use jiff::Timestamp;
use rayon::prelude::*;
use serde::Serialize;

use super::user_entry::UserEntry;
use crate::access::{Action, Comparer, Rule, Rules, State, Target, Username};
use crate::diagnostic::Location;
use crate::manifest::kinds::UserState;
use crate::manifest::{GrantLabel, Resolved, Role, ServerUsers, User};

pub struct Inventory<'a> {
    pub at: Timestamp,
    pub source: Source,
    /// Administrators first, then those with a wildcard, then by server and name.
    pub users: Vec<UserAccess<'a>>,
    pub roles: Vec<&'a Role>,
}

#[derive(Clone, Copy, Serialize)]
#[serde(rename_all = "camelCase")]
pub enum Source {
    Manifests,
    Server,
}

pub struct UserAccess<'a> {
    pub server: String,
    pub name: &'a Username,
    pub state: UserState,
    pub expires_at: Option<Timestamp>,
    /// Where `expires_at` is written.
    pub expiry_location: Option<Location>,
    /// The numbers of all its roles, direct or not.
    pub roles: Vec<usize>,
    pub rules: Vec<RuleAccess<'a>>,
}

pub struct RuleAccess<'a> {
    pub rule: &'a Rule,
    pub status: Status,
    /// The denies that take a part of an allow away, or all of it.
    pub except: Vec<&'a Target>,
    pub not_before: Option<Timestamp>,
    /// The entry's or the user's, whichever comes first.
    pub expires_at: Option<Timestamp>,
    /// From the role that the user names to the one that declares the rule.
    pub role_chain: Vec<&'a str>,
    pub grant: Option<&'a GrantLabel>,
    pub location: Option<Location>,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash, Serialize, strum::IntoStaticStr)]
#[serde(rename_all = "lowercase")]
#[strum(serialize_all = "lowercase")]
pub enum Status {
    Active,
    Scheduled,
    Expired,
    /// Its user is disabled, expired or absent.
    Disabled,
    /// An allow that denies wholly cover.
    Overridden,
    /// An allow whose user's patterns are too complex to compare it with the denies.
    Unchecked,
}

/// What an auditor looks at first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, strum::IntoStaticStr)]
#[serde(rename_all = "lowercase")]
#[strum(serialize_all = "lowercase")]
pub enum Privilege {
    Admin,
    Wildcard,
}

impl<'a> Inventory<'a> {
    pub fn declared(resolved: &'a Resolved, servers: &[&'a ServerUsers], at: Timestamp) -> Self {
        let of_server = |server: &&'a ServerUsers| {
            let name = server.full_name();
            server.users.par_iter().map(move |user| UserAccess::declared(name.clone(), user, at))
        };
        let roles = resolved.roles.iter().map(|role| &**role).collect();
        Self::new(at, Source::Manifests, servers.par_iter().flat_map(of_server).collect(), roles)
    }

    pub fn actual(server: &str, state: &'a State, at: Timestamp) -> Self {
        let of_user = |(name, rules): (&'a Username, &'a Rules)| {
            let rules = rules.iter().map(RuleAccess::lasting).collect();
            let user = UserAccess {
                server: server.to_owned(),
                name,
                state: UserState::Present,
                expires_at: None,
                expiry_location: None,
                roles: Vec::new(),
                rules,
            };
            user.with_denies_applied(at)
        };
        Self::new(at, Source::Server, state.par_iter().map(of_user).collect(), Vec::new())
    }

    fn new(at: Timestamp, source: Source, mut users: Vec<UserAccess<'a>>, roles: Vec<&'a Role>) -> Self {
        users.sort_by_cached_key(|user| (user.privilege().is_none(), user.privilege(), user.server.clone(), user.name));
        Self { at, source, users, roles }
    }
}

impl<'a> UserAccess<'a> {
    fn declared(server: String, user: &'a User, at: Timestamp) -> Self {
        let state = user.state_at(at);
        let of_entry = |item: UserEntry<'a>| {
            let expires_at = item.entry.expires_at().into_iter().chain(user.expires_at).min();
            let status = match state {
                UserState::Disabled | UserState::Absent => Status::Disabled,
                UserState::Present if expires_at.is_some_and(|end| end <= item.entry.start(at)) => Status::Expired,
                UserState::Present if item.entry.is_active(at) => Status::Active,
                UserState::Present => Status::Scheduled,
            };
            RuleAccess {
                status,
                not_before: item.entry.not_before(),
                expires_at,
                role_chain: item.role_chain(),
                grant: item.grant_label(),
                location: item.origin().location(),
                ..RuleAccess::lasting(item.rule())
            }
        };
        let has_ended = |grant: usize| user.grants[grant].has_expired(at);
        let held = user.roles.iter().filter(|assigned| !assigned.grant.is_some_and(has_ended));
        let mut seen = HashSet::new();
        let roles = held.filter_map(|assigned| assigned.role.number).filter(|number| seen.insert(*number)).collect();
        let rules = UserEntry::all(user).map(of_entry).collect();
        let expires_at = user.expires_at;
        let expiry_location = expires_at.and_then(|_| user.manifest.origin.field("spec.expiresAt").location());
        Self { server, name: &user.username, state, expires_at, expiry_location, roles, rules }.with_denies_applied(at)
    }

    /// Compares each allow with the denies that hold when it first does, and sorts the rules.
    fn with_denies_applied(mut self, at: Timestamp) -> Self {
        let comparer = Comparer::for_rules(self.rules.len());
        let denies: Vec<_> = (self.rules.iter().filter(|access| !access.rule.is_allow()))
            .map(|access| {
                (access.rule, access.not_before.unwrap_or(Timestamp::MIN)..access.expires_at.unwrap_or(Timestamp::MAX))
            })
            .collect();
        let is_to_come = |access: &&mut RuleAccess| matches!(access.status, Status::Active | Status::Scheduled);
        for allow in self.rules.iter_mut().filter(|access| access.rule.is_allow()).filter(is_to_come) {
            let Rule { action, target, .. } = allow.rule;
            let moment = allow.not_before.map_or(at, |start| start.max(at));
            let holding = denies.iter().filter(|(deny, window)| deny.action == *action && window.contains(&moment));
            let near = holding.map(|(deny, _)| &deny.target).filter(|denied| denied.may_overlap(target));
            let mut except: Vec<&Target> = near.filter(|denied| comparer.overlap(denied, target)).collect();
            except.sort_unstable();
            except.dedup();
            if except.is_empty() {
                continue;
            }
            if comparer.is_inside(target, &except) {
                allow.status = Status::Overridden;
            } else if comparer.is_exhausted() {
                allow.status = Status::Unchecked;
                continue;
            }
            allow.except = except;
        }
        self.rules.sort_by_key(|access| (access.privilege().is_none(), access.privilege(), access.rule));
        self
    }

    pub fn privilege(&self) -> Option<Privilege> {
        self.rules.first().and_then(RuleAccess::privilege)
    }
}

impl<'a> RuleAccess<'a> {
    fn lasting(rule: &'a Rule) -> Self {
        let status = Status::Active;
        Self {
            rule,
            status,
            except: Vec::new(),
            not_before: None,
            expires_at: None,
            role_chain: Vec::new(),
            grant: None,
            location: None,
        }
    }

    /// Only for an allow that holds now or will.
    pub fn privilege(&self) -> Option<Privilege> {
        let gives_access = matches!(self.status, Status::Active | Status::Scheduled | Status::Unchecked);
        if !self.rule.is_allow() || !gives_access {
            None
        } else if self.rule.action == Action::Admin {
            Some(Privilege::Admin)
        } else {
            self.rule.target.is_unbounded().then_some(Privilege::Wildcard)
        }
    }
}
