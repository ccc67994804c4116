//! The stretches of time over which a user's rules stay the same.

use jiff::Timestamp;
use serde::Serialize;

use crate::manifest::User;

/// From its first moment until just before its last. Without a start it has begun, and without an end it lasts.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize)]
pub struct Period {
    #[serde(rename = "notBefore", skip_serializing_if = "Option::is_none")]
    pub start: Option<Timestamp>,
    #[serde(rename = "until", skip_serializing_if = "Option::is_none")]
    pub end: Option<Timestamp>,
}

impl Period {
    /// All time from `now` on, cut wherever the rules of one of `users` may change.
    pub fn all_for<'a>(users: impl IntoIterator<Item = &'a User>, now: Timestamp) -> Vec<Self> {
        let mut times: Vec<_> =
            users.into_iter().flat_map(User::change_times).filter(|time| *time > now).map(Some).collect();
        times.sort_unstable();
        times.dedup();
        let starts = [None].into_iter().chain(times.iter().copied());
        let ends = times.iter().copied().chain([None]);
        starts.zip(ends).map(|(start, end)| Self { start, end }).collect()
    }
}
