//! The JSON of the auth file and of `DUMP AUTH`, with everything that we do not understand kept.

mod parse;
mod print;

use std::collections::{BTreeMap, HashMap, HashSet};

use serde_json::{Map, Value};

use super::Hashes;
use crate::access::{Rule, State, Username};
use crate::plan::{Change, Step};

/// A node's users, however they were read. The built-in user is not among them.
#[derive(Clone, Default, PartialEq, Eq)]
pub struct AuthState {
    pub state: State,
    /// Empty where the source does not show hashes.
    pub hashes: BTreeMap<Username, Hashes>,
}

#[derive(Clone, Default)]
pub struct AuthData {
    users: Vec<UserRecord>,
    permissions: Vec<PermissionRecord>,
    unknown_keys: UnknownKeys,
}

#[derive(Clone)]
struct UserRecord {
    name: Username,
    hashes: Option<Hashes>,
    unknown_keys: UnknownKeys,
    unknown_hash_keys: UnknownKeys,
}

#[derive(Clone)]
struct PermissionRecord {
    user: Username,
    rule: Rule,
    unknown_keys: UnknownKeys,
}

/// The keys of an object that we do not know. Boxed, since nearly every one of 100,000 records has none.
type UnknownKeys = Option<Box<Map<String, Value>>>;

impl AuthData {
    pub fn auth_state(&self) -> AuthState {
        let users = || self.users.iter().filter(|user| !user.name.is_built_in());
        let mut state: State = users().map(|user| (user.name.clone(), Default::default())).collect();
        for records in self.permissions.chunk_by(|first, second| first.user == second.user) {
            if let Some(rules) = records.first().and_then(|record| state.get_mut(&record.user)) {
                rules.extend(records.iter().map(|record| record.rule.clone()));
            }
        }
        AuthState { state, hashes: users().filter_map(|user| Some((user.name.clone(), user.hashes?))).collect() }
    }

    pub fn of(auth: &AuthState) -> Self {
        let user = |name: &Username| UserRecord::new(name, auth.hashes.get(name).copied());
        let rules =
            auth.state.iter().flat_map(|(user, rules)| rules.iter().map(move |rule| PermissionRecord::new(user, rule)));
        Self { users: auth.state.keys().map(user).collect(), permissions: rules.collect(), unknown_keys: None }
    }

    /// The server drops these whenever it rewrites its file.
    pub fn has_unknown_keys(&self) -> bool {
        self.unknown_keys.is_some()
            || self.users.iter().any(|user| user.unknown_keys.is_some() || user.unknown_hash_keys.is_some())
            || self.permissions.iter().any(|permission| permission.unknown_keys.is_some())
    }

    /// Makes `changes`. `hashes` has the new credentials of each user that is created or whose credentials change.
    pub fn apply(&mut self, changes: &[Change], hashes: &HashMap<Username, Hashes>) {
        let dropped: HashSet<_> =
            changes.iter().filter(|change| change.step == Step::DropUser).map(|change| &change.user).collect();
        let revoked = changes.iter().filter_map(|Change { user, step, .. }| match step {
            Step::Revoke(rule) => Some((user, &rule.action, &rule.target)),
            _ => None,
        });
        let revoked: HashSet<_> = revoked.collect();
        self.users.retain(|user| !dropped.contains(&user.name));
        self.permissions.retain(|PermissionRecord { user, rule, .. }| {
            !dropped.contains(user) && !revoked.contains(&(user, &rule.action, &rule.target))
        });
        for Change { user, step, .. } in changes {
            match step {
                Step::CreateUser => self.users.push(UserRecord::new(user, None)),
                Step::Grant(rule) => self.permissions.push(PermissionRecord::new(user, rule)),
                _ => {}
            }
        }
        for user in &mut self.users {
            user.hashes = hashes.get(&user.name).copied().or(user.hashes);
        }
    }

    /// Why the server would refuse this as its file, beyond what parsing checks.
    pub(super) fn refusal_reason(&self) -> Option<String> {
        let mut salts = HashMap::with_capacity(self.users.len());
        self.users.iter().find_map(|UserRecord { name, hashes, .. }| match hashes {
            None => Some(format!("user `{name}` has no salt and hashes")),
            Some(hashes) => {
                salts.insert(hashes.salt, name).map(|other| format!("users `{other}` and `{name}` have the same salt"))
            }
        })
    }
}

impl UserRecord {
    fn new(name: &Username, hashes: Option<Hashes>) -> Self {
        Self { name: name.clone(), hashes, unknown_keys: None, unknown_hash_keys: None }
    }
}

impl PermissionRecord {
    fn new(user: &Username, rule: &Rule) -> Self {
        Self { user: user.clone(), rule: rule.clone(), unknown_keys: None }
    }
}
