//! The life of one user's credentials, as a pure function: no I/O, no clock and no randomness.
//!
//! [`decide`] is the place to start. `docs/architecture.md` draws the phases.

mod decision;
mod draft;
mod evidence;
mod input;
mod needs;
mod notice;
mod phases;
mod rotation;
mod schedule;
#[cfg(test)]
mod tests;
mod wanted;

pub(super) use self::decision::{Decision, Goal, Reason, Secrets, WantedAccount};
use self::draft::Draft;
pub(super) use self::evidence::{Evidence, LockKeys};
pub(super) use self::input::{Input, Stage};
pub(super) use self::needs::NodeCheck;
pub(super) use self::notice::Notice;

/// A pass calls it once it has read the nodes, and again whenever it has moved a rotation on.
pub(super) fn decide<'job>(input: &Input<'job, '_>) -> Decision<'job> {
    let mut draft = Draft::new(input);
    if input.intent.is_kept() {
        phases::advance(&mut draft);
        rotation::end_secrets(&mut draft);
        rotation::provide_secrets(&mut draft);
        rotation::rotate(&mut draft);
    }
    wanted::conclude(draft)
}
