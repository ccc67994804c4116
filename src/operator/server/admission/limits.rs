//! A tenant's `maxUsers` and `minRotationInterval`. Neither delays a loss.

use jiff::Timestamp;

use super::Admitter;
use super::decision::Decision;
use super::declaration::{Declaration, Tenancy};
use crate::manifest::kinds::UserState;
use crate::operator::resource::{Readiness, Reason, UserObject};
use crate::secrets::StoredAccount;

impl Admitter<'_> {
    /// Owners come first, so that a lower limit takes no account away.
    pub(super) fn count_owners(&mut self, decisions: &[Decision]) {
        let owners = decisions.iter().filter(|decision| decision.valid_accounts().next().is_some());
        let left_out = self.inputs.snapshot.left_out.iter().map(|user| &user.key);
        for key in owners.map(|decision| &decision.user.object.key).chain(left_out) {
            *self.user_counts.entry(key.namespace.clone()).or_default() += 1;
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

    /// Makes scheduled and requested rotations wait. A leak does not. The job already has the account.
    pub(super) fn limit_rotations(&mut self, object: &UserObject, declaration: &Declaration) {
        let username = &declaration.user.username;
        let Tenancy::Within(_) = declaration.tenancy else { return };
        let limits = self.inputs.config.server.limits(&object.key.namespace, username);
        let Some((interval, account)) = limits.min_rotation_interval.zip(self.admission.job.accounts.get_mut(username))
        else {
            return;
        };
        for rotation in account.token_rotation.iter_mut().chain([&mut account.password_rotation]) {
            rotation.after = rotation.after.map(|after| after.max(interval));
        }
        let Some(stored) = self.inputs.secrets.credentials_of(object) else { return };
        let Some(StoredAccount { record, .. }) = stored.account(stored.account_for_clients(username.as_str())) else {
            return;
        };
        let last = record.password_set_at.max(record.token_set_at);
        let end = last.map(|last| last.checked_add(interval).unwrap_or(Timestamp::MAX));
        if end.is_some_and(|end| self.checks.now < end) {
            // A request that equals the last one that was handled starts nothing.
            account.password_rotation.request.clone_from(&record.password_request);
            if let Some(rotation) = &mut account.token_rotation {
                rotation.request.clone_from(&record.token_request);
            }
            self.note_deadlines(end.into_iter());
        }
    }
}
