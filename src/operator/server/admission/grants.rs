//! Which ManticoreGrants the server's users get. Each server judges a grant by its own users, policies and tenants.

use std::collections::{BTreeSet, HashMap, HashSet};
use std::sync::Arc;

use jiff::Timestamp;
use sha2::{Digest, Sha256};

use super::Admitter;
use super::decision::Decision;
use crate::diagnostic::{Diagnostics, Severity};
use crate::manifest::kinds::GrantSpec;
use crate::manifest::{Grant, Roles, User};
use crate::operator::resource::{Object, Readiness, resolve_grant};
use crate::review::{GrantCheck, Grantee};

pub struct GrantDecision {
    pub object: Arc<Object<GrantSpec>>,
    /// The uids of its users on this server.
    pub users: Vec<String>,
    pub result: Result<Arc<Grant>, Readiness>,
}

/// A user that some grant names.
struct NamedUser<'a> {
    decision: &'a Decision,
    user: User,
    is_wholly_known: bool,
}

impl Admitter<'_> {
    pub(super) fn decide_grants(&mut self, decisions: &[Decision], roles: &HashMap<&String, Roles>) {
        let snapshot = self.inputs.snapshot;
        let is_here = |it: &&Decision| {
            !it.user.object.is_deleting && (it.user.server == snapshot.key || it.valid_accounts().next().is_some())
        };
        let by_key: HashMap<_, _> = decisions.iter().filter(is_here).map(|it| (&it.user.object.key, it)).collect();
        for objects in snapshot.grants.chunk_by(|first, second| first.key.namespace == second.key.namespace) {
            let Some(roles) = roles.get(&objects[0].key.namespace) else { continue };
            let (mut grants, mut named, mut seen) = (Vec::new(), Vec::new(), HashSet::new());
            for object in objects {
                let names: BTreeSet<_> = object.spec.users.iter().collect();
                let users: Vec<_> =
                    names.into_iter().filter_map(|name| by_key.get(&object.key.sibling(name))).collect();
                if users.is_empty() {
                    continue;
                }
                let fresh = users.iter().filter(|decision| seen.insert(&decision.user.object.uid));
                named.extend(fresh.filter_map(|decision| NamedUser::resolve(decision, roles)));
                grants.push(GrantDecision {
                    object: Arc::clone(object),
                    users: users.iter().map(|decision| decision.user.object.uid.clone()).collect(),
                    result: resolve_grant(object, roles).map(Arc::new),
                });
            }
            let times = grants.iter().flat_map(|it| &it.result).flat_map(|grant| [grant.not_before, grant.expires_at]);
            self.note_deadlines(times.flatten());
            self.check_grants(&mut grants, &mut named);
            self.give_grants(&mut grants, named);
            self.admission.grants.append(&mut grants);
        }
    }

    /// Adds to the users the grants that pass, and refuses the others.
    fn check_grants(&self, grants: &mut [GrantDecision], named: &mut [NamedUser]) {
        let (config, now) = (self.inputs.config, self.checks.now);
        let indices: HashMap<_, _> =
            named.iter().enumerate().map(|(index, it)| (&it.decision.user.object.uid, index)).collect();
        let with_users = |it: &GrantDecision| {
            Some((it.result.clone().ok()?, it.users.iter().filter_map(|uid| indices.get(uid).copied()).collect()))
        };
        let valid = grants.iter().filter_map(with_users).collect();
        let (server, namespace) = (Some(&config.server), Some(self.inputs.snapshot.key.namespace.as_str()));
        let mut grantees: Vec<_> =
            named.iter_mut().map(|it| Grantee { user: &mut it.user, server, namespace }).collect();
        // While `tenants` has an error nobody gains anything, and nobody must lose what it may still permit.
        let tenancy = if config.knows_tenants { Severity::Error } else { Severity::Warning };
        let mut found = Diagnostics::default();
        GrantCheck { policies: &self.checks.policies.valid, tenancy, now }.add_all(valid, &mut grantees, &mut found);
        let mut errors: HashMap<_, Vec<_>> = HashMap::new();
        for error in found.iter().filter(|diagnostic| diagnostic.severity == Severity::Error) {
            errors.entry(error.origin.object().map(|id| &id.name)).or_default().push(error);
        }
        for grant in grants {
            if let Some(errors) = errors.remove(&Some(&grant.object.key.name)) {
                grant.result = Err(Readiness::of_refused_grant(errors.into_iter()));
            }
        }
    }

    /// A grant that could not be checked in full stays with a user that has it, and is not given to another.
    fn give_grants(&mut self, grants: &mut [GrantDecision], named: Vec<NamedUser>) {
        let now = self.checks.now;
        let invalid_policy = self.checks.policies.invalid_policy_for_grants();
        let mut held_back = HashSet::new();
        let ended: HashSet<_> =
            grants.iter().filter(|it| it.object.has_ended()).map(|it| &it.object.key.name).collect();
        for NamedUser { decision, mut user, is_wholly_known } in named {
            // What an expired allow covers is taken from a user that is only partly known. That is needed only once.
            user.grants.retain(|grant| is_wholly_known || !ended.contains(&grant.label.name));
            user.grants.retain(|grant| {
                // A deny could narrow what the unknown part of the user gives.
                let is_checked = invalid_policy.is_none() && (is_wholly_known || !grant.has_deny());
                let is_given = is_checked
                    || grant.has_expired(now)
                    || fingerprint(grant, now).is_some_and(|own| decision.grants.contains(&own));
                held_back.extend((!is_given).then(|| grant.label.name.clone()));
                is_given
            });
            self.checks.grants.insert(decision.user.object.uid.clone(), user.grants);
        }
        let Some(refusal) = invalid_policy else { return };
        for grant in grants.iter_mut().filter(|grant| held_back.contains(&grant.object.key.name)) {
            grant.result = Err(refusal.clone());
        }
    }

    /// A user whose spec is only partly known keeps the rules that it has, until its next expiry. So that a grant's
    /// rules do not stay with them, the loss of a grant counts as that expiry.
    pub(super) fn record_grants(&self, decision: &mut Decision) {
        let now = self.checks.now;
        let grants = self.checks.grants.get(&decision.user.object.uid).into_iter().flatten();
        let current: BTreeSet<_> = grants.filter_map(|grant| fingerprint(grant, now)).collect();
        if decision.grants.iter().any(|recorded| !current.contains(recorded)) {
            decision.last_expiry = decision.last_expiry.into_iter().chain([now]).min();
            decision.next_expiry = decision.last_expiry;
        }
        decision.grants = current.into_iter().collect();
    }
}

impl<'a> NamedUser<'a> {
    fn resolve(decision: &'a Decision, roles: &Roles) -> Option<Self> {
        let object = &decision.user.object;
        let mut diagnostics = Diagnostics::default();
        object.check_readable(&mut diagnostics);
        let user = User::resolve(object.manifest(), roles, &mut diagnostics)?;
        Some(Self { decision, is_wholly_known: !diagnostics.has_errors() && user.missing_roles.is_empty(), user })
    }
}

/// The grant's name, and a hash of what it allows now. `None` where that is nothing.
fn fingerprint(grant: &Grant, now: Timestamp) -> Option<String> {
    let allows = grant.entries().filter(|entry| entry.rule.is_allow() && entry.is_active(now));
    let allows: BTreeSet<_> = allows.map(|entry| format!("{} {}\n", entry.rule.action, entry.rule.target)).collect();
    let text = String::from_iter(allows);
    (!text.is_empty()).then(|| format!("{}/{}", grant.label.name, hex::encode(&Sha256::digest(text)[..8])))
}
