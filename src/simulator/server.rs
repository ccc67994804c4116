//! One Manticore server: its nodes, its manifests, and what the judge knows of its clients.

use std::path::PathBuf;

use super::accounts::{ADMINISTER, Account, Accounts, REPLICATE};
use super::declaration::Declaration;
use super::driver::Watcher;
use super::judge::Ledger;
use super::statements::Statement;
use crate::support::accounts::{OPS, OPS_PASSWORD};
use crate::support::cluster::{REPLICATOR, REPLICATOR_PASSWORD};

#[derive(Clone)]
pub struct Server {
    pub nodes: Vec<Node>,
    /// The account that its cluster replicates as. `None` where the nodes do not replicate.
    pub cluster_user: Option<&'static str>,
    /// Each node gets a run of its own, through its auth file. Otherwise one run talks SQL to all of them.
    pub uses_files: bool,
    pub refuses: Option<Statement>,
    pub declaration: Declaration,
    pub watcher: Watcher,
    pub ledger: Ledger,
}

#[derive(Clone)]
pub struct Node {
    pub port: u16,
    /// What it has in memory, while it is up.
    pub running: Option<Accounts>,
    pub file: Accounts,
    pub is_in_cluster: bool,
    /// A connection ends with the start in which it was made.
    pub starts: u32,
    /// Set where a real `searchd` stands behind the port. The other fields then mean nothing.
    pub real_file: Option<PathBuf>,
}

impl Server {
    pub fn new(declaration: Declaration, ports: &[u16], is_cluster: bool, uses_files: bool) -> Self {
        let mut accounts = Accounts(vec![Account::new(OPS, OPS_PASSWORD, ADMINISTER)]);
        if is_cluster {
            accounts.insert(Account::new(REPLICATOR, REPLICATOR_PASSWORD, REPLICATE));
        }
        let node = |port: &u16| Node {
            port: *port,
            running: Some(accounts.clone()),
            file: accounts.clone(),
            is_in_cluster: is_cluster,
            starts: 0,
            real_file: None,
        };
        Self {
            nodes: ports.iter().map(node).collect(),
            cluster_user: is_cluster.then_some(REPLICATOR),
            uses_files,
            refuses: None,
            declaration,
            watcher: Watcher::default(),
            ledger: Ledger::default(),
        }
    }

    pub fn is_all_up(&self) -> bool {
        self.nodes.iter().all(|node| node.running.is_some())
    }

    /// Whether any node has the account.
    pub fn has(&self, account: &str) -> bool {
        self.nodes.iter().any(|node| node.accounts().get(account).is_some())
    }

    /// Makes a change as a statement does. A node then rewrites its file from memory, which undoes any edit of it.
    pub fn commit(&mut self, origin: usize, replicates: bool, change: impl Fn(&mut Accounts)) {
        let replicates = replicates && self.nodes[origin].is_in_cluster;
        for (index, node) in self.nodes.iter_mut().enumerate() {
            if (index == origin || (replicates && node.is_in_cluster))
                && let Some(accounts) = &mut node.running
            {
                change(accounts);
                node.file.clone_from(accounts);
            }
        }
    }

    pub fn stop(&mut self, index: usize) {
        self.nodes[index].running = None;
        self.nodes[index].is_in_cluster = false;
    }

    /// A node that rejoins takes all of the donor's accounts. It stays outside unless the two agree on the salt and
    /// password of the replication user.
    pub fn start(&mut self, index: usize) {
        let key = |node: &Node| {
            let account = node.file.get(self.cluster_user?).filter(|account| account.rules & REPLICATE != 0)?;
            Some((account.salt, account.password_sha1))
        };
        let own = key(&self.nodes[index]);
        let donor = self.nodes.iter().find(|donor| donor.is_in_cluster && own.is_some() && key(donor) == own);
        let donated = donor.map(|donor| donor.accounts().clone());
        let node = &mut self.nodes[index];
        node.is_in_cluster = donated.is_some();
        node.file = donated.unwrap_or_else(|| node.file.clone());
        node.running = Some(node.file.clone());
        node.starts += 1;
    }
}

impl Node {
    /// What a client meets now, or would meet once the node has started.
    pub fn accounts(&self) -> &Accounts {
        self.running.as_ref().unwrap_or(&self.file)
    }
}
