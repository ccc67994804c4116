//! Moves a pair from one phase to the next. Manticore has one password and one token for each account, so a user with
//! `rotationOverlap` alternates between two. `rotation` begins the cycle, and this file does the rest.

use super::draft::Draft;
use super::evidence::Evidence;
use super::input::Stage;
use crate::access::Username;
use crate::plan::Intent;
use crate::secrets::{Pair, Phase};

pub(super) fn advance(draft: &mut Draft) {
    let Some((phase, other)) = draft.phase().zip(draft.other.clone()) else { return };
    let input = draft.input;
    let has_passed = draft.pair.as_ref().and_then(Pair::overlap_end).is_some_and(|end| end <= input.job.now);
    let is_held = draft.stored.main.password.is_some();
    match (phase, input.stage) {
        (Phase::Unknown, _) if is_held && draft.evidence(&other).all(Evidence::is_ended) => settle(draft),
        (Phase::Unknown, _) => {}
        _ if input.account.is_locked => settle(draft),

        (Phase::Preparing, Stage::Read) if draft.must_keep_name() => settle(draft),
        (Phase::Preparing, Stage::Converged) if is_ready_to_take_over(draft, &other) => {
            draft.swap_accounts();
            draft.set_phase(Phase::Switched);
        }
        (Phase::Switched, Stage::Published(since)) => draft.set_phase(Phase::Overlapping { since }),

        (Phase::Overlapping { .. }, Stage::Read) if has_passed && draft.has_replication(&other) => {
            draft.set_phase(Phase::Unknown);
        }
        (Phase::Overlapping { .. } | Phase::Settled, Stage::Read) if has_passed || phase == Phase::Settled => {
            if !is_newer_than_store(draft, &other) {
                return settle(draft);
            }
            // The store was restored, and clients use an account that it does not know. They get a whole overlap.
            if draft.stored.password_of(other.as_str()).is_some() {
                draft.end_stored_account(&other);
            }
            draft.set_phase(Phase::Switched);
        }
        _ => {}
    }
}

/// The other account ends now.
pub(super) fn settle(draft: &mut Draft) {
    let Some(other) = draft.other.clone().filter(|_| draft.pair.is_some()) else { return };
    draft.end_account(&other);
    draft.set_phase(Phase::Settled);
}

fn is_ready_to_take_over(draft: &Draft, successor: &Username) -> bool {
    // A user with a problem gains nothing, so its successor may still lack some of its rules.
    matches!(draft.input.intent, Intent::Present(_))
        && draft.evidence(successor).filter(|seen| seen.accepts_password()).count() == draft.input.nodes.len()
        && (draft.input.account.token_rotation.is_none() || draft.token_works_everywhere(successor))
}

/// An old account whose password we never held cannot be recognized, so whatever has its name is taken for it.
fn is_newer_than_store(draft: &Draft, other: &Username) -> bool {
    let is_recognizable = match draft.phase() {
        Some(Phase::Settled) => draft.stored.ended.passwords_of(other.as_str()).next() != Some(None),
        _ => draft.stored.password_of(other.as_str()).is_some(),
    };
    is_recognizable && draft.evidence(other).any(Evidence::is_unrecognized)
}
