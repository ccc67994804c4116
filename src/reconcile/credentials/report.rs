//! What a pass says about credentials at its end: passwords that we do not hold, and folders that servers share.

use super::CredentialSet;
use crate::access::Username;
use crate::diagnostic::{Code, Diagnostic, Severity, some_names};
use crate::reconcile::Password;
use crate::reconcile::node_state::NodeState;
use crate::reconcile::pass_log::PassLog;

impl CredentialSet<'_> {
    pub fn report(&mut self, nodes: &[&NodeState], log: &mut PassLog) {
        // A pass that never got to a plan has not reported these yet.
        for error in std::mem::take(&mut self.load_errors) {
            log.error(error);
        }
        for user in self.unlockable_users(nodes) {
            let message = format!(
                "user `{user}` is disabled and can still log in: we do not hold its password, so we do not replace it"
            );
            log.report(take_over_password(Diagnostic::warning(Code::StillLogsIn, message, ""), user).for_user(user));
        }
        for warning in self.waiting_rotations() {
            log.report(warning);
        }
        self.report_unheld_passwords(nodes, log);
        self.report_shared_folder(log);
    }

    fn report_unheld_passwords(&self, nodes: &[&NodeState], log: &mut PassLog) {
        let unheld = self.iter().filter(|(user, credentials)| {
            credentials.account.password == Password::Generated
                && !credentials.is_suspended
                && !credentials.will_have_known_password()
                && nodes.iter().any(|node| node.has(user))
        });
        log.set_unheld_passwords(unheld.map(|(user, _)| user.clone()));
        let users = Vec::from_iter(&log.outcome().unheld_passwords);
        if let Some(first) = users.first() {
            let message = match name_some(&users) {
                one if users.len() == 1 => format!("we do not hold the password of {one}, so it is left as it is"),
                several => format!("we do not hold the passwords of {several}, so they are left as they are"),
            };
            let note = take_over_password(Diagnostic::new(Severity::Note, Code::PasswordNotHeld, message, ""), first);
            log.report(note);
        }
    }

    fn report_shared_folder(&self, log: &mut PassLog) {
        let Some(claimant) = &self.job.claimant else { return };
        let kept =
            || self.iter().filter(|(_, credentials)| !credentials.is_suspended && credentials.stored_with().is_none());
        let located = || kept().filter_map(|(user, credentials)| Some((user, credentials.location.as_ref()?)));
        let shared: Vec<_> =
            located().filter_map(|(user, location)| Some((user, location.co_owners(Some(claimant)).next()?))).collect();
        if let Some((_, other)) = shared.first() {
            let users: Vec<_> = shared.iter().map(|(user, _)| *user).collect();
            let message = format!(
                "{other} also uses the stored credentials of {}, so one password opens both",
                name_some(&users)
            );
            let help = "give each server a `--secrets-dir` of its own, by copying the folder; in each copy delete the \
                        files `*/.servers`, `*/host` and `*/port`, and rotate the passwords. If this server has only \
                        moved or been renamed, deleting those files is enough";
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
            let help = "read them there, or give each server a `--secrets-dir` of its own";
            log.report(Diagnostic::new(Severity::Note, Code::CredentialsSeparate, message, help));
        }
    }
}

/// Adds the help that says how to take over the password of an adopted account.
pub(super) fn take_over_password(diagnostic: Diagnostic, user: &Username) -> Diagnostic {
    let help = format!(
        "to take it over, give the user a `passwordSecretRef`, or replace it with `rotate {user} --password` and `--secrets-dir`"
    );
    Diagnostic { help, ..diagnostic }.with_operator_help(
        "to take it over, give the user a `passwordSecretRef`, or replace it by setting the annotation `manticore-auth.dev/rotate-password`",
    )
}

fn name_some(users: &[&Username]) -> String {
    let noun = if users.len() == 1 { "user" } else { "users" };
    format!("{noun} {}", some_names(users.iter(), 10))
}
