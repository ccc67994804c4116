//! Decides what each ManticoreUser gets, and makes the job of it. Whatever is wrong with one user affects no other.
//!
//! Every account in the job has its intent from [`Entitlement::decide`], so no problem holds back a loss that is due.

mod decision;
mod declaration;
mod new_claim;
mod policies;
#[cfg(test)]
mod tests;

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use jiff::{SignedDuration, Timestamp};

pub use self::decision::{Decision, DeclaredAccount};
use self::declaration::{Checks, Declaration, Tenancy};
use self::policies::Policies;
use super::config::ServerConfig;
use super::ownership::Disposition;
use super::peers::{PeerNames, may_declare};
use super::snapshot::Snapshot;
use crate::access::Username;
use crate::diagnostic::{Code, Diagnostics};
use crate::manifest::kinds::{ServerSpec, UserState};
use crate::manifest::{Roles, User};
use crate::operator::resource::{
    AccountRecord, Object, Readiness, Reason, Secrets, UserObject, operator_text, resolve_roles,
};
use crate::plan::Intent;
use crate::reconcile::{Entitlement, Job, Ownership, Password};

/// How long a resource that was restored from a backup waits for its Secret, before new credentials are made.
const RESTORE_TIMEOUT: SignedDuration = SignedDuration::from_mins(10);

/// Everything that admission depends on. The maps are by the uid of a user.
#[derive(Clone, Copy)]
pub struct Inputs<'a> {
    pub snapshot: &'a Snapshot,
    pub object: &'a Arc<Object<ServerSpec>>,
    pub config: &'a ServerConfig,
    pub secrets: &'a Secrets,
    pub peers: &'a PeerNames<'a>,
    /// For a tenant's user that owns no account: whether it may have the one that it names.
    pub probed: &'a HashMap<String, bool>,
    /// Why the ownership of a user could not be recorded in this pass.
    pub unrecorded: &'a HashMap<String, String>,
    /// [`Decision::next_expiry`] of the previous pass, which the status may not have yet.
    pub next_expiries: &'a HashMap<String, Option<Timestamp>>,
    pub role_grace: Duration,
}

pub struct Admission {
    pub job: Job,
    /// One for each user of the snapshot.
    pub decisions: Vec<Decision>,
    /// The tenants' users that [`Inputs::probed`] says nothing of, and that are therefore not in the job.
    pub unprobed: Vec<(Arc<UserObject>, User)>,
    /// When some user's entitlement next changes by itself.
    pub next_event: Option<Timestamp>,
}

/// An admission in the making.
struct Admitter<'a> {
    inputs: Inputs<'a>,
    checks: Checks<'a>,
    /// Which resource has each username, in lower case.
    taken: HashMap<String, Arc<UserObject>>,
    admission: Admission,
}

/// `job` has the server's settings and no user yet.
pub fn admit(job: Job, inputs: Inputs) -> Admission {
    let Inputs { snapshot, config, .. } = inputs;
    let checks = Checks { config, policies: Policies::of(snapshot), role_grace: inputs.role_grace, now: job.now };
    let admission = Admission { job, decisions: Vec::new(), unprobed: Vec::new(), next_event: None };
    let mut admitter = Admitter { inputs, checks, taken: HashMap::new(), admission };
    let roles =
        snapshot.roles.iter().map(|(namespace, roles)| (namespace, resolve_roles(roles, &mut Diagnostics::default())));
    let roles: HashMap<_, _> = roles.collect();

    let mut decisions = Decision::for_each_user(snapshot, Some(&config.server), inputs.peers);
    // Owners come first, so that an older resource cannot take an account by changing its `username`.
    for decision in &decisions {
        for account in decision.valid_accounts() {
            admitter.taken.insert(account.username.folded(), Arc::clone(&decision.user.object));
        }
    }
    for decision in &mut decisions {
        let object = Arc::clone(&decision.user.object);
        let Some(roles) = roles.get(&object.key.namespace) else { continue };
        decision.last_expiry = inputs.next_expiries.get(&object.uid).copied().unwrap_or(decision.last_expiry);
        admitter.add_old_accounts(decision, roles);
        if decision.user.server == snapshot.key && !object.is_deleting {
            decision.refusal = admitter.add_declared_account(decision, roles).err();
        }
    }
    admitter.protect_other_accounts(&decisions, &roles);
    Admission { decisions, ..admitter.admission }
}

impl Admitter<'_> {
    /// Adds the accounts that the resource owns and no longer asks for.
    fn add_old_accounts(&mut self, decision: &mut Decision, roles: &Roles) {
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
            // The Secret may already serve the resource's new account. Only the finalizer deletes it.
            let entitlement = Entitlement { is_read_only: true, ..declaration.entitlement(ownership, &self.checks) };
            self.admission.job.declare(&declaration.user, Password::Unavailable, entitlement);
            self.note_events(declaration.event_times());
            decision.next_expiry = declaration.next_expiry;
        }
    }

    /// Adds the account that the spec asks for. After an error it is either not in the job, or gains nothing.
    fn add_declared_account(&mut self, decision: &mut Decision, roles: &Roles) -> Result<(), Readiness> {
        let object = Arc::clone(&decision.user.object);
        let now = self.checks.now;
        let declaration = Declaration::resolve(&object, None, roles, decision.last_expiry, &self.checks)?;
        decision.next_expiry = declaration.next_expiry;
        self.note_events(declaration.event_times());
        let username = &declaration.user.username;
        let unmanaged = self.inputs.config.server.refusal_to_manage(username);
        if let Some(error) = unmanaged {
            let forbidden = declaration.refusal(now).filter(|_| matches!(declaration.tenancy, Tenancy::Excluded));
            return Err(forbidden.unwrap_or_else(|| Readiness::new(Reason::IgnoredUser, operator_text(&error))));
        }

        let awaited_secret = self.awaited_secret(&object);
        let unrecorded = self.inputs.unrecorded.get(&object.uid).map(Readiness::of_unrecorded_ownership);
        let delay = awaited_secret.clone().or(unrecorded);
        let ownership = match decision.current_account() {
            Some(_) => Ownership::Owned,
            None => match self.check_new_claim(&object, &declaration, awaited_secret)? {
                Some(ownership) => ownership,
                None => {
                    let refusal = declaration.refusal(now);
                    self.admission.unprobed.push((object, declaration.user));
                    return refusal.map_or(Ok(()), Err);
                }
            },
        };
        let ownership = if delay.is_some() { Ownership::Pending } else { ownership };
        let missing_password = self.add_account(decision, &declaration, ownership).err();
        declaration.refusal(now).or(declaration.missing_role(now)).or(delay).or(missing_password).map_or(Ok(()), Err)
    }

    /// The account is added even on an error, which says that the Secret with its password is missing.
    fn add_account(
        &mut self,
        decision: &mut Decision,
        declaration: &Declaration,
        ownership: Ownership,
    ) -> Result<(), Readiness> {
        let Inputs { object: server, secrets, peers, .. } = self.inputs;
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
        let new_record = || {
            let is_moved =
                |old: &AccountRecord| old.username == username.as_str() && peers.is_owned_by(object, username);
            let created = object.accounts().iter().any(|old| old.created && is_moved(old));
            AccountRecord {
                created,
                next_expiry: declaration.next_expiry,
                ..AccountRecord::new(server, object, username)
            }
        };
        let record = (!entitlement.is_read_only && state != UserState::Absent)
            .then(|| decision.current_account().map_or_else(new_record, |account| account.record.clone()));

        let password = Password::of(&declaration.user, secrets);
        self.admission.job.declare(&declaration.user, password.clone().unwrap_or(Password::Unavailable), entitlement);
        if let Some(account) = self.admission.job.accounts.get_mut(username) {
            // Nobody knows the password of an account that we created once its Secret is gone, so it gets a new one.
            account.password_rotation.now =
                record.as_ref().is_some_and(|record| record.created) && !secrets.has_password(object, username);
        }
        decision.declared = Some(DeclaredAccount { username: username.clone(), state, record });
        password.map(drop).map_err(|missing| {
            let message = format!("{}, so the password is left alone; {}", missing.message, missing.help);
            Readiness::new(Reason::Pass(Code::PasswordMissing), message)
        })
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
            self.note_events([deadline].into_iter());
            let message = format!(
                "this resource comes from a backup, so it waits until {deadline} for Secret {key}; restore that, or remove the annotation `manticore-auth.dev/has-credentials` to go on without it"
            );
            Readiness::new(Reason::AwaitingSecret, message)
        })
    }

    /// Keeps the accounts that must not be pruned from it, and makes sure that we can log in.
    fn protect_other_accounts(&mut self, decisions: &[Decision], roles: &HashMap<&String, Roles>) {
        let Inputs { snapshot, config, secrets, peers, .. } = self.inputs;
        let job = &mut self.admission.job;
        for Decision { user, .. } in decisions.iter().filter(|decision| decision.user.may_mean(&snapshot.key)) {
            let object = &user.object;
            let named = Username::new(object.username()).filter(|name| may_declare(&config.server, object, name));
            // An account that a resource names is never pruned, whatever is wrong with that resource.
            let Some(username) = named.filter(|name| !job.desired.users.contains_key(name)) else { continue };
            let foreign = Entitlement::decide(None, Ownership::Foreign, &[], job.now);
            // The password of the account in use may be only in this resource's Secret.
            let roles = roles.get(&object.key.namespace).filter(|_| job.desired.own.as_ref() == Some(&username));
            match roles.and_then(|roles| User::resolve(object.manifest(), roles, &mut Diagnostics::default())) {
                Some(own) => job.declare(&own, Password::of(&own, secrets).unwrap_or(Password::Unavailable), foreign),
                None => drop(job.desired.users.insert(username, foreign.intent)),
            }
        }
        let undeclared =
            peers.exempt.iter().chain(&job.desired.own).filter(|name| !job.desired.users.contains_key(*name));
        let patterns: Vec<_> =
            undeclared.map(|name| crate::access::Pattern::new(&crate::access::Pattern::quote(name.as_str()))).collect();
        job.desired.ignored.extend(patterns);
    }

    fn note_events(&mut self, times: impl Iterator<Item = Timestamp>) {
        self.admission.next_event = times.filter(|time| *time > self.checks.now).chain(self.admission.next_event).min();
    }
}
