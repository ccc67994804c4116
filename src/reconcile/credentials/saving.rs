//! Writes decided credentials to the store. A secret is stored before the server is given it.

use std::collections::HashSet;

use super::location::Location;
use super::set::CredentialSet;
use super::user::UserCredentials;
use crate::access::{Secret, Username};
use crate::diagnostic::{Code, Diagnostic};
use crate::manticore::TokenHash;
use crate::plan::Step;
use crate::reconcile::account::Password;
use crate::reconcile::destination::Storage;
use crate::reconcile::entitlement::SecretChanges;
use crate::reconcile::job::Job;
use crate::reconcile::lifecycle::{Goal, Secrets, Stage};
use crate::reconcile::node_state::NodeState;
use crate::reconcile::pass_log::PassLog;
use crate::secrets::{Credentials, Phase, Store, StoreError, StoredAccount, TokenState};

/// How many earlier passwords of the account in use are kept, for nodes that missed a change.
const KEPT_PASSWORDS: usize = 100;

impl CredentialSet<'_> {
    /// Stores every decision. Where that fails under `isolate`, the user is decided on again without new secrets, and the
    /// result is true: the plan must then be made again.
    pub async fn save_all(&mut self, nodes: &[&NodeState], log: &mut PassLog<'_>) -> Result<bool, Diagnostic> {
        let changes = log.outcome().plan.nodes.iter().flat_map(|node| &node.changes);
        let with_token = changes.filter(|change| {
            let keeps_token = self.wanted(&change.user).is_some_and(|wanted| wanted.secrets.token() != Goal::Leave);
            keeps_token && matches!(change.step, Step::CreateUser | Step::SetToken)
        });
        let is_over_sql = matches!(self.job.destination.storage, Storage::Server);
        let awaiting: HashSet<_> =
            with_token.filter(|_| is_over_sql).map(|change| self.job.declared_name(&change.user).clone()).collect();
        let mut has_changed = false;
        for name in Vec::from_iter(self.users.keys().copied()) {
            if !log.is_deferred(name) && !self.save_for(name, awaiting.contains(name), log).await? {
                self.decide_for(name, nodes, Stage::Read);
                has_changed = true;
            }
        }
        if has_changed {
            self.update_lock_keys();
            self.report_notices(log).into_iter().for_each(|error| log.error(error));
        }
        Ok(has_changed)
    }

    /// The users for which [`Self::save_all`] would write secrets.
    pub fn unsaved_users(&self) -> impl Iterator<Item = &Username> {
        let unsaved = self.users.values().filter(|user| {
            user.location.is_some()
                && user.stored() != Some(&user.decision.stored)
                && user.decision.stored.accounts().any(|account| account.has_secrets())
                && has_something_to_store(user, self.options.losses_only)
        });
        unsaved.map(|user| user.name)
    }

    /// False where the write failed under `isolate`. The decision is then discarded: what was not stored must not be used.
    pub(super) async fn save(&mut self, name: &Username, log: &mut PassLog<'_>) -> Result<bool, Diagnostic> {
        self.save_for(name, false, log).await
    }

    /// The server shows a token once, so where one is awaited, even unchanged credentials are written to see that they can be.
    async fn save_for(
        &mut self,
        name: &Username,
        awaits_token: bool,
        log: &mut PassLog<'_>,
    ) -> Result<bool, Diagnostic> {
        let Some((store, user)) = self.store.zip(self.users.get_mut(name)) else { return Ok(true) };
        if user.location.is_none() || user.failure.is_some() || !has_something_to_store(user, self.options.losses_only)
        {
            return Ok(true);
        }
        if self
            .job
            .desired
            .account_in_use
            .as_ref()
            .is_some_and(|in_use| in_use.as_str() == user.decision.stored.main.username)
        {
            keep_previous_passwords(user, &self.logins);
        }
        if user.stored() == Some(&user.decision.stored) && !awaits_token {
            return Ok(true);
        }
        log.check_may_write()?;
        let stored = user.stored().cloned().unwrap_or_default();
        match write(store, user, self.job).await {
            Ok(()) => {
                user.decision.reason.inspect(|reason| tracing::info!(user = %name, %reason, "stored new credentials"));
            }
            // A folder of mounted Secrets is read-only, and nothing is lost if a copy cannot go there.
            Err(StoreError::ReadOnly(_)) if !awaits_token && !has_only_copy(user, &stored) => {
                if user.account.ends_token && stored.main.token.is_some() {
                    let message =
                        format!("the secrets folder is read-only, and still has the removed token of user `{name}`");
                    let help = "delete it where the folder comes from, or it works again if `token` is declared again";
                    log.error(Diagnostic::error(Code::StoreFailed, message, help).for_user(name));
                } else if stored != (Credentials { servers: stored.servers.clone(), ..user.decision.stored.clone() }) {
                    let message = "the secrets folder is read-only, so credentials are not copied there";
                    log.report(Diagnostic::warning(
                        Code::StoreFailed,
                        message,
                        "make it writable if clients read them there",
                    ));
                }
            }
            Err(cause) => {
                let error = Diagnostic::from(cause.clone()).for_user(name);
                let accounts = std::mem::take(&mut user.decision.accounts);
                user.start_from(self.job, Some(stored));
                user.decision.accounts = accounts;
                user.failure = Some(cause);
                if !self.options.isolate {
                    return Err(error);
                }
                log.error(error);
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// The server shows a token once. If we die before it is stored, the next pass finds no receipt that fits and replaces it.
    pub async fn keep_token(
        &mut self,
        account: &Username,
        token: Secret,
        hash: Option<TokenHash>,
        log: &mut PassLog<'_>,
    ) -> Result<(), Diagnostic> {
        let (job, name) = (self.job, self.job.declared_name(account));
        let Some((Secrets::Working { token: goal, .. }, stored)) = self.wanted_mut(account) else { return Ok(()) };
        *goal = Goal::Issued;
        stored.end_token(account.as_str());
        let own = stored.account_mut(account.as_str());
        own.record.token_request =
            job.accounts.get(name).and_then(|declared| declared.token_rotation.as_ref()?.request.clone());
        own.record.token_receipt = hash.map(|hash| hash.receipt(&token));
        own.record.token_hash_fingerprint = hash.map(TokenHash::fingerprint);
        own.set_token(token, job.now);
        self.save_token(account, log).await
    }

    /// A token that works on only some nodes must not stay in the store.
    pub async fn discard_unshared_token(
        &mut self,
        account: &Username,
        log: &mut PassLog<'_>,
    ) -> Result<(), Diagnostic> {
        let Some((_, stored)) = self.wanted_mut(account) else { return Ok(()) };
        stored.end_token(account.as_str());
        stored.account_mut(account.as_str()).record.token_state = TokenState::Unshared;
        self.save_token(account, log).await
    }

    async fn save_token(&mut self, account: &Username, log: &mut PassLog<'_>) -> Result<(), Diagnostic> {
        if !self.save(self.job.declared_name(account), log).await?
            && let Some((Secrets::Working { token, .. }, _)) = self.wanted_mut(account)
        {
            *token = Goal::Leave;
        }
        Ok(())
    }
}

/// A user that may only lose has its endings stored, and nothing else.
fn has_something_to_store(user: &UserCredentials, losses_only: bool) -> bool {
    let progress =
        |stored: &Credentials| (stored.ended.clone(), stored.pair_of(user.name.as_str()).map(|(_, pair)| pair.phase));
    let has_progressed =
        || progress(&user.decision.stored) != progress(user.stored().unwrap_or(&Credentials::default()));
    user.intent.is_kept()
        && match user.account.secret_changes {
            SecretChanges::None => false,
            SecretChanges::All if !losses_only => true,
            _ => user.decision.reason.is_some() || (user.stored().is_some() && has_progressed()),
        }
}

/// Whether the decision has something that is nowhere else and that a later run depends on.
fn has_only_copy(user: &UserCredentials, stored: &Credentials) -> bool {
    let new = &user.decision.stored;
    let is_referenced = matches!(user.account.password, Password::Given(_));
    let gets_token = |own: &StoredAccount| own.token.is_some() && !stored.accounts().any(|old| old.token == own.token);
    let phase = |stored: &Credentials| {
        stored.pair_of(user.name.as_str()).map(|(_, pair)| (pair.phase, pair.is_rotation_waiting))
    };
    user.decision.reason.is_some()
        || new.accounts().any(gets_token)
        || (!is_referenced && new.main.password != stored.main.password)
        || (phase(new) != phase(stored) && phase(new).is_some_and(|(phase, _)| phase != Phase::Settled))
}

/// They are never cleared: a node that is down, or that a name no longer resolves to, may return with any of them.
fn keep_previous_passwords(user: &mut UserCredentials, logins: &[Secret]) {
    let replaced = user.stored().and_then(|stored| stored.password_of(&user.decision.stored.main.username)).cloned();
    let new = &mut user.decision.stored;
    let Some(current) = new.main.password.clone() else { return };
    for password in logins.iter().rev().chain(&replaced) {
        if *password != current && !new.previous_passwords.contains(password) {
            new.main.record.has_all_passwords =
                !new.may_have_lost_passwords() && new.previous_passwords.len() < KEPT_PASSWORDS;
            new.previous_passwords.insert(0, password.clone());
            new.previous_passwords.truncate(KEPT_PASSWORDS);
        }
    }
}

/// Credentials that another server shares move to a place of their own once their secrets change.
pub(super) async fn write(store: &dyn Store, user: &mut UserCredentials<'_>, job: &Job) -> Result<(), StoreError> {
    let (Some(location), new) = (&mut user.location, &mut user.decision.stored) else { return Ok(()) };
    let secrets = |stored: &Credentials| {
        let accounts = stored.accounts().map(|own| (own.username.clone(), own.password.clone(), own.token.clone()));
        (Vec::from_iter(accounts), stored.ended.clone())
    };
    // An owner with our name would follow us to the separate place, so moving there would gain nothing.
    let claimant = job.claimant.as_ref().filter(|claimant| {
        location.co_owners(Some(claimant)).any(|server| !server.has_name_of(&claimant.identity))
            && location.stored.as_ref().is_some_and(|stored| secrets(stored) != secrets(new))
    });
    let Some(claimant) = claimant else {
        store.save(&location.id, location.stored.as_ref(), new).await?;
        location.stored = Some(new.clone());
        return Ok(());
    };
    // The other owners keep the shared credentials as they are.
    let mut separate = Location::separate(&location.id, claimant);
    new.servers.retain(|server| claimant.is(server));
    separate.servers.clone_from(&new.servers);
    let old = store.load(std::slice::from_ref(&separate.id)).await.pop().transpose()?.flatten();
    store.save(&separate.id, old.as_ref(), new).await?;
    separate.stored = Some(new.clone());
    let shared = std::mem::replace(location, separate);
    let Some(stored) = &shared.stored else { return Ok(()) };
    let servers = shared.co_owners(Some(claimant)).cloned().collect();
    store.save(&shared.id, Some(stored), &Credentials { servers, ..stored.clone() }).await
}
