//! The passwords to try for the account in use. Where we manage it, a node may be on either side of a change.

use tokio::sync::OnceCell;

use crate::access::{Secret, Username};
use crate::reconcile::credentials::CredentialSet;
use crate::reconcile::destination::Login;

pub(super) struct LoginPasswords<'a> {
    login: &'a Login,
    credentials: &'a CredentialSet<'a>,
    known: Vec<Secret>,
    /// Those that a search of the store found.
    searched: OnceCell<Vec<Secret>>,
}

impl<'a> LoginPasswords<'a> {
    /// `remembered` are those that worked on earlier passes.
    pub fn new(login: &'a Login, credentials: &'a CredentialSet<'a>, remembered: &[Secret]) -> Self {
        let mut known = Vec::new();
        if let Some((stored, is_whole)) = credentials.login_passwords(&login.user) {
            known.extend(stored.into_iter().chain(remembered.iter().cloned()));
            if is_whole && is_a_mistake(login, &known) {
                known.clear();
            }
        }
        let known = distinct(login.password.iter().cloned().chain(known));
        Self { login, credentials, known, searched: OnceCell::new() }
    }

    pub fn user(&self) -> &Username {
        &self.login.user
    }

    pub fn known(&self) -> &[Secret] {
        &self.known
    }

    pub fn has_store_failed(&self) -> bool {
        self.credentials.load_errors().next().is_some()
    }

    /// For when the known ones fail. We may have rotated the account's password before its manifest was removed or
    /// renamed, and then the only copy is in credentials that no manifest leads to.
    pub async fn in_store(&self) -> &[Secret] {
        let search = async || {
            let found = self.credentials.find_account(&self.login.user).await;
            let passwords = found.iter().flat_map(|stored| {
                stored.password_of(self.login.user.as_str()).into_iter().chain(&stored.previous_passwords)
            });
            let passwords: Vec<_> = passwords.cloned().collect();
            if !found.iter().any(|stored| stored.may_have_lost_passwords()) && is_a_mistake(self.login, &passwords) {
                return Vec::new();
            }
            distinct(passwords.into_iter().filter(|password| !self.known.contains(password)))
        };
        self.searched.get_or_init(search).await
    }
}

/// A password that was given for this run and was never the account's is an error, even where we know the right one.
fn is_a_mistake(login: &Login, history: &[Secret]) -> bool {
    login.explicit && login.password.as_ref().is_some_and(|given| !history.contains(given))
}

fn distinct(passwords: impl Iterator<Item = Secret>) -> Vec<Secret> {
    let mut distinct = Vec::new();
    for password in passwords {
        if !distinct.contains(&password) {
            distinct.push(password);
        }
    }
    distinct
}
