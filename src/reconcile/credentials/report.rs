//! What a pass says about credentials.

use std::collections::BTreeSet;

use super::set::CredentialSet;
use super::user::UserCredentials;
use crate::access::Username;
use crate::diagnostic::{Code, Diagnostic, Severity, some_names};
use crate::reconcile::account::Password;
use crate::reconcile::lifecycle::{Goal, Notice, Secrets};
use crate::reconcile::node_state::NodeState;
use crate::reconcile::options::Gate;
use crate::reconcile::outcome::Outcome;
use crate::reconcile::pass_log::PassLog;
use crate::secrets::StoreError;

impl CredentialSet<'_> {
    /// Without the credentials of a user that is to be dropped, we cannot know whether it has a second account.
    pub fn load_errors(&self) -> impl Iterator<Item = Diagnostic> {
        let of_users =
            self.users.values().filter(|user| user.location.is_none() && !user.account.is_read_only()).filter_map(
                |user| {
                    let matters = |error: &&StoreError| {
                        user.intent.is_kept() || (user.intent.is_gone() && !matches!(error, StoreError::Foreign(_)))
                    };
                    Some(Diagnostic::from(user.failure.as_ref().filter(matters)?.clone()).for_user(user.name))
                },
            );
        of_users.chain(self.search_failure.get().cloned().map(Diagnostic::from))
    }

    /// Logs what the decisions have to say. Returns the errors at which a single run stops.
    pub fn report_notices(&self, log: &mut PassLog) -> Vec<Diagnostic> {
        let mut errors = Vec::from_iter(self.load_errors());
        let mut unstorable = Vec::new();
        for user in self.users.values() {
            // One error says enough of a user.
            let refusal = user.decision.notices.iter().find(|notice| notice.refuses_plan());
            match refusal {
                Some(notice @ Notice::NeedsStore(_)) if self.options.gate == Gate::Preview => {
                    unstorable.push(notice.describe(user.name))
                }
                Some(notice) => errors.push(notice.describe(user.name)),
                None => user.decision.notices.iter().for_each(|notice| log.report(notice.describe(user.name))),
            }
        }
        // A plan is often made where the credentials are not kept, and one line says all there is to say.
        if let Some(first) = unstorable.first() {
            let message = format!(
                "`apply` would fail: it must generate secrets for {} of these users, and has nowhere to keep them",
                unstorable.len()
            );
            log.report(Diagnostic::warning(Code::StoreFailed, message, &first.help));
        }
        let unchecked =
            self.names(|user| self.store.is_none() && user.account.rotation_overlap.is_some() && user.intent.is_kept());
        if !unchecked.is_empty() {
            let message = format!(
                "without the stored credentials, this run could not check whether an overlap of {} has ended",
                name_some(&unchecked)
            );
            log.report(Diagnostic::new(
                Severity::Note,
                Code::OverlapUnchecked,
                message,
                "pass `--secrets-dir` or `--secrets-store`",
            ));
        }
        self.report_temporary_store(log);
        errors
    }

    fn report_temporary_store(&self, log: &mut PassLog) {
        let Some(place) = self.store.and_then(|store| store.temporary_place()) else { return };
        let losing = self.names(|user| {
            let has_password =
                user.account.password == Password::Generated && user.decision.stored.main.password.is_some();
            has_password || user.decision.accounts.iter().any(|wanted| wanted.secrets.token() != Goal::Leave)
        });
        if !losing.is_empty() {
            let message = format!(
                "the generated secrets of {} go to {place}, a new folder that a CI runner loses when its job ends",
                name_some(&losing)
            );
            let help = "pass `--secrets-store`, or a `--secrets-dir` that lasts";
            log.report(Diagnostic::warning(Code::StoreFailed, message, help));
        }
    }

    /// At the end of the pass.
    pub fn report(&self, nodes: &[&NodeState], log: &mut PassLog) {
        // A pass that never got to a decision has not reported these yet.
        self.load_errors().for_each(|error| log.error(error));
        for account in self.unlockable_accounts(nodes) {
            let Some(user) = self.owner_of(account) else { continue };
            let mut finding = Notice::StillLogsIn.describe(user.name);
            if user.failure.is_some() {
                finding.help = "the store may have that password: fix the store, and run again".into();
                finding.operator_help = None;
            } else if self.store.is_none() && user.account.needs_store() && self.options.gate != Gate::Preview {
                finding.severity = Severity::Error;
                finding.help = "pass `--secrets-dir` or `--secrets-store`, or set `discardPassword: true`".into();
            }
            log.report(finding);
        }
        let unheld = self.unheld_passwords(nodes);
        if let Some(first) = unheld.first() {
            let message = match name_some(&unheld) {
                one if unheld.len() == 1 => format!("we do not hold the password of {one}, so it is left as it is"),
                several => format!("we do not hold the passwords of {several}, so they are left as they are"),
            };
            log.report(Notice::with_takeover_help(
                Diagnostic::new(Severity::Note, Code::PasswordNotHeld, message, ""),
                first,
            ));
        }
        log.set_unheld_passwords(unheld.into_iter().cloned());
        self.report_shared_folder(log);
    }

    pub fn add_deadlines(&self, outcome: &mut Outcome) {
        let rotations = self.users.values().filter_map(|user| Some((user.name.clone(), user.decision.next_rotation?)));
        outcome.next_rotations = rotations.collect();
        let overlap_ends = self.users.values().filter_map(|user| user.decision.overlap_end);
        let deadlines = outcome.next_rotations.values().copied().chain(overlap_ends);
        outcome.next_rotation = deadlines.filter(|due| *due > self.job.now).min();
    }

    /// The disabled accounts that can still log in, because their passwords are not ours to replace.
    pub fn unlockable_accounts(&self, nodes: &[&NodeState]) -> BTreeSet<&Username> {
        let unlockable = self.accounts().filter(|wanted| {
            matches!(wanted.secrets, Secrets::Locked { replaces_password: false, .. })
                && wanted.intent.is_kept()
                && nodes.iter().any(|node| node.has(&wanted.name))
        });
        unlockable.map(|wanted| &wanted.name).collect()
    }

    /// The users whose stored secrets are to end, for a leak or with `token`, and that no decision has dealt with.
    pub fn unended_users(&self) -> Vec<&Username> {
        self.names(|user| {
            let (account, Some(own)) = (user.account, user.stored().map(|stored| &stored.main)) else { return false };
            let has_leaked = account.has_unanswered_leak(&own.record);
            user.intent.is_kept() && ((has_leaked && own.has_secrets()) || (account.ends_token && own.token.is_some()))
        })
    }

    fn unheld_passwords(&self, nodes: &[&NodeState]) -> Vec<&Username> {
        self.names(|user| {
            let is_unheld = |name: &Username| user.password(name).is_none() && nodes.iter().any(|node| node.has(name));
            user.account.password == Password::Generated
                && is_managed(user)
                && user.decision.reason.is_none()
                && !(user.account.is_locked && user.account.discards_password)
                && user.decision.accounts.first().is_some_and(|main| is_unheld(&main.name))
        })
    }

    fn names(&self, is_selected: impl Fn(&UserCredentials) -> bool) -> Vec<&Username> {
        self.users.values().filter(|user| is_selected(user)).map(|user| user.name).collect()
    }

    fn report_shared_folder(&self, log: &mut PassLog) {
        let Some(claimant) = &self.job.claimant else { return };
        let managed = || self.users.values().filter(|user| is_managed(user));
        let located = || managed().filter_map(|user| Some((user.name, user.location.as_ref()?)));
        let shared: Vec<_> =
            located().filter_map(|(user, location)| Some((user, location.co_owners(Some(claimant)).next()?))).collect();
        if let Some((_, other)) = shared.first() {
            let users: Vec<_> = shared.iter().map(|(user, _)| *user).collect();
            let message = format!(
                "{other} also uses the stored credentials of {}, so one password opens both",
                name_some(&users)
            );
            let help = "give each server a `--secrets-dir` or `--secrets-store` of its own, with `copy-secrets`; in each copy \
                        delete `*/.servers`, `*/host` and `*/port`, and rotate the passwords. If this server has only \
                        moved or been renamed, deleting those is enough";
            log.report(Diagnostic::warning(Code::CredentialsShared, message, help));
        }
        let separate = located().filter(|(_, location)| location.id.folder.is_some()).map(|(user, _)| user);
        let separate: Vec<_> = separate.collect();
        if !separate.is_empty() {
            let message = format!(
                "the credentials of {} are kept in `{}/` under the secrets folder, since another server uses the usual one",
                name_some(&separate),
                claimant.identity.folder()
            );
            let help = "read them there, or give each server a `--secrets-dir` or `--secrets-store` of its own";
            log.report(Diagnostic::new(Severity::Note, Code::CredentialsSeparate, message, help));
        }
    }
}

fn is_managed(user: &UserCredentials) -> bool {
    user.intent.is_kept() && !user.account.is_read_only() && user.failure.is_none()
}

fn name_some(users: &[&Username]) -> String {
    let noun = if users.len() == 1 { "user" } else { "users" };
    format!("{noun} {}", some_names(users.iter(), 10))
}
