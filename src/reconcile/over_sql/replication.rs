//! What differs with several nodes. `CREATE USER`, `DROP USER`, `GRANT` and `REVOKE` replicate in a cluster,
//! after a delay; `SET PASSWORD` and `TOKEN` never do. An account with only `admin` cannot ask whether there is a cluster.

use std::collections::{HashMap, HashSet};
use std::time::{Duration, Instant};

use crate::access::{Action, Username};
use crate::diagnostic::{Code, Diagnostic};
use crate::manticore::Error;
use crate::plan::{Change, NodePlan, Step, Transport};
use crate::reconcile::ChangeStatus;
use crate::reconcile::link::Link;
use crate::reconcile::pass::{Halt, Pass};
use crate::reconcile::view::View;

const POLL: Duration = Duration::from_millis(50);
/// A node that has not moved for this long is taken not to replicate.
const QUIET: Duration = Duration::from_secs(1);
const QUIET_IN_CLUSTER: Duration = Duration::from_secs(5);
const LONGEST_WAIT: Duration = Duration::from_secs(60);

const SALTS_HELP: &str = "if they serve distributed tables, run `apply --auth-file PATH --reset-salts` on each node";

impl Pass<'_> {
    /// Asked only where there is something to change and the account may ask.
    pub(in crate::reconcile) async fn look_for_clusters(&mut self, links: &mut [Link]) {
        for link in links {
            let own = link.view.auth.state.get(link.session.user());
            let may_ask =
                own.is_some_and(|rules| rules.iter().any(|rule| rule.action == Action::Schema && rule.is_allow()));
            if may_ask && !self.draft(&link.view, Transport::Sql).0.changes.is_empty() {
                // A session that broke here fails again, and is reported, at its next use.
                link.view.clusters = link.session.clusters().await.unwrap_or_default();
            }
        }
    }

    /// Lets another node's changes arrive, so that they are not made twice.
    pub(super) async fn await_replication(&mut self, link: &mut Link) -> Result<(), Error> {
        let sent = self.outcome.applied.iter().filter(|applied| {
            applied.node != link.node.name && matches!(applied.status, ChangeStatus::Done | ChangeStatus::Unknown)
        });
        let replicating: HashSet<&Change> =
            sent.map(|applied| &applied.change).filter(|change| replicates(&change.step)).collect();
        let quiet = if link.view.clusters.is_empty() { QUIET } else { QUIET_IN_CLUSTER };
        let (start, mut moved_at) = (Instant::now(), Instant::now());
        let mut is_behind = !replicating.is_empty();
        while is_behind && moved_at.elapsed() < quiet && start.elapsed() < LONGEST_WAIT {
            let lacks_change =
                self.draft(&link.view, Transport::Sql).0.changes.iter().any(|change| replicating.contains(change));
            is_behind = lacks_change || !self.tokens_missing_on(&link.view).is_empty();
            if is_behind {
                let before = link.view.auth.state.clone();
                tokio::time::sleep(POLL).await;
                link.read(&self.wallet).await?;
                if link.view.auth.state != before {
                    moved_at = Instant::now();
                }
            }
        }
        Ok(())
    }

    /// After the read-back: no token may work on only some nodes, and separate creations deserve a warning.
    pub(super) async fn check_replication(&mut self, links: &[Link]) -> Result<(), Halt> {
        let unshared: HashSet<Username> = links.iter().flat_map(|link| self.tokens_missing_on(&link.view)).collect();
        for user in &unshared {
            if let Some(held) = self.wallet.get_mut(user) {
                held.forget_token();
                held.credentials.record.token_unshared = true;
            }
            let message = format!("the new token of user `{user}` did not reach every node, so none is stored");
            self.error(
                Diagnostic::error(
                    Code::TokenNotShared,
                    message,
                    "these nodes do not replicate: apply to each node's `--auth-file`",
                )
                .for_user(user),
            );
            self.save(user).await?;
        }
        let created = self
            .outcome
            .applied
            .iter()
            .filter(|applied| applied.status == ChangeStatus::Done)
            .map(|applied| (applied.node.as_str(), &applied.change));
        if let Some(users) = created_on_several(created) {
            let message = format!(
                "{users} now has a different salt on each node, so its queries to distributed tables fail with `GCM authentication failed`"
            );
            self.warn(Diagnostic::error(Code::SaltsDiffer, message, SALTS_HELP));
        }
        Ok(())
    }

    pub(super) fn warn_of_nodes(&mut self, links: &[Link], nodes: &[NodePlan]) {
        let planned = || nodes.iter().flat_map(|node| node.changes.iter().map(|change| (node.node.as_str(), change)));
        let largest = links.iter().flat_map(|link| &link.view.clusters).max_by_key(|cluster| cluster.size);
        if let Some(users) = created_on_several(planned()).filter(|_| self.is_preview() && largest.is_none()) {
            let message = format!(
                "unless these nodes replicate, {users} gets a different salt on each, and its queries to distributed tables fail"
            );
            self.warn(Diagnostic::error(Code::SaltsDiffer, message, SALTS_HELP));
        }
        let listed = self.outcome.nodes.len();
        if let Some(cluster) = largest
            .filter(|cluster| cluster.size > Some(listed) && planned().any(|(_, change)| !replicates(&change.step)))
        {
            let message = format!(
                "cluster `{}` has more nodes than the {listed} listed, and on those the old password goes on working",
                cluster.name
            );
            self.warn(Diagnostic::error(
                Code::NodesUnlisted,
                message,
                "list every node in `endpoints`, or use `resolveAll`",
            ));
        }
    }

    /// The users whose token this pass made, and which does not work on the node.
    fn tokens_missing_on(&self, view: &View) -> Vec<Username> {
        let issued = self.wallet.iter().filter(|(_, held)| held.token_issued && held.keeps_token());
        issued
            .filter(|(user, held)| held.token_works(self.job, user, view) != Some(true))
            .map(|(user, _)| (*user).clone())
            .collect()
    }
}

fn replicates(step: &Step) -> bool {
    matches!(step, Step::CreateUser | Step::DropUser | Step::Grant(_) | Step::Revoke(_))
}

/// Names the users that are created on more than one node.
fn created_on_several<'a>(changes: impl Iterator<Item = (&'a str, &'a Change)>) -> Option<String> {
    let mut nodes: HashMap<&Username, HashSet<&str>> = HashMap::new();
    for (node, change) in changes.filter(|(_, change)| change.step == Step::CreateUser) {
        nodes.entry(&change.user).or_default().insert(node);
    }
    nodes.retain(|_, nodes| nodes.len() > 1);
    let first = nodes.keys().min()?;
    Some(if nodes.len() == 1 {
        format!("user `{first}`")
    } else {
        format!("user `{first}`, like {} more,", nodes.len() - 1)
    })
}
