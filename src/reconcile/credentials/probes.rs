//! What to ask a running node, so that a decision has its evidence. A failed login leaves a warning in the auth log, so
//! only passwords that matter are tried.

use super::set::CredentialSet;
use super::user::UserCredentials;
use crate::access::{Secret, Username};
use crate::plan::Intent;
use crate::reconcile::entitlement::SecretChanges;
use crate::reconcile::node_state::NodeState;

impl CredentialSet<'_> {
    /// Whether anything depends on the hash of the token that the node has for the account.
    pub fn needs_token_hash(&self, name: &Username, node: &NodeState) -> bool {
        let Some(user) = self.probed_user(name) else { return false };
        let (account, stored) = (user.account, &user.decision.stored);
        account.token_rotation.is_some()
            || user.candidates().next().is_some()
            || name != user.name
            || node.has(&name.alternate())
            || stored.account(name.as_str()).is_some_and(|own| own.token.is_some())
            || stored.ended != Default::default()
            || may_be_locked(user, name, node)
    }

    /// The likeliest first. An account has one password, so the first that works ends the search.
    pub fn passwords_to_try(&self, name: &Username, node: &NodeState) -> Vec<Secret> {
        let Some(user) = self.probed_user(name) else { return Vec::new() };
        let (account, stored) = (user.account, &user.decision.stored);
        let candidates = Vec::from_iter(user.candidates().filter_map(|candidate| candidate.password_of(name.as_str())));
        let is_main = stored.account_for_clients(user.name.as_str()) == name.as_str();
        let own = if is_main { user.password(name) } else { stored.password_of(name.as_str()) };
        let is_checked =
            account.secret_changes == SecretChanges::All || !is_main || stored.ended.has_account(name.as_str());
        let is_held = own.is_some() || !candidates.is_empty();
        let locked = may_be_locked(user, name, node)
            && (is_held || account.discards_password || !account.is_locked || !is_main || !node.has_rules_for(name));
        let locked = locked.then(|| self.evidence(user, name, node));
        let ended = [stored]
            .into_iter()
            .chain(user.candidates())
            .flat_map(|all| all.ended.passwords_of(name.as_str()))
            .flatten();
        let mut passwords = Vec::from_iter(
            own.filter(|_| is_checked && !account.is_locked).into_iter().chain(candidates).chain(ended).cloned(),
        );
        if let Some(seen) = locked {
            let place = if account.is_locked { 0 } else { passwords.len() };
            passwords.splice(place..place, seen.locked_password());
            passwords.extend(seen.earlier_locked_passwords());
        }
        passwords
    }

    fn probed_user(&self, name: &Username) -> Option<&UserCredentials<'_>> {
        let user = self.owner_of(name).filter(|user| self.probes_nodes && *user.intent != Intent::Untouched)?;
        let stored = &user.decision.stored;
        let may_be_ours = name == user.name
            || user.account.rotation_overlap.is_some()
            || user.account.owns_alternate
            || [stored]
                .into_iter()
                .chain(user.candidates())
                .any(|stored| stored.ended.has_account(name.as_str()) || stored.pair_of(user.name.as_str()).is_some());
        may_be_ours.then_some(user)
    }
}

/// It is to be locked or dropped, or looks like a locked account that should have rules, or a leak may have to lock it.
fn may_be_locked(user: &UserCredentials, name: &Username, node: &NodeState) -> bool {
    let account = user.account;
    let stored = &user.decision.stored;
    let record = &stored.main.record;
    let wants_rules =
        matches!(user.intent, Intent::Present(rules) if rules.count() > 0) || user.candidates().next().is_some();
    account.is_locked
        || stored.account_for_clients(user.name.as_str()) != name.as_str()
        || (wants_rules && !node.has_rules_for(name) && user.password(name).is_none())
        || (stored.ended.has_account(name.as_str()) && (user.password(name).is_none() || !node.has_rules_for(name)))
        || account.command.is_urgent
        || (account.urgent_request.is_some() && account.urgent_request != record.password_urgent_request)
}
