//! What the planner is given.

use std::collections::BTreeMap;

use super::Cause;
use crate::access::{Pattern, Rule, Rules, Scope, State, Username};

#[derive(Clone, Debug, Default)]
pub struct Desired {
    pub users: BTreeMap<Username, Intent>,
    pub prune: bool,
    pub max_drops: usize,
    pub ignored: Vec<Pattern>,
    /// The account that makes the changes.
    pub own: Option<Username>,
}

/// What is to become of one declared user.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Intent {
    Present(Rules, Completeness),
    /// Keeps its credentials and loses every rule, those with unknown actions too.
    Disabled,
    Absent,
    /// Absent because its own resource was deleted. `maxDrops` does not count it, or a namespace could never go.
    Deleted,
    /// Neither changed nor pruned.
    Untouched,
    /// As `Untouched`, but allows that were not to last still go.
    Frozen(Box<Freeze>),
}

/// What a user keeps while its declaration is invalid. Breaking it must not be a way to hold on to access.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Freeze {
    /// An allow that reaches into this goes, unless `vouched` has it.
    pub temporary: Scope,
    pub vouched: Rules,
    /// An allow beyond this goes.
    pub bounds: Option<Scope>,
}

/// Whether the rules are all that the user should have. With a role missing they are not.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Completeness {
    Exact,
    /// Denies are added. Nothing else changes, and the user is not created.
    Hold,
    /// As `Hold`, and allows that the rules do not name are removed.
    Shrink,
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
    pub token_revoked: bool,
    pub salt: Option<Cause>,
    /// There is no password to create it with.
    pub uncreatable: bool,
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
        let users =
            state.iter().map(|(user, rules)| (user.clone(), Intent::Present(rules.clone(), Completeness::Exact)));
        Self { users: users.collect(), prune: true, max_drops: usize::MAX, ..Self::default() }
    }

    pub fn ignores(&self, user: &Username) -> bool {
        user.is_reserved() || self.ignored.iter().any(|pattern| pattern.matches(user.as_str()))
    }
}

impl Intent {
    /// Whether its credentials are ours to keep right.
    pub fn has_credentials(&self) -> bool {
        matches!(self, Self::Present(..) | Self::Disabled)
    }

    pub fn may_be_created(&self) -> bool {
        matches!(self, Self::Present(_, Completeness::Exact) | Self::Disabled)
    }

    pub fn is_gone(&self) -> bool {
        matches!(self, Self::Absent | Self::Deleted)
    }
}

impl Freeze {
    pub(super) fn lets_keep(&self, rule: &Rule) -> bool {
        (!self.temporary.is_reached_by(rule) || self.vouched.counterpart(rule).is_some_and(Rule::is_allow))
            && self.bounds.as_ref().is_none_or(|bounds| bounds.contains(rule))
    }
}
