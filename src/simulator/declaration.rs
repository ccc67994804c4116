//! What one server's manifests say, as plain values. `manifests` writes them as YAML, and the judge reads them as they are.

use super::accounts::{ADMINISTER, Abilities, LOG_IN, READ_ORDERS, READ_PRODUCTS};

/// Time is in seconds since the start.
pub const HOUR: i64 = 3_600;
pub const DAY: i64 = 24 * HOUR;
/// The values of `rotationOverlap`.
pub const OVERLAPS: [i64; 2] = [HOUR, 3 * HOUR];
/// The values of `rotatePasswordAfter` and `token.rotateAfter`.
pub const AGES: [i64; 2] = [20 * DAY, 30 * DAY];

/// The values behind `passwordSecretRef`.
pub const GIVEN_PASSWORDS: [&str; 2] = ["Given-pass-1", "Given-pass-2"];

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Declaration {
    pub files: Files,
    /// `None` where there is no ManticoreServer, and flags stand in for it.
    pub server_name: Option<&'static str>,
    pub prunes: bool,
    /// `manageUsers` lists each username that the user may have, and no second account.
    pub has_manage_users: bool,
    pub listing: Listing,
    pub username: &'static str,
    pub state: State,
    pub expires_at: Option<i64>,
    pub discards_password: bool,
    pub rules: Abilities,
    /// The end of a ManticoreGrant that lets the user read `orders`.
    pub grant_ends_at: Option<i64>,
    pub token: Option<Token>,
    pub overlap: Option<i64>,
    pub password_age: Option<i64>,
    pub given_password: Option<&'static str>,
    pub connection_secret: Option<&'static str>,
    pub has_failing_template: bool,
    /// By [`Annotation`].
    pub annotations: [Option<u8>; 3],
    /// How many values each annotation has had, so that none comes twice.
    pub annotation_counts: [u8; 3],
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Files {
    Valid,
    /// Another user's manifest has an error.
    Typo,
    Unparsable,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Listing {
    Declared,
    /// The user has no manifest.
    Removed,
    /// As `Removed`, and its username is in `ignoreUsers`.
    Ignored,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum State {
    Present,
    Disabled,
    Absent,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Token {
    pub recreates_user: bool,
    pub age: Option<i64>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Annotation {
    Password,
    Token,
    Now,
}

impl Default for Declaration {
    /// The user has `admin`, so that a run can log in as it.
    fn default() -> Self {
        Self {
            files: Files::Valid,
            server_name: Some("search"),
            prunes: false,
            has_manage_users: false,
            listing: Listing::Declared,
            username: "app",
            state: State::Present,
            expires_at: None,
            discards_password: false,
            rules: READ_PRODUCTS | ADMINISTER,
            grant_ends_at: None,
            token: None,
            overlap: None,
            password_age: None,
            given_password: None,
            connection_secret: None,
            has_failing_template: false,
            annotations: [None; 3],
            annotation_counts: [0; 3],
        }
    }
}

impl Declaration {
    pub fn is_declared(&self) -> bool {
        self.listing == Listing::Declared
    }

    /// What the user's clients may do.
    pub fn abilities(&self, now: i64) -> Abilities {
        let is_present = self.state == State::Present && self.expires_at.is_none_or(|end| now < end);
        let granted = if self.grant_ends_at.is_some_and(|end| now < end) { READ_ORDERS } else { 0 };
        if is_present { LOG_IN | self.rules | granted } else { 0 }
    }
}
