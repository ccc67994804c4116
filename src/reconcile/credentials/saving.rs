//! Generates and saves credentials. A secret is stored before the server is given it.

use super::location::Location;
use super::{CredentialSet, UserCredentials};
use crate::access::{Secret, Username};
use crate::diagnostic::{Code, Diagnostic};
use crate::manticore::{Salt, TokenHash};
use crate::plan::{Change, NodePlan, Step, Transport};
use crate::reconcile::pass_log::PassLog;
use crate::reconcile::{Job, Password};
use crate::secrets::{Claimant, Credentials, Store, StoreError, fingerprint, generate_password, generate_token};

/// How many earlier passwords of the account in use are kept, for nodes that missed a change.
const KEPT_PASSWORDS: usize = 100;

impl CredentialSet<'_> {
    /// Generates the secrets that `plans` need, and saves every user's credentials that differ from the store's.
    pub async fn prepare_for(
        &mut self,
        plans: &[NodePlan],
        transport: Transport,
        log: &mut PassLog<'_>,
    ) -> Result<(), Diagnostic> {
        for change in plans.iter().flat_map(|plan| &plan.changes) {
            if let Some(credentials) = self.users.get_mut(&change.user).filter(|user| !user.is_suspended) {
                generate_for(change, transport, credentials, self.job)?;
            }
        }
        let users: Vec<_> = self.iter().filter(|(_, user)| !user.is_suspended).map(|(user, _)| user).collect();
        for user in users {
            self.save(user, log).await?;
        }
        Ok(())
    }

    /// Under `isolate` a failure suspends the user and is logged. Otherwise it is returned, and ends the pass.
    pub async fn save(&mut self, user: &Username, log: &mut PassLog<'_>) -> Result<(), Diagnostic> {
        let Some((active, successor)) =
            self.get(user).and_then(|credentials| Some((credentials.stored_with()?, credentials.wanted.clone())))
        else {
            return self.save_own(user, log).await;
        };
        let mut result = Ok(());
        if let Some(credentials) = self.users.get_mut(active).filter(|credentials| !credentials.is_suspended) {
            credentials.wanted.keep_other_account(&successor);
            result = self.save_own(active, log).await;
        }
        // What was not stored must not be used.
        let stored = self.get(active).and_then(|credentials| credentials.stored()?.other_account(user.as_str()));
        let is_stored =
            stored.is_some_and(|stored| stored.password == successor.password && stored.token == successor.token);
        if let Some(credentials) = self.users.get_mut(user).filter(|_| !is_stored && successor.password.is_some()) {
            credentials.is_suspended = true;
        }
        result
    }

    async fn save_own(&mut self, user: &Username, log: &mut PassLog<'_>) -> Result<(), Diagnostic> {
        let Some((store, credentials)) = self.store.zip(self.users.get_mut(user)) else { return Ok(()) };
        if self.job.desired.account_in_use.as_ref() == Some(user) {
            keep_previous_passwords(credentials, &self.logins);
        }
        if credentials.location.is_none() || credentials.stored() == Some(&credentials.wanted) {
            return Ok(());
        }
        log.check_may_write()?;
        let stored = credentials.stored().cloned().unwrap_or_default();
        match write(store, credentials, self.job.claimant.as_ref()).await {
            Ok(()) => Ok(()),
            // A folder of mounted Secrets is read-only, and nothing is lost if a copy cannot go there.
            Err(StoreError::ReadOnly(_)) if !has_only_copy(credentials, &stored) => {
                if stored != (Credentials { servers: stored.servers.clone(), ..credentials.wanted.clone() }) {
                    let message = "the secrets folder is read-only, so credentials are not copied there";
                    log.report(Diagnostic::warning(
                        Code::StoreFailed,
                        message,
                        "make it writable if clients read them there",
                    ));
                }
                Ok(())
            }
            Err(error) => {
                // What was not stored must not be used, to log in either.
                credentials.wanted = stored.switched_to(user.as_str());
                credentials.is_suspended = true;
                let error = Diagnostic::from(error).for_user(user);
                if !self.options.isolate {
                    return Err(error);
                }
                log.error(error);
                Ok(())
            }
        }
    }

    /// A password that nobody will know.
    pub fn throwaway_password(&self) -> Result<Secret, Diagnostic> {
        generate_password(self.job.policy.min_length).map_err(no_randomness)
    }
}

fn generate_for(
    change: &Change,
    transport: Transport,
    credentials: &mut UserCredentials,
    job: &Job,
) -> Result<(), Diagnostic> {
    let Change { user, step, .. } = change;
    let sets_password = matches!(step, Step::CreateUser | Step::SetPassword | Step::LockPassword);
    let lacks_password = credentials.account.password == Password::Generated && credentials.password().is_none();
    if sets_password && (credentials.is_password_due || lacks_password) {
        credentials.set_password(generate_password(job.policy.min_length).map_err(no_randomness)?, job.now);
    }
    // A disabled user gets its new token when it is enabled.
    if change.is_lockout() && credentials.is_token_due {
        credentials.note_token_rotation();
        credentials.forget_token();
    }
    // Over SQL it is the server that makes tokens.
    if matches!(step, Step::CreateUser | Step::SetToken) && transport == Transport::File && credentials.keeps_token() {
        let is_usable = |token: &Secret| TokenHash::new(Salt::derive("", user), token).is_some();
        if credentials.is_token_due || !credentials.wanted.token.as_ref().is_some_and(is_usable) {
            let token = generate_token().map_err(no_randomness)?;
            tracing::debug!(%user, fingerprint = fingerprint(&token), "generated a token");
            credentials.set_token(token, None, job.now);
        }
    }
    Ok(())
}

fn no_randomness(error: getrandom::Error) -> Diagnostic {
    Diagnostic::error(Code::StoreFailed, format!("the system gave no random bytes: {error}"), "run again")
}

/// Whether the credentials hold, or are about to hold, a secret that is nowhere else.
fn has_only_copy(credentials: &UserCredentials, stored: &Credentials) -> bool {
    let wanted = &credentials.wanted;
    let gets_token = credentials.is_token_due || stored.token.is_none() || wanted.token != stored.token;
    (credentials.account.password == Password::Generated && wanted.password != stored.password)
        || wanted.other_accounts != stored.other_accounts
        || (credentials.keeps_token() && gets_token)
}

/// They are never cleared: a node that is down, or that a name no longer resolves to, may return with any of them.
fn keep_previous_passwords(credentials: &mut UserCredentials, logins: &[Secret]) {
    let Some(current) = credentials.password().cloned() else { return };
    let stored = credentials.stored().filter(|stored| stored.are_for(credentials.username()));
    let replaced = stored.and_then(|stored| stored.password.clone());
    let wanted = &mut credentials.wanted;
    for password in logins.iter().rev().chain(&replaced) {
        if *password != current && !wanted.previous_passwords.contains(password) {
            wanted.record.has_all_passwords =
                !wanted.may_have_lost_passwords() && wanted.previous_passwords.len() < KEPT_PASSWORDS;
            wanted.previous_passwords.insert(0, password.clone());
            wanted.previous_passwords.truncate(KEPT_PASSWORDS);
        }
    }
}

async fn write(
    store: &dyn Store,
    credentials: &mut UserCredentials<'_>,
    claimant: Option<&Claimant>,
) -> Result<(), StoreError> {
    let UserCredentials { location: Some(location), wanted, .. } = credentials else { return Ok(()) };
    if let Some(claimant) = claimant.filter(|claimant| would_replace_anothers(location, wanted, claimant)) {
        return move_out(store, location, wanted, claimant).await;
    }
    store.save(&location.id, location.stored.as_ref(), wanted).await?;
    location.stored = Some(wanted.clone());
    Ok(())
}

fn would_replace_anothers(location: &Location, wanted: &Credentials, claimant: &Claimant) -> bool {
    let changes_secrets = |stored: &Credentials| {
        stored.password != wanted.password
            || stored.token != wanted.token
            || !stored.are_for(wanted.username.as_deref().unwrap_or_default())
    };
    // An owner with our name would follow us to the separate place, so moving there would gain nothing.
    location.co_owners(Some(claimant)).any(|server| !server.has_name_of(&claimant.identity))
        && location.stored.as_ref().is_some_and(changes_secrets)
}

/// Stores `wanted` in a place of the server's own, and leaves the shared credentials to their other owners.
async fn move_out(
    store: &dyn Store,
    location: &mut Location,
    wanted: &mut Credentials,
    claimant: &Claimant,
) -> Result<(), StoreError> {
    let mut separate = Location::separate(&location.id, claimant);
    wanted.servers.clone_from(&separate.servers);
    store.save(&separate.id, None, wanted).await?;
    separate.stored = Some(wanted.clone());
    let shared = std::mem::replace(location, separate);
    let Some(stored) = &shared.stored else { return Ok(()) };
    let servers = shared.co_owners(Some(claimant)).cloned().collect();
    store.save(&shared.id, Some(stored), &Credentials { servers, ..stored.clone() }).await
}
