//! Leaves out of a pass the users that need nothing, so that one change costs little more with many users than with few.
//!
//! A user rests once a pass has changed nothing of it and its status is written. It wakes when anything changes that its
//! account depends on. Wherever there is doubt, all users wake.

mod shared_inputs;
#[cfg(test)]
mod tests;

use std::collections::{HashMap, HashSet};
use std::hash::{DefaultHasher, Hash, Hasher};
use std::sync::{Arc, OnceLock};

use jiff::Timestamp;

use self::shared_inputs::SharedInputs;
use super::admission::{Decision, Inputs};
use super::snapshot::{LeftOutUser, Snapshot, UserResource};
use super::user_status::UserUpdate;
use crate::access::Username;
use crate::operator::resource::{Key, Reason, Secrets, UserObject};
use crate::reconcile::{Gate, NodeStatus, Outcome};
use crate::secrets::Phase;

#[derive(Default)]
pub struct RestingUsers {
    /// By uid.
    users: HashMap<String, RestingUser>,
    /// Both as of the last pass.
    shared: Option<SharedInputs>,
    nodes: Vec<NodeStatus>,
}

struct RestingUser {
    left_out: Arc<LeftOutUser>,
    /// See [`UserUpdate::written_version`].
    version: Arc<OnceLock<u64>>,
    secrets: Vec<(Key, Option<u64>)>,
    /// See [`hash_rules`].
    rules: u64,
}

impl RestingUsers {
    pub fn wake_all(&mut self) {
        self.users.clear();
    }

    /// The snapshot of `inputs`, which has all users, without those that may go on resting.
    pub fn narrow(&mut self, inputs: Inputs, now: Timestamp) -> Snapshot {
        let Inputs { snapshot, secrets, .. } = inputs;
        let changed_roles = match self.shared.replace(SharedInputs::of(inputs)) {
            Some(before) if allows_rest(inputs) && before.has_same_settings(inputs) => before.changed_roles(snapshot),
            _ => {
                self.wake_all();
                HashSet::new()
            }
        };
        let granted = users_of_grants(snapshot);
        let is_unchanged = |user: &UserObject| {
            self.users.get(&user.uid).is_some_and(|resting| resting.is_unchanged(user, secrets, now))
                && !granted.contains(&user.key)
                && (changed_roles.is_empty()
                    || !user.spec.roles.iter().any(|role| changed_roles.contains(&user.key.sibling(role))))
        };
        let is_changed = |user: &&UserResource| user.server != snapshot.key || !is_unchanged(&user.object);
        let names = snapshot.users.iter().filter(is_changed).flat_map(|user| usernames(&user.object));
        let mut awake: HashSet<_> = names.map(name_group).collect();
        // Every pass needs its password, from which those of disabled accounts are derived too.
        let in_use = inputs.config.server.admin.as_ref().map(|name| name_group(name.as_str()));
        let has_login_changed = in_use.is_some_and(|group| !awake.insert(group));

        let mut before = std::mem::take(&mut self.users);
        let (mut users, mut left_out) = (Vec::new(), Vec::new());
        for user in &snapshot.users {
            let may_rest = !has_login_changed && !awake.contains(&name_group(user.object.username()));
            match before.remove_entry(&user.object.uid).filter(|_| may_rest) {
                Some((uid, resting)) => {
                    left_out.push(Arc::clone(&resting.left_out));
                    self.users.insert(uid, resting);
                }
                None => users.push(user.clone()),
            }
        }
        Snapshot { users, left_out, ..snapshot.clone() }
    }

    /// Takes note of a pass over the narrowed snapshot. Returns whether a user that it left out needs a pass now.
    pub fn learn_from(
        &mut self,
        inputs: Inputs,
        decisions: &[Decision],
        updates: &[UserUpdate],
        outcome: &Outcome,
    ) -> bool {
        // Only a pass with all users prunes, or can say what a failure means for each.
        let prunes = inputs.server_object.spec.prune == Some(true) && !outcome.undeclared.is_empty();
        let has_failed = !outcome.has_converged() || outcome.errors.iter().any(|error| error.user.is_none());
        let may_rest = allows_rest(inputs) && !prunes && !has_failed && outcome.contested.is_empty();
        let has_same_nodes = std::mem::replace(&mut self.nodes, outcome.nodes.clone()) == outcome.nodes;
        self.users
            .retain(|_, user| may_rest && has_same_nodes && user.rules == hash_rules(&user.left_out.username, outcome));
        let changed: HashSet<_> = outcome.changed_passwords.iter().map(|name| name_group(name.as_str())).collect();
        if !changed.is_empty() {
            self.users.retain(|_, user| !changed.contains(&name_group(user.left_out.username.as_str())));
        }
        let has_woken = self.users.len() < inputs.snapshot.left_out.len();

        let mentioned = mentioned_names(outcome);
        let granted = users_of_grants(inputs.snapshot);
        for (decision, update) in decisions.iter().zip(updates).filter(|_| may_rest) {
            let user = &decision.user.object;
            if !mentioned.contains(&name_group(user.username())) && !granted.contains(&user.key) {
                let resting = RestingUser::of(decision, update, inputs.secrets, outcome);
                self.users.extend(resting.map(|resting| (user.uid.clone(), resting)));
            }
        }
        has_woken
    }
}

impl RestingUser {
    /// `None` unless the user has its one account, or its pair, exactly as declared.
    fn of(decision: &Decision, update: &UserUpdate, secrets: &Secrets, outcome: &Outcome) -> Option<Self> {
        let user = &decision.user.object;
        let username = &decision.current_account()?.username;
        let has_alternate = decision.paired.contains(username);
        let is_settled = matches!(update.readiness.as_ref()?.reason, Reason::InSync | Reason::Disabled)
            && user.accounts().len() == 1
            && matches!(secrets.phase_of(user, username), None | Some(Phase::Settled))
            && (has_alternate || !outcome.before.iter().any(|state| state.contains_key(&username.alternate())));
        let referenced = user.spec.password_secret_ref.as_ref().map(|reference| user.key.sibling(&reference.name));
        let keys = referenced.into_iter().chain(user.connection_secret_key()).chain([user.credentials_key()]);
        let deadline = decision.deadline.into_iter().chain(update.next_rotation).min();
        is_settled.then_some(Self {
            left_out: Arc::new(LeftOutUser {
                key: user.key.clone(),
                username: username.clone(),
                has_alternate,
                deadline,
            }),
            version: Arc::clone(&update.written_version),
            secrets: keys.map(|key| Some((key.clone(), secrets.version(&key).ok()?))).collect::<Option<_>>()?,
            rules: hash_rules(username, outcome),
        })
    }

    fn is_unchanged(&self, user: &UserObject, secrets: &Secrets, now: Timestamp) -> bool {
        self.version.get() == Some(&user.version)
            && self.left_out.deadline.is_none_or(|deadline| now < deadline)
            && self.secrets.iter().all(|(key, version)| secrets.version(key) == Ok(*version))
    }
}

/// A plan that is only shown, or that waits for approval, must be whole. So must one that other servers have a part in.
fn allows_rest(inputs: Inputs) -> bool {
    inputs.config.problem.is_none()
        && inputs.config.gate == Gate::Apply
        && inputs.snapshot.peers.is_empty()
        && inputs.owners.usernames().next().is_none()
}

/// The users of a grant are checked together, so none of them rests.
fn users_of_grants(snapshot: &Snapshot) -> HashSet<Key> {
    snapshot.grants.iter().flat_map(|grant| grant.spec.users.iter().map(|name| grant.key.sibling(name))).collect()
}

fn usernames(user: &UserObject) -> impl Iterator<Item = &str> {
    user.accounts().iter().map(|record| record.username.as_str()).chain([user.username()])
}

/// Is equal for any two names that can conflict: in another letter case, or as the second account of an overlap.
fn name_group(name: &str) -> String {
    let first = std::iter::successors(Username::new(&name.to_ascii_lowercase()), Username::without_alternate_suffix);
    first.last().map(|name| name.as_str().to_owned()).unwrap_or_default()
}

/// The groups of the names that the pass changed, or had something to say about.
fn mentioned_names(outcome: &Outcome) -> HashSet<String> {
    let planned = outcome.plan.nodes.iter().flat_map(|node| &node.changes);
    let changed = planned.chain(outcome.applied.iter().map(|applied| &applied.change)).map(|change| &change.user);
    let reported = outcome.errors.iter().chain(&outcome.warnings).filter_map(|diagnostic| diagnostic.user.as_ref());
    let names: HashSet<_> = changed.chain(reported).chain(&outcome.deferred).chain(&outcome.overdue).collect();
    names.into_iter().map(|name| name_group(name.as_str())).collect()
}

/// Of what each node listed for the account and its alternate. Every pass reads that anyway, and so still finds drift.
fn hash_rules(username: &Username, outcome: &Outcome) -> u64 {
    let mut hasher = DefaultHasher::new();
    for state in &outcome.before {
        (state.get(username), state.get(&username.alternate())).hash(&mut hasher);
    }
    hasher.finish()
}
