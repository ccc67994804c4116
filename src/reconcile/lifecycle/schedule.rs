//! Whether a user's password or token is to be replaced now, and when it next will be.

use std::time::Duration;

use jiff::Timestamp;

use super::decision::Reason;
use super::draft::Draft;
use super::input::Stage;
use crate::reconcile::account::Rotation;
use crate::secrets::Pair;

/// A single run rotates this much early, or a tenth of the age if that is less. Runs with the period of the age come a
/// little early as often as late, and would otherwise skip every other rotation.
const MAX_ADVANCE: Duration = Duration::from_secs(60 * 60);

/// One secret of the main account: what its manifest asks for, beside what was last done.
pub(super) struct Schedule<'a> {
    draft: &'a Draft<'a, 'a>,
    rotation: &'a Rotation,
    is_commanded: bool,
    set_at: Option<Timestamp>,
    handled_request: &'a Option<String>,
}

impl<'a> Schedule<'a> {
    /// `None` for a password that is not ours to generate.
    pub fn of_password(draft: &'a Draft) -> Option<Self> {
        let (account, own) = (draft.input.account, &draft.stored.main);
        draft.generates_password(&draft.main).then_some(Self {
            draft,
            rotation: &account.password_rotation,
            is_commanded: account.command.password,
            set_at: own.record.password_set_at.filter(|_| own.password.is_some()),
            handled_request: &own.record.password_request,
        })
    }

    /// `None` where no token is kept, and where there is none to replace.
    pub fn of_token(draft: &'a Draft) -> Option<Self> {
        let (account, own) = (draft.input.account, &draft.stored.main);
        (own.token.is_some() || account.command.token).then_some(Self {
            draft,
            rotation: account.token_rotation.as_ref()?,
            is_commanded: account.command.token,
            set_at: own.record.token_set_at,
            handled_request: &own.record.token_request,
        })
    }

    pub fn due(self) -> Option<Reason> {
        let input = self.draft.input;
        let is_waiting = self.draft.pair.as_ref().is_some_and(|pair| pair.is_rotation_waiting);
        if (self.is_commanded && input.stage == Stage::Read)
            || is_waiting
            || is_new(&self.rotation.request, self.handled_request)
        {
            return Some(Reason::Requested);
        }
        let after = self.rotation.after?;
        let advance = if input.options.isolate { Duration::ZERO } else { (after / 10).min(MAX_ADVANCE) };
        (self.first_moment(after - advance, input.job.now)? == input.job.now).then_some(Reason::Aged)
    }

    /// When it is next replaced for its age. That waits for the end of an overlap.
    pub fn next(self) -> Option<Timestamp> {
        let overlap_end = self.draft.pair.as_ref().and_then(Pair::overlap_end);
        self.first_moment(self.rotation.after?, self.draft.input.job.now.max(overlap_end.unwrap_or(Timestamp::MIN)))
    }

    /// The first moment from `earliest` on at which the secret has reached `age` and the window is open.
    fn first_moment(&self, age: Duration, earliest: Timestamp) -> Option<Timestamp> {
        let aged = self.set_at?.checked_add(age).ok()?.max(earliest);
        Some(self.draft.input.job.rotation_window.as_ref().map_or(aged, |window| window.next_open(aged)))
    }
}

pub(super) fn is_new(request: &Option<String>, handled: &Option<String>) -> bool {
    request.is_some() && request != handled
}
