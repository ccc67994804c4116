//! A replication cluster of stand-ins.

use std::ptr;
use std::sync::{Arc, Mutex, Weak};

use super::auth_file;
use super::logs::Level;
use super::node::Node;
use super::store::Change;

pub struct Group {
    name: String,
    user: String,
    members: Vec<Weak<Node>>,
    /// The number of the last change. Holding it puts all changes and joins in one order.
    sequence: Mutex<u64>,
}

impl Group {
    pub fn form(name: &str, user: &str, nodes: &[Arc<Node>]) {
        let members = nodes.iter().map(Arc::downgrade).collect();
        let group = Arc::new(Self { name: name.into(), user: user.into(), members, sequence: Mutex::default() });
        for node in nodes {
            assert!(node.group.set(group.clone()).is_ok(), "the node is already in a cluster");
            group.join(node);
        }
    }

    fn present(&self) -> Vec<Arc<Node>> {
        let members = self.members.iter().filter_map(Weak::upgrade);
        members.filter(|node| node.state().in_cluster).collect()
    }

    /// A node that joins or comes back takes all of a donor's auth data, passwords and tokens too.
    ///
    /// It stays outside if it cannot prove itself to any donor as the replication user.
    pub(super) fn join(&self, node: &Node) {
        if !self.is_permitted_on(node) {
            return;
        }
        let sequence = self.sequence.lock().unwrap();
        let present = self.present();
        if !present.is_empty() {
            let Some(donor) = present.iter().find(|donor| node.shares_key_with(donor, &self.user).is_ok()) else {
                return;
            };
            donor.catch_up(*sequence);
            self.copy_auth(donor, node);
        }
        node.state().in_cluster = true;
    }

    fn copy_auth(&self, donor: &Node, node: &Node) {
        let theirs = donor.state().store.clone();
        let mut state = node.state();
        let old = auth_file::render(&state.store);
        let new = auth_file::render(&theirs);
        if old == new {
            return;
        }
        let name = &self.name;
        let via = donor.config.http_address();
        node.logs.auth(Level::Critical, &format!("node joining cluster '{name}', local auth data is being overridden"));
        auth_file::write(&node.config.auth_file, &new).unwrap();
        state.store.replace(theirs);
        node.logs.auth(Level::Info, &format!("joined cluster '{name}' via node '{via}' local auth data backup: {old}"));
    }

    pub(super) fn replicate(&self, origin: &Node, change: &Change) -> Result<(), String> {
        let mut sequence = self.sequence.lock().unwrap();
        // The change was checked against what the node knew, but it lands after all earlier ones.
        origin.catch_up(*sequence);
        origin.apply(&mut origin.state(), change)?;
        *sequence += 1;
        let number = *sequence;
        for peer in self.present().into_iter().filter(|peer| !ptr::eq(&**peer, origin)) {
            peer.state().backlog.push_back((number, change.clone()));
            if peer.options.stale_reads == 0 {
                peer.catch_up(number);
            }
        }
        Ok(())
    }

    /// A real node lists more, but nowhere the replication user.
    pub(super) fn status(&self, node: &Node) -> Vec<[String; 2]> {
        let present = self.present();
        let variables = match present.iter().position(|member| ptr::eq(&**member, node)) {
            Some(index) => vec![
                ("status", "primary".to_owned()),
                ("size", present.len().to_string()),
                ("local_index", index.to_string()),
                ("node_state", "synced".to_owned()),
            ],
            None if self.is_permitted_on(node) => {
                vec![("status", "recovery-required".to_owned()), ("node_state", "closed".to_owned())]
            }
            None => return Vec::new(),
        };
        let named = variables.into_iter().map(|(variable, value)| [format!("cluster_{}_{variable}", self.name), value]);
        [["cluster_name".to_owned(), self.name.clone()]].into_iter().chain(named).collect()
    }

    /// A node that starts without this rule leaves the cluster out altogether.
    fn is_permitted_on(&self, node: &Node) -> bool {
        node.state().store.allows(&self.user, "replication", Some(&self.name))
    }
}

impl Node {
    /// The lag is counted in reads, since any length of time is too short or too long on some machine.
    pub(super) fn count_read(&self) {
        let mut state = self.state();
        state.stale_reads += usize::from(!state.backlog.is_empty());
        if state.stale_reads >= self.options.stale_reads {
            state.stale_reads = 0;
            drop(state);
            self.catch_up(u64::MAX);
        }
    }

    fn catch_up(&self, until: u64) {
        let mut state = self.state();
        while let Some((_, change)) = state.backlog.pop_front_if(|(number, _)| *number <= until) {
            self.apply(&mut state, &change).unwrap();
        }
    }

    /// Whether `remote` can decrypt what this node sends on behalf of `user`.
    pub(super) fn shares_key_with(&self, remote: &Node, user: &str) -> Result<(), String> {
        let key = |node: &Node| node.credentials(user).map(|known| (known.salt, known.password_sha256));
        match key(remote) {
            None => Err(format!("unknown user '{user}'")),
            theirs if theirs == key(self) => Ok(()),
            Some(_) => Err("GCM authentication failed (bad tag)".into()),
        }
    }
}
