//! What can be read of manifests that were rejected for an error.
//!
//! They give nobody anything. But one author's mistake must not keep another from disabling a user, so the access that
//! they take away is taken away.

use std::collections::{BTreeMap, HashMap};
use std::rc::Rc;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::reading::{Reading, resolve};
use crate::access::Username;
use crate::diagnostic::{Broken, Diagnostics};
use crate::manifest::kinds::may_share_namespace;
use crate::manifest::{Manifests, Resolved, ServerUsers, Source, User};
use crate::reconcile::Problem;

/// For each user, since the last good manifests: its newest complete declaration, and any newer one with an error. They
/// outlive a later state of the files that says less, which would otherwise give the access back.
#[derive(Clone, Default)]
pub(super) struct RejectedUsers(Vec<RejectedFiles>);

/// One state of the files, with the users for which it still counts. They are kept with the oldest first.
#[derive(Clone)]
pub(super) struct RejectedFiles {
    pub sources: Rc<[Source]>,
    pub resolved: Rc<Resolved>,
    server_index: usize,
    users: BTreeMap<Username, RejectedUser>,
}

#[derive(Clone, Copy, PartialEq)]
struct RejectedUser {
    index: usize,
    /// No error concerns it or its roles, so an allow that it lacks was really removed.
    is_complete: bool,
}

/// What could be read of one state of the files that had an error.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub(super) struct RejectedCopy {
    pub manifests: String,
    /// Has each username for which they still count.
    pub is_complete: BTreeMap<String, bool>,
}

impl RejectedUsers {
    /// Takes in the users that `reading` has for the server of `in_force`. `errors` are why it was rejected.
    pub fn add(&mut self, reading: &Reading, errors: &Diagnostics, in_force: &ServerUsers) {
        let broken = Broken::of(errors);
        self.add_users(&reading.sources, &reading.resolved, in_force, |user| Some(user.is_complete(&broken)));
    }

    /// Takes in what an earlier run kept. Its errors went with the parts that could not be read, so the copy itself
    /// says which users were complete.
    pub fn restore(&mut self, copy: RejectedCopy, in_force: &ServerUsers, now: Timestamp) {
        let sources = Rc::from([Source { name: "the rejected manifests".into(), text: copy.manifests.into() }]);
        let ignored = &mut Diagnostics::default();
        let resolved = resolve(Manifests::load(&sources, ignored), &[], now, ignored);
        self.add_users(&sources, &resolved, in_force, |user| copy.is_complete.get(user.username.as_str()).copied());
    }

    /// `is_complete` is `None` for a user that is left out.
    fn add_users(
        &mut self,
        sources: &Rc<[Source]>,
        resolved: &Rc<Resolved>,
        in_force: &ServerUsers,
        is_complete: impl Fn(&User) -> Option<bool>,
    ) {
        let Some((server_index, server_users)) = same_server(resolved, in_force) else { return };
        // Another manifest that names an account by mistake must not decide about it.
        let manifests: HashMap<_, _> =
            in_force.users.iter().map(|user| (&user.username, user.manifest.origin.object())).collect();
        let mut users = BTreeMap::new();
        for (index, user) in server_users.users.iter().enumerate() {
            if manifests.get(&user.username) == Some(&user.manifest.origin.object())
                && let Some(is_complete) = is_complete(user)
            {
                users.insert(user.username.clone(), RejectedUser { index, is_complete });
            }
        }
        for earlier in &mut self.0 {
            earlier.users.retain(|name, own| users.get(name).is_none_or(|newer| own.is_complete && !newer.is_complete));
        }
        self.0.push(RejectedFiles { sources: Rc::clone(sources), resolved: Rc::clone(resolved), server_index, users });
        self.0.retain(|files| !files.users.is_empty());
    }

    pub fn problems_of(&self, in_force: &User) -> Vec<Problem<'_>> {
        let problems = self.0.iter().filter_map(|files| {
            let rejected = files.users.get(&in_force.username)?;
            Some(Problem::Outdated { newer: files.user(rejected)?, is_complete: rejected.is_complete })
        });
        problems.collect()
    }

    pub fn files(&self) -> &[RejectedFiles] {
        &self.0
    }

    /// Every moment at which one of them may take more away.
    pub fn change_times(&self) -> impl Iterator<Item = Timestamp> {
        let users = self.0.iter().flat_map(|files| files.users.values().filter_map(|rejected| files.user(rejected)));
        users.flat_map(User::change_times)
    }
}

impl RejectedFiles {
    /// By username.
    pub fn completeness(&self) -> BTreeMap<String, bool> {
        self.users.iter().map(|(name, user)| (name.as_str().to_owned(), user.is_complete)).collect()
    }

    fn user(&self, rejected: &RejectedUser) -> Option<&User> {
        self.resolved.by_server.get(self.server_index)?.users.get(rejected.index)
    }
}

impl PartialEq for RejectedFiles {
    fn eq(&self, other: &Self) -> bool {
        self.sources == other.sources && self.users == other.users
    }
}

/// Where the server's own manifest is the broken one, its users are the only group that has none. A server whose
/// manifest is new or renamed is still the same one.
fn same_server<'a>(resolved: &'a Resolved, in_force: &ServerUsers) -> Option<(usize, &'a ServerUsers)> {
    let has_same_name = |other: &ServerUsers| {
        other.name == in_force.name && may_share_namespace(other.namespace.as_deref(), in_force.namespace.as_deref())
    };
    let has_same_node = |other: &ServerUsers| {
        let both = other.server.as_ref().zip(in_force.server.as_ref());
        both.is_some_and(|(other, own)| other.endpoints.iter().any(|endpoint| own.endpoints.contains(endpoint)))
    };
    let was_unnamed = in_force.server.is_none() && in_force.name == ServerUsers::default().name;
    match resolved.by_server.as_slice() {
        [only] if only.server.is_none() || was_unnamed || has_same_node(only) => Some((0, only)),
        all => all.iter().enumerate().find(|(_, other)| has_same_name(other)),
    }
}
