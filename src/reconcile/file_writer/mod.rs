//! Converges an auth file, and the running nodes that read it.

mod clusters;
mod edit;
mod over_sql;
mod reload;
mod reload_plan;

use std::collections::HashSet;
use std::path::Path;

use super::approval::Approval;
use super::connections::Connections;
use super::credentials::CredentialSet;
use super::error::PassError;
use super::node_state::NodeState;
use super::pass_log::PassLog;
use super::planner::Planner;
use super::{ChangeStatus, Gate, Job, Options, Progress};
use crate::diagnostic::{Code, Diagnostic, Severity};
use crate::manticore::{AuthData, AuthFile, FileError};
use crate::plan::{Change, Chore, NodePlan, Step, Transport};

/// The server rewrites the file on any SQL change, without our lock, so a read-back may call for another write.
const ROUNDS: usize = 3;

pub(super) struct FileWriter<'a, 'job> {
    job: &'job Job,
    path: &'job Path,
    planner: &'a mut Planner<'job>,
    credentials: &'a mut CredentialSet<'job>,
    log: &'a mut PassLog<'job>,
    last_read: Option<NodeState>,
}

/// Who wrote the file.
enum Written {
    /// We did, so the nodes have yet to load it.
    ByUs,
    ByServer,
    /// We did, after the only node died. There is nobody to tell.
    ForStoppedServer,
}

impl<'a, 'job> FileWriter<'a, 'job> {
    pub fn new(
        job: &'job Job,
        path: &'job Path,
        planner: &'a mut Planner<'job>,
        credentials: &'a mut CredentialSet<'job>,
        log: &'a mut PassLog<'job>,
    ) -> Self {
        Self { job, path, planner, credentials, log, last_read: None }
    }

    /// The file as it was last read.
    pub fn into_last_read(self) -> Option<NodeState> {
        self.last_read
    }

    pub async fn converge(
        &mut self,
        connections: &mut Connections<'_>,
        options: &Options,
    ) -> Result<Progress, PassError> {
        let _lock = if options.gate == Gate::Preview { None } else { Some(AuthFile::lock(self.path).await?) };
        let mut approval: Option<Approval> = None;
        for round in 0..=ROUNDS {
            connections.close().await;
            let file = AuthFile::read(self.path)?;
            let mut diagnostics = connections.connect_for_pass(self.credentials, self.log).await;
            self.log.set_nodes(connections.statuses.clone());
            let state = &*self.last_read.insert(state_of(&file, self.path, self.job, connections));
            reload::explain_refused_logins(&mut diagnostics, state, self.job, connections);
            let diagnostics = if round == 0 { check_logins(diagnostics, state, options)? } else { diagnostics };
            for diagnostic in diagnostics {
                self.log.report(diagnostic);
            }

            if round == 0 {
                self.planner.decide(&[state], self.credentials, self.log)?;
            }

            // The first plan is the file's, and the others are what a reload does to each node.
            let mut plans = self.planner.plan(&[state], Transport::File, self.credentials, self.log)?;
            let mut changes = Vec::new();
            if let Some(of_file) = plans.first_mut() {
                of_file.chore = file.repair.filter(|_| !state.auth.state.is_empty());
                changes.clone_from(&of_file.changes);
            }
            plans.append(&mut reload_plan::plan(&file, state, &changes, connections, self.planner, self.credentials)?);
            let approval = match &approval {
                Some(approval) => approval,
                None => {
                    if let Some(warning) = edit::unheld_salts(self.job, state, self.credentials) {
                        self.log.report(warning);
                    }
                    for warning in clusters::without_user(state, &changes) {
                        self.log.report(warning);
                    }
                    let nodes = [state].into_iter().chain(connections.open.iter().map(|connection| &connection.state));
                    self.log.publish(plans.clone(), nodes.map(|node| node.auth.state.clone()).collect());
                    match options.gate.approve(self.log).await {
                        Ok(given) => &*approval.insert(given),
                        Err(progress) => return Ok(progress),
                    }
                }
            };
            approval.check(&plans)?;
            // A secret that could not be stored must not reach the file, so the next round plans without it.
            if round == 0 && self.planner.commit(&[state], self.credentials, self.log).await? {
                continue;
            }
            let Some(unconverged) = plans.iter().find(|plan| !plan.changes.is_empty() || plan.chore.is_some()) else {
                break;
            };
            if round == ROUNDS {
                let message = "it still differs after it was written and reloaded";
                let help = "check that this is the file that the server reads at every endpoint, and that nothing else is changing users";
                return Err(Diagnostic::error(Code::NotConverged, message, help).on_node(&unconverged.node).into());
            }
            self.apply(&file, &plans, &changes, connections, round == 0).await?;
        }
        Ok(Progress::Converged)
    }

    /// Writes `changes`, which are the file's, and gets them into the nodes.
    async fn apply(
        &mut self,
        file: &AuthFile,
        plans: &[NodePlan],
        changes: &[Change],
        connections: &mut Connections<'_>,
        is_first_round: bool,
    ) -> Result<(), PassError> {
        let Some(state) = &self.last_read else { return Ok(()) };
        let name = state.name.clone();
        let data = edit::apply(self.job, file, state, changes, self.credentials)?;
        let is_only_node_current = is_first_round
            && connections.statuses.len() == 1
            && file.repair.is_none()
            && plans.iter().all(|plan| plan.chore != Some(Chore::Reload));
        self.log.check_may_write()?;
        for (connection, plan) in connections.open.iter_mut().zip(plans.iter().skip(1)) {
            let of_secrets = plan.changes.iter().filter(|change| change.step.rule().is_none());
            of_secrets.for_each(|change| connection.distrust(&change.user));
        }
        let written = match connections.open.as_mut_slice() {
            [only] if is_only_node_current && over_sql::is_possible(only, changes, self.planner, self.credentials) => {
                over_sql::send(self.path, only, &data, changes, self.log).await
            }
            _ if changes.is_empty() && file.repair.is_none() => Ok(Written::ByUs),
            _ => write(file, &data, changes),
        };
        let reloaded = match written {
            Ok(Written::ByServer | Written::ForStoppedServer) => Ok(()),
            Ok(Written::ByUs) => reload::reload(file, connections, data.auth_state().state.len(), self.log).await,
            // Somebody else wrote it meanwhile, and the next round starts from that.
            Err(FileError::Changed { .. }) => return Ok(()),
            Err(error) => {
                self.record(&name, changes.iter(), ChangeStatus::NotTried);
                return Err(error.into());
            }
        };
        self.record(&name, changes.iter(), if reloaded.is_ok() { ChangeStatus::Done } else { ChangeStatus::Failed });
        // The reloads may have changed more than the file's own changes.
        let in_file: HashSet<_> = changes.iter().collect();
        for plan in plans.iter().skip(1) {
            let extra: Vec<_> = plan.changes.iter().filter(|change| !in_file.contains(change)).collect();
            if extra.is_empty() {
                continue;
            }
            let connection = connections.open.iter_mut().find(|connection| connection.node.name == plan.node);
            let status = match connection.filter(|_| self.log.outcome().reloaded.contains(&plan.node)) {
                Some(connection) => reload_plan::status_after(connection, &data, self.planner, self.credentials).await,
                None => ChangeStatus::Failed,
            };
            self.record(&plan.node, extra.into_iter(), status);
        }
        // A repair of the encoding or the mode changes no user, so there is nothing to tell a server.
        if self.job.destination.endpoints.is_empty() && !changes.is_empty() {
            self.log.report(reload::not_reloaded(file.exists()));
        }
        changes.iter().for_each(|change| self.credentials.note_done(change));
        reloaded
    }

    fn record<'c>(&mut self, node: &str, changes: impl Iterator<Item = &'c Change>, status: ChangeStatus) {
        for change in changes {
            self.log.record(node, change, status, || self.credentials.fingerprint(&change.user));
        }
    }
}

fn state_of(file: &AuthFile, path: &Path, job: &Job, connections: &Connections) -> NodeState {
    let auth = file.data.auth_state();
    let in_use = connections.open.iter().filter_map(|connection| connection.state.login_password.as_ref());
    let given = job.destination.login.iter().filter_map(|login| {
        login
            .password
            .as_ref()
            .filter(|password| auth.hashes.get(&login.user).is_some_and(|hashes| hashes.has_password(password)))
    });
    let login_password = in_use.chain(given).next().cloned();
    let name = path.to_string_lossy().into_owned();
    NodeState { name, auth, clusters: file.clusters(), login_password, ..NodeState::default() }
}

/// A server that is down reads the file when it starts. One that refuses our login is a mistake to stop at,
/// unless the file has no user yet, so that no login could work.
fn check_logins(
    mut diagnostics: Vec<Diagnostic>,
    file: &NodeState,
    options: &Options,
) -> Result<Vec<Diagnostic>, PassError> {
    let is_bootstrap = file.auth.state.is_empty();
    let mut is_refused = false;
    for error in diagnostics.iter_mut().filter(|diagnostic| diagnostic.severity == Severity::Error) {
        if error.code == Code::Unreachable {
            error.help = format!(
                "the server reads its file when it starts, and `--no-reload` only writes the file; otherwise {}",
                error.help
            );
        } else if !is_bootstrap || error.code != Code::WrongPassword {
            is_refused = true;
        }
    }
    if is_refused && !options.file_first { Err(PassError(diagnostics)) } else { Ok(diagnostics) }
}

fn write(file: &AuthFile, data: &AuthData, changes: &[Change]) -> Result<Written, FileError> {
    if changes.iter().any(|change| change.step == Step::ResetSalt) {
        file.set_awaits_reload(true)?;
    }
    file.replace(data).map(|()| Written::ByUs)
}
