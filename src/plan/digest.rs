//! A plan for all of a target's nodes, and the digest by which it is approved.

use std::collections::{BTreeSet, HashSet};
use std::fmt;

use serde::Serialize;
use sha2::{Digest, Sha256};

use super::{Change, Step};
use crate::access::Username;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Plan {
    /// The server's name.
    pub server: String,
    pub namespace: Option<String>,
    pub nodes: Vec<NodePlan>,
    /// It was made from a saved state, which does not say which nodes it is of.
    pub is_offline: bool,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct NodePlan {
    /// `host:port`, or the path of a file.
    pub node: String,
    pub changes: Vec<Change>,
    pub chore: Option<Chore>,
}

/// Work that is about no user.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "camelCase")]
pub enum Chore {
    Reload,
    RepairEncoding,
    RepairMode,
}

impl Plan {
    pub fn is_empty(&self) -> bool {
        self.nodes.iter().all(|node| node.changes.is_empty() && node.chore.is_none())
    }

    /// Each change once, with the nodes that need it. `None` stands for all of them.
    pub fn changes(&self) -> Vec<(&Change, Option<Vec<&str>>)> {
        if let [only] = self.nodes.as_slice() {
            return only.changes.iter().map(|change| (change, None)).collect();
        }
        let sets: Vec<HashSet<&Change>> = self.nodes.iter().map(|node| node.changes.iter().collect()).collect();
        let mut seen = HashSet::new();
        let distinct = self.nodes.iter().flat_map(|node| &node.changes).filter(|change| seen.insert(*change));
        let with_nodes = |change| {
            let needing = self.nodes.iter().zip(&sets).filter(|(_, set)| set.contains(change));
            let nodes: Vec<_> = needing.map(|(node, _)| node.node.as_str()).collect();
            (change, (nodes.len() < self.nodes.len()).then_some(nodes))
        };
        distinct.map(with_nodes).collect()
    }

    pub fn chores(&self) -> impl Iterator<Item = (&str, Chore)> {
        self.nodes.iter().filter_map(|node| Some((node.node.as_str(), node.chore?)))
    }

    pub fn drops(&self) -> usize {
        self.changes().iter().filter(|(change, _)| change.step == Step::DropUser).count()
    }

    /// Covers the target and every change. A change holds no secret, so none can be recovered from it.
    pub fn digest(&self) -> String {
        if let Some(only) = self.nodes.first().filter(|_| self.is_offline) {
            return self.offline_digest(&only.changes);
        }
        let mut hasher = Hasher::default();
        hasher.add(&self.server);
        let mut nodes: Vec<_> = self.nodes.iter().collect();
        nodes.sort_by_key(|node| &node.node);
        for NodePlan { node, changes, chore } in nodes {
            hasher.add(node);
            hasher.add(chore.map_or("", Chore::name));
            hasher.add_changes(changes);
        }
        hasher.finish()
    }

    /// Whether one of `digests`, between commas, is this plan's own, or that of the same changes to a saved state.
    pub fn is_approved_by(&self, digests: &str) -> bool {
        let is_listed = |own: String| digests.split(',').any(|digest| digest.trim().eq_ignore_ascii_case(&own));
        is_listed(self.digest()) || self.common_changes().is_some_and(|changes| is_listed(self.offline_digest(changes)))
    }

    /// The same plan without new passwords and tokens for existing users, and those users.
    pub fn without_credential_changes(&self) -> (Self, BTreeSet<Username>) {
        let mut rest = self.clone();
        let is_about_credentials = |change: &mut Change| match change.step {
            Step::SetPassword | Step::LockPassword | Step::SetToken | Step::RevokeToken | Step::ResetSalt => true,
            Step::CreateUser | Step::DropUser | Step::Grant(_) | Step::Revoke(_) => false,
        };
        let removed = rest.nodes.iter_mut().flat_map(|node| node.changes.extract_if(.., is_about_credentials));
        let users = removed.map(|change| change.user).collect();
        (rest, users)
    }

    /// The changes, if every node needs either all of them or none, and nothing else is to be done.
    fn common_changes(&self) -> Option<&[Change]> {
        let mut lists = self.nodes.iter().map(|node| node.changes.as_slice()).filter(|changes| !changes.is_empty());
        let first = lists.next().unwrap_or_default();
        let set: HashSet<&Change> = first.iter().collect();
        (self.chores().next().is_none() && lists.all(|other| other.iter().collect::<HashSet<_>>() == set))
            .then_some(first)
    }

    /// The namespace takes the nodes' place, so that a plan for staging does not approve one for production.
    fn offline_digest(&self, changes: &[Change]) -> String {
        let mut hasher = Hasher::default();
        hasher.add(&self.server);
        // No node has an empty name, so no live plan has this digest.
        hasher.add("");
        hasher.add(self.namespace.as_deref().unwrap_or_default());
        hasher.add_changes(changes);
        hasher.finish()
    }
}

#[derive(Default)]
struct Hasher(Sha256);

impl Hasher {
    /// The length keeps neighbouring fields from running into each other.
    fn add(&mut self, text: &str) {
        self.0.update((text.len() as u64).to_le_bytes());
        self.0.update(text);
    }

    fn add_changes(&mut self, changes: &[Change]) {
        self.add(&changes.len().to_string());
        for Change { user, step, .. } in changes {
            self.add(user.as_str());
            self.add(step.name());
            if let Some(rule) = step.rule() {
                self.add(rule.action.as_str());
                self.add(rule.target.as_str());
                self.add(if rule.is_allow() { "allow" } else { "deny" });
                self.add(&rule.budget.as_ref().map(|budget| budget.to_json().to_string()).unwrap_or_default());
            }
        }
    }

    /// 128 bits, which also fits a Kubernetes label.
    fn finish(self) -> String {
        hex::encode(&self.0.finalize()[..16])
    }
}

impl Chore {
    pub fn name(self) -> &'static str {
        match self {
            Self::Reload => "reload",
            Self::RepairEncoding => "repairEncoding",
            Self::RepairMode => "repairMode",
        }
    }
}

impl fmt::Display for Chore {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Reload => "reload (the running server differs from its file)",
            Self::RepairEncoding => "rewrite as plain UTF-8 (the server would read it as having no users)",
            Self::RepairMode => "set mode 0600 (the server refuses a file that other users can access)",
        })
    }
}
