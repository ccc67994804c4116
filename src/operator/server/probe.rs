//! Whether a tenant may have the account that it names: only if there is none, or if it holds that account's password.
//! The second is how a resource finds its account again after `Retain`, or after a restore from a backup.

use std::collections::{HashMap, HashSet};

use super::admission::Admission;
use crate::access::{Rules, Username};
use crate::manifest::User;
use crate::operator::resource::{Secrets, UserObject};
use crate::plan::{Intent, Step};
use crate::reconcile::{Entitlement, Gate, Job, Memory, Options, Outcome, Password, Progress, reconcile};
use crate::secrets::Store;

/// It only previews, and writes nothing.
pub struct Probe<'a> {
    /// With the server's settings and no user.
    pub empty_job: &'a Job,
    pub admission: &'a Admission,
    pub secrets: &'a Secrets,
    pub store: &'a dyn Store,
}

/// A user that has a password to try.
struct Candidate<'a> {
    object: &'a UserObject,
    user: &'a User,
    password: Password,
}

impl<'a> Probe<'a> {
    /// The answer for each unprobed user, by uid. It is empty if no node answers.
    pub async fn run(&self, memory: &mut Memory) -> HashMap<String, bool> {
        let mut candidates = self.candidates();
        let Some(outcome) = self.preview(&candidates, false, memory).await else { return HashMap::new() };
        let mut refused = users_that_need(Step::SetPassword, &outcome);

        // No password of its own opens an account that we have locked. It has no rules and no other resource owns it,
        // so it goes to the resource whose Secret is for it, and a disabled user can be restored too.
        let mut maybe_locked = self.candidates();
        maybe_locked
            .retain(|name, candidate| refused.contains(*name) && self.secrets.has_password(candidate.object, name));
        maybe_locked.retain(|name, _| {
            outcome.before.iter().filter_map(|state| state.get(*name)).all(|rules| rules.iter().next().is_none())
        });
        if !maybe_locked.is_empty() {
            let Some(outcome) = self.preview(&maybe_locked, true, memory).await else { return HashMap::new() };
            let not_locked = users_that_need(Step::LockPassword, &outcome);
            refused.retain(|name| !maybe_locked.contains_key(name) || not_locked.contains(name));
        }
        candidates.retain(|name, _| !refused.contains(*name));

        let mut spellings: HashMap<String, Vec<&Username>> = HashMap::new();
        for username in outcome.before.iter().flat_map(|state| state.keys()) {
            spellings.entry(username.folded()).or_default().push(username);
        }
        let may_have = |object: &UserObject, username: &Username| {
            let is_proven = candidates.get(username).is_some_and(|candidate| candidate.object.uid == object.uid);
            spellings.get(&username.folded()).into_iter().flatten().all(|found| *found == username && is_proven)
        };
        self.admission
            .unprobed
            .iter()
            .map(|(object, user)| (object.uid.clone(), may_have(object, &user.username)))
            .collect()
    }

    /// For each username, the oldest user that has a password for it.
    fn candidates(&self) -> HashMap<&'a Username, Candidate<'a>> {
        let mut candidates = HashMap::new();
        for (object, user) in &self.admission.unprobed {
            let password = Password::of(user, self.secrets).ok().filter(|password| match password {
                Password::Given(_) => true,
                Password::Generated => self.secrets.has_password(object, &user.username),
                Password::Unavailable => false,
            });
            if let Some(password) = password {
                candidates.entry(&user.username).or_insert(Candidate { object, user, password });
            }
        }
        candidates
    }

    /// Plans for the candidates to be enabled, or to be locked out. The plan tells which of them are so already.
    async fn preview(
        &self,
        candidates: &HashMap<&Username, Candidate<'_>>,
        is_locked: bool,
        memory: &mut Memory,
    ) -> Option<Outcome> {
        let mut job = self.empty_job.clone();
        job.desired.prune = false;
        job.keeps_rules = true;
        let admitted = &self.admission.job;
        if let Some((own, account)) = job.desired.own.as_ref().and_then(|own| admitted.accounts.get_key_value(own)) {
            job.accounts.insert(own.clone(), account.clone());
            job.desired.users.insert(own.clone(), Intent::Untouched);
        }
        for Candidate { user, password, .. } in candidates.values() {
            let entitlement = Entitlement { intent: Intent::Present(Rules::default()), is_locked, is_read_only: false };
            job.declare(user, password.clone(), entitlement);
            if let Some(account) = job.accounts.get_mut(&user.username) {
                account.password_rotation = Default::default();
                account.token_rotation = None;
            }
        }
        let options = Options { gate: Gate::Preview, isolate: true, trust_passwords: true, ..Options::default() };
        let outcome = reconcile(&job, &options, Some(self.store), memory, &mut ()).await;
        (outcome.progress == Progress::Planned).then_some(outcome)
    }
}

/// A user with an error is among them, since the plan says nothing of it.
fn users_that_need(step: Step, outcome: &Outcome) -> HashSet<Username> {
    let changes = outcome.plan.nodes.iter().flat_map(|node| &node.changes);
    let needing = changes.filter(|change| change.step == step).map(|change| &change.user);
    needing.chain(outcome.errors.iter().filter_map(|error| error.user.as_ref())).cloned().collect()
}
