//! The connections of one pass to a server's nodes.

mod login_passwords;
mod node;
mod restart_monitor;

use std::collections::{BTreeSet, HashMap, HashSet};
use std::sync::Arc;

use futures::future::join_all;
use tokio::sync::Notify;
use tracing::Instrument;

use self::login_passwords::LoginPasswords;
pub(super) use self::node::NodeConnection;
use self::node::RememberedNode;
use self::restart_monitor::RestartMonitor;
use super::credentials::CredentialSet;
use super::node_state::NodeState;
use super::pass_log::PassLog;
use super::{Destination, Job, NodeStatus, Options, Recheck};
use crate::access::{Secret, Username};
use crate::diagnostic::{Code, Diagnostic};
use crate::manticore::{Error, Node};

/// How many of the passwords that we logged in with are remembered.
const REMEMBERED_LOGINS: usize = 5;

/// What earlier passes learnt of the nodes.
#[derive(Default)]
pub(super) struct NodeMemory {
    nodes: HashMap<String, RememberedNode>,
    monitors: HashMap<String, RestartMonitor>,
    /// Passwords that we logged in with, newest first, so that a changed secret does not lock us out.
    pub logins: Vec<Secret>,
    pub restart_signal: Arc<Notify>,
}

pub(super) struct Connections<'a> {
    destination: &'a Destination,
    /// See [`Job::left_out`].
    left_out: &'a HashSet<Username>,
    memory: &'a mut NodeMemory,
    /// Whether a password that worked on a node before is taken to work still.
    trust_passwords: bool,
    /// `None` once this pass has done its part of the check.
    recheck: Option<Recheck>,
    /// Whether one idle connection to each node stays open after the pass, to notice a restart.
    monitors_restarts: bool,
    /// The nodes that answer.
    pub open: Vec<NodeConnection>,
    /// Every node that was looked for.
    pub statuses: Vec<NodeStatus>,
    /// Those that the account in use may have.
    pub passwords: Vec<Secret>,
    /// See [`super::Outcome::changed_passwords`].
    pub changed_passwords: BTreeSet<Username>,
}

impl<'a> Connections<'a> {
    pub fn new(job: &'a Job, options: &Options, memory: &'a mut NodeMemory) -> Self {
        Self {
            destination: &job.destination,
            left_out: &job.left_out,
            memory,
            trust_passwords: options.trust_passwords,
            recheck: options.recheck,
            monitors_restarts: options.isolate,
            open: Vec::new(),
            statuses: Vec::new(),
            passwords: Vec::new(),
            changed_passwords: BTreeSet::new(),
        }
    }

    /// Logs in to every node and reads them in parallel. Returns an error for each node that is left out, and warnings.
    pub async fn connect(&mut self, credentials: &mut CredentialSet<'_>) -> Vec<Diagnostic> {
        let destination = self.destination;
        let Some(login) = destination.login.as_ref().filter(|_| !destination.endpoints.is_empty()) else {
            return Vec::new();
        };
        let (nodes, mut errors) = look_up(destination).await;
        let passwords = LoginPasswords::new(login, credentials, &self.memory.logins);
        let mut attempts = Vec::new();
        for node in nodes {
            let remembered = self.recall(&node.name);
            let span = tracing::info_span!("node", node = node.name);
            attempts
                .push(NodeConnection::open(node, destination, &passwords, remembered, credentials).instrument(span));
        }
        for attempt in join_all(attempts).await {
            match attempt {
                Ok(connection) => self.open.push(connection),
                Err(failure) => {
                    errors.push(describe(failure.error.into(), &passwords).on_node(&failure.node));
                    self.memory.nodes.extend(failure.remembered.map(|remembered| (failure.node, remembered)));
                }
            }
        }
        self.passwords = passwords.known().to_vec();
        self.note_results(&errors);
        credentials.note_logins(&self.memory.logins);
        // A later round of this pass need not try again what has just worked.
        self.trust_passwords = true;
        errors.extend(self.open.iter().filter_map(NodeConnection::old_server_warning));
        errors
    }

    /// As [`Self::connect`], and then tries the unchecked passwords for as long as no loss may be waiting.
    pub async fn connect_for_pass(
        &mut self,
        credentials: &mut CredentialSet<'_>,
        log: &mut PassLog<'_>,
    ) -> Vec<Diagnostic> {
        let begins_check = !self.trust_passwords;
        let mut diagnostics = self.connect(credentials).await;
        let Some(recheck) = self.recheck.take() else { return diagnostics };
        let credentials = &*credentials;
        for connection in self.open.iter_mut().filter(|_| begins_check) {
            connection.forget_unused_passwords(credentials, self.left_out);
        }
        while self.open.iter().any(|connection| !connection.unchecked.is_empty()) {
            let results = join_all(self.open.iter_mut().map(NodeConnection::recheck_some)).await;
            let changed = self.abandon_failed(results, &mut diagnostics);
            self.changed_passwords.extend(changed.into_iter().flatten());
            if recheck.should_stop() || log.is_job_outdated() {
                break;
            }
        }
        if !self.changed_passwords.is_empty() {
            // Such an account may have another password that we hold.
            let results = join_all(self.open.iter_mut().map(|connection| connection.read(credentials))).await;
            self.abandon_failed(results, &mut diagnostics);
        }
        diagnostics
    }

    /// Takes one result for each open connection. A node that has failed counts as one that could not be read.
    fn abandon_failed<T>(&mut self, results: Vec<Result<T, Error>>, errors: &mut Vec<Diagnostic>) -> Vec<T> {
        let mut values = Vec::new();
        for result in results {
            match result {
                Ok(value) => values.push(value),
                Err(error) => {
                    let name = self.abandon(values.len());
                    errors.push(Diagnostic::from(error).on_node(&name));
                    self.statuses.retain(|status| status.name != name);
                    self.statuses.push(NodeStatus { name, version: None, reachable: false });
                }
            }
        }
        values
    }

    /// Gives up on the open connection at `index`, and returns its node's name.
    pub fn abandon(&mut self, index: usize) -> String {
        let (_, remembered) = self.open.remove(index).into_parts();
        let name = remembered.state.name.clone();
        self.memory.nodes.insert(name.clone(), remembered.distrusted());
        name
    }

    pub async fn close(&mut self) {
        let mut closing = Vec::new();
        for connection in self.open.drain(..) {
            let (session, remembered) = connection.into_parts();
            let name = remembered.state.name.clone();
            if self.monitors_restarts && !self.memory.monitors.contains_key(&name) {
                let monitor = RestartMonitor::start(session, Arc::clone(&self.memory.restart_signal));
                self.memory.monitors.insert(name.clone(), monitor);
            } else {
                closing.push(session.close());
            }
            self.memory.nodes.insert(name, remembered);
        }
        join_all(closing).await;
    }

    /// After [`Self::close`]: each node as it was last read, in this pass or an earlier one.
    pub fn last_known(&self) -> impl Iterator<Item = &NodeState> {
        self.memory.nodes.values().map(|remembered| &remembered.state)
    }

    /// After [`Self::close`]: the nodes that answered to the end of this pass.
    pub fn answering(&self) -> impl Iterator<Item = &NodeState> {
        self.answering_nodes().map(|remembered| &remembered.state)
    }

    /// After [`Self::close`]: whether the check of all passwords has more to try on a node that answers.
    pub fn has_unchecked_passwords(&self) -> bool {
        self.answering_nodes().any(|remembered| !remembered.unchecked.is_empty())
    }

    fn answering_nodes(&self) -> impl Iterator<Item = &RememberedNode> {
        let was_read = |name: &String| self.statuses.iter().any(|status| status.reachable && status.name == *name);
        self.memory.nodes.values().filter(move |node| node.is_trusted && was_read(&node.state.name))
    }

    /// After [`Self::close`]: whether there is a node that has never been read.
    pub fn has_unknown_node(&self) -> bool {
        let has_none = self.memory.nodes.is_empty() && !self.destination.endpoints.is_empty();
        has_none || self.statuses.iter().any(|status| !self.memory.nodes.contains_key(&status.name))
    }

    fn recall(&mut self, node: &str) -> Option<RememberedNode> {
        let has_restarted = self.memory.monitors.get(node).is_some_and(RestartMonitor::has_lost_connection);
        if has_restarted {
            self.memory.monitors.remove(node);
        }
        let remembered = self.memory.nodes.remove(node)?;
        Some(match (has_restarted, self.trust_passwords) {
            (true, _) => remembered.restarted(),
            (false, false) if self.recheck.is_some() => remembered.with_all_unchecked(),
            (false, false) => remembered.distrusted(),
            (false, true) => remembered,
        })
    }

    fn note_results(&mut self, errors: &[Diagnostic]) {
        let answered = self.open.iter().map(|connection| NodeStatus {
            name: connection.node.name.clone(),
            version: Some(connection.session.version().to_string()),
            reachable: true,
        });
        let silent = errors.iter().filter_map(|error| error.node.clone());
        self.statuses =
            answered.chain(silent.map(|name| NodeStatus { name, version: None, reachable: false })).collect();
        for connection in &mut self.open {
            connection.state.has_peers = self.statuses.len() > 1;
        }
        let is_listed = |name: &String| self.statuses.iter().any(|status| status.name == *name);
        self.memory.nodes.retain(|name, _| is_listed(name));
        self.memory.monitors.retain(|name, _| is_listed(name));
        for password in self.open.iter().filter_map(|connection| connection.state.login_password.as_ref()) {
            self.memory.logins.retain(|known| known != password);
            self.memory.logins.insert(0, password.clone());
            self.memory.logins.truncate(REMEMBERED_LOGINS);
        }
    }
}

/// Each distinct node, and an error for each endpoint that has none.
async fn look_up(destination: &Destination) -> (Vec<Node>, Vec<Diagnostic>) {
    let Destination { endpoints, resolve_all, timeout, .. } = destination;
    let lookups = endpoints
        .iter()
        .map(|endpoint| Node::look_up(endpoint.to_string(), &endpoint.host, endpoint.port, *resolve_all, *timeout));
    let mut nodes: Vec<Node> = Vec::new();
    let mut errors = Vec::new();
    for (endpoint, found) in endpoints.iter().zip(join_all(lookups).await) {
        match found {
            Err(error) => errors.push(Diagnostic::from(error).on_node(&endpoint.to_string())),
            Ok(found) => {
                for node in found {
                    if !nodes.iter().any(|known| known.is_same_as(&node)) {
                        nodes.push(node);
                    }
                }
            }
        }
    }
    (nodes, errors)
}

/// A password cannot be wrong where none was tried.
fn describe(error: Diagnostic, passwords: &LoginPasswords) -> Diagnostic {
    if !passwords.known().is_empty() || error.code != Code::WrongPassword {
        return error;
    }
    let user = passwords.user();
    if passwords.has_store_failed() {
        let message = format!("cannot log in as `{user}`, since the stored credentials could not be read");
        return Diagnostic::error(Code::WrongPassword, message, "fix the store's error, or set MANTICORE_PASSWORD")
            .with_operator_help("give the server's `admin` a `passwordSecretRef`");
    }
    let help = "pass the `--secrets-dir` or `--secrets-store` that has it, set MANTICORE_PASSWORD, pass `--password-file`, or give the server's `admin` a `passwordSecretRef`";
    Diagnostic::error(Code::WrongPassword, format!("there is no password for `{user}`"), help)
        .with_operator_help("give the server's `admin` a `passwordSecretRef`")
}
