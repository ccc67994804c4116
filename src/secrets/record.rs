//! Our notes on one account's secrets, and the phase of its rotation with an overlap.

use std::time::Duration;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase", default)]
pub struct Record {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub password_set_at: Option<Timestamp>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub token_set_at: Option<Timestamp>,
    /// The last values of the rotation annotations that were acted on. Either urgent one counts for both secrets.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub password_request: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub token_request: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub password_urgent_request: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub token_urgent_request: Option<String>,
    /// In the record of the account that clients should use.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub pair: Option<Pair>,
    /// Ties the token to the hash that the server showed for it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub token_receipt: Option<String>,
    /// Recognizes that hash once the token has ended.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub token_hash_fingerprint: Option<String>,
    #[serde(flatten)]
    pub token_state: TokenState,
    /// No password has been dropped from `previous_passwords`, so one that is not among them was never right.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub has_all_passwords: bool,
    /// The credentials were lost, and the connection Secret may have the password in a form that we cannot read back.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub is_password_only_published: bool,
    /// The account was dropped while a node was down. Its secrets are kept until every node has answered, and never used again.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub is_dropped: bool,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(from = "TokenFields", into = "TokenFields")]
pub enum TokenState {
    #[default]
    Normal,
    /// We revoked it because the user was disabled, and owe the user a working one.
    Locked,
    /// The nodes turned out not to replicate, so recreating the user again would only interrupt it again.
    Unshared,
}

/// The two accounts that a user alternates between. That it is recorded means that both names are ours.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(from = "PairFields", into = "PairFields")]
pub struct Pair {
    /// As the manifest has it, without `_alt`.
    pub username: String,
    /// The last `rotationOverlap`, for the way back to `username` once that field is removed.
    pub overlap: Duration,
    pub phase: Phase,
    /// `rotate` was run during an overlap.
    pub is_rotation_waiting: bool,
}

/// What the other account is: the one that the stored credentials do not name.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Phase {
    /// Clients may be using it, since we found it without a record. It stays until a rotation.
    Unknown,
    /// It must not exist.
    Settled,
    /// It is being made ready to take over.
    Preparing,
    /// It has been replaced, and clients cannot find the new login yet.
    Switched,
    /// It has been replaced, and works for one overlap from the moment at which the new login was published.
    Overlapping { since: Timestamp },
}

impl Pair {
    /// An `overlap` that neither the manifest nor the store knows any more is taken to be an hour.
    pub fn new(username: &str, overlap: Option<Duration>, phase: Phase) -> Self {
        let overlap = overlap.unwrap_or(Duration::from_secs(60 * 60));
        Self { username: username.to_owned(), overlap, phase, is_rotation_waiting: false }
    }

    pub fn overlap_end(&self) -> Option<Timestamp> {
        let Phase::Overlapping { since } = self.phase else { return None };
        Some(since.checked_add(self.overlap).unwrap_or(Timestamp::MAX))
    }
}

/// The stored form of [`TokenState`].
#[derive(Default, Serialize, Deserialize)]
#[serde(rename_all = "camelCase", default)]
struct TokenFields {
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    token_unshared: bool,
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    token_locked: bool,
}

impl From<TokenFields> for TokenState {
    fn from(fields: TokenFields) -> Self {
        match fields {
            TokenFields { token_unshared: true, .. } => Self::Unshared,
            TokenFields { token_locked: true, .. } => Self::Locked,
            _ => Self::Normal,
        }
    }
}

impl From<TokenState> for TokenFields {
    fn from(state: TokenState) -> Self {
        Self { token_unshared: state == TokenState::Unshared, token_locked: state == TokenState::Locked }
    }
}

/// The stored form of [`Pair`].
#[derive(Default, Serialize, Deserialize)]
#[serde(rename_all = "camelCase", default)]
struct PairFields {
    username: String,
    overlap: Duration,
    has_successor: bool,
    switched_at: Option<Timestamp>,
    is_unpublished: bool,
    is_rotation_waiting: bool,
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    is_unknown: bool,
}

impl From<PairFields> for Pair {
    fn from(fields: PairFields) -> Self {
        let phase = match fields {
            PairFields { has_successor: true, .. } => Phase::Preparing,
            PairFields { is_unpublished: true, .. } => Phase::Switched,
            PairFields { switched_at: Some(since), .. } => Phase::Overlapping { since },
            PairFields { is_unknown: true, .. } => Phase::Unknown,
            _ => Phase::Settled,
        };
        let PairFields { username, overlap, is_rotation_waiting, .. } = fields;
        Self { username, overlap, phase, is_rotation_waiting }
    }
}

impl From<Pair> for PairFields {
    fn from(Pair { username, overlap, phase, is_rotation_waiting }: Pair) -> Self {
        Self {
            username,
            overlap,
            has_successor: phase == Phase::Preparing,
            switched_at: if let Phase::Overlapping { since } = phase { Some(since) } else { None },
            is_unpublished: phase == Phase::Switched,
            is_rotation_waiting,
            is_unknown: phase == Phase::Unknown,
        }
    }
}
