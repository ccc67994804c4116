//! Plans that are refused. The server itself stops none of these.

use std::collections::{HashMap, HashSet};

use super::{Actual, Cause, Change, Cluster, Desired, Intent, Step, Transport, state_after};
use crate::access::{Action, Rule, Rules, State, Username, printable};

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Refusal {
    #[error("the plan would lock out `{user}`, the account in use")]
    LockOut { user: Username },
    #[error("the plan would leave no user with `admin`")]
    NoAdministrator,
    #[error("`prune` is on and no user is declared, so every user would be dropped")]
    PruneEverything,
    #[error("the plan drops {count} {}, and `maxDrops` is {limit}", if *count == 1 { "user" } else { "users" })]
    TooManyDrops { count: usize, limit: usize },
    #[error("`{user}` and the server's `{twin}` differ only in case, and DROP USER and REVOKE affect both")]
    UserTwin { user: Username, twin: Username },
    #[error("user `{user}` has `{rule}`, which makes it an administrator and which SQL cannot revoke")]
    UnrevocableAdmin { user: Username, rule: Rule },
    #[error("user `{user}` has a rule for `{action}`, which the server's `extraActions` does not list")]
    ActionNotEnabled { user: Username, action: Action },
    #[error("cluster `{}` replicates, or may replicate, as `{user}`, and would stop without it", printable(cluster))]
    ClusterUser { user: Username, cluster: String },
}

impl Refusal {
    /// The user without whose changes the refusal would go away.
    pub fn user(&self) -> Option<&Username> {
        match self {
            Self::NoAdministrator | Self::PruneEverything | Self::TooManyDrops { .. } => None,
            Self::LockOut { user }
            | Self::UserTwin { user, .. }
            | Self::UnrevocableAdmin { user, .. }
            | Self::ActionNotEnabled { user, .. }
            | Self::ClusterUser { user, .. } => Some(user),
        }
    }

    pub fn help(&self) -> &'static str {
        match self {
            Self::LockOut { .. } => {
                "declare it with `admin` on \"*\", list it in `ignoreUsers`, or run as another account"
            }
            Self::NoAdministrator => "give one user `actions: [admin]` on `targets: [\"*\"]`",
            Self::PruneEverything => "check the paths given with -f, or turn `prune` off",
            Self::TooManyDrops { .. } => "if that is meant, raise `maxDrops` or pass `--max-drops`",
            Self::UserTwin { .. } => {
                "use the server's spelling, drop the existing user by hand, or apply through `--auth-file`"
            }
            Self::UnrevocableAdmin { .. } => "apply through `--auth-file`, or drop the user and create it again",
            Self::ActionNotEnabled { .. } => {
                "if its release has that action, list it in `extraActions` of the ManticoreServer"
            }
            Self::ClusterUser { .. } => {
                "give the cluster another user (ALTER CLUSTER ... UPDATE user '...'), then remove this user's `replication` in one apply, and drop the user in the next"
            }
        }
    }

    /// The help for a Kubernetes resource, where [`Self::help`] names a flag.
    pub fn operator_help(&self) -> Option<&'static str> {
        match self {
            Self::PruneEverything => Some("declare the users that should stay, or turn `prune` off"),
            Self::TooManyDrops { .. } => Some("if that is meant, raise the server's `maxDrops`"),
            Self::UserTwin { .. } => Some("use the server's spelling, or drop the existing user by hand"),
            Self::UnrevocableAdmin { .. } => Some("remove the rule from the server's auth file, or drop the user"),
            Self::LockOut { .. } | Self::NoAdministrator | Self::ActionNotEnabled { .. } | Self::ClusterUser { .. } => {
                None
            }
        }
    }
}

pub(super) fn check(desired: &Desired, actual: &Actual, changes: &[Change]) -> Vec<Refusal> {
    if changes.is_empty() {
        return Vec::new();
    }
    // Only the users that change are copied.
    let touched: HashSet<&Username> = changes.iter().map(|change| &change.user).collect();
    let before: State =
        touched.iter().filter_map(|user| Some(((*user).clone(), actual.state.get(*user)?.clone()))).collect();
    let changed = state_after(&before, changes);
    let after = || actual.state.iter().filter(|(user, _)| !touched.contains(user)).chain(&changed);
    let drops: Vec<&Change> = changes.iter().filter(|change| change.step == Step::DropUser).collect();
    let dropped: HashSet<&Username> = drops.iter().map(|change| &change.user).collect();
    let mut refusals = Vec::new();

    let loses = |user: &Username, keeps: &dyn Fn(&Rules) -> bool| {
        before.get(user).is_some_and(keeps) && (dropped.contains(user) || !changed.get(user).is_some_and(keeps))
    };
    let is_locked = |user: &Username| changes.iter().any(|change| change.user == *user && change.is_lockout());
    if let Some(user) =
        desired.account_in_use.as_ref().filter(|in_use| loses(in_use, &Rules::is_admin) || is_locked(in_use))
    {
        refusals.push(Refusal::LockOut { user: user.clone() });
    } else if !after().any(|(_, rules)| rules.is_admin()) {
        refusals.push(Refusal::NoAdministrator);
    }

    let is_second_of_pair = |change: &Change| {
        change.cause == Some(Cause::Pruned)
            && change.user.without_alternate_suffix().is_some_and(|first| dropped.contains(&first))
    };
    let mut count =
        changes.iter().filter(|change| is_counted_drop(desired, change) && !is_second_of_pair(change)).count();
    if desired.prunes_later && count > 0 {
        let is_pruned = |user: &Username| actual.state.contains_key(user) && desired.is_undeclared(user);
        let is_second = |user: &Username| user.without_alternate_suffix().is_some_and(|first| is_pruned(&first));
        count += actual.state.keys().filter(|user| is_pruned(user) && !is_second(user)).count();
    }
    if drops.iter().any(|drop| drop.cause == Some(Cause::Pruned)) && desired.users.values().all(Intent::is_gone) {
        refusals.push(Refusal::PruneEverything);
    } else if count > desired.max_drops {
        refusals.push(Refusal::TooManyDrops { count, limit: desired.max_drops });
    }

    for Cluster { name, user, .. } in actual.clusters {
        let replicates = |rules: &Rules| rules.allows(&Action::Replication, name);
        let none_left = !after().any(|(_, rules)| replicates(rules));
        // Where the cluster's user is not known, any user that may replicate could be it.
        let needed =
            |loser: &&Username| user.as_ref().map_or(none_left || dropped.contains(loser), |user| user == *loser);
        let losers = before.keys().filter(|user| loses(user, &replicates)).filter(needed);
        refusals.extend(losers.map(|user| Refusal::ClusterUser { user: user.clone(), cluster: name.clone() }));
    }

    if actual.transport == Transport::Sql {
        refusals.append(&mut twins_hit(actual.state, changes, &changed, &dropped));
    }
    refusals
}

/// Whether `maxDrops` counts the change.
pub(super) fn is_counted_drop(desired: &Desired, change: &Change) -> bool {
    change.step == Step::DropUser
        && change.cause != Some(Cause::Recreate)
        && desired.users.get(&change.user) != Some(&Intent::Deleted)
}

fn twins_hit(state: &State, changes: &[Change], changed: &State, dropped: &HashSet<&Username>) -> Vec<Refusal> {
    let mut spellings: HashMap<String, Vec<(&Username, &Rules)>> = HashMap::new();
    for (user, rules) in state {
        spellings.entry(user.folded()).or_default().push((user, rules));
    }
    let mut refusals = Vec::new();
    for of_user in changes.chunk_by(|first, second| first.user == second.user) {
        let Some(Change { user, .. }) = of_user.first() else { continue };
        for (twin, rules) in spellings.get(&user.folded()).into_iter().flatten().filter(|(twin, _)| *twin != user) {
            let hits = |change: &Change| match &change.step {
                // A new twin could never be dropped alone.
                Step::CreateUser => true,
                Step::DropUser => !dropped.contains(twin) || changed.contains_key(*twin),
                Step::Revoke(rule) => {
                    let same = |other: &Rule| other.is_revoked_with(rule);
                    rules.iter().chain(changed.get(*twin).into_iter().flat_map(Rules::iter)).any(same)
                }
                _ => false,
            };
            if of_user.iter().any(hits) {
                refusals.push(Refusal::UserTwin { user: user.clone(), twin: (*twin).clone() });
            }
        }
    }
    refusals
}
