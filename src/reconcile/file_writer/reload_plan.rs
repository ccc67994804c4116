//! What a reload of the auth file would change on the running nodes.
//!
//! A reload replaces everything that a node has, so it is planned and guarded like any other change.

use std::collections::{BTreeMap, HashSet};

use crate::access::{Rules, State, Username};
use crate::diagnostic::{Code, Diagnostic};
use crate::manticore::{AuthData, AuthFile, Hashes};
use crate::plan::{
    self, Actual, Cause, Change, Chore, CredentialNeeds, Desired, Intent, NodePlan, Refusal, Step, Transport,
    state_after,
};
use crate::reconcile::ChangeStatus;
use crate::reconcile::connections::{Connections, NodeConnection};
use crate::reconcile::credentials::CredentialSet;
use crate::reconcile::lifecycle::WantedAccount;
use crate::reconcile::node_state::NodeState;
use crate::reconcile::planner::Planner;

/// One plan for each open connection. `changes` are about to be made to `file`, which holds `in_file`.
pub(super) fn plan(
    file: &AuthFile,
    in_file: &NodeState,
    changes: &[Change],
    connections: &Connections,
    planner: &Planner,
    credentials: &CredentialSet,
) -> Result<Vec<NodePlan>, Diagnostic> {
    if connections.open.is_empty() {
        return Ok(Vec::new());
    }
    let after = state_after(&in_file.auth.state, changes);
    let exact = exactly(&after, planner);
    let file_needs = credentials.needs(in_file, Transport::File);
    let file_changes: HashSet<&Change> = changes.iter().collect();
    let mut plans = Vec::new();
    for connection in &connections.open {
        let node = &connection.state;
        let on_node = |error: Diagnostic| error.on_node(&node.name);
        check_login_survives(connection.session.user(), in_file, &after, connections, credentials).map_err(on_node)?;
        let needs = needs_on(node, in_file, &file_needs, &file_changes, credentials);
        let actual = Actual { state: &node.auth.state, needs: &needs, clusters: &[], transport: Transport::File };
        let running = plan::draft(&exact, &actual).changes;
        check_vanishing_users(in_file, &running, planner.desired()).map_err(on_node)?;
        let is_behind = file.awaits_reload() || running.iter().collect::<HashSet<_>>() != file_changes;
        plans.push(NodePlan { node: node.name.clone(), changes: running, chore: is_behind.then_some(Chore::Reload) });
    }
    Ok(plans)
}

/// Whether a reload has made the changes that were planned for the node. It succeeds too on one that reads another file.
pub(super) async fn status_after(
    connection: &mut NodeConnection,
    written: &AuthData,
    planner: &Planner<'_>,
    credentials: &CredentialSet<'_>,
) -> ChangeStatus {
    if connection.read(credentials).await.is_err() {
        return ChangeStatus::Unknown;
    }
    let state = &connection.state.auth.state;
    let actual = Actual { state, needs: &BTreeMap::new(), clusters: &[], transport: Transport::File };
    let has_loaded = plan::draft(&exactly(&written.auth_state().state, planner), &actual).changes.is_empty();
    if has_loaded { ChangeStatus::Done } else { ChangeStatus::Failed }
}

fn exactly(state: &State, planner: &Planner) -> Desired {
    Desired { extra_actions: planner.desired().extra_actions.clone(), ..Desired::exactly(state) }
}

/// What the node's credentials need in order to become the file's.
fn needs_on(
    node: &NodeState,
    in_file: &NodeState,
    file_needs: &BTreeMap<Username, CredentialNeeds>,
    file_changes: &HashSet<&Change>,
    credentials: &CredentialSet,
) -> BTreeMap<Username, CredentialNeeds> {
    let mut all = credentials.needs(node, Transport::File);
    let locked_in_file: HashSet<_> =
        file_changes.iter().filter(|change| change.is_lockout()).map(|change| &change.user).collect();
    for WantedAccount { name: user, secrets, .. } in credentials.accounts() {
        let needs = all.entry(user.clone()).or_default();
        let of_file = file_needs.get(user).copied().unwrap_or_default();
        let token_differs =
            node.token(user).zip(in_file.token(user)).is_some_and(|(running, written)| running != written);
        let is_token_revoked = of_file.token_revoked || secrets.is_locked();
        needs.token = of_file.token.or((token_differs && !is_token_revoked).then_some(Cause::Mismatch));
        needs.token_revoked = of_file.token_revoked;
        needs.salt = of_file.salt;
        needs.uncreatable = false;
        // A reload cannot lock out a user whose lockout a guard keeps out of the file.
        if of_file.lock.is_some() && !locked_in_file.contains(user) {
            needs.lock = None;
        }
    }
    all
}

fn check_login_survives(
    account_in_use: &Username,
    in_file: &NodeState,
    after: &State,
    connections: &Connections,
    credentials: &CredentialSet,
) -> Result<(), Diagnostic> {
    let in_use = connections.open.iter().filter_map(|connection| connection.state.login_password.as_ref());
    let mut known = connections.passwords.iter().chain(in_use);
    let has_known_password = |hashes: &Hashes| known.any(|password| hashes.has_password(password));
    let can_log_in = credentials.password(account_in_use).is_some()
        || in_file.auth.hashes.get(account_in_use).is_none_or(has_known_password);
    if can_log_in && after.get(account_in_use).is_some_and(Rules::is_admin) {
        return Ok(());
    }
    Err(Diagnostic::from(&Refusal::LockOut { user: account_in_use.clone() }))
}

/// Users that only the running server has would go with their hashes, which nothing could bring back.
fn check_vanishing_users(in_file: &NodeState, running: &[Change], desired: &Desired) -> Result<(), Diagnostic> {
    let dropped: Vec<_> =
        running.iter().filter(|change| change.step == Step::DropUser).map(|change| &change.user).collect();
    let is_unplanned =
        |user: &&&Username| !in_file.has(user) && !desired.users.get(**user).is_some_and(Intent::is_gone);
    let Some(first) = dropped.iter().find(is_unplanned) else { return Ok(()) };
    if in_file.auth.state.is_empty() {
        let message = format!(
            "the file is missing or has no users, and a reload would drop `{first}`, whom the running server has"
        );
        let help = "check the path; any change over SQL makes the server write its file again";
        return Err(Diagnostic::error(Code::PlanRefused, message, help));
    }
    if dropped.len() > desired.max_drops {
        return Err(Diagnostic::from(&Refusal::TooManyDrops { count: dropped.len(), limit: desired.max_drops }));
    }
    Ok(())
}
