//! Turns a finished draft into the accounts that the nodes should have.

use std::borrow::Cow;

use super::decision::{Decision, Goal, Reason, Secrets, WantedAccount};
use super::draft::{Draft, allows_replication};
use super::evidence::Evidence;
use super::input::{Input, Stage};
use super::notice::Notice;
use super::rotation::has_unanswerable_leak;
use super::schedule::Schedule;
use crate::access::{Action, Username};
use crate::plan::{Intent, Transport};
use crate::reconcile::account::Password;
use crate::reconcile::destination::Storage;
use crate::reconcile::entitlement::SecretChanges;
use crate::secrets::{Pair, Phase};

/// The secrets of this many earlier accounts are kept even after they were dropped, so that a typo in `username` can be undone.
const KEPT_OTHER_ACCOUNTS: usize = 5;

pub(super) fn conclude<'job>(mut draft: Draft<'job, '_>) -> Decision<'job> {
    let Input { intent, user, account, stage, .. } = *draft.input;
    let other = other_account(&mut draft);
    if other.is_none() {
        note_unclaimed_account(&mut draft);
    }
    let accounts = Vec::from_iter([main_account(&mut draft)].into_iter().chain(other));
    let publishes =
        intent.is_kept() && accounts.first().is_some_and(|main| !main.secrets.is_locked()) && publishes(&draft);
    let schedules = [Schedule::of_password(&draft), Schedule::of_token(&draft)];
    let next_rotation = schedules.into_iter().flatten().filter_map(Schedule::next).min().filter(|_| intent.is_kept());
    if intent.is_kept() {
        add_notices(&mut draft);
    }

    // Without `rotationOverlap`, and back under its own name, the user has no more claim to the second.
    let is_single = account.rotation_overlap.is_none() && draft.main == *user && !draft.other_exists();
    draft.pair.take_if(|pair| is_single && pair.phase == Phase::Settled);
    let overlap_end = draft.pair.as_ref().and_then(Pair::overlap_end);
    let is_dropped = intent.is_gone()
        && stage != Stage::Read
        && !draft.input.nodes.is_empty()
        && !accounts.iter().any(|account| draft.exists(&account.name));
    if is_dropped {
        end_dropped_accounts(&mut draft, &accounts);
    }
    if stage == Stage::Converged {
        forget_earlier_accounts(&mut draft, is_dropped);
    }
    if draft.pair.is_some() && !draft.stored.main.username.is_empty() {
        draft.stored.main.record.pair = draft.pair;
    }
    // Until every node has been read back, a user that we do not keep has its secrets as they are.
    let Draft { input, mut stored, reason, notices, .. } = draft;
    if !intent.is_kept() && stage != Stage::Converged {
        let ended = std::mem::replace(&mut stored, input.stored.clone()).ended;
        if is_dropped {
            stored.ended = ended;
            for name in accounts.iter().map(|account| account.name.as_str()) {
                if stored.account(name).is_some() {
                    stored.account_mut(name).record.is_dropped = true;
                }
            }
        }
    }
    Decision { stored, accounts, publishes, reason, notices, next_rotation, overlap_end }
}

fn main_account<'job>(draft: &mut Draft<'job, '_>) -> WantedAccount<'job> {
    let Input { account, intent, .. } = *draft.input;
    let name = draft.main.clone();
    let has_leaked = draft.notices.contains(&Notice::LockedAfterLeak) || has_unanswerable_leak(draft);
    if !intent.is_kept() || account.is_locked || has_leaked || has_only_ended_password(draft, &name) {
        return closed_account(draft, name, Cow::Borrowed(intent));
    }
    // Clients go on using it until the switch, and the successor brings a token of its own.
    let can_set_token =
        draft.input.transport == Transport::File || draft.input.nodes.iter().all(|node| !node.is_one_of_many());
    let (password, token) = match draft.phase() {
        Some(Phase::Preparing) if can_set_token && draft.stored.main.token.is_some() => (Goal::Keep, Goal::Keep),
        Some(Phase::Preparing) => (Goal::Keep, Goal::Leave),
        _ => (draft.password_goal, draft.token_goal),
    };
    let may_recreate = account.may_recreate || (draft.reason == Some(Reason::Leak) && draft.owns_both_names());
    working_account(draft, name, [password, token], may_recreate)
}

/// A node has missed the account's end, and this run cannot give it a new password.
fn has_only_ended_password(draft: &Draft, name: &Username) -> bool {
    draft.generates_password(name)
        && draft.stored.password_of(name.as_str()).is_none()
        && !draft.is_about_to_be_replaced(name)
        && draft.evidence(name).any(Evidence::has_ended_password)
}

fn other_account<'job>(draft: &mut Draft<'job, '_>) -> Option<WantedAccount<'job>> {
    let Input { account, intent, .. } = *draft.input;
    let name = draft.other.clone()?;
    let is_ended = draft.stored.password_of(name.as_str()).is_none() && draft.evidence(&name).any(Evidence::is_ended);
    let wanted = match draft.phase() {
        _ if *intent == Intent::Untouched => match draft.phase() {
            // Nothing will look after the pair any more, so an account that no client needs goes now.
            Some(Phase::Settled | Phase::Preparing | Phase::Overlapping { .. }) if account.is_released => {
                Intent::Deleted
            }
            _ => draft.owns_both_names().then_some(Intent::Untouched)?,
        },
        _ if is_ended => Intent::Deleted,
        // The two count as one for `maxDrops`.
        _ if intent.is_gone() && draft.owns_both_names() && !draft.exists(&draft.main) => intent.clone(),
        _ if intent.is_gone() => {
            let is_unrecognizable = draft.stored.ended.passwords_of(name.as_str()).any(|password| password.is_none());
            (draft.owns_both_names() || is_unrecognizable).then_some(Intent::Deleted)?
        }
        None => draft.owns_both_names().then_some(Intent::Untouched)?,
        Some(Phase::Settled) => Intent::Deleted,
        Some(Phase::Unknown) if account.is_locked => intent.clone(),
        // No client uses it yet, so recreating it interrupts nothing.
        Some(Phase::Preparing) => {
            return Some(working_account(draft, name, [draft.password_goal, draft.token_goal], true));
        }
        Some(Phase::Unknown | Phase::Switched | Phase::Overlapping { .. }) if has_unanswerable_leak(draft) => {
            intent.clone()
        }
        Some(Phase::Unknown | Phase::Switched | Phase::Overlapping { .. }) => {
            return Some(replaced_account(draft, name));
        }
    };
    Some(WantedAccount { may_be_created: false, ..closed_account(draft, name, Cow::Owned(wanted)) })
}

fn working_account<'job>(
    draft: &mut Draft<'job, '_>,
    name: Username,
    [password, token]: [Goal; 2],
    may_recreate: bool,
) -> WantedAccount<'job> {
    let Input { job, account, intent, nodes, has_store, seed, stage, .. } = *draft.input;
    let held = draft
        .stored
        .password_of(name.as_str())
        .filter(|_| account.password != Password::Unavailable || name != *draft.input.user);
    // A password that replaced a leaked one must reach every node, whatever problem the user has.
    let is_ending = draft.changes == SecretChanges::Endings && draft.stored.ended.has_account(name.as_str());
    // We could not log in to a node that misses the change, unless the old password is stored first.
    let risks_login =
        has_store && seed.is_none() && stage == Stage::Read && job.desired.account_in_use.as_ref() == Some(&name);
    let mut sets_password = held.is_some() && (draft.may_change_secrets() || is_ending) && !risks_login;

    let is_missing = intent.may_be_created() && !job.keeps_rules && nodes.iter().any(|node| !node.has(&name));
    let is_sent = is_missing || draft.evidence(&name).any(Evidence::refuses_password);
    // The server writes a password that it refuses to its query log, so none such may be sent.
    if let Some(Err(cause)) = held.filter(|_| sets_password && is_sent).map(|password| job.policy.check(password)) {
        draft.notices.push(Notice::WeakPassword(cause));
        sets_password = false;
    } else if held.is_none() && is_missing && draft.changes == SecretChanges::All {
        draft.note_missing_password(&name);
    }
    let can_store = has_store && (seed.is_some() || stage != Stage::Read);
    let keeps_token =
        account.token_rotation.is_some() && draft.may_change_secrets() && can_store && !draft.has_two_candidates();
    let secrets = Secrets::Working {
        password: if sets_password { password } else { Goal::Leave },
        token: if keeps_token { token } else { Goal::Leave },
        may_recreate: may_recreate && !draft.has_replication(&name),
    };
    let may_be_created = draft.changes == SecretChanges::All && (sets_password || draft.assumes_password());
    let replaced_password = draft.replaced_password(&name).cloned();
    WantedAccount { name, intent: Cow::Borrowed(intent), may_be_created, secrets, replaced_password }
}

/// It follows the user's rules where it exists, and is never created.
fn replaced_account<'job>(draft: &Draft<'job, '_>, name: Username) -> WantedAccount<'job> {
    let intent = match draft.input.intent {
        // An account with `replication` may be a cluster's user, and could then not be dropped.
        Intent::Present(rules) if allows_replication(rules) && !draft.has_replication(&name) => {
            let others = rules.iter().filter(|rule| rule.action != Action::Replication);
            Cow::Owned(Intent::Present(others.cloned().collect()))
        }
        intent => Cow::Borrowed(intent),
    };
    let is_behind = draft.changes >= SecretChanges::Endings && draft.evidence(&name).any(Evidence::is_behind);
    let password = if is_behind { Goal::Keep } else { Goal::Leave };
    let secrets = Secrets::Working { password, token: Goal::Leave, may_recreate: false };
    WantedAccount { name, intent, may_be_created: false, secrets, replaced_password: None }
}

/// One that nobody may log in to, or that is not ours to touch. A drop that a guard holds back becomes a lockout.
fn closed_account<'job>(draft: &mut Draft<'job, '_>, name: Username, intent: Cow<'job, Intent>) -> WantedAccount<'job> {
    let Input { job, account, nodes, has_store, stage, .. } = *draft.input;
    if *intent == Intent::Untouched {
        return WantedAccount {
            name,
            intent,
            may_be_created: false,
            secrets: Secrets::LEFT_ALONE,
            replaced_password: None,
        };
    }
    let is_held = draft.stored.password_of(name.as_str()).is_some() || draft.given_password(&name).is_some();
    // A preview without the secrets stands for an apply with them.
    let is_assumed = draft.assumes_password() || (!has_store && matches!(job.destination.storage, Storage::Dump(_)));
    // Clients of `<username>_alt` take whatever password we publish, and a locked or ended account has none to lose.
    let may_discard = account.discards_password
        || (name != *draft.input.user && draft.owns_both_names())
        || draft.evidence(&name).any(|seen| seen.is_locked() || seen.has_ended_password());
    let replaces_password = is_held
        || is_assumed
        || may_discard
        || (intent.is_gone() && name != draft.main && draft.phase() != Some(Phase::Unknown));
    if !is_held
        && !may_discard
        && *intent == Intent::Disabled
        && name == draft.main
        && draft.changes == SecretChanges::All
        && !job.keeps_rules
        && nodes.iter().any(|node| !node.has(&name))
    {
        draft.note_missing_password(&name);
    }
    // A rotation goes with a change, so that a plan shows it. Where no login can check a lock, rules show that there is none.
    let is_rotated = draft.reason.is_some() && draft.input.seed.is_some() && account.is_locked && name == draft.main;
    let may_have_old_password =
        |seen: Evidence| may_discard && !is_held && draft.input.transport == Transport::File && !seen.is_locked();
    let is_unlocked = |seen: Evidence| {
        seen.locked_password().is_none() && (seen.node.has_rules_for(&name) || may_have_old_password(seen))
    };
    let is_forced =
        stage == Stage::Read && (is_rotated || (account.is_locked && draft.evidence(&name).any(is_unlocked)));
    let may_be_created = draft.changes == SecretChanges::All && account.is_locked && (is_held || is_assumed);
    let secrets = Secrets::Locked { replaces_password, is_forced };
    WantedAccount { name, intent, may_be_created, secrets, replaced_password: None }
}

/// A node that is down must not keep clients on a password that the others have replaced, so it does not count.
fn publishes(draft: &Draft) -> bool {
    let Input { nodes, transport, .. } = *draft.input;
    let own = &draft.stored.main;
    // Over SQL a stored token is one that the server has made. For a file it is stored first.
    let awaits_token =
        transport == Transport::File && own.token.is_some() && !draft.token_works_everywhere(&draft.main);
    let accepting = draft.evidence(&draft.main).filter(|seen| !seen.refuses_password() && !awaits_token);
    let is_in_doubt = draft.has_two_candidates() || (own.password.is_none() && draft.phase() == Some(Phase::Preparing));
    let is_ending = draft.changes == SecretChanges::Endings && draft.stored.ended.has_account(draft.main.as_str());
    (draft.changes == SecretChanges::All || is_ending)
        && !is_in_doubt
        && !nodes.is_empty()
        && accepting.count() == nodes.len()
}

/// For a user whose second name is not among its wanted accounts, though its clients may be using that.
fn note_unclaimed_account(draft: &mut Draft) {
    let Input { job, user, account, intent, stored, .. } = *draft.input;
    // Under the operator, each account has a recorded owner.
    if job.claimant.is_none() || *intent == Intent::Untouched {
        return;
    }
    let is_on_alternate = stored.account_for_clients(user.as_str()) != user.as_str();
    if is_on_alternate && matches!(job.desired.users.get(&user.alternate()), Some(Intent::Present(_))) {
        draft.notices.push(Notice::SecondAccountDeclared);
    } else if account.is_locked
        && draft.other_exists()
        && !stored.main.has_secrets()
        && job.desired.is_undeclared(&user.alternate())
        && !job.desired.drops(&user.alternate())
    {
        draft.notices.push(Notice::SecondAccountUnchecked { is_error: draft.input.lacks_store() });
    }
}

fn add_notices(draft: &mut Draft) {
    let Input { account, job, .. } = *draft.input;
    let exists = draft.exists(&draft.main) || draft.other_exists();
    if job.keeps_rules && !exists && account.command != Default::default() {
        draft.notices = vec![Notice::NotOnServer];
    }
    if let Some(other) = draft.other.clone().filter(|_| draft.phase() == Some(Phase::Unknown) && draft.other_exists()) {
        draft.notices.push(Notice::AccountInUseUnknown { main: draft.main.clone(), other });
    }
    if let Some(pair) = draft.pair.as_ref().filter(|pair| pair.is_rotation_waiting) {
        draft.notices.push(Notice::WaitsForOverlap(pair.overlap_end()));
    }
    if account.rotation_overlap.is_some() && draft.replicates() {
        draft.notices.push(Notice::NeverAlternates);
    }
    let is_adopted = exists && draft.stored.main.password.is_none() && draft.phase() != Some(Phase::Preparing);
    if is_adopted
        && account.password_rotation.after.is_some()
        && draft.input.has_store
        && draft.changes == SecretChanges::All
    {
        draft.notices.push(Notice::AgeUnknown);
    }
}

/// The endings find the accounts on a node that this run has missed, even if the user is declared again by then.
fn end_dropped_accounts(draft: &mut Draft, dropped: &[WantedAccount]) {
    for account in dropped {
        draft.end_account(&account.name);
    }
    draft.stored.main = Default::default();
    draft.pair = None;
    if !has_stored_main(draft) {
        draft.stored.make_main(&draft.input.stored.main.username);
    }
}

/// Those of earlier `username`s, where no node has them. It runs once every node has been read back.
fn forget_earlier_accounts(draft: &mut Draft, is_dropped: bool) {
    let nodes = draft.input.nodes;
    let exists = |name: &str| Username::new(name).is_some_and(|name| nodes.iter().any(|node| node.has(&name)));
    let kept = if is_dropped && has_stored_main(draft) { 0 } else { KEPT_OTHER_ACCOUNTS };
    let older = draft.stored.others.split_off(draft.stored.others.len().min(kept));
    draft.stored.others.extend(older.into_iter().filter(|account| exists(&account.username)));
}

/// False where the stored credentials are still those of an earlier `username`.
fn has_stored_main(draft: &Draft) -> bool {
    draft.input.stored.account(draft.main.as_str()) == Some(&draft.input.stored.main)
}
