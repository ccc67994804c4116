//! Whether a tenant may have the account that it names: only if there is none, or if it holds that account's password.
//! The second is how a resource finds its account again after `Retain`, or after a restore from a backup.

use std::collections::{HashMap, HashSet};

use super::admission::{Admission, Unprobed};
use crate::access::{Rules, Secret, Username};
use crate::operator::resource::Secrets;
use crate::plan::{Intent, Step};
use crate::reconcile::{
    Entitlement, Gate, Job, Memory, Options, Outcome, Password, Progress, SecretChanges, reconcile,
};
use crate::secrets::Store;

/// It only previews, and writes nothing.
pub struct AccountProbe<'a> {
    /// With the server's settings and no user.
    pub empty_job: &'a Job,
    pub admission: &'a Admission,
    pub secrets: &'a Secrets,
    pub store: &'a dyn Store,
}

/// For each account, the oldest user that has a password for it, and that password.
type Candidates<'a> = HashMap<&'a Username, (&'a Unprobed, Secret)>;

impl<'a> AccountProbe<'a> {
    /// The answer for each unprobed account, by its user's uid and its name. `None` if no node answers.
    pub async fn run(&self, memory: &mut Memory) -> Option<HashMap<(String, Username), bool>> {
        let mut candidates = self.candidates();
        let outcome = self.preview(&candidates, false, memory).await?;
        let mut refused = users_that_need(Step::SetPassword, &outcome);

        // No password of its own opens an account that we have locked. It has no rules and no other resource owns it,
        // so it goes to the resource whose Secret is for it, and a disabled user can be restored too.
        let has_rules = |name: &Username| {
            outcome.before.iter().filter_map(|state| state.get(name)).any(|rules| *rules != Rules::default())
        };
        let mut maybe_locked = candidates.clone();
        maybe_locked.retain(|name, (claim, _)| {
            refused.contains(*name) && !has_rules(name) && self.secrets.stored_password(&claim.object, name).is_some()
        });
        if !maybe_locked.is_empty() {
            let not_locked = users_that_need(Step::LockPassword, &self.preview(&maybe_locked, true, memory).await?);
            refused.retain(|name| !maybe_locked.contains_key(name) || not_locked.contains(name));
        }
        candidates.retain(|name, _| !refused.contains(*name));

        let mut spellings: HashMap<String, Vec<&Username>> = HashMap::new();
        for username in outcome.before.iter().flat_map(|state| state.keys()) {
            spellings.entry(username.folded()).or_default().push(username);
        }
        let answer = |Unprobed { object, account, .. }: &Unprobed| {
            let is_proven = candidates.get(account).is_some_and(|(claim, _)| claim.object.uid == object.uid);
            let mut existing = spellings.get(&account.folded()).into_iter().flatten();
            ((object.uid.clone(), account.clone()), existing.all(|found| *found == account && is_proven))
        };
        Some(self.admission.unprobed.iter().map(answer).collect())
    }

    fn candidates(&self) -> Candidates<'a> {
        let mut candidates = HashMap::new();
        // A plan has nothing for an ignored account, and that must not pass for a password that works.
        let is_ignored =
            |name: &Username| self.empty_job.desired.ignored.iter().any(|pattern| pattern.matches(name.as_str()));
        for claim in self.admission.unprobed.iter().filter(|claim| {
            !is_ignored(&claim.account) && self.empty_job.desired.account_in_use.as_ref() != Some(&claim.account)
        }) {
            let password = match Password::of(&claim.user, self.secrets) {
                Ok(Password::Given(password)) => Some(password),
                _ => self.secrets.stored_password(&claim.object, &claim.account),
            };
            if let Some(password) = password {
                candidates.entry(&claim.account).or_insert((claim, password));
            }
        }
        candidates
    }

    /// Plans for the candidates to be enabled, or to be locked out. The plan tells which of them are so already.
    async fn preview(&self, candidates: &Candidates<'_>, is_locked: bool, memory: &mut Memory) -> Option<Outcome> {
        let mut job = self.empty_job.clone();
        job.desired.prune = false;
        // An alternate need not match `manageUsers`. Whether its user does has been checked.
        job.desired.managed = None;
        job.keeps_rules = true;
        let admitted = &self.admission.job;
        if let Some((in_use, account)) =
            job.desired.account_in_use.as_ref().and_then(|in_use| admitted.accounts.get_key_value(in_use))
        {
            job.accounts.insert(in_use.clone(), account.clone());
            job.desired.users.insert(in_use.clone(), Intent::Untouched);
        }
        for (name, (claim, password)) in candidates {
            let entitlement = Entitlement {
                intent: Intent::Present(Rules::default()),
                is_locked,
                discards_password: false,
                secret_changes: SecretChanges::All,
                urgent_request: None,
                ends_token: false,
            };
            job.declare_as(name, &claim.user, Password::Given(password.clone()), entitlement);
            // Only the password is to be checked, of this one account.
            if let Some(account) = job.accounts.get_mut(*name) {
                account.credentials = None;
                account.token_rotation = None;
                account.rotation_overlap = None;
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
