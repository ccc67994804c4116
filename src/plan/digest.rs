//! A plan for all of a target's nodes, and the digest by which it is approved.

use std::collections::HashSet;
use std::fmt;

use serde::Serialize;
use sha2::{Digest, Sha256};

use super::{Change, Step};

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Plan {
    /// The server's name.
    pub server: String,
    pub nodes: Vec<NodePlan>,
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
        let mut hash = Sha256::new();
        // The length keeps neighbouring fields from running into each other.
        let mut field = |text: &str| {
            hash.update((text.len() as u64).to_le_bytes());
            hash.update(text);
        };
        field(&self.server);
        let mut nodes: Vec<_> = self.nodes.iter().collect();
        nodes.sort_by_key(|node| &node.node);
        for NodePlan { node, changes, chore } in nodes {
            field(node);
            field(chore.map_or("", Chore::name));
            field(&changes.len().to_string());
            for Change { user, step, .. } in changes {
                field(user.as_str());
                field(step.name());
                if let Some(rule) = step.rule() {
                    field(rule.action.as_str());
                    field(rule.target.as_str());
                    field(if rule.is_allow() { "allow" } else { "deny" });
                    field(&rule.budget.as_ref().map(|budget| budget.to_json().to_string()).unwrap_or_default());
                }
            }
        }
        // 128 bits, which also fits a Kubernetes label.
        hex::encode(&hash.finalize()[..16])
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
            Self::RepairMode => "set mode 0600 (the server refuses a file that others may use)",
        })
    }
}
