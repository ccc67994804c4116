//! What the planner is given.

use std::borrow::Cow;
use std::collections::{BTreeMap, BTreeSet};

use super::{Cause, Restriction};
use crate::access::{Action, Pattern, Rules, State, Username};

#[derive(Clone, Debug, Default)]
pub struct Desired {
    pub users: BTreeMap<Username, Intent>,
    pub prune: bool,
    /// A later plan prunes instead of this one. Its drops count towards `max_drops` together with this one's.
    pub prunes_later: bool,
    pub max_drops: usize,
    pub ignored: Vec<Pattern>,
    /// The users that we answer for. `None` stands for all.
    pub managed: Option<Vec<Pattern>>,
    /// Users that are neither pruned nor reported while nothing declares them, since they are known to be in use.
    pub exempt: BTreeSet<Username>,
    /// The account that we log in with to make the changes.
    pub account_in_use: Option<Username>,
    /// The actions that the server has beyond those of every release.
    pub extra_actions: Vec<Action>,
}

/// What is to become of one user.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Intent {
    /// Exists, with exactly these rules.
    Present(Rules),
    /// Has a problem, so it is not created and gains nothing. It still loses what is due.
    Restricted(Box<Restriction>),
    /// Exists, and loses every rule, those with unknown actions too.
    Disabled,
    Absent,
    /// Absent because its own resource was deleted. `maxDrops` does not count it, or a namespace could never go.
    Deleted,
    /// Not ours: neither changed nor pruned.
    Untouched,
}

/// One node as it is.
#[derive(Clone, Copy, Debug)]
pub struct Actual<'a> {
    pub state: &'a State,
    pub needs: &'a BTreeMap<Username, CredentialNeeds>,
    pub clusters: &'a [Cluster],
    pub transport: Transport,
}

/// What is wrong with a user's credentials.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct CredentialNeeds {
    pub password: Option<Cause>,
    /// With [`Cause::Recreate`], by dropping and creating the user.
    pub token: Option<Cause>,
    /// It has a token that we ended.
    pub token_revoked: bool,
    /// Whatever token it has must go together with its old password.
    pub token_leaked: bool,
    pub salt: Option<Cause>,
    /// It must not be able to log in, and can.
    pub lock: Option<Lockout>,
    /// There is no password to create it with.
    pub uncreatable: bool,
}

/// What it takes to keep a user from logging in.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Lockout {
    /// False for a password that we do not hold, and so could never put back.
    pub password: bool,
    /// Set where the user has a token to revoke.
    pub token: Option<Cause>,
}

/// A replication cluster that the node is in.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Cluster {
    pub name: String,
    /// The server's data folder tells, and SQL does not.
    pub user: Option<Username>,
    pub size: Option<usize>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Transport {
    /// One statement at a time, and `DROP USER` and `REVOKE` ignore letter case.
    Sql,
    /// Everything at once, and exactly.
    File,
}

impl Desired {
    /// These users and no others.
    pub fn exactly(state: &State) -> Self {
        let users = state.iter().map(|(user, rules)| (user.clone(), Intent::Present(rules.clone())));
        Self { users: users.collect(), prune: true, max_drops: usize::MAX, ..Self::default() }
    }

    /// Whether `prune` is about this user.
    pub fn is_undeclared(&self, user: &Username) -> bool {
        !self.users.contains_key(user) && !self.exempt.contains(user) && !self.ignores(user)
    }

    /// Whether rules with this action are ours to grant and revoke.
    pub fn manages(&self, action: &Action) -> bool {
        action.is_universal() || self.extra_actions.contains(action)
    }

    /// Whether the account is never touched, and never reported. `<name>_alt` goes with `<name>`, unless the manifests
    /// show that the two are separate users.
    pub fn ignores(&self, user: &Username) -> bool {
        let matches =
            |patterns: &[Pattern], name: &Username| patterns.iter().any(|pattern| pattern.matches(name.as_str()));
        let is_declared = self.users.contains_key(user);
        let first = user.without_alternate_suffix();
        let is_ignored = matches(&self.ignored, user)
            || first.as_ref().is_some_and(|first| !is_declared && matches(&self.ignored, first));
        let first = first.filter(|first| is_declared || !self.users.contains_key(first));
        let is_managed = |managed: &[Pattern]| first.iter().chain([user]).any(|name| matches(managed, name));
        user.is_reserved() || is_ignored || !self.managed.as_deref().is_none_or(is_managed)
    }

    /// Whether the user is dropped each time that it appears: it is `Absent`, or pruned.
    pub fn drops(&self, user: &Username) -> bool {
        self.users.get(user).map_or_else(|| self.prune && self.is_undeclared(user), |intent| *intent == Intent::Absent)
    }
}

impl Intent {
    /// Whether the account is ours and stays.
    pub fn is_kept(&self) -> bool {
        matches!(self, Self::Present(_) | Self::Restricted(_) | Self::Disabled)
    }

    pub fn may_be_created(&self) -> bool {
        matches!(self, Self::Present(_) | Self::Disabled)
    }

    pub fn is_gone(&self) -> bool {
        matches!(self, Self::Absent | Self::Deleted)
    }

    /// The same losses, and no gain.
    pub fn without_gains(&self) -> Self {
        match self {
            Self::Present(rules) => Restriction::at_most(rules.clone()).into(),
            other => other.clone(),
        }
    }

    /// Whether an account with these rules can do what it should not. One without rules is taken to be locked out.
    #[cfg(feature = "operator")]
    pub fn takes_access_from(&self, current: &Rules) -> bool {
        self.is_gone() || super::restriction::takes_access(current, &self.wanted(current))
    }

    /// The rules to aim for, for a user that has `current` now.
    pub fn wanted<'a>(&'a self, current: &'a Rules) -> Cow<'a, Rules> {
        match self {
            Self::Present(rules) => Cow::Borrowed(rules),
            Self::Restricted(restriction) => Cow::Owned(restriction.apply_to(current)),
            Self::Disabled | Self::Absent | Self::Deleted => Cow::Owned(Rules::default()),
            Self::Untouched => Cow::Borrowed(current),
        }
    }
}

impl From<Restriction> for Intent {
    fn from(restriction: Restriction) -> Self {
        Self::Restricted(Box::new(restriction))
    }
}
