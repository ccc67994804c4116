//! A logged-in node, and reading it.

use std::collections::{HashMap, HashSet, VecDeque};
use std::time::Instant;

use futures::stream::{self, StreamExt, TryStreamExt};

use super::login_passwords::LoginPasswords;
use crate::access::{Secret, Username};
use crate::diagnostic::{Code, Diagnostic};
use crate::manticore::{Connector, Error, Node, PARALLEL_LOGINS, Session};
use crate::reconcile::Destination;
use crate::reconcile::credentials::CredentialSet;
use crate::reconcile::node_state::NodeState;

/// How many passwords are tried again before the check may stop. So constant changes cannot keep it from ending.
const RECHECKED_AT_ONCE: usize = 32;

pub(in crate::reconcile) struct NodeConnection {
    pub node: Node,
    pub session: Session,
    pub state: NodeState,
    pub read_at: Instant,
    pub connector: Connector,
    /// Whether the node has `DUMP AUTH`. `None` until it has been asked.
    has_dump: Option<bool>,
    /// The accounts whose accepted password is still to be tried again, in order.
    pub(super) unchecked: VecDeque<Username>,
}

/// What is kept of a node between two connections.
#[derive(Default)]
pub(super) struct RememberedNode {
    pub state: NodeState,
    /// Whether the passwords that `state` accepted still count.
    pub is_trusted: bool,
    pub unchecked: VecDeque<Username>,
    has_dump: Option<bool>,
}

pub(super) struct ConnectFailure {
    pub node: String,
    pub error: Error,
    pub remembered: Option<RememberedNode>,
}

impl RememberedNode {
    pub fn distrusted(self) -> Self {
        Self { is_trusted: false, unchecked: VecDeque::new(), ..self }
    }

    /// Begins a check of all passwords. Those that an unfinished one has yet to try stay first.
    pub fn with_all_unchecked(mut self) -> Self {
        let waiting = HashSet::<_>::from_iter(self.unchecked.iter().cloned());
        let accepted = self.state.accepted.as_ref().filter(|_| self.is_trusted);
        let has_worked = |user: &&Username| accepted.is_some_and(|accepted| accepted.contains_key(*user));
        let users = self.state.auth.state.keys().filter(has_worked);
        self.unchecked.extend(users.filter(|user| !waiting.contains(*user)).cloned());
        self
    }

    /// It may also be another release now.
    pub fn restarted(self) -> Self {
        Self { has_dump: None, ..self.distrusted() }
    }
}

impl NodeConnection {
    /// Logs in with the first password that works, and reads the node.
    pub(super) async fn open(
        node: Node,
        destination: &Destination,
        passwords: &LoginPasswords<'_>,
        mut remembered: Option<RememberedNode>,
        credentials: &CredentialSet<'_>,
    ) -> Result<Self, ConnectFailure> {
        let name = node.name.clone();
        let has_dump = remembered.as_ref().and_then(|remembered| remembered.has_dump);
        let trusted = remembered.as_mut().filter(|remembered| remembered.is_trusted);
        let accepted = trusted.and_then(|remembered| remembered.state.accepted.clone()).unwrap_or_default();
        let unchecked = remembered.as_mut().map(|remembered| std::mem::take(&mut remembered.unchecked));
        let unchecked = unchecked.unwrap_or_default();
        let opened = async {
            let connector = Connector::new(&node, destination.tls.as_ref(), destination.timeout)?;
            let (session, password) = log_in(&connector, passwords).await?;
            let state = NodeState {
                name: name.clone(),
                accepted: Some(accepted),
                login_password: Some(password),
                ..NodeState::default()
            };
            let mut connection = Self { node, session, state, read_at: Instant::now(), connector, has_dump, unchecked };
            connection.read(credentials).await.map(|()| connection)
        };
        let opened = opened.await;
        opened.map_err(|error| ConnectFailure {
            node: name,
            error,
            remembered: remembered.map(RememberedNode::restarted),
        })
    }

    /// For a session that may have been idle for too long.
    pub async fn log_in_again(&mut self) -> Result<(), Error> {
        if let Some(password) = &self.state.login_password {
            self.session = self.connector.log_in(self.session.user(), password).await?;
        }
        Ok(())
    }

    /// Reads the users and the hashes of their tokens, and tries each password that has not worked yet.
    pub async fn read(&mut self, credentials: &CredentialSet<'_>) -> Result<(), Error> {
        let auth = self.session.read(&mut self.has_dump).await?;
        self.state.accepted.get_or_insert_default().retain(|user, _| auth.state.contains_key(user));
        self.state.auth = auth;
        let auth = &self.state.auth;
        let unhashed: Vec<_> = auth.state.keys().filter(|user| !auth.hashes.contains_key(user)).cloned().collect();
        let mut tokens = HashMap::new();
        for user in unhashed.iter().filter(|user| credentials.needs_token_hash(user, &self.state)) {
            tokens.insert(user.clone(), self.session.token_hash(user).await?);
        }
        self.state.tokens = tokens;

        let untried = unhashed.iter().map(|user| {
            let passwords = credentials.passwords_to_try(user, &self.state).into_iter();
            (user, Vec::from_iter(passwords.take_while(|password| self.state.refuses(user, password))))
        });
        self.try_passwords(untried.filter(|(_, passwords)| !passwords.is_empty()).collect()).await?;
        self.read_at = Instant::now();
        Ok(())
    }

    /// Tries the next few unchecked passwords again. Returns the accounts that now refuse theirs.
    pub(super) async fn recheck_some(&mut self) -> Result<Vec<Username>, Error> {
        let mut users = Vec::from_iter(self.unchecked.drain(..self.unchecked.len().min(RECHECKED_AT_ONCE)));
        let accepted = self.state.accepted.get_or_insert_default();
        users.retain(|user| accepted.contains_key(user));
        let passwords = users.iter().map(|user| (user, Vec::from_iter(accepted.remove(user)))).collect();
        self.try_passwords(passwords).await?;
        users.retain(|user| self.state.accepted.as_ref().is_none_or(|accepted| !accepted.contains_key(user)));
        Ok(users)
    }

    /// Forgets the accepted passwords that we no longer have a reason to try.
    pub(super) fn forget_unused_passwords(&mut self, credentials: &CredentialSet<'_>, left_out: &HashSet<Username>) {
        let is_used = |(user, password): &(&Username, &Secret)| {
            !self.state.auth.hashes.contains_key(*user)
                && (left_out.contains(*user) || credentials.passwords_to_try(user, &self.state).contains(password))
        };
        let used = self.state.accepted.iter().flatten().filter(is_used);
        self.state.accepted = Some(used.map(|(user, password)| (user.clone(), password.clone())).collect());
    }

    async fn try_passwords(&mut self, untried: Vec<(&Username, Vec<Secret>)>) -> Result<(), Error> {
        let connector = &self.connector;
        let attempts: Vec<_> = untried
            .into_iter()
            .map(|(user, passwords)| async move {
                for password in passwords {
                    if connector.accepts(user, &password).await? {
                        return Ok(Some((user.clone(), password)));
                    }
                }
                Ok::<_, Error>(None)
            })
            .collect();
        let working: Vec<_> = stream::iter(attempts).buffer_unordered(PARALLEL_LOGINS).boxed().try_collect().await?;
        self.state.accepted.get_or_insert_default().extend(working.into_iter().flatten());
        Ok(())
    }

    /// After a change to a user's password, the read-back must really try it.
    pub fn distrust(&mut self, user: &Username) {
        self.state.accepted.get_or_insert_default().remove(user);
    }

    pub(super) fn old_server_warning(&self) -> Option<Diagnostic> {
        let version = self.session.version();
        let message = format!("Manticore {version} {}", version.known_flaw()?);
        let help = "upgrade it to 28.4.4 or later, then replace every password and token";
        Some(Diagnostic::warning(Code::OldServer, message, help).on_node(&self.node.name))
    }

    pub(super) fn into_parts(self) -> (Session, RememberedNode) {
        let Self { session, state, unchecked, has_dump, .. } = self;
        (session, RememberedNode { state, is_trusted: true, unchecked, has_dump })
    }
}

async fn log_in(connector: &Connector, passwords: &LoginPasswords<'_>) -> Result<(Session, Secret), Error> {
    match log_in_with_any(connector, passwords.user(), passwords.known()).await {
        Err(Error::WrongPassword(_)) => log_in_with_any(connector, passwords.user(), passwords.in_store().await).await,
        result => result,
    }
}

async fn log_in_with_any(
    connector: &Connector,
    user: &Username,
    passwords: &[Secret],
) -> Result<(Session, Secret), Error> {
    for password in passwords {
        match connector.log_in(user, password).await {
            Err(Error::WrongPassword(_)) => {}
            session => return Ok((session?, password.clone())),
        }
    }
    Err(Error::WrongPassword(user.clone()))
}
