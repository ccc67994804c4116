//! What a pass means for each ManticoreUser: its conditions, and the accounts that it gains and lets go of.

mod outcome_index;
#[cfg(test)]
mod tests;
mod update;

use self::outcome_index::OutcomeIndex;
pub use self::update::UserUpdate;
use super::admission::{Decision, DeclaredAccount};
use super::config::ServerConfig;
use super::ownership::{Disposition, OwnedAccount, RetainCause};
use super::server_status::held_back_by_mode;
use super::snapshot::Snapshot;
use crate::access::{Username, printable};
use crate::diagnostic::Code;
use crate::manifest::kinds::UserState;
use crate::operator::resource::{AccountRecord, Readiness, Reason, Secrets, UserObject, operator_text};
use crate::reconcile::{Gate, Outcome, Progress};
use crate::secrets::Phase;

/// One update for each decision. `config` is `None` if the server does not exist.
pub fn user_updates(
    snapshot: &Snapshot,
    config: Option<&ServerConfig>,
    secrets: &Secrets,
    decisions: &[Decision],
    outcome: &Outcome,
) -> Vec<UserUpdate> {
    let problem = config.and_then(|config| config.problem.clone());
    let pass_failure = outcome.server_failure().map(Readiness::of_diagnostic);
    let server_failure = problem.or_else(|| pass_failure.clone());
    let index = OutcomeIndex::new(outcome, decisions);
    let pass = FinishedPass { snapshot, config, secrets, outcome, index, server_failure, pass_failure };
    decisions.iter().map(|decision| pass.update(decision)).collect()
}

struct FinishedPass<'a> {
    snapshot: &'a Snapshot,
    config: Option<&'a ServerConfig>,
    secrets: &'a Secrets,
    outcome: &'a Outcome,
    index: OutcomeIndex<'a>,
    /// What keeps every user from being ready.
    server_failure: Option<Readiness>,
    /// The same, without the problems of the server's spec and Secrets.
    pass_failure: Option<Readiness>,
}

impl FinishedPass<'_> {
    fn update(&self, decision: &Decision) -> UserUpdate {
        let user = &decision.user.object;
        let (released, unfinished_drop) = self.released_accounts(decision);
        let is_here = decision.user.server == self.snapshot.key;
        let readiness = is_here.then(|| {
            decision.refusal.clone().or(unfinished_drop).unwrap_or_else(|| self.readiness(decision, &released))
        });
        let dropped = dropped_accounts(decision, &released);
        let is_overdue = decision.usernames().any(|name| self.index.overdue.contains(name));
        let declared = decision.declared.as_ref().map(|declared| &declared.username);
        // A loss that could not be made yet must not be forgotten if the spec breaks before it is.
        let unmet_expiry = decision.last_expiry.filter(|_| is_overdue);
        UserUpdate {
            user: decision.user.clone(),
            server: self.snapshot.key.clone(),
            readiness,
            has_enabled_account: decision
                .declared
                .as_ref()
                .map_or(decision.valid_accounts().next().is_some(), |declared| declared.state == UserState::Present),
            owned: self
                .owned_account(decision)
                .filter(|owned| dropped.iter().all(|name| name.as_str() != owned.username)),
            has_working_account: decision.refusal.is_none()
                && decision.declared.as_ref().is_some_and(|declared| {
                    declared.record.is_some() && self.unsettled(user, &declared.username).is_none()
                }),
            releases_alternate: decision
                .declared
                .as_ref()
                .is_some_and(|declared| self.is_alternate_gone(user, declared)),
            next_expiry: decision.next_expiry.into_iter().chain(unmet_expiry).min(),
            grants: decision.grants.clone(),
            next_rotation: declared.and_then(|name| self.outcome.next_rotations.get(name)).copied(),
            is_overdue,
            contested: declared.and_then(|name| self.index.warning(name, Code::Contested)).map(operator_text),
            unheld_password: declared.filter(|name| self.index.unheld_passwords.contains(name)).map(unheld_password),
            must_keep_secret: user.is_deleting && self.has_secret_of_remaining_account(user, &dropped),
            written_version: Default::default(),
            released,
            dropped,
        }
    }

    /// The accounts that the resource lets go of now, and why a drop is not finished.
    fn released_accounts(&self, decision: &Decision) -> (Vec<OwnedAccount>, Option<Readiness>) {
        let is_absent = decision.declared.as_ref().is_some_and(|declared| declared.state == UserState::Absent);
        let mut released = Vec::new();
        let mut unfinished_drop = None;
        for account in &decision.accounts {
            let disposition = match account.disposition {
                Disposition::Current if is_absent => Disposition::Drop,
                Disposition::Current | Disposition::Superseded => continue,
                other => other,
            };
            let user = &decision.user.object;
            // Once the resource has gone, nothing would end the other account of a rotation that is under way.
            let ends_overlap = || {
                disposition == Disposition::Retain(RetainCause::DeletionPolicy)
                    && self.config.is_some_and(|config| config.gate != Gate::Preview)
                    && matches!(
                        self.secrets.phase_of(user, &account.username),
                        Some(Phase::Preparing | Phase::Overlapping { .. })
                    )
            };
            match self
                .unfinished_drop(user, &account.username)
                .filter(|_| disposition == Disposition::Drop || ends_overlap())
            {
                Some(cause) => unfinished_drop = Some(cause),
                None => released.push(OwnedAccount { disposition, ..account.clone() }),
            }
        }
        (released, unfinished_drop)
    }

    /// An account that needed no change was not recorded before the plan was applied, so it is adopted here.
    fn owned_account(&self, decision: &Decision) -> Option<AccountRecord> {
        if let Some(account) = decision.current_account() {
            return Some(AccountRecord { grants: decision.grants.clone(), ..account.record.clone() });
        }
        let DeclaredAccount { username, record, .. } = decision.declared.as_ref()?;
        let is_adopted = self.config?.gate != Gate::Preview
            && self.index.existing.contains(username)
            && self.unapplied(&decision.user.object, username).is_none();
        record.clone().filter(|_| is_adopted)
    }

    fn readiness(&self, decision: &Decision, released: &[OwnedAccount]) -> Readiness {
        let user = &decision.user.object;
        let is_old = |record: &&AccountRecord| {
            let is_wanted =
                !user.is_deleting && record.server == self.snapshot.key && record.username == user.username();
            !is_wanted && !released.iter().any(|account| account.record.is_same_account(record))
        };
        let old_account = user.accounts().iter().find(is_old).map(|AccountRecord { server, username, .. }| {
            let message = format!(
                "its account `{}` on ManticoreServer {server} is still to be dropped or released",
                printable(username)
            );
            Readiness::new(Reason::Progressing, message)
        });
        let Some(DeclaredAccount { username, state, .. }) = &decision.declared else {
            let failure = self.server_failure_for(user).filter(|_| !user.is_deleting);
            return failure
                .or(old_account)
                .unwrap_or_else(|| Readiness::new(Reason::Progressing, "waiting for the next pass"));
        };
        let (problem, reason, message) = match state {
            UserState::Present => (self.unsettled(user, username), Reason::InSync, "the account is as declared"),
            UserState::Disabled => (
                self.unsettled(user, username),
                Reason::Disabled,
                "the account is disabled or has expired, and cannot log in",
            ),
            UserState::Absent => {
                (self.unfinished_drop(user, username), Reason::Absent, "the server has no such account")
            }
        };
        problem.or(old_account).unwrap_or_else(|| Readiness::new(reason, message))
    }

    /// Why the account's changes are not known to have been made on every node.
    fn unapplied(&self, user: &UserObject, username: &Username) -> Option<Readiness> {
        let held_back = || {
            let changes = format!("{}, and any other change of this user", self.index.pending_steps.get(username)?);
            Some(held_back_by_mode(&self.config?.server.manifest.spec, &changes))
        };
        let was_cut_short = matches!(self.outcome.progress, Progress::Refused | Progress::Failed);
        let error = self.index.errors.get(username).map(|error| Readiness::of_diagnostic(error));
        error.or_else(|| self.server_failure_for(user)).or_else(held_back).or_else(|| {
            if self.outcome.deferred.contains(username) {
                return Some(Readiness::new(Reason::Progressing, "some of its changes are still to be made"));
            }
            was_cut_short.then(|| Readiness::new(Reason::Progressing, "the pass did not finish, and is tried again"))
        })
    }

    /// As [`Self::unapplied`], or why the account still has access that should have ended.
    fn unsettled(&self, user: &UserObject, username: &Username) -> Option<Readiness> {
        let overdue = || {
            let guard = || self.outcome.errors.iter().find(|error| error.user.is_none());
            let cause = self.index.warning(username, Code::StillLogsIn).or_else(guard).map(Readiness::of_diagnostic);
            cause.unwrap_or_else(|| Readiness::new(Reason::AccessOverdue, "it still has access that should have ended"))
        };
        self.unapplied(user, username).or_else(|| self.index.overdue.contains(username).then(overdue))
    }

    /// A contested account is no longer dropped.
    fn unfinished_drop(&self, user: &UserObject, username: &Username) -> Option<Readiness> {
        let contested = self
            .index
            .warning(username, Code::Contested)
            .filter(|_| !user.is_deleting && self.index.existing.contains(username));
        self.unsettled(user, username).or_else(|| contested.map(Readiness::of_diagnostic))
    }

    fn is_alternate_gone(&self, user: &UserObject, declared: &DeclaredAccount) -> bool {
        declared.has_obsolete_alternate
            && self.unsettled(user, &declared.username).is_none()
            && !self.is_on_some_node(&declared.username.alternate())
    }

    /// The Secret may also hold the password of an account that the resource had before a change of `username`.
    fn has_secret_of_remaining_account(&self, user: &UserObject, dropped: &[Username]) -> bool {
        let Some(stored) = self.secrets.credentials_of(user) else { return false };
        let names = stored.accounts().map(|account| &account.username);
        names.filter_map(|name| Username::new(name)).any(|name| self.is_on_some_node(&name) && !dropped.contains(&name))
    }

    fn server_failure_for(&self, user: &UserObject) -> Option<Readiness> {
        let server = &self.snapshot.key;
        let message = match self.config {
            Some(_) => {
                let is_trusted = user.key.namespace == server.namespace;
                // Nobody can repair a server that is gone, so a drop does not wait for that.
                let is_last_chance = self.snapshot.is_server_deleted && user.is_deleting;
                let failure = if is_last_chance { &self.pass_failure } else { &self.server_failure };
                return Some(Readiness::of_server_failure(server, failure.as_ref()?, is_trusted));
            }
            None if server.name.is_empty() => {
                "this namespace has no ManticoreServer, or several; name one in `serverRef`".to_owned()
            }
            None => {
                format!("ManticoreServer {server} does not exist or is not watched; create it, or correct `serverRef`")
            }
        };
        Some(Readiness::new(Reason::ServerNotFound, message))
    }

    /// Whether some node had exactly this account when the pass began.
    fn is_on_some_node(&self, account: &Username) -> bool {
        self.outcome.before.iter().any(|state| state.contains_key(account))
    }
}

/// With their alternates.
fn dropped_accounts(decision: &Decision, released: &[OwnedAccount]) -> Vec<Username> {
    let dropped = released.iter().filter(|account| account.disposition == Disposition::Drop);
    let mut names: Vec<_> = dropped.map(|account| account.username.clone()).collect();
    let alternates: Vec<_> = decision.alternates().filter(|(_, username)| names.contains(username)).collect();
    names.extend(alternates.into_iter().map(|(alternate, _)| alternate));
    names
}

fn unheld_password(username: &Username) -> String {
    format!(
        "account `{username}` was adopted with a password that no Secret holds; to take it over, give the user a `passwordSecretRef`, or replace it by setting the annotation `manticore-auth.dev/rotate-password`"
    )
}
