//! A logged-in node, and reading it.

use std::collections::HashMap;
use std::time::Instant;

use futures::future::join_all;
use futures::stream::{self, StreamExt, TryStreamExt};

use super::Destination;
use super::memory::NodeMemory;
use super::view::View;
use super::wallet::Wallet;
use crate::access::{Secret, Username};
use crate::diagnostic::Diagnostic;
use crate::manticore::{Connector, Error, Node, Session};

/// Logins only read, so several may run at once. The server's listen backlog is five, and a connection beyond it
/// waits a second for its SYN to be sent again.
const PARALLEL_LOGINS: usize = 4;

pub(super) struct Link {
    pub node: Node,
    pub session: Session,
    /// The password that this node took.
    pub password: Secret,
    pub view: View,
    pub read_at: Instant,
    connector: Connector,
    has_dump: Option<bool>,
}

/// Each distinct node of the target, or why an endpoint has none.
pub(super) async fn look_up(destination: &Destination) -> Vec<Result<Node, Diagnostic>> {
    let lookups = destination.endpoints.iter().map(|endpoint| {
        Node::look_up(endpoint.to_string(), &endpoint.host, endpoint.port, destination.resolve_all, destination.timeout)
    });
    let mut nodes: Vec<Result<Node, Diagnostic>> = Vec::new();
    for (endpoint, found) in destination.endpoints.iter().zip(join_all(lookups).await) {
        match found {
            Err(error) => nodes.push(Err(Diagnostic::from(error).on_node(&endpoint.to_string()))),
            Ok(found) => {
                for node in found {
                    if !nodes.iter().flatten().any(|known| known.is_same_as(&node)) {
                        nodes.push(Ok(node));
                    }
                }
            }
        }
    }
    nodes
}

impl Link {
    /// Logs in with the first of `passwords` that works, and reads the node.
    pub async fn open(
        node: Node,
        destination: &Destination,
        user: &Username,
        passwords: &[Secret],
        memory: NodeMemory,
        wallet: &Wallet<'_>,
    ) -> Result<Self, Error> {
        let connector = Connector::new(&node, destination.tls.as_ref(), destination.timeout)?;
        for password in passwords {
            let session = match connector.log_in(user, password).await {
                Err(Error::WrongPassword(_)) => continue,
                session => session?,
            };
            let view = View { name: node.name.clone(), accepted: Some(memory.accepted), ..View::default() };
            let mut link = Self {
                node,
                session,
                password: password.clone(),
                view,
                read_at: Instant::now(),
                connector,
                has_dump: memory.has_dump,
            };
            link.read(wallet).await?;
            return Ok(link);
        }
        Err(Error::WrongPassword(user.clone()))
    }

    /// For a session that may have been idle for too long.
    pub async fn log_in_again(&mut self) -> Result<(), Error> {
        self.session = self.connector.log_in(self.session.user(), &self.password).await?;
        Ok(())
    }

    /// Reads the users, and tries each password that has not worked yet.
    pub async fn read(&mut self, wallet: &Wallet<'_>) -> Result<(), Error> {
        let auth = self.session.read(&mut self.has_dump).await?;
        let accepted = self.view.accepted.get_or_insert_default();
        accepted.retain(|user, _| auth.state.contains_key(user));
        let unhashed =
            || wallet.iter().filter(|(user, _)| auth.state.contains_key(**user) && !auth.hashes.contains_key(**user));

        let untried = unhashed()
            .filter_map(|(user, held)| Some((*user, held.password()?)))
            .filter(|(user, password)| accepted.get(*user) != Some(password));
        let connector = &self.connector;
        let tries: Vec<_> = untried
            .map(|(user, password)| async move { Ok((user, password, connector.accepts(user, password).await?)) })
            .collect();
        let tried: Result<Vec<_>, Error> =
            stream::iter(tries).buffer_unordered(PARALLEL_LOGINS).boxed().try_collect().await;
        accepted.extend(
            tried?.into_iter().filter(|(.., works)| *works).map(|(user, password, _)| (user.clone(), password.clone())),
        );

        let with_tokens: Vec<_> = unhashed().filter(|(_, held)| held.minds_token()).map(|(user, _)| *user).collect();
        let mut tokens = HashMap::new();
        for user in with_tokens {
            tokens.insert(user.clone(), self.session.token_hash(user).await?);
        }
        (self.view.auth, self.view.tokens, self.read_at) = (auth, tokens, Instant::now());
        Ok(())
    }

    /// After a change to a user's password, the read-back must really try it.
    pub fn distrust(&mut self, user: &Username) {
        self.view.accepted.get_or_insert_default().remove(user);
    }

    pub async fn close(self) -> (String, NodeMemory) {
        self.session.close().await;
        (self.node.name, NodeMemory { has_dump: self.has_dump, accepted: self.view.accepted.unwrap_or_default() })
    }
}
