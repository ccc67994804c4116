//! What a narrowed run adds to its outcome. It is made in order to end access, so it fails where some is left.

use crate::access::Username;
use crate::diagnostic::{Code, Diagnostic, Severity, some_names};
use crate::plan::Intent;
use crate::reconcile::subset::Subset;
use crate::reconcile::{Job, Outcome, Progress};

impl Subset {
    pub(in crate::reconcile) fn conclude(&self, job: &Job, outcome: &mut Outcome) {
        if self.is_whole() {
            return;
        }
        let left = Vec::from_iter(outcome.warnings.extract_if(.., |warning| warning.code == Code::StillLogsIn));
        outcome.errors.extend(left.into_iter().map(|warning| Diagnostic { severity: Severity::Error, ..warning }));
        let doubtful = self.doubtful_accounts(job, outcome);
        outcome.errors.extend(doubtful);
        if self.losses_only {
            outcome.warnings.retain(|note| note.code != Code::PasswordNotHeld);
            let lapses = lapses(job, outcome);
            outcome.warnings.extend(lapses);
            if !outcome.before.is_empty() && outcome.before.iter().all(|state| state.is_empty()) {
                let message = "the target has no users, so no access can be taken away there";
                outcome.errors.push(Diagnostic::error(Code::NoTarget, message, "check the path of `--auth-file`"));
            }
        }
        outcome.warnings.push(self.note(outcome));
    }

    /// Without `rotationOverlap` in the manifest, only the stored credentials tell that `<username>_alt` is the user's.
    fn doubtful_accounts(&self, job: &Job, outcome: &Outcome) -> Vec<Diagnostic> {
        let named = job.accounts.iter().filter(|(user, _)| !self.users.is_empty() && self.has(user));
        let locked =
            named.filter(|(user, account)| account.is_locked && outcome.undeclared.contains(&user.alternate()));
        let describe = |user: &Username| {
            let other = user.alternate();
            let message = format!("`{other}` can still log in, and may be the second account of user `{user}`");
            let help = format!("if it is, give `{user}` a `rotationOverlap`; otherwise list it in `ignoreUsers`");
            Diagnostic::error(Code::StillLogsIn, message, help).for_user(user)
        };
        locked.map(|(user, _)| describe(user)).collect()
    }

    /// Otherwise "No changes" would read as if the server matched the manifests.
    fn note(&self, outcome: &Outcome) -> Diagnostic {
        let message = match (some_names(&self.users, 10), self.losses_only) {
            _ if self.users.is_empty() => "this run only takes access away".to_owned(),
            (users, true) => format!("this run only takes access away from {users}"),
            (users, false) => format!("this run is only for {users}"),
        };
        let help = match outcome.progress {
            Progress::Refused if !self.losses_only => "to take access away despite a problem, add `--losses-only`",
            _ => "a plain `plan` shows the rest",
        };
        Diagnostic::new(Severity::Note, Code::PartialRun, message, help)
    }
}

/// No rule can say "the tables that both patterns match", so those are lost until the new allow is given.
fn lapses(job: &Job, outcome: &Outcome) -> Vec<Diagnostic> {
    let mut warnings = Vec::new();
    let Some(state) = outcome.before.first() else { return warnings };
    for (account, current) in state {
        let Some(Intent::Restricted(restriction)) = job.desired.users.get(job.declared_name(account)) else { continue };
        if let Some((old, new)) = restriction.first_lapse(current) {
            let message = format!("user `{account}` loses all of `{old}`, though `{new}` would keep a part of it");
            let help = "that rule also gives new access, so it waits for a plain `apply`";
            warnings.push(Diagnostic::warning(Code::PartialRun, message, help).for_user(account));
        }
    }
    warnings
}
