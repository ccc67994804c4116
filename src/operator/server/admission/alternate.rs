//! The second account of a user with `rotationOverlap`, `<username>_alt`. The pair is one user to the operator.
//!
//! The reconcile function takes the name as ours if the spec or the stored credentials say so. A tenant can write both, so
//! its claim must be sealed in its status, or proven like that to any other account.

use std::sync::Arc;

use super::declaration::{Declaration, Tenancy};
use super::{Admitter, Unprobed};
use crate::diagnostic::Code;
use crate::operator::resource::{AccountRecord, Readiness, Reason, UserObject};
use crate::reconcile::{Entitlement, Ownership};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum AlternateClaim {
    /// The user has one account, and asks for no second.
    NotNeeded,
    /// Its status has the name, and nothing needs it any more. An account that is left is dropped.
    Obsolete,
    Owned,
    /// The server must be probed first.
    Unproven,
    Taken,
}

impl AlternateClaim {
    pub fn is_owned(self) -> bool {
        matches!(self, Self::Obsolete | Self::Owned)
    }
}

impl Admitter<'_> {
    /// `record` is the entry by which the resource owns the first account.
    pub(super) fn claim_alternate(
        &mut self,
        object: &Arc<UserObject>,
        declaration: &Declaration,
        record: Option<&AccountRecord>,
    ) -> AlternateClaim {
        let inputs = self.inputs;
        let username = &declaration.user.username;
        let is_recorded = record.is_some_and(|record| record.owned_alternate(inputs.server_object, object).is_some());
        let is_stored = inputs.secrets.phase_of(object, username).is_some();
        let is_needed = is_stored || object.spec.rotation_overlap.is_some();
        if !is_needed && !is_recorded {
            return AlternateClaim::NotNeeded;
        }
        let alternate = username.alternate();
        let has_rival = self.taken.get(&alternate.folded()).is_some_and(|owner| owner.uid != object.uid)
            || (!is_recorded && inputs.owners.owner_of(&alternate).is_some_and(|owner| owner.resource != object.key))
            || (!is_recorded && inputs.peers.prior_claim(inputs.server_object, object, &alternate).is_some());
        let claim = if has_rival {
            AlternateClaim::Taken
        } else if !is_needed {
            AlternateClaim::Obsolete
        } else if is_recorded
            || matches!(declaration.tenancy, Tenancy::Trusted)
            || inputs.peers.is_owned_by(object, &alternate)
            || inputs.owners.has_owner(&alternate, object)
        {
            AlternateClaim::Owned
        } else {
            match inputs.probed.get(&(object.uid.clone(), alternate.clone())) {
                Some(true) => AlternateClaim::Owned,
                Some(false) => AlternateClaim::Taken,
                None => AlternateClaim::Unproven,
            }
        };
        if claim.is_owned() {
            self.taken.insert(alternate.folded(), Arc::clone(object));
        } else if claim == AlternateClaim::Unproven {
            self.admission.unprobed.push(Unprobed {
                object: Arc::clone(object),
                user: Arc::clone(&declaration.user),
                account: alternate,
            });
        }
        claim
    }

    /// Tells the job, which already has the first account. The error says that the second name is somebody else's.
    pub(super) fn apply_alternate_claim(
        &mut self,
        declaration: &Declaration,
        claim: AlternateClaim,
    ) -> Result<(), Readiness> {
        let job = &mut self.admission.job;
        let username = &declaration.user.username;
        let Some(account) = job.accounts.get_mut(username) else { return Ok(()) };
        account.owns_alternate = claim.is_owned();
        if claim.is_owned() || claim == AlternateClaim::NotNeeded {
            return Ok(());
        }
        // Without a second account a rotation would fail the logins that the overlap is there to save.
        if account.rotation_overlap.is_some() {
            for rotation in account.token_rotation.iter_mut().chain([&mut account.password_rotation]) {
                rotation.after = None;
                rotation.request = None;
            }
        }
        // The reconcile function makes no pair with a name that the job already has.
        let alternate = username.alternate();
        job.desired
            .users
            .entry(alternate.clone())
            .or_insert(Entitlement::decide(None, Ownership::Foreign, &[], job.now).intent);
        if claim == AlternateClaim::Unproven {
            return Ok(());
        }
        let message = format!(
            "`rotationOverlap` needs the name `{alternate}`, which another resource or account has, so nothing is rotated; rename one of them, or remove `rotationOverlap`"
        );
        Err(Readiness::new(Reason::Pass(Code::AlternateNameTaken), message))
    }
}
