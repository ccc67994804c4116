//! Ends, provides and replaces secrets, in that order.

use super::decision::{Goal, Reason};
use super::draft::Draft;
use super::evidence::Evidence;
use super::input::{Input, Stage};
use super::notice::Notice;
use super::phases;
use super::schedule::{Schedule, is_new};
use crate::access::Username;
use crate::plan::Transport;
use crate::reconcile::account::Password;
use crate::reconcile::entitlement::SecretChanges;
use crate::secrets::{Phase, StoredAccount, TokenState, token_digest};

/// The losses. No problem holds them back, and they need no write to the store.
pub(super) fn end_secrets(draft: &mut Draft) {
    let Input { account, stage, transport, seed, .. } = *draft.input;
    for name in Vec::from_iter([&draft.main].into_iter().chain(draft.pair.as_ref().and(draft.other.as_ref())).cloned())
    {
        if account.ends_token {
            // Whatever a node shows may be ours: newer than a restored store, or from a file, whose salt SQL hides.
            // Where nothing can be stored, this would repeat on every pass, so it is left to the second case.
            let may_be_ours = |own: &StoredAccount| {
                own.token.is_some()
                    && (seed.is_some() || (transport == Transport::Sql && own.record.token_receipt.is_none()))
            };
            if stage == Stage::Read && draft.stored.account(name.as_str()).is_some_and(may_be_ours) {
                draft.end_other_tokens(&name, |_| true);
            }
            draft.end_token(&name);
        }
        // A statement of the lock may fail, so a token is noted until the lock is whole. Without the password, only the
        // rules show that the lock is still to come.
        if account.is_locked && stage == Stage::Read {
            let is_held = draft.stored.password_of(name.as_str()).is_some();
            let has_rules = draft.evidence(&name).any(|seen| seen.node.has_rules_for(&name));
            // For a user with `token`, the store notes the lock.
            let is_unnoted = account.token_rotation.is_some()
                && seed.is_some()
                && draft.changes == SecretChanges::All
                && name == draft.main
                && draft.stored.main.record.token_state == TokenState::Normal;
            draft.end_other_tokens(&name, |seen| {
                ((has_rules || is_unnoted) && !seen.is_locked()) || (is_held && seen.accepts_password())
            });
        }
    }
    if stage == Stage::Read && draft.changes >= SecretChanges::Endings {
        let is_annotated = has_new_leak_annotation(draft);
        if is_annotated || account.command.is_urgent {
            // The two accounts of a pair have one purpose, so a leak of either secret ends all four.
            end_leaked_secrets(draft, is_annotated || draft.owns_both_names());
        }
    }
}

/// Whether a secret has leaked that we may not replace, as that of an account which another is to take the place of.
pub(super) fn has_unanswerable_leak(draft: &Draft) -> bool {
    // A user that is moving may have had its leak answered on the other server.
    draft.changes == SecretChanges::None
        && draft.stored.main.has_secrets()
        && (draft.input.account.has_unanswered_leak(&draft.stored.main.record)
            || draft.evidence(&draft.main).any(Evidence::is_ended))
}

fn has_new_leak_annotation(draft: &mut Draft) -> bool {
    let has_store = draft.input.has_store;
    let is_annotated = draft.input.account.has_unanswered_leak(&draft.stored.main.record);
    // Only the store can tell whether an earlier run has acted on the annotation.
    let can_tell = has_store && (draft.input.seed.is_some() || draft.stored.main.has_secrets());
    if is_annotated && !has_store {
        let needs_password = draft.generates_password(&draft.main);
        draft.notices.push(if needs_password { Notice::NeedsStore("password") } else { Notice::LeakUnchecked });
    }
    let has_had_secrets = draft.stored.main.has_secrets() || draft.exists(&draft.main) || draft.other_exists();
    is_annotated && can_tell && has_had_secrets
}

fn end_leaked_secrets(draft: &mut Draft, ends_both: bool) {
    let Input { account, seed, .. } = *draft.input;
    let main = draft.main.clone();
    let command = account.command;
    draft.reason = Some(Reason::Leak);
    phases::settle(draft);
    // Whoever had the password may have made a token, which would outlive it. While nothing can be stored, every pass
    // comes here, and leaves alone the lock of the one before.
    draft.end_other_tokens(&main, |seen| seed.is_some() || !seen.is_locked());
    if ends_both || command.token {
        draft.end_token(&main);
        draft.token_goal = Goal::Rotated;
        draft.stored.main.record.token_state = TokenState::Normal;
    }
    if ends_both || command.password {
        draft.end_password(&main);
        if !draft.generates_password(&main) {
            let is_all = account.token_rotation.is_none() && command.is_urgent;
            draft.notices.push(Notice::PasswordIsReferenced { is_error: is_all });
        } else if draft.generate_password(&main) {
            draft.password_goal = Goal::Rotated;
        } else {
            return draft.notices.push(Notice::LockedAfterLeak);
        }
    }
    draft.stored.main.record.password_urgent_request.clone_from(&account.urgent_request);
    draft.notices.push(Notice::ConnectionsStayOpen);
}

/// Gives the main account the password that it should have and lacks.
pub(super) fn provide_secrets(draft: &mut Draft) {
    let Input { job, account, intent, stage, .. } = *draft.input;
    if draft.changes != SecretChanges::All || stage != Stage::Read {
        return;
    }
    let main = draft.main.clone();
    if let Some(given) = draft.given_password(&main) {
        // Should the account be replaced before a node has the new password, that node must still be recognized.
        if draft.pair.is_some() && draft.stored.main.password.as_ref().is_some_and(|stored| stored != given) {
            draft.end_password(&main);
        }
        let own = &mut draft.stored.main;
        if own.password.is_none() && own.token.is_none() && !draft.input.nodes.iter().any(|node| node.has(&main)) {
            own.record.password_urgent_request.clone_from(&account.urgent_request);
        }
        (own.password, own.record.password_set_at) = (Some(given.clone()), None);
    } else if draft.stored.main.password.is_none() && draft.generates_password(&main) {
        let is_new = !draft.exists(&main) && intent.may_be_created() && !job.keeps_rules;
        // No client has the password of an account that we ended, or locked, so a new one breaks none.
        let is_unused = |seen: Evidence| seen.is_ended() || (!account.is_locked && seen.is_locked());
        if (is_new || draft.evidence(&main).any(is_unused)) && draft.phase() != Some(Phase::Preparing) {
            draft.generate_password(&main);
        }
    }
    // The age of a secret that we found without a date counts from now.
    let own = &mut draft.stored.main;
    if own.password.is_some() && account.password_rotation.after.is_some() {
        own.record.password_set_at.get_or_insert(job.now);
    }
    if own.token.is_some() && account.token_rotation.as_ref().is_some_and(|rotation| rotation.after.is_some()) {
        own.record.token_set_at.get_or_insert(job.now);
    }
}

pub(super) fn rotate(draft: &mut Draft) {
    let Input { account, user, stage, .. } = *draft.input;
    if stage != Stage::Read {
        return;
    }
    if draft.changes == SecretChanges::All && draft.reason.is_none() {
        let due = [Schedule::of_password(draft), Schedule::of_token(draft)].map(|schedule| schedule?.due());
        let has_overlap = draft.owns_both_names()
            && (account.rotation_overlap.is_some() || draft.main != *user || draft.phase() == Some(Phase::Preparing));
        match has_overlap && !account.is_locked && !draft.must_keep_name() {
            true => alternate(draft, due),
            false => rotate_in_place(draft, due),
        }
    }
    if let Some(pair) = draft.pair.as_mut().filter(|_| draft.reason.is_some()) {
        pair.is_rotation_waiting = false;
    }
    if let Some(replaced) = draft.other.clone().filter(|_| draft.pair.is_some() && !account.is_locked) {
        draft.end_other_tokens(&replaced, |seen| seen.is_behind() && seen.password().is_some());
    }
    let successor = draft.other.clone().filter(|_| draft.phase() == Some(Phase::Preparing));
    for name in [draft.main.clone()].into_iter().chain(successor) {
        provide_token(draft, &name);
        // A node that still has the name's earlier password may also have a token that was made with it.
        let replaced = draft.replaced_password(&name);
        draft.end_other_tokens(&name, |seen| {
            !account.is_locked && seen.may_have_missed_ending(replaced) && seen.refuses_password() && !seen.is_locked()
        });
    }
}

fn rotate_in_place(draft: &mut Draft, [password, token]: [Option<Reason>; 2]) {
    let Input { account, transport, has_silent_node, .. } = *draft.input;
    let main = draft.main.clone();
    // A node that misses a new password of the cluster's user does not rejoin.
    if password.is_some() && has_silent_node && draft.replicates() {
        return draft.notices.push(Notice::WaitsForNodes { is_error: account.command.password });
    }
    if password.is_some() && draft.generate_password(&main) {
        (draft.reason, draft.password_goal) = (password, Goal::Rotated);
    }
    if token.is_some() && draft.seed_for("token").is_some() {
        draft.reason = draft.reason.or(token);
        draft.token_goal = Goal::Renew;
        // Over SQL the old token stays until the server has made the next. A disabled user gets its own when it is enabled.
        if transport == Transport::File || account.is_locked {
            draft.end_token(&main);
            draft.token_goal = Goal::Rotated;
        }
    }
    if draft.phase() == Some(Phase::Unknown) && draft.password_goal == Goal::Rotated && !draft.must_keep_name() {
        if account.is_locked { phases::settle(draft) } else { draft.set_phase(Phase::Switched) }
    }
}

/// Begins a rotation with an overlap, if one is due. It replaces both secrets, even if only one was.
fn alternate(draft: &mut Draft, due: [Option<Reason>; 2]) {
    let Input { account, intent, .. } = *draft.input;
    let requested = due.contains(&Some(Reason::Requested)).then_some(Reason::Requested);
    let back = account.rotation_overlap.is_none().then_some(Reason::BackToOwnName);
    let for_token = lacks_shared_token(draft).then_some(Reason::TokenNeeded);
    let Some(reason) = requested.or(due[0]).or(due[1]).or(back).or(for_token) else { return };
    // An annotation may be an old one that the store has forgotten. Without a password, there is no login to switch to.
    let is_deliberate = account.command.password
        || account.command.token
        || (reason == Reason::Requested && draft.stored.main.password.is_none());
    match draft.phase() {
        Some(Phase::Preparing) => {}
        Some(Phase::Switched | Phase::Overlapping { .. }) => {
            if let Some(pair) = &mut draft.pair {
                pair.is_rotation_waiting |= account.command.password || account.command.token;
            }
        }
        // The other account may be in use, so its clients get an overlap first.
        Some(Phase::Unknown) if !is_deliberate && draft.other_exists() => {
            draft.set_phase(Phase::Switched);
            draft.notices.push(Notice::WaitsForOverlap(None));
        }
        _ if intent.may_be_created() && account.password != Password::Unavailable => prepare_successor(draft, reason),
        _ => {}
    }
}

fn prepare_successor(draft: &mut Draft, reason: Reason) {
    let logs_in_as_other = draft.input.job.desired.account_in_use.as_ref() == draft.other.as_ref();
    if logs_in_as_other || draft.seed_for("password").is_none() {
        return;
    }
    // Clients cannot be using an account that no node has.
    if draft.phase() == Some(Phase::Unknown) && !draft.exists(&draft.main) && draft.other_exists() {
        draft.swap_accounts();
    }
    let Some(successor) = draft.other.clone() else { return };
    draft.end_account(&successor);
    draft.generate_password(&successor);
    if let Some(given) = draft.given_password(&successor) {
        let own = draft.stored.account_mut(successor.as_str());
        (own.password, own.record.password_set_at) = (Some(given.clone()), None);
    }
    (draft.reason, draft.password_goal, draft.token_goal) = (Some(reason), Goal::Rotated, Goal::Rotated);
    draft.set_phase(Phase::Preparing);
}

/// On several nodes, only a new account's token reaches all of them over SQL.
fn lacks_shared_token(draft: &Draft) -> bool {
    let Input { account, transport, .. } = *draft.input;
    let own = &draft.stored.main;
    let seen = Vec::from_iter(draft.evidence(&draft.main));
    account.token_rotation.is_some()
        && transport == Transport::Sql
        && own.record.token_state == TokenState::Normal
        && seen.iter().any(|seen| seen.node.has_peers && seen.accepts_password())
        && seen.iter().all(|seen| seen.token_works() == Some(false))
}

/// Through a file we make the token. Over SQL the server does, when the plan asks it to.
fn provide_token(draft: &mut Draft, name: &Username) {
    let Input { job, account, transport, .. } = *draft.input;
    let Some(rotation) = account.token_rotation.as_ref().filter(|_| draft.may_change_secrets()) else { return };
    let works = draft.evidence(name).any(|seen| seen.token_works() == Some(true));
    let is_shared = works && draft.token_works_everywhere(name);
    let is_asked = account.command.token;
    let needs_token = !account.is_locked && !draft.has_two_candidates() && !draft.is_about_to_be_replaced(name);
    let seed = if needs_token { draft.seed_for("token") } else { None };
    let own = draft.stored.account_mut(name.as_str());
    own.record.token_state = match own.record.token_state {
        TokenState::Unshared if !is_shared && !is_asked && !is_new(&rotation.request, &own.record.token_request) => {
            TokenState::Unshared
        }
        _ if account.is_locked => TokenState::Locked,
        TokenState::Locked if !works => TokenState::Locked,
        _ => TokenState::Normal,
    };
    if own.token.as_ref().and_then(token_digest).is_none() {
        own.record.token_request.clone_from(&rotation.request);
        if let Some(seed) = seed.filter(|_| transport == Transport::File && draft.input.has_store) {
            own.set_token(seed.token(name.as_str()), job.now);
            own.record.token_state = TokenState::Normal;
            // The token that it replaces must go even if this one never reaches the node.
            draft.end_other_tokens(name, |_| true);
        }
    }
}
