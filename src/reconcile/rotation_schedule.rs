//! Whether a user's password or token is to be replaced now, and when it next will be.

use jiff::Timestamp;

use super::account::Rotation;
use super::{Account, Job, Password};
use crate::secrets::Record;

/// One secret of one user: what its manifest asks for, beside what was last done.
pub(super) struct RotationSchedule<'a> {
    rotation: &'a Rotation,
    set_at: Option<Timestamp>,
    handled_request: &'a Option<String>,
    handled_urgent_request: &'a Option<String>,
}

impl<'a> RotationSchedule<'a> {
    /// `None` for a password that is not ours to generate.
    pub fn of_password(account: &'a Account, record: &'a Record) -> Option<Self> {
        (account.password == Password::Generated).then_some(Self {
            rotation: &account.password_rotation,
            set_at: record.password_set_at,
            handled_request: &record.password_request,
            handled_urgent_request: &record.password_urgent_request,
        })
    }

    /// `None` where no token is kept.
    pub fn of_token(account: &'a Account, record: &'a Record) -> Option<Self> {
        Some(Self {
            rotation: account.token_rotation.as_ref()?,
            set_at: record.token_set_at,
            handled_request: &record.token_request,
            handled_urgent_request: &record.token_urgent_request,
        })
    }

    pub fn of_both(account: &'a Account, record: &'a Record) -> impl Iterator<Item = Self> {
        Self::of_password(account, record).into_iter().chain(Self::of_token(account, record))
    }

    pub fn is_due(&self, job: &Job) -> bool {
        self.is_requested() || self.next_scheduled(job, job.now) == Some(job.now)
    }

    /// Whether a person has asked for it. That does not wait for the server's rotation window.
    pub fn is_requested(&self) -> bool {
        self.rotation.now || self.is_urgent() || is_new(&self.rotation.request, self.handled_request)
    }

    pub fn is_urgent(&self) -> bool {
        (self.rotation.now && self.rotation.is_urgent)
            || is_new(&self.rotation.urgent_request, self.handled_urgent_request)
    }

    /// The first moment from `earliest` on at which the secret has reached its age and the window is open.
    pub fn next_scheduled(&self, job: &Job, earliest: Timestamp) -> Option<Timestamp> {
        let aged = self.set_at?.checked_add(self.rotation.after?).ok()?.max(earliest);
        Some(job.rotation_window.as_ref().map_or(aged, |window| window.next_open(aged)))
    }
}

fn is_new(request: &Option<String>, handled: &Option<String>) -> bool {
    request.is_some() && request != handled
}
