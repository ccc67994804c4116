//! Converges an auth file, and the running nodes that read it.

mod edit;
mod running;

use std::path::Path;

use super::ChangeStatus;
use super::link::Link;
use super::pass::{Halt, Pass};
use super::view::View;
use crate::diagnostic::{Code, Diagnostic};
use crate::manticore::{AuthData, AuthFile, FileError};
use crate::plan::{Change, Chore, NodePlan, Step, Transport};

/// The server rewrites the file on any SQL change, without our lock, so a read-back may call for another write.
const ROUNDS: usize = 3;

impl Pass<'_> {
    pub(super) async fn through_file(&mut self, path: &Path) -> Result<(), Halt> {
        let _lock =
            if self.is_preview() { None } else { Some(AuthFile::lock(path).await.map_err(|error| self.halt(error))?) };
        for round in 0..=ROUNDS {
            let file = AuthFile::read(path).map_err(|error| self.halt(error))?;
            let mut links = self.survey().await;
            let wrote = self.converge_file(path, &file, &mut links, round).await;
            self.close(links).await;
            if !wrote? {
                break;
            }
        }
        Ok(())
    }

    /// Whether anything was needed.
    async fn converge_file(
        &mut self,
        path: &Path,
        file: &AuthFile,
        links: &mut [Link],
        round: usize,
    ) -> Result<bool, Halt> {
        let view = View {
            name: path.to_string_lossy().into_owned(),
            auth: file.data.auth_state(),
            clusters: file.clusters(),
            ..View::default()
        };
        self.check_logins(&view, round)?;
        let mut nodes = self.plan_views(&[&view], Transport::File)?;
        nodes.iter_mut().for_each(|node| node.chore = file.repair.filter(|_| !view.auth.state.is_empty()));
        let changes = nodes.first().map(|node| node.changes.clone()).unwrap_or_default();
        nodes.append(&mut self.plan_running(file, &view, &changes, links)?);
        if round == 0 {
            self.warn_of_unheld_salts(&view);
            let states =
                [&view].into_iter().chain(links.iter().map(|link| &link.view)).map(|view| view.auth.state.clone());
            self.publish(nodes.clone(), states.collect());
            self.pass_gate().await?;
        }
        self.check_approved(&nodes)?;
        self.store_secrets(&nodes, Transport::File).await?;
        let Some(needy) = nodes.iter().find(|node| !node.changes.is_empty() || node.chore.is_some()) else {
            return Ok(false);
        };
        if round == ROUNDS {
            let help = "check that this is the file that the server reads, and that nothing else is changing users";
            return Err(self.halt(
                Diagnostic::error(Code::NotConverged, "it still differs after it was written and reloaded", help)
                    .on_node(&needy.node),
            ));
        }

        let data = self.edited(file, &view, &changes);
        let is_behind = nodes.iter().any(|node| node.chore == Some(Chore::Reload));
        self.may_write()?;
        let written = match links {
            [link] if round == 0 && !is_behind && file.repair.is_none() && self.suits_sql(link, &changes) => {
                self.write_as_sql(path, link, &data, &changes).await
            }
            _ if changes.is_empty() && file.repair.is_none() => Ok(Written::File),
            _ => write(file, &data, &changes),
        };
        let reloaded = match written {
            Ok(Written::ByServer) => Ok(()),
            Ok(Written::File) => self.reload(file, links, data.auth_state().state.len()).await,
            Err(FileError::Changed { .. }) => return Ok(true),
            Err(error) => {
                changes.iter().for_each(|change| self.record(&view.name, change, ChangeStatus::NotTried));
                return Err(self.halt(error));
            }
        };
        let status = if reloaded.is_ok() { ChangeStatus::Done } else { ChangeStatus::Failed };
        changes.iter().for_each(|change| self.record(&view.name, change, status));
        self.record_running(&nodes, &changes);
        reloaded.map(|()| true)
    }

    /// A server that is down reads the file when it starts. One that refuses our login is a mistake to stop at,
    /// unless the file has no user yet, so that no login could work.
    fn check_logins(&mut self, view: &View, round: usize) -> Result<(), Halt> {
        let is_bootstrap = view.auth.state.is_empty();
        for error in self.outcome.errors.iter_mut().filter(|error| error.node.is_some() && round == 0) {
            if error.code == Code::Unreachable || (is_bootstrap && error.code == Code::WrongPassword) {
                error.help = format!(
                    "the server reads its file when it starts, and `--no-reload` only writes the file; otherwise {}",
                    error.help
                );
            } else if !self.options.file_first {
                return Err(Halt);
            }
        }
        Ok(())
    }

    /// What the reloads changed beyond the file's own changes.
    fn record_running(&mut self, nodes: &[NodePlan], in_file: &[Change]) {
        let in_file: std::collections::HashSet<_> = in_file.iter().collect();
        for node in nodes.iter().skip(1) {
            let status =
                if self.outcome.reloaded.contains(&node.node) { ChangeStatus::Done } else { ChangeStatus::Failed };
            node.changes
                .iter()
                .filter(|change| !in_file.contains(change))
                .for_each(|change| self.record(&node.node, change, status));
        }
    }
}

enum Written {
    /// The nodes have yet to load it.
    File,
    ByServer,
}

fn write(file: &AuthFile, data: &AuthData, changes: &[Change]) -> Result<Written, FileError> {
    if changes.iter().any(|change| change.step == Step::ResetSalt) {
        file.set_awaits_reload(true)?;
    }
    file.replace(data).map(|()| Written::File)
}
