//! Whether a resource may have an account that it does not own yet.

use std::sync::Arc;

use super::decision::Decision;
use super::declaration::{Declaration, Tenancy};
use super::{Admitter, Unprobed};
use crate::access::Username;
use crate::operator::resource::{AccountRecord, Readiness, Reason, UserObject};
use crate::reconcile::Ownership;

impl Admitter<'_> {
    /// `None` where the server must be probed first.
    pub(super) fn check_new_claim(
        &mut self,
        decision: &Decision,
        declaration: &Declaration,
        awaited_secret: Option<Readiness>,
    ) -> Result<Option<Ownership>, Readiness> {
        let object = &decision.user.object;
        let username = &declaration.user.username;
        let now = self.checks.now;
        let is_trusted = matches!(declaration.tenancy, Tenancy::Trusted);
        let server_problem = self
            .inputs
            .config
            .problem
            .as_ref()
            .map(|problem| Readiness::of_server_failure(&self.inputs.snapshot.key, problem, is_trusted));
        let refusal = declaration.refusal(now).or(server_problem);
        if let Some(refusal) =
            refusal.clone().filter(|_| matches!(declaration.tenancy, Tenancy::Excluded | Tenancy::Unknown))
        {
            return Err(refusal);
        }
        self.check_name_is_free(object, username, is_trusted)?;

        // A stored password shows that the account was this resource's before it lost its status, as in a restore.
        // Its access must then end on time, even while the resource cannot become its owner again.
        let is_listed = self.inputs.owners.has_owner(username, object);
        let was_owner =
            object.unreadable.is_empty() && (is_listed || self.inputs.secrets.has_password(object, username));
        if let Some(refusal) = refusal.clone().filter(|_| !was_owner) {
            return Err(refusal);
        }
        if !is_trusted && !is_listed && !self.inputs.peers.is_owned_by(object, username) {
            match self.inputs.probed.get(&(object.uid.clone(), username.clone())) {
                None => {
                    let user = Arc::clone(&declaration.user);
                    self.admission.unprobed.push(Unprobed {
                        object: Arc::clone(object),
                        user,
                        account: username.clone(),
                    });
                    return Ok(None);
                }
                Some(false) => return Err(refusal.or(awaited_secret).unwrap_or_else(|| account_exists(username))),
                Some(true) => {}
            }
        }
        self.count_new_user(decision, declaration)?;
        self.taken.insert(username.folded(), Arc::clone(object));
        // An account is not adopted by a spec that is only partly known.
        match declaration.missing_role(now) {
            Some(missing_role) if !was_owner => Err(missing_role),
            None if refusal.is_none() => Ok(Some(Ownership::Owned)),
            _ => Ok(Some(Ownership::Pending)),
        }
    }

    fn check_name_is_free(&self, object: &UserObject, username: &Username, is_trusted: bool) -> Result<(), Readiness> {
        let on_peer = self.inputs.peers.prior_claim(self.inputs.server_object, object, username);
        let winner = match (self.taken.get(&username.folded()), on_peer) {
            (Some(winner), _) if winner.uid == object.uid => {
                let is_old_spelling = |record: &AccountRecord| record.username.eq_ignore_ascii_case(username.as_str());
                if !object.accounts().iter().any(is_old_spelling) {
                    let message = format!(
                        "`{username}` is this user's own second account, for `rotationOverlap`; choose another username, or put the old one back"
                    );
                    return Err(Readiness { is_stalled: true, ..Readiness::new(Reason::UsernameConflict, message) });
                }
                return Err(Readiness::new(Reason::Progressing, "the account with the old spelling is dropped first"));
            }
            (Some(winner), _) => winner,
            (None, Some(claim)) => claim.user,
            (None, None) => return self.check_earlier_owner(object, username, is_trusted),
        };
        let winner = match on_peer.filter(|claim| claim.user.uid == winner.uid) {
            // A tenant learns nothing of other namespaces.
            _ if !is_trusted && winner.key.namespace != object.key.namespace => "another namespace".to_owned(),
            Some(claim) => {
                format!("{}, through ManticoreServer {} on the same node,", winner.origin(), claim.server.key)
            }
            None => winner.origin().to_string(),
        };
        let message =
            format!("{winner} had the username `{username}` first, in this or another letter case; choose another");
        Err(Readiness::new(Reason::UsernameConflict, message))
    }

    fn check_earlier_owner(&self, object: &UserObject, username: &Username, is_trusted: bool) -> Result<(), Readiness> {
        let owner = self.inputs.owners.owner_of(username).map(|owner| &owner.resource);
        let Some(owner) = owner.filter(|owner| **owner != object.key) else { return Ok(()) };
        let may_know = is_trusted || owner.namespace == object.key.namespace;
        let owner = if may_know { format!("ManticoreUser {owner}") } else { "another namespace".to_owned() };
        let message =
            format!("{owner} had the username `{username}` first, in this or another letter case; choose another");
        Err(Readiness::new(Reason::UsernameConflict, message))
    }
}

fn account_exists(username: &Username) -> Readiness {
    let message = format!(
        "the server has an account `{username}` that this resource did not create; choose another username, or give `passwordSecretRef` that account's password"
    );
    Readiness::new(Reason::AccountExists, message)
}
