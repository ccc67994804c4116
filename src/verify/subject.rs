//! A declared user, with what it takes to log in as it.

use jiff::Timestamp;

use crate::access::{Action, Effect, Rules, Secret, Username};
use crate::diagnostic::Origin;
use crate::manifest::User;
use crate::manifest::kinds::UserState;
use crate::reconcile::UserLogin;

pub(super) struct Subject<'a> {
    pub user: &'a User,
    /// The account that the user's clients log in to.
    pub account: &'a Username,
    pub password: Option<&'a Secret>,
    pub state: UserState,
    /// As the manifests have them now.
    pub rules: Rules,
    now: Timestamp,
}

impl<'a> Subject<'a> {
    pub fn new(user: &'a User, login: Option<&'a UserLogin>, now: Timestamp) -> Self {
        Self {
            user,
            account: login.map_or(&user.username, |login| &login.account),
            password: login.map(|login| &login.password),
            state: user.state_at(now),
            rules: user.rules_at(now),
            now,
        }
    }

    pub fn is_enabled(&self) -> bool {
        self.state == UserState::Present
    }

    pub fn is_absent(&self) -> bool {
        self.state == UserState::Absent
    }

    pub fn may_read(&self, table: &str) -> bool {
        self.rules.allows(&Action::Read, table)
    }

    pub fn origin(&self) -> Origin {
        self.user.manifest.origin.field("metadata.name")
    }

    /// The line that allows or denies reading the table, if there is one.
    pub fn rule_origin(&self, effect: Effect, table: &str) -> Option<Origin> {
        let (entry, role) = self.user.all_entries().find(|(entry, _)| {
            entry.rule.effect == effect && entry.is_active(self.now) && entry.rule.covers(&Action::Read, table)
        })?;
        Some(self.user.origin_of(entry, role))
    }
}
