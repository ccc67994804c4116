//! What differs with several nodes. `CREATE USER`, `DROP USER`, `GRANT` and `REVOKE` replicate in a cluster,
//! after a delay; `SET PASSWORD` and `TOKEN` never do. An account with only `admin` cannot ask whether there is a cluster.

use std::collections::{BTreeSet, HashSet};
use std::time::Duration;

use tokio::time::Instant;

use crate::access::{Action, Username};
use crate::diagnostic::{Code, Diagnostic};
use crate::manticore::Error;
use crate::plan::{Change, Step, Transport};
use crate::reconcile::ChangeStatus;
use crate::reconcile::connections::NodeConnection;
use crate::reconcile::credentials::CredentialSet;
use crate::reconcile::lifecycle::Goal;
use crate::reconcile::node_state::NodeState;
use crate::reconcile::pass_log::PassLog;
use crate::reconcile::planner::Planner;

const POLL_INTERVAL: Duration = Duration::from_millis(50);
/// A node that has not changed for this long is taken not to replicate.
const IDLE_TIMEOUT: Duration = Duration::from_secs(1);
const IDLE_TIMEOUT_IN_CLUSTER: Duration = Duration::from_secs(5);
const REPLICATION_TIMEOUT: Duration = Duration::from_secs(60);

pub(super) fn replicates(step: &Step) -> bool {
    matches!(step, Step::CreateUser | Step::DropUser | Step::Grant(_) | Step::Revoke(_))
}

/// Asks only where there is something to change and the account may ask.
pub(super) async fn look_for_clusters(
    connection: &mut NodeConnection,
    planner: &Planner<'_>,
    credentials: &CredentialSet<'_>,
) {
    let own = connection.state.auth.state.get(connection.session.user());
    let may_ask = own.is_some_and(|rules| rules.iter().any(|rule| rule.action == Action::Schema && rule.is_allow()));
    if may_ask && !planner.draft(&connection.state, Transport::Sql, credentials).changes.is_empty() {
        // A session that broke here fails again, and is reported, at its next use.
        connection.state.clusters = connection.session.clusters().await.unwrap_or_default();
    }
}

/// Lets the changes that were sent to other nodes arrive, so that they are not made twice.
pub(super) async fn wait_for(
    connection: &mut NodeConnection,
    planner: &Planner<'_>,
    credentials: &CredentialSet<'_>,
    log: &mut PassLog<'_>,
) -> Result<(), Error> {
    // This pass sends the node nothing more for a user that is deferred.
    let sent =
        log.outcome().applied.iter().filter(|applied| !log.is_deferred(&applied.change.user)).filter(|applied| {
            applied.node != connection.node.name && matches!(applied.status, ChangeStatus::Done | ChangeStatus::Unknown)
        });
    let replicating: HashSet<&Change> =
        sent.map(|applied| &applied.change).filter(|change| replicates(&change.step)).collect();
    let is_behind = |node: &NodeState| {
        planner.draft(node, Transport::Sql, credentials).changes.iter().any(|change| replicating.contains(change))
            || tokens_missing_on(node, credentials).next().is_some()
    };
    let idle_timeout = if connection.state.clusters.is_empty() { IDLE_TIMEOUT } else { IDLE_TIMEOUT_IN_CLUSTER };
    let started = Instant::now();
    let mut changed_at = started;
    while !replicating.is_empty()
        && changed_at.elapsed() < idle_timeout
        && started.elapsed() < REPLICATION_TIMEOUT
        && is_behind(&connection.state)
    {
        let before = connection.state.auth.state.clone();
        tokio::time::sleep(POLL_INTERVAL).await;
        connection.read(credentials).await?;
        if connection.state.auth.state != before {
            changed_at = Instant::now();
        }
    }
    Ok(())
}

/// After the read-back: a token that works on only some nodes must not stay in the store.
pub(super) async fn discard_unshared_tokens(
    connections: &[NodeConnection],
    credentials: &mut CredentialSet<'_>,
    log: &mut PassLog<'_>,
) -> Result<(), Diagnostic> {
    let missing = connections.iter().flat_map(|connection| tokens_missing_on(&connection.state, credentials));
    for user in missing.cloned().collect::<BTreeSet<_>>() {
        let message = format!("the new token of user `{user}` did not reach every node, so none is stored");
        let help = "these nodes do not replicate: apply to each node's `--auth-file`";
        let error = Diagnostic::error(Code::TokenNotShared, message, help)
            .with_operator_help("these nodes do not replicate, so remove `token`");
        log.error(error.for_user(&user));
        credentials.discard_unshared_token(&user, log).await?;
    }
    Ok(())
}

/// The users whose token this pass made, and which does not work on the node.
fn tokens_missing_on<'a>(node: &'a NodeState, credentials: &'a CredentialSet) -> impl Iterator<Item = &'a Username> {
    let issued = credentials.checks(node, Transport::Sql).filter(|check| check.wanted.secrets.token() == Goal::Issued);
    issued.filter(|check| check.seen.token_works() != Some(true)).map(|check| check.seen.name)
}
