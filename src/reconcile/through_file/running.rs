//! The running nodes behind an auth file: what a reload would change on them, and getting the file's state into them.

use std::collections::{BTreeMap, HashSet};
use std::path::Path;

use super::Written;
use crate::access::Username;
use crate::diagnostic::{Code, Diagnostic};
use crate::manticore::{AuthData, AuthFile, Error, FileError, Hashes};
use crate::plan::{self, Actual, Cause, Change, Chore, Desired, NodePlan, Refusal, Step, Transport, state_after};
use crate::reconcile::link::Link;
use crate::reconcile::pass::{Halt, Pass};
use crate::reconcile::view::View;

/// A statement costs about a three-thousandth of a reload, at any size. Past this many, all at once is the better way.
const MAX_STATEMENTS: usize = 200;

impl Pass<'_> {
    /// A reload replaces everything that a node has, so it is planned and guarded like any other change.
    pub(super) fn plan_running(
        &mut self,
        file: &AuthFile,
        view: &View,
        changes: &[Change],
        links: &[Link],
    ) -> Result<Vec<NodePlan>, Halt> {
        if links.is_empty() {
            return Ok(Vec::new());
        }
        let after = state_after(&view.auth.state, changes);
        let exact = Desired::exactly(&after);
        let (file_needs, _) = self.needs_of(view, Transport::File);
        let mut nodes = Vec::new();
        for link in links {
            let own = link.session.user();
            let keeps_password =
                |hashes: &Hashes| self.login_passwords().iter().any(|password| hashes.has_password(password));
            let gets_password = self.wallet.get(own).is_some_and(|held| held.password().is_some() || held.password_due);
            if !after.get(own).is_some_and(|rules| rules.is_admin())
                || !(gets_password || view.auth.hashes.get(own).is_none_or(keeps_password))
            {
                return Err(
                    self.halt(Diagnostic::from(&Refusal::LockOut { user: own.clone() }).on_node(&link.node.name))
                );
            }

            let (mut needs, _) = self.needs_of(&link.view, Transport::File);
            for user in self.wallet.keys().filter(|user| link.view.has(user)) {
                let (need, in_file) =
                    (needs.entry((*user).clone()).or_default(), file_needs.get(*user).copied().unwrap_or_default());
                let differs =
                    link.view.token(user).zip(view.token(user)).is_some_and(|(running, written)| running != written);
                need.token = in_file.token.or((differs && !in_file.token_revoked).then_some(Cause::Mismatch));
                (need.token_revoked, need.salt, need.uncreatable) = (in_file.token_revoked, in_file.salt, false);
            }
            let needs: BTreeMap<_, _> = needs.into_iter().filter(|(user, _)| link.view.has(user)).collect();
            let actual =
                Actual { state: &link.view.auth.state, needs: &needs, clusters: &[], transport: Transport::File };
            let running = plan::draft(&exact, &actual).changes;
            self.guard_vanishing(view, link, &running)?;
            let is_behind = file.awaits_reload() || running.iter().collect::<HashSet<_>>() != changes.iter().collect();
            nodes.push(NodePlan {
                node: link.node.name.clone(),
                changes: running,
                chore: is_behind.then_some(Chore::Reload),
            });
        }
        Ok(nodes)
    }

    /// Users that only the running server has would go with their hashes, which nothing could bring back.
    fn guard_vanishing(&mut self, view: &View, link: &Link, running: &[Change]) -> Result<(), Halt> {
        let drops = running.iter().filter(|change| change.step == Step::DropUser);
        let mut unplanned = drops.clone().filter(|change| {
            !view.has(&change.user) && !self.desired.users.get(&change.user).is_some_and(|intent| intent.is_gone())
        });
        let Some(first) = unplanned.next() else { return Ok(()) };
        let problem = if view.auth.state.is_empty() {
            let message = format!(
                "the file is missing or has no users, and a reload would drop `{}`, whom the running server has",
                first.user
            );
            Diagnostic::error(
                Code::PlanRefused,
                message,
                "check the path; any change over SQL makes the server write its file again",
            )
        } else if drops.clone().count() > self.desired.max_drops {
            Diagnostic::from(&Refusal::TooManyDrops { count: drops.count(), limit: self.desired.max_drops })
        } else {
            return Ok(());
        };
        Err(self.halt(problem.on_node(&link.node.name)))
    }

    /// Whether the node, known to match its file, can take these changes as statements with nothing lost.
    /// A new user needs its derived salt, and secrets stay off the network.
    pub(super) fn suits_sql(&self, link: &Link, changes: &[Change]) -> bool {
        let is_plain = |change: &Change| {
            matches!(change.step, Step::Grant(_) | Step::Revoke(_) | Step::DropUser)
                && change.cause != Some(Cause::Budget)
        };
        (1..=MAX_STATEMENTS).contains(&changes.len()) && self.outcome.nodes.len() == 1 && {
            let (as_sql, _) = self.draft(&link.view, Transport::Sql);
            as_sql.refusals.is_empty() && as_sql.changes == changes && as_sql.changes.iter().all(is_plain)
        }
    }

    /// The server writes its file after each statement. Finding `data` there proves that no reload is needed.
    pub(super) async fn write_as_sql(
        &mut self,
        path: &Path,
        link: &mut Link,
        data: &AuthData,
        changes: &[Change],
    ) -> Result<Written, FileError> {
        for change in changes {
            if let Err(error) = link.session.execute(change, None).await {
                tracing::debug!(%error, "falling back to writing the file");
                break;
            }
        }
        let file = AuthFile::read(path)?;
        let (found, expected) = (file.data.auth_state(), data.auth_state());
        let touched = |user: &Username| changes.iter().any(|change| change.user == *user);
        if !found
            .state
            .iter()
            .filter(|(user, _)| !touched(user))
            .eq(expected.state.iter().filter(|(user, _)| !touched(user)))
        {
            return Err(FileError::Changed { path: path.to_owned() });
        }
        if found != expected || data.has_unknown_keys() {
            file.replace(data)?;
        }
        Ok(if found == expected { Written::ByServer } else { Written::File })
    }

    /// A node that refuses the file would not start on it either, so `old` is put back.
    pub(super) async fn reload(&mut self, old: &AuthFile, links: &mut [Link], users: usize) -> Result<(), Halt> {
        let (mut refusal, mut loaded) = (None, Vec::new());
        for link in links.iter_mut() {
            match link.session.reload(users).await {
                Ok(()) => loaded.push(link),
                Err(error @ Error::Refused(_)) => {
                    refusal = Some(
                        Diagnostic::error(
                            Code::ReloadFailed,
                            format!("the reload failed, and the old file is back: {error}"),
                            "check that the server's user owns the file",
                        )
                        .on_node(&link.node.name),
                    );
                    break;
                }
                Err(error) => self.error(Diagnostic::from(error).on_node(&link.node.name)),
            }
        }
        if let Some(problem) = refusal {
            self.error(problem);
            old.restore().map_err(|error| self.halt(error))?;
            // A file that the server would read as empty must not be loaded.
            for link in loaded.into_iter().filter(|_| old.repair.is_none() && !old.data.auth_state().state.is_empty()) {
                if let Err(error) = link.session.reload(users).await {
                    self.error(Diagnostic::from(error).on_node(&link.node.name));
                }
            }
            return Err(Halt);
        }
        if !loaded.is_empty() && loaded.len() == self.outcome.nodes.len() {
            old.set_awaits_reload(false).map_err(|error| self.halt(error))?;
        }
        for link in loaded {
            if !self.outcome.reloaded.contains(&link.node.name) {
                self.outcome.reloaded.push(link.node.name.clone());
            }
        }
        Ok(())
    }
}
