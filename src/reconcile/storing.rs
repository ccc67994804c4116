//! Loads, generates and saves credentials. A secret is stored before the server is given it.

use std::collections::HashSet;

use super::Password;
use super::pass::{Halt, KEPT_PASSWORDS, Pass};
use super::wallet::Held;
use crate::access::Username;
use crate::diagnostic::{Code, Diagnostic};
use crate::files::Lock;
use crate::manticore::{Salt, TokenHash};
use crate::plan::{NodePlan, Step, Transport};
use crate::secrets::{StoreError, fingerprint, generate_password, generate_token};

impl Pass<'_> {
    pub(super) async fn lock_store(&mut self) -> Result<Option<Lock>, Halt> {
        let Some(store) = self.store.filter(|_| !self.is_preview()) else { return Ok(None) };
        match store.lock().await {
            Err(StoreError::ReadOnly(_)) => Ok(None),
            lock => lock.map_err(|error| self.halt(error)),
        }
    }

    pub(super) async fn load_wallet(&mut self) {
        for (user, account) in &self.job.accounts {
            let place = self.store.zip(account.credentials.as_ref());
            let loaded = match place {
                Some((store, id)) => store.load(id).await,
                None => Ok(None),
            };
            let held = Held::new(self.job, user, account, loaded.clone().unwrap_or_default(), place.is_some());
            let is_managed = !held.suspended;
            self.wallet.insert(user, held);
            if let (Err(error), true) = (loaded, is_managed) {
                self.suspend(Diagnostic::from(error).for_user(user));
            }
        }
    }

    /// Generates the secrets that `nodes` need, and saves every user's credentials that differ from the store's.
    pub(super) async fn store_secrets(&mut self, nodes: &[NodePlan], transport: Transport) -> Result<(), Halt> {
        for change in nodes.iter().flat_map(|node| &node.changes) {
            if let Err(error) = self.generate_for(&change.user, &change.step, transport) {
                return Err(self.halt(Diagnostic::error(
                    Code::StoreFailed,
                    format!("the system gave no random bytes: {error}"),
                    "run again",
                )));
            }
        }
        let users: Vec<_> = self.wallet.iter().filter(|(_, held)| !held.suspended).map(|(user, _)| *user).collect();
        for user in users {
            self.save(user).await?;
        }
        Ok(())
    }

    fn generate_for(&mut self, user: &Username, step: &Step, transport: Transport) -> Result<(), getrandom::Error> {
        let Some(held) = self.wallet.get_mut(user).filter(|held| !held.suspended) else { return Ok(()) };
        let is_generated = held.account.password == Password::Generated;
        if matches!(step, Step::CreateUser | Step::SetPassword)
            && is_generated
            && (held.password_due || held.password().is_none())
        {
            held.set_password(generate_password(self.job.policy.min_length)?, self.job.now);
        }
        // Over SQL it is the server that makes tokens.
        if matches!(step, Step::CreateUser | Step::SetToken) && transport == Transport::File && held.keeps_token() {
            let is_usable = held
                .credentials
                .token
                .as_ref()
                .is_some_and(|token| TokenHash::new(Salt::derive("", user), token).is_some());
            if held.token_due || !is_usable {
                let token = generate_token()?;
                tracing::debug!(%user, fingerprint = fingerprint(&token), "generated a token");
                held.set_token(token, None, self.job.now);
            }
        }
        Ok(())
    }

    /// Halts where the failure stops the plan. With `isolate` the user is suspended instead.
    pub(super) async fn save(&mut self, user: &Username) -> Result<(), Halt> {
        self.keep_previous_passwords(user);
        let Some(held) = self.wallet.get(user).filter(|held| held.stored.as_ref() != Some(&held.credentials)) else {
            return Ok(());
        };
        let Some((store, id)) = self.store.zip(held.account.credentials.as_ref()) else { return Ok(()) };
        self.may_write()?;
        let Some(held) = self.wallet.get_mut(user) else { return Ok(()) };
        let stored = held.stored.clone().unwrap_or_default();
        let holds_new_secret = (held.account.password == Password::Generated
            && held.credentials.password != stored.password)
            || (held.keeps_token() && held.credentials.token != stored.token);
        let will_hold_one = held.keeps_token() && (held.token_due || stored.token.is_none());
        match store.save(id, held.stored.as_ref(), &held.credentials).await {
            Ok(()) => held.stored = Some(held.credentials.clone()),
            // A folder of mounted Secrets is read-only, and nothing is lost if a copy cannot go there.
            Err(StoreError::ReadOnly(_)) if !holds_new_secret && !will_hold_one => {
                self.warn(Diagnostic::error(
                    Code::StoreFailed,
                    "the secrets folder is read-only, so credentials are not copied there",
                    "make it writable if clients read them there",
                ));
            }
            Err(error) => {
                // What was not stored must not be used, to log in either.
                held.credentials = stored;
                self.suspend(Diagnostic::from(error).for_user(user));
            }
        }
        if self.blocked { Err(Halt) } else { Ok(()) }
    }

    /// They are never cleared: a node that is down, or that a name no longer resolves to, may return with any of them.
    fn keep_previous_passwords(&mut self, user: &Username) {
        let Some(held) = self.wallet.get_mut(user).filter(|_| self.job.desired.own.as_ref() == Some(user)) else {
            return;
        };
        let Some(current) = held.password().cloned() else { return };
        let stored = held
            .stored
            .as_ref()
            .filter(|stored| stored.are_for(user.as_str()))
            .and_then(|stored| stored.password.as_ref());
        let previous = &mut held.credentials.previous_passwords;
        for password in self.memory.logins.iter().rev().chain(stored) {
            if *password != current && !previous.contains(password) {
                previous.insert(0, password.clone());
            }
        }
        previous.truncate(KEPT_PASSWORDS);
    }

    /// Once every node agrees: removes the credentials of dropped users, and tokens that are no longer kept.
    pub(super) async fn tidy_store(&mut self) {
        let Some(store) = self.store.filter(|_| self.outcome.errors.iter().all(|error| error.user.is_some())) else {
            return;
        };
        let is_gone = |user: &Username| self.desired.users.get(user).is_some_and(|intent| intent.is_gone());
        let in_use: HashSet<_> = self
            .job
            .accounts
            .iter()
            .filter(|(user, _)| !is_gone(user))
            .filter_map(|(_, account)| account.credentials.as_ref())
            .collect();
        let ours = |user: &Username, held: &Held| {
            held.stored.as_ref().is_some_and(|stored| stored.username.is_some() && stored.are_for(user.as_str()))
        };
        let dropped = self.wallet.iter().filter(|(user, held)| is_gone(user) && ours(user, held));
        let dropped: Vec<_> = dropped
            .filter_map(|(user, held)| {
                Some((*user, held.account.credentials.as_ref().filter(|id| !in_use.contains(id))?))
            })
            .collect();
        for (user, id) in dropped {
            if let Err(error) = store.remove(id).await {
                self.warn(Diagnostic::from(error).for_user(user));
            }
        }
        let unkept = self.wallet.iter().filter(|(_, held)| held.minds_token() && held.account.token_rotation.is_none());
        for user in unkept.map(|(user, _)| *user).collect::<Vec<_>>() {
            self.wallet.get_mut(user).into_iter().for_each(Held::forget_token);
            let _ = self.save(user).await;
        }
    }
}
