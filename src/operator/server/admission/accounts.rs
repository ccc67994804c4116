//! Adds one resource's accounts to the job.

use std::sync::Arc;

use super::Admitter;
use super::alternate::AlternateClaim;
use super::decision::{Decision, DeclaredAccount};
use super::declaration::{Declaration, Tenancy};
use crate::access::Username;
use crate::diagnostic::Code;
use crate::manifest::Roles;
use crate::manifest::kinds::UserState;
use crate::operator::resource::{AccountRecord, Readiness, Reason, UserObject, operator_text};
use crate::operator::server::owner_list::RESTORE_TIMEOUT;
use crate::operator::server::ownership::{Disposition, RetainCause};
use crate::plan::Intent;
use crate::reconcile::{Entitlement, Ownership, Password, SecretChanges};

impl Admitter<'_> {
    /// Adds the accounts that the resource owns and no longer asks for.
    pub(super) fn add_old_accounts(&mut self, decision: &mut Decision, roles: &Roles) {
        let object = &decision.user.object;
        for account in &decision.accounts {
            let ownership = match account.disposition {
                Disposition::Current | Disposition::Invalid => continue,
                Disposition::Superseded => self.unless_protected(Ownership::Superseded, object, &account.username),
                Disposition::Drop => Ownership::Deleted,
                Disposition::Retain(_) | Disposition::HandOver => Ownership::Foreign,
            };
            let resolved =
                Declaration::resolve(object, Some(&account.username), roles, decision.last_expiry, &self.checks);
            let Ok(declaration) = resolved else { continue };
            if account.disposition == Disposition::Superseded && ownership == Ownership::Foreign {
                let intent = declaration.intent_after_loss(self.checks.now);
                decision.unenforced.extend(intent.map(|intent| (account.username.clone(), intent)));
            }
            // The Secret may already serve the resource's new account. Only the finalizer deletes it.
            let entitlement =
                Entitlement { secret_changes: SecretChanges::None, ..declaration.entitlement(ownership, &self.checks) };
            self.admission.job.declare(&declaration.user, Password::Unavailable, entitlement);
            if let Some(declared) = self.admission.job.accounts.get_mut(&account.username) {
                declared.is_released = account.disposition == Disposition::Retain(RetainCause::DeletionPolicy);
            }
            let alternate = self.claim_alternate(object, &declaration, Some(&account.record));
            decision.paired.extend(alternate.is_owned().then(|| account.username.clone()));
            // Nothing rotates an old account, so it does not matter if its second name is taken.
            let _ = self.apply_alternate_claim(&declaration, alternate);
            self.note_deadlines(declaration.deadlines());
            decision.next_expiry = declaration.next_expiry;
        }
    }

    /// Adds the account that the spec asks for. After an error it is either not in the job, or gains nothing.
    pub(super) fn add_declared_account(&mut self, decision: &mut Decision, roles: &Roles) -> Result<(), Readiness> {
        let object = Arc::clone(&decision.user.object);
        let now = self.checks.now;
        let declaration = Declaration::resolve(&object, None, roles, decision.last_expiry, &self.checks)?;
        decision.next_expiry = declaration.next_expiry;
        self.note_deadlines(declaration.deadlines());
        let username = &declaration.user.username;
        let unmanaged = self.inputs.config.server.refusal_to_manage(username);
        if let Some(error) = unmanaged {
            let intent = decision.current_account().and_then(|_| declaration.intent_after_loss(now));
            decision.unenforced.extend(intent.map(|intent| (username.clone(), intent)));
            let forbidden = declaration.refusal(now).filter(|_| matches!(declaration.tenancy, Tenancy::Excluded));
            return Err(forbidden.unwrap_or_else(|| Readiness::new(Reason::IgnoredUser, operator_text(&error))));
        }

        let awaited_secret = self.awaited_secret(&object);
        let unrecorded = self.inputs.unrecorded.get(&object.uid).map(Readiness::of_unrecorded_ownership);
        let delay = awaited_secret.clone().or(unrecorded);
        let record = decision.current_account().map(|account| &account.record);
        let ownership = match record {
            Some(_) => Some(Ownership::Owned),
            None => self.check_new_claim(decision, &declaration, awaited_secret)?,
        };
        let alternate = self.claim_alternate(&object, &declaration, record);
        let mut problem = declaration.refusal(now);
        if let Some(ownership) = ownership {
            let ownership = if delay.is_some() { Ownership::Pending } else { ownership };
            let missing_password = self.add_account(decision, &declaration, ownership, alternate).err();
            self.limit_rotations(&object, &declaration);
            let taken_alternate = self.apply_alternate_claim(&declaration, alternate).err();
            problem = problem.or(declaration.missing_role(now)).or(delay).or(missing_password).or(taken_alternate);
        }
        problem.map_or(Ok(()), Err)
    }

    /// The account is added even on an error, which says that the Secret with its password is missing.
    fn add_account(
        &mut self,
        decision: &mut Decision,
        declaration: &Declaration,
        ownership: Ownership,
        alternate: AlternateClaim,
    ) -> Result<(), Readiness> {
        let secrets = self.inputs.secrets;
        let object = &decision.user.object;
        let username = &declaration.user.username;
        let mut entitlement = declaration.entitlement(self.unless_protected(ownership, object, username), &self.checks);
        // A tenant's accounts are its own to drop, so `maxDrops` does not count them.
        if entitlement.intent == Intent::Absent && !matches!(declaration.tenancy, Tenancy::Trusted) {
            entitlement = declaration.entitlement(Ownership::Deleted, &self.checks);
        }
        let state = match entitlement.intent {
            Intent::Absent | Intent::Deleted => UserState::Absent,
            Intent::Disabled => UserState::Disabled,
            Intent::Present(_) | Intent::Restricted(_) | Intent::Untouched => UserState::Present,
        };
        let may_own = !entitlement.is_read_only() && state != UserState::Absent;
        let record = may_own.then(|| self.record_for(decision, declaration, alternate));

        let password = Password::of(&declaration.user, secrets);
        self.admission.job.declare(&declaration.user, password.clone().unwrap_or(Password::Unavailable), entitlement);
        if let Some(account) = self.admission.job.accounts.get_mut(username) {
            // Nobody knows the password of an account that we created once its Secret is gone, so it gets a new one.
            account.command.password =
                record.as_ref().is_some_and(|record| record.created) && !secrets.has_password(object, username);
        }
        decision.paired.extend(alternate.is_owned().then(|| username.clone()));
        let has_obsolete_alternate = may_own && alternate == AlternateClaim::Obsolete;
        decision.declared = Some(DeclaredAccount { username: username.clone(), state, record, has_obsolete_alternate });
        password.map(drop).map_err(|missing| {
            let message = format!("{}, so the password is left alone; {}", missing.message, missing.help);
            Readiness::new(Reason::Pass(Code::PasswordMissing), message)
        })
    }

    fn record_for(&self, decision: &Decision, declaration: &Declaration, alternate: AlternateClaim) -> AccountRecord {
        let server = self.inputs.server_object;
        let object = &decision.user.object;
        let username = &declaration.user.username;
        let record = decision.current_account().map(|account| account.record.clone()).unwrap_or_else(|| {
            // An account that the resource brings along from a peer is still one that we created.
            let created = self.inputs.peers.is_owned_by(object, username)
                && object.accounts().iter().any(|old| old.created && old.username == username.as_str());
            AccountRecord {
                created,
                pending: object
                    .accounts()
                    .iter()
                    .any(|old| old.server != server.key || old.username != username.as_str()),
                next_expiry: declaration.next_expiry,
                ..AccountRecord::new(server, object, username)
            }
        });
        let record = AccountRecord { grants: decision.grants.clone(), ..record };
        if alternate == AlternateClaim::Owned { record.with_alternate(server, object) } else { record }
    }

    /// A tenant's old entry gives it no say over the account that we now log in with, and nobody has a say over an
    /// account that the server does not manage.
    fn unless_protected(&self, ownership: Ownership, object: &UserObject, username: &Username) -> Ownership {
        let server = &self.inputs.config.server;
        let is_admin = server.admin.as_ref() == Some(username) && !server.trusts(Some(&object.key.namespace));
        if is_admin || server.refusal_to_manage(username).is_some() { Ownership::Foreign } else { ownership }
    }

    /// A backup may bring the resource back before its Secret. New credentials would then replace the original ones.
    fn awaited_secret(&mut self, object: &UserObject) -> Option<Readiness> {
        let deadline = object.created.checked_add(RESTORE_TIMEOUT).ok()?;
        let key = object.credentials_key();
        let is_waiting = self.checks.now < deadline
            && object.is_restored_with_credentials()
            && object.spec.state != Some(UserState::Absent)
            && matches!(self.inputs.secrets.find(&key), Ok(None));
        is_waiting.then(|| {
            self.note_deadlines([deadline].into_iter());
            let message = format!(
                "this resource comes from a backup, so it waits until {deadline} for Secret {key}; restore that, or remove the annotation `manticore-auth.dev/has-credentials` to go on without it"
            );
            Readiness::new(Reason::AwaitingSecret, message)
        })
    }
}
