//! The file's content after a plan.

use std::collections::{HashMap, HashSet};

use crate::access::Username;
use crate::diagnostic::{Code, Diagnostic};
use crate::manticore::{AuthData, AuthFile, Hashes, Salt, TokenHash};
use crate::plan::{Change, Step};
use crate::reconcile::Job;
use crate::reconcile::credentials::CredentialSet;
use crate::reconcile::node_state::NodeState;

/// `state` is what `file` holds.
pub(super) fn apply(
    job: &Job,
    file: &AuthFile,
    state: &NodeState,
    changes: &[Change],
    credentials: &CredentialSet,
) -> Result<AuthData, Diagnostic> {
    let mut hashes: HashMap<Username, Hashes> = HashMap::new();
    let taken_salts: HashSet<_> = state.auth.hashes.values().map(|hashes| hashes.salt).collect();
    for Change { user, step, .. } in changes {
        let old = hashes.get(user).or(state.auth.hashes.get(user)).copied();
        let token = |salt| TokenHash::new(salt, credentials.token(user)?);
        let new = match (step, old, credentials.password(user)) {
            (Step::CreateUser, _, Some(password)) => {
                free_salt(&job.name, user, &taken_salts).map(|salt| Hashes::new(salt, password, token(salt)))
            }
            (Step::ResetSalt, _, Some(password)) => {
                let salt = Salt::derive(&job.name, user);
                Some(Hashes::new(salt, password, token(salt)))
            }
            (Step::SetPassword, Some(old), Some(password)) => Some(Hashes::new(old.salt, password, old.token)),
            (Step::LockPassword, Some(old), _) => {
                // Without an account in use there is nothing to derive it from. The file itself then shows the lock.
                Some(match credentials.locked_password(user, state, old.token) {
                    Some(locked) => Hashes::new(old.salt, &locked, old.token),
                    None => Hashes::without_password(old.salt, &credentials.throwaway_password()?, old.token),
                })
            }
            (Step::SetToken | Step::RevokeToken, Some(old), _) => Some(old.with_token(token(old.salt))),
            _ => None,
        };
        hashes.extend(new.map(|new| (user.clone(), new)));
    }
    let mut data = file.data.clone();
    data.apply(changes, &hashes);
    Ok(data)
}

/// A user that was renamed by hand may hold the derived salt, and the server refuses a file with a repeated one.
fn free_salt(server: &str, user: &Username, taken: &HashSet<Salt>) -> Option<Salt> {
    let names = std::iter::successors(Some(server.to_owned()), |name| Some(format!("{name}+")));
    names.map(|name| Salt::derive(&name, user)).find(|salt| !taken.contains(salt))
}

/// Names the users that `--reset-salts` cannot give their derived salts.
pub(super) fn unheld_salts(job: &Job, state: &NodeState, credentials: &CredentialSet) -> Option<Diagnostic> {
    let is_held = |user| credentials.password(user).is_some();
    let mut unheld = state
        .auth
        .hashes
        .iter()
        .filter(|(user, hashes)| job.reset_salts && !is_held(user) && hashes.salt != Salt::derive(&job.name, user));
    let (first, _) = unheld.next()?;
    let message = match unheld.count() {
        0 => format!("user `{first}` keeps its salt, since we do not hold its password"),
        more => format!("user `{first}` and {more} more keep their salts, since we do not hold their passwords"),
    };
    Some(Diagnostic::warning(Code::SaltsDiffer, message, "declare a `passwordSecretRef`, or use `rotate --password`"))
}
