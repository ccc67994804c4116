//! The grants of the last good manifests that newer, rejected ones no longer give.
//!
//! A grant is judged apart from its users, so that deleting it ends the access even where the error is in the user.

use std::borrow::Cow;
use std::collections::{BTreeMap, BTreeSet, HashMap};

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use crate::manifest::{Entry, Grant, Resolved, ServerUsers, User};

/// The names of grants, by username. One stays here until manifests are accepted again.
#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct WithdrawnGrants(BTreeMap<String, BTreeSet<String>>);

impl WithdrawnGrants {
    pub fn add(&mut self, newer: &Resolved, in_force: &ServerUsers, now: Timestamp) {
        let newer: HashMap<_, _> = newer.grants.iter().map(|grant| (grant.manifest.origin.object(), grant)).collect();
        for user in &in_force.users {
            for grant in user.grants.iter().filter(|grant| !grant.has_expired(now)) {
                let newer = newer.get(&grant.manifest.origin.object());
                if !newer.is_some_and(|newer| newer.names(&user.manifest.metadata.name) && covers(newer, grant, now)) {
                    self.0.entry(user.username.as_str().to_owned()).or_default().insert(grant.label.name.clone());
                }
            }
        }
    }

    pub fn remove_from<'a>(&self, user: &'a User) -> Cow<'a, User> {
        match self.0.get(user.username.as_str()) {
            Some(names) => Cow::Owned(user.with_grants(|grant| !names.contains(&grant.label.name))),
            None => Cow::Borrowed(user),
        }
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }
}

/// Whether `newer` has every allow of `old` for at least as long, and no new deny.
fn covers(newer: &Grant, old: &Grant, now: Timestamp) -> bool {
    let to_come = |entry: &&Entry| entry.start(now) < entry.end();
    let keeps = |allow: &Entry| newer.entries().any(|entry| entry.rule == allow.rule && entry.spans(allow, now));
    let had = |deny: &Entry| old.entries().any(|entry| entry.rule == deny.rule);
    old.entries().filter(to_come).filter(|entry| entry.rule.is_allow()).all(keeps)
        && newer.entries().filter(to_come).filter(|entry| !entry.rule.is_allow()).all(had)
}
