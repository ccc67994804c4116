//! `StillLogsIn`: disabled users that we cannot log in as, and whose accounts are not locked.

use std::collections::BTreeSet;

use super::Verification;
use super::subject::Subject;
use crate::diagnostic::{Code, Diagnostic};
use crate::plan::{Intent, Step};
use crate::reconcile::{Job, Memory, Options, reconcile};
use crate::secrets::Store;

/// A preview for these users alone tries the password that locks each of their accounts.
pub(super) async fn unlocked(
    job: &Job,
    subjects: &[Subject<'_>],
    store: Option<&dyn Store>,
    found: &Verification,
) -> Vec<Diagnostic> {
    let is_unproven = |subject: &&Subject| {
        (subject.password.is_none() || subject.user.rotation_overlap.is_some())
            && !subject.is_enabled()
            && !subject.is_absent()
            && found.differences.iter().all(|difference| difference.user != subject.user.username)
    };
    let users: BTreeSet<_> = subjects.iter().filter(is_unproven).map(|subject| &subject.user.username).collect();
    if users.is_empty() {
        return Vec::new();
    }
    let mut job = job.clone();
    job.desired.prune = false;
    for (_, intent) in job.desired.users.iter_mut().filter(|(user, _)| !users.contains(user)) {
        *intent = Intent::Untouched;
    }
    let options = Options { isolate: true, losses_only: true, ..Options::default() };
    let outcome = reconcile(&job, &options, store, &mut Memory::default(), &mut ()).await;
    let locks = outcome.plan.changes().into_iter().filter(|(change, _)| change.step == Step::LockPassword);
    let pending = locks.map(|(change, _)| {
        let message = format!("user `{}` is disabled or has expired, and is not locked out", change.user);
        let finding = Diagnostic::warning(Code::StillLogsIn, message, "run `apply` to lock it out");
        finding.at(job.origin_of(&change.user).unwrap_or_default()).for_user(&change.user)
    });
    outcome.warnings.iter().filter(|warning| warning.code == Code::StillLogsIn).cloned().chain(pending).collect()
}
