//! The file's content after a plan.

use std::collections::{HashMap, HashSet};

use crate::diagnostic::{Code, Diagnostic};
use crate::manticore::{AuthData, AuthFile, Hashes, Salt, TokenHash};
use crate::plan::{Change, Step};
use crate::reconcile::pass::Pass;
use crate::reconcile::view::View;

impl Pass<'_> {
    pub(super) fn edited(&self, file: &AuthFile, view: &View, changes: &[Change]) -> AuthData {
        let mut hashes: HashMap<_, Hashes> = HashMap::new();
        let salts: HashSet<_> = view.auth.hashes.values().map(|hashes| hashes.salt).collect();
        for Change { user, step, .. } in changes {
            let Some(held) = self.wallet.get(user) else { continue };
            let old = hashes.get(user).or(view.auth.hashes.get(user)).copied();
            let token = |salt| {
                held.credentials
                    .token
                    .as_ref()
                    .filter(|_| held.keeps_token())
                    .and_then(|token| TokenHash::new(salt, token))
            };
            let new = match (step, old, held.password()) {
                (Step::CreateUser | Step::ResetSalt, _, Some(password)) => {
                    // A user that was renamed by hand may hold this salt, and the server refuses a repeated one.
                    let names = std::iter::successors(Some(self.job.name.clone()), |name| Some(format!("{name}+")));
                    let salt = names
                        .map(|name| Salt::derive(&name, user))
                        .find(|salt| !salts.contains(salt) || *step == Step::ResetSalt);
                    salt.map(|salt| Hashes::new(salt, password, token(salt)))
                }
                (Step::SetPassword, Some(old), Some(password)) => Some(Hashes::new(old.salt, password, old.token)),
                (Step::SetToken | Step::RevokeToken, Some(old), _) => Some(old.with_token(token(old.salt))),
                _ => None,
            };
            hashes.extend(new.map(|new| (user.clone(), new)));
        }
        let mut data = file.data.clone();
        data.apply(changes, &hashes);
        data
    }

    pub(super) fn warn_of_unheld_salts(&mut self, view: &View) {
        let is_held = |user| self.wallet.get(user).is_some_and(|held| held.password().is_some() || held.password_due);
        let mut unheld = view.auth.hashes.iter().filter(|(user, hashes)| {
            self.job.reset_salts && !is_held(*user) && hashes.salt != Salt::derive(&self.job.name, user)
        });
        if let Some((first, _)) = unheld.next() {
            let message = match unheld.count() {
                0 => format!("user `{first}` keeps its salt, since we do not hold its password"),
                more => {
                    format!("user `{first}` and {more} more keep their salts, since we do not hold their passwords")
                }
            };
            self.warn(Diagnostic::error(
                Code::SaltsDiffer,
                message,
                "declare a `passwordSecretRef`, or use `rotate --password`",
            ));
        }
    }
}
