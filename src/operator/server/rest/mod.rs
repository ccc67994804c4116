//! Which resources a pass leaves out. One may rest once its status is written.

mod shared_inputs;
#[cfg(test)]
mod tests;

use std::collections::HashSet;
use std::sync::{Arc, OnceLock};

use jiff::Timestamp;

use self::shared_inputs::SharedInputs;
use super::admission::{Decision, Inputs};
use super::snapshot::{LeftOutUser, Snapshot, UserResource};
use super::user_status::UserUpdate;
use crate::operator::resource::{Key, Reason, Secrets, UserObject};
use crate::reconcile::{Gate, Outcome, Recheck, RestingUser, RestingUsers, SettledUser};
use crate::secrets::Phase;

#[derive(Default)]
pub struct RestingResources {
    /// By uid.
    pub users: RestingUsers<String, ResourceInputs>,
    /// As of the last pass.
    shared: Option<SharedInputs>,
}

pub struct ResourceInputs {
    left_out: Arc<LeftOutUser>,
    /// See [`UserUpdate::written_version`].
    version: Arc<OnceLock<u64>>,
    secrets: Vec<(Key, Option<u64>)>,
}

impl RestingResources {
    /// The snapshot of `inputs`, which has all users, without those that may go on resting.
    pub fn narrow(&mut self, inputs: Inputs, recheck: Recheck, now: Timestamp) -> Snapshot {
        let Inputs { snapshot, secrets, .. } = inputs;
        let changed_roles = match self.shared.replace(SharedInputs::of(inputs)) {
            Some(before) if allows_rest(inputs) && before.has_same_settings(inputs) => before.changed_roles(snapshot),
            _ => {
                self.users.wake_all();
                HashSet::new()
            }
        };
        let granted = users_of_grants(snapshot);
        let is_unchanged = |user: &UserObject| {
            self.users.inputs_of(&user.uid, now).is_some_and(|resting| resting.is_unchanged(user, secrets))
                && !granted.contains(&user.key)
                && (changed_roles.is_empty()
                    || !user.spec.roles.iter().any(|role| changed_roles.contains(&user.key.sibling(role))))
        };
        let (unchanged, changed): (Vec<&UserResource>, _) =
            snapshot.users.iter().partition(|user| user.server == snapshot.key && is_unchanged(&user.object));
        let unchanged: HashSet<_> = unchanged.into_iter().map(|user| &user.object.uid).collect();
        let changed = changed.into_iter().flat_map(|user| usernames(&user.object));
        self.users.wake(|uid| unchanged.contains(uid), changed, inputs.config.server.admin.as_ref(), recheck);

        let (mut users, mut left_out) = (Vec::new(), Vec::new());
        for user in &snapshot.users {
            match self.users.get(&user.object.uid) {
                Some(resting) => left_out.push(Arc::clone(&resting.inputs.left_out)),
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
        let is_allowed = allows_rest(inputs);
        let granted = users_of_grants(inputs.snapshot);
        let settled = decisions.iter().zip(updates).filter_map(|(decision, update)| {
            let user = Some(&decision.user.object).filter(|user| is_allowed && !granted.contains(&user.key))?;
            Some((user.uid.clone(), resting_user(decision, update, inputs.secrets, outcome)?))
        });
        !self.users.learn_from(outcome, inputs.server_object.spec.prune == Some(true), settled).is_empty()
    }
}

impl ResourceInputs {
    fn is_unchanged(&self, user: &UserObject, secrets: &Secrets) -> bool {
        self.version.get() == Some(&user.version)
            && self.secrets.iter().all(|(key, version)| secrets.version(key) == Ok(*version))
    }
}

/// `None` unless the user has its one account, or its pair, exactly as declared.
fn resting_user(
    decision: &Decision,
    update: &UserUpdate,
    secrets: &Secrets,
    outcome: &Outcome,
) -> Option<RestingUser<ResourceInputs>> {
    let user = &decision.user.object;
    let username = &decision.current_account()?.username;
    let has_alternate = decision.paired.contains(username);
    let reason = update.readiness.as_ref()?.reason;
    let is_settled = matches!(reason, Reason::InSync | Reason::Disabled)
        && user.accounts().len() == 1
        && matches!(secrets.phase_of(user, username), None | Some(Phase::Settled))
        && (has_alternate || !outcome.before.iter().any(|state| state.contains_key(&username.alternate())));
    let referenced = user.spec.password_secret_ref.as_ref().map(|reference| user.key.sibling(&reference.name));
    let keys = referenced.into_iter().chain(user.connection_secret_key()).chain([user.credentials_key()]);
    let deadline = decision.deadline.into_iter().chain(update.next_rotation).min();
    let settled = SettledUser { username: username.clone(), has_alternate, deadline };
    let inputs = ResourceInputs {
        left_out: Arc::new(LeftOutUser { key: user.key.clone(), settled: settled.clone() }),
        version: Arc::clone(&update.written_version),
        secrets: keys.map(|key| Some((key.clone(), secrets.version(&key).ok()?))).collect::<Option<_>>()?,
    };
    // Its Secrets are in the cache, so only the hash of a token has to be asked for.
    let is_slow_to_check = user.spec.token.is_some() || has_alternate || reason == Reason::Disabled;
    is_settled.then_some(RestingUser { settled, inputs, is_slow_to_check })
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
