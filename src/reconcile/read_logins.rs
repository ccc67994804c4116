//! The nodes, and the login of each declared user, for a command that logs in as those users itself.

use std::collections::BTreeMap;

use super::connections::{Connections, NodeMemory};
use super::credentials::CredentialSet;
use super::{Job, NodeStatus, Options};
use crate::access::{Secret, State, Username};
use crate::diagnostic::Diagnostic;
use crate::manticore::{Connector, Node};
use crate::secrets::Store;

pub struct ReadServer {
    /// The nodes that answered.
    pub nodes: Vec<ReadNode>,
    /// Every node that was looked for.
    pub statuses: Vec<NodeStatus>,
    /// By declared username, for each user whose password we hold.
    pub logins: BTreeMap<Username, UserLogin>,
    pub diagnostics: Vec<Diagnostic>,
}

pub struct ReadNode {
    pub node: Node,
    pub connector: Connector,
    pub state: State,
    /// That of the account in use.
    pub login: UserLogin,
}

/// What a user's clients log in with.
pub struct UserLogin {
    pub account: Username,
    pub password: Secret,
}

/// Tries no password but that of the account in use, and stores nothing.
pub async fn read_with_logins(job: &Job, store: Option<&dyn Store>) -> ReadServer {
    let options = Options::default();
    let mut memory = NodeMemory::default();
    let mut connections = Connections::new(job, &options, &mut memory);
    let mut diagnostics = connections.connect(&mut CredentialSet::load_for_login(job, store).await).await;
    let nodes = connections.open.iter().filter_map(|connection| {
        let password = connection.state.login_password.clone()?;
        Some(ReadNode {
            node: connection.node.clone(),
            connector: connection.connector.clone(),
            state: connection.state.auth.state.clone(),
            login: UserLogin { account: connection.session.user().clone(), password },
        })
    });
    let nodes = nodes.collect();
    connections.close().await;

    let credentials = CredentialSet::load(job, &options, store).await;
    diagnostics.extend(credentials.load_errors());
    let logins = credentials.client_logins();
    let logins = logins
        .map(|(user, account, password)| (user.clone(), UserLogin { account, password: password.clone() }))
        .collect();
    ReadServer { nodes, statuses: connections.statuses, logins, diagnostics }
}
