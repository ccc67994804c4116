//! Decides what each ManticoreUser gets, and makes the job of it. Whatever is wrong with one user affects no other.
//!
//! Every account in the job has its intent from [`Entitlement::decide`], so no problem holds back a loss that is due.

mod accounts;
mod alternate;
mod decision;
mod declaration;
#[cfg(test)]
mod grant_tests;
mod grants;
mod limits;
mod new_claim;
mod policies;
#[cfg(test)]
mod tests;

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use jiff::Timestamp;

pub use self::decision::{Decision, DeclaredAccount};
use self::declaration::Checks;
pub use self::grants::GrantDecision;
use self::policies::Policies;
use super::config::ServerConfig;
use super::owner_list::OwnerList;
use super::peers::{PeerNames, may_declare};
use super::snapshot::Snapshot;
use crate::access::Username;
use crate::diagnostic::Diagnostics;
use crate::manifest::kinds::ServerSpec;
use crate::manifest::{Roles, User};
use crate::operator::resource::{Object, Secrets, UserObject, resolve_roles};
use crate::reconcile::{Entitlement, Job, Ownership, Password};

/// Everything that admission depends on. The maps are by the uid of a user.
#[derive(Clone, Copy)]
pub struct Inputs<'a> {
    pub snapshot: &'a Snapshot,
    pub server_object: &'a Arc<Object<ServerSpec>>,
    pub config: &'a ServerConfig,
    pub secrets: &'a Secrets,
    pub peers: &'a PeerNames<'a>,
    pub owners: &'a OwnerList,
    /// Whether a tenant's user may have an account that it names and does not own.
    pub probed: &'a HashMap<(String, Username), bool>,
    /// Why the ownership of a user could not be recorded in this pass.
    pub unrecorded: &'a HashMap<String, String>,
    /// [`Decision::next_expiry`] of the previous pass, which the status may not have yet.
    pub next_expiries: &'a HashMap<String, Option<Timestamp>>,
    pub role_grace: Duration,
}

pub struct Admission {
    pub job: Job,
    /// One for each user of the snapshot.
    pub decisions: Vec<Decision>,
    /// One for each grant that names some of those users.
    pub grants: Vec<GrantDecision>,
    /// The accounts that [`Inputs::probed`] says nothing of, and that are therefore not in the job.
    pub unprobed: Vec<Unprobed>,
    /// When some user's entitlement next changes by itself.
    pub next_deadline: Option<Timestamp>,
}

/// An account that a tenant asks for and does not own. See `account_probe`.
pub struct Unprobed {
    pub object: Arc<UserObject>,
    pub user: Arc<User>,
    /// The user's name or its alternate.
    pub account: Username,
}

/// Builds an [`Admission`], one resource at a time. Its methods are in `accounts`, `new_claim`, `alternate`, `grants` and `limits`.
struct Admitter<'a> {
    inputs: Inputs<'a>,
    checks: Checks<'a>,
    /// Which resource has each username, in lower case.
    taken: HashMap<String, Arc<UserObject>>,
    /// How many resources of each namespace have an account.
    user_counts: HashMap<String, usize>,
    admission: Admission,
}

/// `job` has the server's settings and no user yet.
pub fn admit(job: Job, inputs: Inputs) -> Admission {
    let Inputs { snapshot, config, .. } = inputs;
    let checks = Checks {
        config,
        policies: Policies::of(snapshot),
        grants: HashMap::new(),
        role_grace: inputs.role_grace,
        now: job.now,
    };
    let admission = Admission {
        job,
        decisions: Vec::new(),
        grants: Vec::new(),
        unprobed: Vec::new(),
        next_deadline: snapshot
            .left_out
            .iter()
            .filter_map(|user| user.settled.deadline)
            .chain(inputs.owners.deadline)
            .min(),
    };
    let mut admitter = Admitter { inputs, checks, taken: HashMap::new(), user_counts: HashMap::new(), admission };
    let roles =
        snapshot.roles.iter().map(|(namespace, roles)| (namespace, resolve_roles(roles, &mut Diagnostics::default())));
    let roles: HashMap<_, _> = roles.collect();

    let mut decisions = Decision::for_each_user(snapshot, Some(&config.server), inputs.peers, inputs.owners);
    admitter.reserve_owned_names(&decisions);
    admitter.count_owners(&decisions);
    admitter.decide_grants(&decisions, &roles);
    for decision in &mut decisions {
        let object = Arc::clone(&decision.user.object);
        let Some(roles) = roles.get(&object.key.namespace) else { continue };
        decision.last_expiry = inputs.next_expiries.get(&object.uid).copied().unwrap_or(decision.last_expiry);
        let others_deadline = admitter.admission.next_deadline.take();
        admitter.record_grants(decision);
        admitter.add_old_accounts(decision, roles);
        if decision.user.server == snapshot.key && !object.is_deleting {
            decision.refusal = admitter.add_declared_account(decision, roles).err();
        }
        admitter.note_ended_access(decision);
        decision.deadline = admitter.admission.next_deadline;
        admitter.admission.next_deadline = decision.deadline.into_iter().chain(others_deadline).min();
    }
    admitter.protect_other_accounts(&decisions, &roles);
    Admission { decisions, ..admitter.admission }
}

impl Admitter<'_> {
    /// Owners come first, so that an older resource cannot take an account by changing its `username`.
    fn reserve_owned_names(&mut self, decisions: &[Decision]) {
        let owned = || {
            decisions
                .iter()
                .flat_map(|decision| decision.valid_accounts().map(|account| (&decision.user.object, account)))
        };
        for (object, account) in owned() {
            self.taken.insert(account.username.folded(), Arc::clone(object));
        }
        for (object, account) in owned() {
            if let Some(alternate) = account.record.owned_alternate(self.inputs.server_object, object) {
                self.taken.entry(alternate.folded()).or_insert_with(|| Arc::clone(object));
            }
        }
    }

    /// Protects from pruning the accounts that are in use and not yet in the job, and adds the one that we log in with.
    fn protect_other_accounts(&mut self, decisions: &[Decision], roles: &HashMap<&String, Roles>) {
        let Inputs { snapshot, config, secrets, peers, .. } = self.inputs;
        let job = &mut self.admission.job;
        for Decision { user, .. } in decisions.iter().filter(|decision| decision.user.may_mean(&snapshot.key)) {
            let object = &user.object;
            let named = Username::new(object.username()).filter(|name| may_declare(&config.server, object, name));
            // An account that a resource names is never pruned, whatever is wrong with that resource.
            let Some(username) = named.filter(|name| !job.desired.users.contains_key(name)) else { continue };
            job.desired.exempt.extend(object.spec.rotation_overlap.as_ref().map(|_| username.alternate()));
            // In the job, this name would keep the reconcile function from pairing it with the user that has it.
            if is_alternate_in(job, &username) {
                job.desired.exempt.insert(username);
                continue;
            }
            let foreign = Entitlement::decide(None, Ownership::Foreign, &[], job.now);
            // The password of the account in use may be only in this resource's Secret.
            let roles =
                roles.get(&object.key.namespace).filter(|_| job.desired.account_in_use.as_ref() == Some(&username));
            match roles.and_then(|roles| User::resolve(object.manifest(), roles, &mut Diagnostics::default())) {
                Some(own) => job.declare(&own, Password::of(&own, secrets).unwrap_or(Password::Unavailable), foreign),
                None => {
                    job.desired.users.insert(username, foreign.intent);
                }
            }
        }
        job.leave_out(snapshot.left_out.iter().map(|user| &user.settled));
        job.desired.exempt.extend(
            peers.exempt.iter().chain(self.inputs.owners.usernames()).chain(&job.desired.account_in_use).cloned(),
        );
    }

    /// A deleted grant leaves no trace in the user, but a node that is down may still have what it gave.
    fn note_ended_access(&mut self, decision: &Decision) {
        let has_ended = decision.last_expiry.is_some_and(|end| end <= self.checks.now);
        for username in decision.usernames().filter(|_| has_ended) {
            if let Some(account) = self.admission.job.accounts.get_mut(username) {
                account.has_ended_access = true;
            }
        }
    }

    fn note_deadlines(&mut self, times: impl Iterator<Item = Timestamp>) {
        self.admission.next_deadline =
            times.filter(|time| *time > self.checks.now).chain(self.admission.next_deadline).min();
    }
}

/// Whether the name is the second account of a user that the job has.
fn is_alternate_in(job: &Job, name: &Username) -> bool {
    let first = name.without_alternate_suffix().and_then(|first| job.accounts.get(&first));
    first.is_some_and(|account| account.owns_alternate || account.rotation_overlap.is_some())
}
