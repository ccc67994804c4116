//! Whether a tenant may have the account that it names: only if there is none, or if it holds that account's password.
//! The second is how a resource finds its account again after `Retain`, or after a restore from a backup.

use std::collections::HashMap;

use super::roster::Roster;
use crate::access::{Rules, Username};
use crate::operator::cluster::Secrets;
use crate::plan::{Intent, Step};
use crate::reconcile::{Entitlement, Gate, Job, Memory, Options, Password, Progress, reconcile};
use crate::secrets::Store;

/// The answer for each of the roster's unprobed users, by id. It writes nothing. With no node to ask, it is empty.
pub async fn probe(
    mut job: Job,
    roster: &Roster,
    secrets: &Secrets,
    store: &dyn Store,
    memory: &mut Memory,
) -> HashMap<String, bool> {
    job.desired.prune = false;
    job.keeps_rules = true;
    if let Some((own, account)) = job.desired.own.as_ref().and_then(|own| roster.job.accounts.get_key_value(own)) {
        job.accounts.insert(own.clone(), account.clone());
        job.desired.users.insert(own.clone(), Intent::Untouched);
    }
    let mut triers: HashMap<&Username, &str> = HashMap::new();
    for (id, user) in &roster.unprobed {
        let Ok(password) = Password::of(user, secrets) else { continue };
        let credentials = crate::operator::cluster::Key::new(
            user.manifest.metadata.namespace.as_deref().unwrap_or_default(),
            &user.credentials_name(),
        );
        let has_password = match password {
            Password::Given(_) => true,
            Password::Generated => secrets.hold_password(&credentials, &user.username),
            Password::Unavailable => false,
        };
        if has_password && *triers.entry(&user.username).or_insert(id) == id {
            // It is only a preview, and what it tells is whether the password would have to be set.
            let intent = Intent::Present(Rules::default());
            job.declare(user, password, Entitlement { intent, is_locked: false, is_read_only: false });
            if let Some(account) = job.accounts.get_mut(&user.username) {
                (account.password_rotation, account.token_rotation) = Default::default();
            }
        }
    }
    let options = Options { gate: Gate::Preview, isolate: true, trust_passwords: true, ..Options::default() };
    let outcome = reconcile(&job, &options, Some(store), memory, &mut ()).await;
    if outcome.progress != Progress::Planned {
        return HashMap::new();
    }

    let changes = outcome.plan.nodes.iter().flat_map(|node| &node.changes);
    let refused = changes.filter(|change| change.step == Step::SetPassword).map(|change| &change.user);
    for username in refused.chain(outcome.errors.iter().filter_map(|error| error.user.as_ref())) {
        triers.remove(username);
    }
    let mut spellings: HashMap<String, Vec<&Username>> = HashMap::new();
    for username in outcome.before.iter().flat_map(|state| state.keys()) {
        spellings.entry(username.folded()).or_default().push(username);
    }
    let may_have = |id: &str, username: &Username| {
        let is_proven = |found: &&Username| *found == username && triers.get(username) == Some(&id);
        spellings.get(&username.folded()).into_iter().flatten().all(is_proven)
    };
    roster.unprobed.iter().map(|(id, user)| (id.clone(), may_have(id, &user.username))).collect()
}
