//! Converges running nodes over SQL, one at a time and each from a fresh read.

mod replication;
mod statements;
mod warnings;

use std::collections::{HashMap, HashSet};
use std::time::Duration;

use tracing::Instrument;

use self::statements::StatementSender;
use super::approval::Approval;
use super::backlog::{Backlog, Run};
use super::connections::{Connections, NodeConnection};
use super::credentials::CredentialSet;
use super::error::PassError;
use super::pass_log::PassLog;
use super::planner::Planner;
use super::{Gate, Job, Options, Outcome, Progress};
use crate::access::Username;
use crate::diagnostic::{Code, Diagnostic};
use crate::manticore::Error;
use crate::plan::{Change, NodePlan, Transport, Urgency, by_urgency, urgency, urgent_part};

/// The server loses an update that races another writer's, so a read-back may call for more writes.
const ROUNDS: usize = 5;
/// A node is read again before a write if its last read is older than this, as it is after a prompt.
const MAX_READ_AGE: Duration = Duration::from_secs(2);

pub(super) struct SqlWriter<'a, 'job> {
    job: &'job Job,
    planner: &'a mut Planner<'job>,
    credentials: &'a mut CredentialSet<'job>,
    log: &'a mut PassLog<'job>,
    /// Whether losses go first and the pass may stop early. A plan that somebody approves is sent whole, as it is.
    may_defer: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Round {
    /// Only the first losses are sent, so that no node waits for them while another gets the rest.
    Urgent,
    Whole,
    /// Nothing is sent any more.
    Last,
}

/// Why the work on one node ends.
enum NodeError {
    /// The other nodes go on.
    Node(Diagnostic),
    Pass(PassError),
}

impl<'a, 'job> SqlWriter<'a, 'job> {
    pub fn new(
        job: &'job Job,
        planner: &'a mut Planner<'job>,
        credentials: &'a mut CredentialSet<'job>,
        log: &'a mut PassLog<'job>,
    ) -> Self {
        Self { job, planner, credentials, log, may_defer: false }
    }

    pub async fn converge(
        mut self,
        connections: &mut Connections<'_>,
        options: &Options,
        backlog: &mut Backlog,
    ) -> Result<Progress, PassError> {
        // A narrowed run is a single one, with no next pass to leave work to.
        self.may_defer = options.isolate && options.gate == Gate::Apply && self.job.subset.is_whole();
        let diagnostics = connections.connect_for_pass(self.credentials, self.log).await;
        self.log.set_nodes(connections.statuses.clone());
        if connections.open.is_empty() {
            return Err(PassError(diagnostics));
        }
        for diagnostic in diagnostics {
            self.log.report(diagnostic);
        }
        let nodes: Vec<_> = connections.open.iter().map(|connection| &connection.state).collect();
        self.planner.decide(&nodes, self.credentials, self.log)?;
        for connection in &mut connections.open {
            replication::look_for_clusters(connection, self.planner, self.credentials).await;
        }
        let nodes: Vec<_> = connections.open.iter().map(|connection| &connection.state).collect();
        let mut plans = self.planner.plan(&nodes, Transport::Sql, self.credentials, self.log)?;
        if self.may_defer {
            self.defer_backlog(&mut plans, backlog);
        }
        let is_encrypted = self.job.destination.tls.is_some();
        for warning in warnings::before_applying(connections, &plans, is_encrypted, options.gate == Gate::Preview) {
            self.log.report(warning);
        }
        self.log.publish(plans.clone(), nodes.iter().map(|node| node.auth.state.clone()).collect());
        let approval = match options.gate.approve(self.log).await {
            Ok(approval) => approval,
            Err(progress) => return Ok(progress),
        };
        let has_changed = self.planner.commit(&nodes, self.credentials, self.log).await?;
        if self.log.outcome().plan.is_empty() && !has_changed {
            return Ok(Progress::Converged);
        }

        let has_lost_node = self.write_in_rounds(connections, &approval, &plans).await?;
        replication::discard_unshared_tokens(&connections.open, self.credentials, self.log).await?;
        if let Some(warning) = warnings::after_applying(self.log.outcome()) {
            self.log.report(warning);
        }
        Ok(if has_lost_node { Progress::Failed } else { Progress::Converged })
    }

    /// Goes round the nodes until none needs anything. Returns whether one failed on the way.
    async fn write_in_rounds(
        &mut self,
        connections: &mut Connections<'_>,
        approval: &Approval,
        plans: &[NodePlan],
    ) -> Result<bool, PassError> {
        let mut last_writer = None;
        let mut has_lost_node = false;
        let can_wait = self.users_behind_losses(plans);
        let urgent = (!can_wait.is_empty()).then_some(Round::Urgent);
        let deferred_before = self.log.outcome().deferred.len();
        for round in urgent.into_iter().chain([Round::Whole; ROUNDS]).chain([Round::Last]) {
            let mut wrote = false;
            let mut index = 0;
            while let Some(connection) = connections.open.get_mut(index) {
                let name = connection.node.name.clone();
                let converging = self.converge_node(connection, approval, last_writer.as_deref(), round);
                match converging.instrument(tracing::info_span!("node", node = name)).await {
                    Ok(false) => index += 1,
                    Ok(true) => {
                        last_writer = Some(name);
                        wrote = true;
                        index += 1;
                    }
                    Err(NodeError::Pass(error)) => return Err(error),
                    Err(NodeError::Node(error)) => {
                        self.log.error(error.on_node(&name));
                        // What it did before it failed may be on its way to the others.
                        last_writer = Some(connections.abandon(index));
                        has_lost_node = true;
                    }
                }
            }
            match round {
                // Some losses are left to the next pass, so nothing else may come before that.
                Round::Urgent if self.log.outcome().deferred.len() > deferred_before => {
                    can_wait.iter().for_each(|user| self.log.defer(user));
                }
                Round::Whole | Round::Last if !wrote => break,
                _ => {}
            }
        }
        Ok(has_lost_node)
    }

    /// Returns whether the node needed anything.
    async fn converge_node(
        &mut self,
        connection: &mut NodeConnection,
        approval: &Approval,
        last_writer: Option<&str>,
        round: Round,
    ) -> Result<bool, NodeError> {
        if let Some(writer) = last_writer {
            connection.read(self.credentials).await?;
            if writer != connection.node.name {
                replication::wait_for(connection, self.planner, self.credentials, self.log).await?;
            }
        } else if connection.read_at.elapsed() > MAX_READ_AGE {
            connection.log_in_again().await?;
            connection.read(self.credentials).await?;
        }
        let mut plans = self.planner.plan(&[&connection.state], Transport::Sql, self.credentials, self.log)?;
        self.arrange(&mut plans);
        for plan in plans.iter_mut().filter(|_| round == Round::Urgent) {
            plan.changes = self.urgent_part(plan);
        }
        let Some(first) = plans.iter().flat_map(|plan| &plan.changes).next() else { return Ok(false) };
        if round == Round::Last {
            let message = format!("after {ROUNDS} rounds of writing, the server still needs `{first}`");
            let help = "stop whatever else is changing users: the server loses concurrent updates";
            return Err(NodeError::Node(Diagnostic::error(Code::NotConverged, message, help)));
        }
        approval.check(&plans).map_err(PassError::from)?;
        let run = self.may_defer.then(|| {
            let mut deadlines = Outcome::default();
            self.credentials.add_deadlines(&mut deadlines);
            Run::start(deadlines.next_rotation)
        });
        let mut sender =
            StatementSender { connection, run, planner: self.planner, credentials: self.credentials, log: self.log };
        for plan in &plans {
            sender.send_all(&plan.changes).await?;
        }
        Ok(true)
    }

    /// Takes out of the plans the users that this pass does not begin on.
    fn defer_backlog(&mut self, plans: &mut [NodePlan], backlog: &mut Backlog) {
        self.arrange(plans);
        let job = self.job;
        let urgent = Vec::from_iter(plans.iter().flat_map(|plan| self.urgent_part(plan)));
        let mut losing = Vec::from_iter(urgent.iter().map(|change| job.declared_name(&change.user)));
        let mut seen = HashSet::new();
        losing.retain(|user| seen.insert(*user));
        let changed = plans.iter().flat_map(|plan| &plan.changes).map(|change| job.declared_name(&change.user));
        let waiting = backlog.defer(job, &losing, changed.chain(self.credentials.unsaved_users()));
        let mut urgencies = HashMap::new();
        for changes in plans.iter().flat_map(|plan| plan.changes.chunk_by(|first, second| first.user == second.user)) {
            let least = urgencies.entry(job.declared_name(&changes[0].user)).or_insert(Urgency::Other);
            *least = urgency(changes, |account| self.credentials.urgency_of(account)).min(*least);
        }
        for user in waiting {
            let urgency = urgencies.get(&user).copied().unwrap_or(Urgency::Other);
            self.log.leave_waiting(user, urgency);
        }
        self.arrange(plans);
    }

    /// The users that have a change outside the urgent part. None if no change is urgent.
    fn users_behind_losses<'p>(&self, plans: &'p [NodePlan]) -> HashSet<&'p Username> {
        let urgent = plans.iter().filter(|_| self.may_defer).flat_map(|plan| self.urgent_part(plan));
        let urgent = HashSet::<_>::from_iter(urgent);
        let all = plans.iter().filter(|_| !urgent.is_empty()).flat_map(|plan| &plan.changes);
        all.filter(|change| !urgent.contains(*change)).map(|change| &change.user).collect()
    }

    fn urgent_part(&self, plan: &NodePlan) -> Vec<Change> {
        urgent_part(&plan.changes, |account| self.credentials.urgency_of(account))
    }

    /// Leaves out the users that are deferred, and puts the losses first.
    fn arrange(&self, plans: &mut [NodePlan]) {
        for plan in plans.iter_mut().filter(|_| self.may_defer) {
            plan.changes.retain(|change| !self.log.is_deferred(&change.user));
            plan.changes = by_urgency(std::mem::take(&mut plan.changes), |user| self.credentials.urgency_of(user));
        }
    }
}

impl From<Error> for NodeError {
    fn from(error: Error) -> Self {
        Self::Node(error.into())
    }
}

impl From<PassError> for NodeError {
    fn from(error: PassError) -> Self {
        Self::Pass(error)
    }
}
