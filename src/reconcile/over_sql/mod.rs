//! Converges running nodes, one at a time and each from a fresh read.

mod replication;
mod statements;

use std::time::Duration;

use super::link::Link;
use super::pass::{Halt, Pass};
use crate::diagnostic::{Code, Diagnostic};
use crate::manticore::{Error, Node};
use crate::plan::{Change, Transport};

/// The server loses an update that races another writer's, so a read-back may call for more writes.
const ROUNDS: usize = 5;
/// A read older than this, as after a prompt, is not written from.
const FRESH: Duration = Duration::from_secs(2);

/// Why the work on one node ends.
enum Stop {
    Node(Error),
    /// The outcome has the reason, and the other nodes go on.
    Reported,
    All(Halt),
}

impl Pass<'_> {
    pub(super) async fn over_sql(&mut self) -> Result<(), Halt> {
        let mut links = self.survey().await;
        let converged = self.converge_links(&mut links).await;
        self.close(links).await;
        converged
    }

    async fn converge_links(&mut self, links: &mut Vec<Link>) -> Result<(), Halt> {
        if links.is_empty() {
            return Err(Halt);
        }
        self.look_for_clusters(links).await;
        let nodes = self.plan_views(&links.iter().map(|link| &link.view).collect::<Vec<_>>(), Transport::Sql)?;
        let is_encrypted = self.job.destination.tls.is_some();
        let exposures =
            links.iter().zip(&nodes).filter_map(|(link, plan)| exposure(&link.node, &plan.changes, is_encrypted));
        exposures.for_each(|warning| self.warn(warning));
        self.warn_of_nodes(links, &nodes);
        self.publish(nodes.clone(), links.iter().map(|link| link.view.auth.state.clone()).collect());
        self.pass_gate().await?;
        self.store_secrets(&nodes, Transport::Sql).await?;
        if self.outcome.plan.is_empty() {
            return Ok(());
        }

        let (mut last_writer, mut stopped) = (None, false);
        for round in 0..=ROUNDS {
            let mut wrote = false;
            let mut index = 0;
            while let Some(link) = links.get_mut(index) {
                match self.converge_link(link, last_writer.as_deref(), round == ROUNDS).await {
                    Ok(false) => {}
                    Ok(true) => (last_writer, wrote) = (Some(link.node.name.clone()), true),
                    Err(Stop::All(halt)) => return Err(halt),
                    Err(stop) => {
                        if let Stop::Node(error) = stop {
                            self.error(Diagnostic::from(error).on_node(&link.node.name));
                        }
                        // What it did before it failed may be on its way to the others.
                        (last_writer, stopped) = (Some(links.remove(index).node.name), true);
                        continue;
                    }
                }
                index += 1;
            }
            if !wrote {
                break;
            }
        }
        self.check_replication(links).await?;
        if stopped { Err(Halt) } else { Ok(()) }
    }

    /// Whether the node needed anything.
    async fn converge_link(
        &mut self,
        link: &mut Link,
        last_writer: Option<&str>,
        is_last_round: bool,
    ) -> Result<bool, Stop> {
        if last_writer.is_none() && link.read_at.elapsed() > FRESH {
            link.log_in_again().await?;
            link.read(&self.wallet).await?;
        } else if let Some(writer) = last_writer {
            link.read(&self.wallet).await?;
            if writer != link.node.name {
                self.await_replication(link).await?;
            }
        }
        let nodes = self.plan_views(&[&link.view], Transport::Sql)?;
        let Some(first) = nodes.iter().flat_map(|node| &node.changes).next() else { return Ok(false) };
        if is_last_round {
            let message = format!("after {ROUNDS} rounds of writing, the server still needs `{first}`");
            self.error(
                Diagnostic::error(
                    Code::NotConverged,
                    message,
                    "stop whatever else is changing users: the server loses concurrent updates",
                )
                .on_node(&link.node.name),
            );
            return Err(Stop::Reported);
        }
        self.check_approved(&nodes)?;
        self.store_secrets(&nodes, Transport::Sql).await?;
        for node in &nodes {
            self.send_all(link, &node.changes).await?;
        }
        Ok(true)
    }
}

fn exposure(node: &Node, changes: &[Change], is_encrypted: bool) -> Option<Diagnostic> {
    let has_secret = changes.iter().any(|change| change.step.carries_secret());
    let (message, help) =
        ("passwords or tokens cross the network unencrypted", "set `tls` in the ManticoreServer, or pass `--tls`");
    (has_secret && !is_encrypted && !node.is_loopback())
        .then(|| Diagnostic::error(Code::Unencrypted, message, help).on_node(&node.name))
}

impl From<Error> for Stop {
    fn from(error: Error) -> Self {
        Self::Node(error)
    }
}

impl From<Halt> for Stop {
    fn from(halt: Halt) -> Self {
        Self::All(halt)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::access::Username;
    use crate::plan::Step;

    #[tokio::test]
    async fn only_secrets_that_would_cross_a_network_in_clear_are_warned_about() {
        for (address, step, is_encrypted, warns) in [
            ("192.0.2.1", Step::CreateUser, false, true),
            ("192.0.2.1", Step::SetPassword, false, true),
            ("192.0.2.1", Step::SetToken, false, true),
            ("192.0.2.1", Step::SetPassword, true, false),
            ("192.0.2.1", Step::DropUser, false, false),
            ("127.0.0.2", Step::SetPassword, false, false),
            ("::1", Step::SetPassword, false, false),
        ] {
            // An address is only parsed. Nothing is sent to it.
            let nodes = Node::look_up(address.into(), address, 9306, false, Duration::from_secs(60)).await.unwrap();
            let change = Change::new(&Username::new("app").unwrap(), step, None);
            assert_eq!(exposure(&nodes[0], &[change], is_encrypted).is_some(), warns, "{address}");
        }
    }
}
