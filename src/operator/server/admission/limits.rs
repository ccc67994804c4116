//! A tenant's `maxUsers` and `minRotationInterval`. Neither delays a loss.

use std::time::Duration;

use jiff::Timestamp;

use super::Admitter;
use super::decision::Decision;
use super::declaration::{Declaration, Tenancy};
use crate::manifest::kinds::{ROTATE_NOW, UserState};
use crate::operator::resource::{Readiness, Reason, UserObject};
use crate::secrets::StoredAccount;

/// A user's `minRotationInterval`, beside its last rotation.
pub(super) struct RotationLimit {
    interval: Duration,
    /// The account that clients use, and when it may next be rotated. `None` if it may be now.
    wait: Option<(StoredAccount, Timestamp)>,
}

impl Admitter<'_> {
    /// Owners come first, so that a lower limit takes no account away.
    pub(super) fn count_owners(&mut self, decisions: &[Decision]) {
        for decision in decisions.iter().filter(|decision| decision.valid_accounts().next().is_some()) {
            *self.user_counts.entry(decision.user.object.key.namespace.clone()).or_default() += 1;
        }
    }

    /// Counts a resource that is to get an account, unless its namespace has as many as it may.
    pub(super) fn count_new_user(&mut self, decision: &Decision, declaration: &Declaration) -> Result<(), Readiness> {
        let (object, user) = (&decision.user.object, &declaration.user);
        let is_counted = decision.valid_accounts().next().is_some();
        if is_counted
            || !matches!(declaration.tenancy, Tenancy::Within(_))
            || user.state_at(self.checks.now) == UserState::Absent
        {
            return Ok(());
        }
        let namespace = &object.key.namespace;
        let limit = self.inputs.config.server.limits(namespace, &user.username).max_users;
        let count = self.user_counts.entry(namespace.clone()).or_default();
        if let Some(limit) =
            limit.filter(|limit| *count >= *limit && !self.inputs.owners.has_owner(&user.username, object))
        {
            let message = format!(
                "namespace `{namespace}` may have {limit} users on this server, and has no room for another; delete one, or ask the server's owner to raise `maxUsers`"
            );
            // Deleting another user makes room, so this one is not stalled.
            return Err(Readiness { is_stalled: false, ..Readiness::new(Reason::Forbidden, message) });
        }
        *count += 1;
        Ok(())
    }

    pub(super) fn rotation_limit(&mut self, object: &UserObject, declaration: &Declaration) -> Option<RotationLimit> {
        let username = &declaration.user.username;
        let Tenancy::Within(_) = declaration.tenancy else { return None };
        let interval = self.inputs.config.server.limits(&object.key.namespace, username).min_rotation_interval?;
        let wait = self.inputs.secrets.credentials_of(object).and_then(|stored| {
            let account = stored.account(stored.account_for_clients(username.as_str()))?;
            let last = account.record.password_set_at.max(account.record.token_set_at)?;
            let end = last.checked_add(interval).unwrap_or(Timestamp::MAX);
            (self.checks.now < end).then(|| (account.clone(), end))
        });
        self.note_deadlines(wait.iter().map(|(_, end)| *end));
        Some(RotationLimit { interval, wait })
    }

    /// Makes scheduled and requested rotations wait. The job already has the account.
    pub(super) fn apply_rotation_limit(&mut self, declaration: &Declaration, limit: &RotationLimit) {
        let Some(account) = self.admission.job.accounts.get_mut(&declaration.user.username) else { return };
        for rotation in account.token_rotation.iter_mut().chain([&mut account.password_rotation]) {
            rotation.after = rotation.after.map(|after| after.max(limit.interval));
        }
        // A request that equals the last one that was handled starts nothing.
        let Some((StoredAccount { record, .. }, _)) = &limit.wait else { return };
        account.password_rotation.request.clone_from(&record.password_request);
        if let Some(rotation) = &mut account.token_rotation {
            rotation.request.clone_from(&record.token_request);
        }
    }
}

impl RotationLimit {
    /// A user's first leak is always answered in full. One after that, within the interval, locks the user out instead:
    /// that ends the access just as soon, and further reports then make no work.
    pub(super) fn lockout(&self, object: &UserObject) -> Option<Readiness> {
        let (StoredAccount { record, .. }, end) = self.wait.as_ref()?;
        let request = object.annotations.get(ROTATE_NOW)?;
        let mut handled =
            [&record.password_urgent_request, &record.token_urgent_request].into_iter().flatten().peekable();
        (handled.peek().is_some() && handled.all(|handled| handled != request)).then(|| {
            let message = format!(
                "another leak was reported within the tenant's `minRotationInterval`, so the user is locked out until it gets new credentials at {end}; wait, or ask the server's owner to lower that limit"
            );
            Readiness::new(Reason::RotationLimited, message)
        })
    }
}
