//! A connection to one node. Logging in and every statement have a time-out.

use std::fmt;
use std::time::Duration;

use futures::future::{BoxFuture, FutureExt};
use mysql_async::{Opts, OptsBuilder};

use super::connection::Connection;
use super::{Error, Node, Tls, sql};
use crate::access::{Secret, Username};
use crate::plan::{Change, Step};

/// The server derives a key for each user that it loads, in about 30 ms on an idle core.
const RELOAD_TIME_PER_USER: Duration = Duration::from_millis(200);

/// Logins only read, so several may run at once. The server's listen backlog is five, and a connection beyond it
/// waits a second for its SYN to be sent again.
pub const PARALLEL_LOGINS: usize = 4;

/// How to reach one node, as any user.
#[derive(Clone)]
pub struct Connector {
    options: Opts,
    timeout: Duration,
}

pub struct Session {
    connection: Connection,
    /// With the user and the password.
    options: Opts,
    user: Username,
    timeout: Duration,
}

/// The version that the server announces in its handshake.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Version(u16, u16, u16);

impl Connector {
    pub fn new(node: &Node, tls: Option<&Tls>, timeout: Duration) -> Result<Self, Error> {
        // Left to itself the driver asks for @@socket and @@wait_timeout, which an account without `read` is denied.
        let options = OptsBuilder::default()
            .prefer_socket(false)
            .wait_timeout(Some(28_800))
            .max_allowed_packet(Some(128 << 20))
            .ip_or_hostname(node.host.clone())
            .resolved_ips(Some(node.addresses.clone()))
            .tcp_port(node.port)
            .ssl_opts(tls.map(Tls::options).transpose().map_err(Error::Tls)?);
        Ok(Self { options: options.into(), timeout })
    }

    pub async fn log_in(&self, user: &Username, password: &Secret) -> Result<Session, Error> {
        let options =
            OptsBuilder::from_opts(self.options.clone()).user(Some(user.as_str())).pass(Some(password.expose()));
        Session::open(options.into(), user.clone(), self.timeout).await
    }

    /// Logging in is the only way to check a password over SQL.
    pub async fn accepts(&self, user: &Username, password: &Secret) -> Result<bool, Error> {
        match self.log_in(user, password).await {
            Ok(session) => {
                session.close().await;
                Ok(true)
            }
            Err(Error::WrongPassword(_)) => Ok(false),
            Err(error) => Err(error),
        }
    }
}

impl Session {
    async fn open(options: Opts, user: Username, timeout: Duration) -> Result<Self, Error> {
        let connecting = tokio::time::timeout(timeout, Connection::open(options.clone()).boxed());
        let connection = connecting.await.map_err(|_| Error::TimedOut(timeout))?;
        let connection = connection.map_err(|error| Error::of_login(error, &user))?;
        Ok(Self { connection, options, user, timeout })
    }

    /// Another session of the same account on the same node. It connects only when it is awaited.
    pub(super) fn open_another(&self) -> impl Future<Output = Result<Self, Error>> + use<> {
        Self::open(self.options.clone(), self.user.clone(), self.timeout)
    }

    pub(super) fn timeout(&self) -> Duration {
        self.timeout
    }

    pub fn user(&self) -> &Username {
        &self.user
    }

    pub fn version(&self) -> Version {
        let (major, minor, patch) = self.connection.server_version();
        Version(major, minor, patch)
    }

    /// Returns the token that the server made, if the change makes one.
    pub async fn execute(&mut self, change: &Change, password: Option<&Secret>) -> Result<Option<Secret>, Error> {
        let holds_password = matches!(change.step, Step::CreateUser | Step::SetPassword | Step::LockPassword);
        let statement = sql::statement(change, password.map_or("", Secret::expose))
            .filter(|_| password.is_some() || !holds_password);
        let statement =
            Secret::new(statement.ok_or_else(|| Error::Refused(format!("there is no statement to {}", change.step)))?);
        tracing::debug!(%change, "sending");
        let token = self.connection.first_value(statement.expose(), "token").boxed();
        Ok(answer_of(token, self.timeout, &self.user, holds_password).await?.map(Secret::new))
    }

    /// A ping needs no permission.
    pub async fn ping(&mut self) -> Result<(), Error> {
        answer_of(self.connection.ping().boxed(), self.timeout, &self.user, false).await
    }

    pub async fn reload(&mut self, users: usize) -> Result<(), Error> {
        let timeout = self.load_timeout(users);
        answer_of(self.connection.map_rows("RELOAD AUTH", drop).boxed(), timeout, &self.user, false).await.map(drop)
    }

    /// The time allowed for loading an auth file with this many users, in a reload or a start.
    pub fn load_timeout(&self, users: usize) -> Duration {
        self.timeout.saturating_add(RELOAD_TIME_PER_USER.saturating_mul(users.try_into().unwrap_or(u32::MAX)))
    }

    /// Whether the node takes no new connection.
    pub async fn is_node_down(&self) -> bool {
        match self.open_another().await {
            Ok(session) => {
                session.close().await;
                false
            }
            Err(error) => matches!(error, Error::Unreachable(_)),
        }
    }

    /// Sends `COM_QUIT`, so that the server logs no broken connection.
    pub async fn close(self) {
        let _ = tokio::time::timeout(self.timeout, self.connection.disconnect().boxed()).await;
    }

    pub(super) async fn rows(&mut self, query: &str) -> Result<Vec<Vec<String>>, Error> {
        self.map_rows(query, |cells| cells).await
    }

    /// Each row is converted as it arrives. Held as rows, a hundred thousand rules would take about 40 MB.
    pub(super) async fn map_rows<T: Send>(
        &mut self,
        query: &str,
        convert: impl FnMut(Vec<String>) -> T + Send,
    ) -> Result<Vec<T>, Error> {
        answer_of(self.connection.map_rows(query, convert).boxed(), self.timeout, &self.user, false).await
    }
}

/// `request` is boxed because the operator's futures already nest almost as deeply as the compiler allows.
async fn answer_of<T>(
    request: BoxFuture<'_, mysql_async::Result<T>>,
    timeout: Duration,
    user: &Username,
    holds_password: bool,
) -> Result<T, Error> {
    let answer = tokio::time::timeout(timeout, request).await.map_err(|_| Error::TimedOut(timeout))?;
    answer.map_err(|error| Error::of_statement(error, user, holds_password))
}

impl Version {
    /// The worst that is known of this release. A number from before authentication is a development build's, or
    /// `mysql_version_string`.
    pub fn known_flaw(self) -> Option<&'static str> {
        if self < Self(27, 0, 0) {
            None
        } else if self < Self(28, 1, 5) {
            Some(
                "is older than 28.1.5, and accepts a login without the right password: anybody who reaches its port can act as any user, an administrator too",
            )
        } else if self < Self(28, 4, 4) {
            Some("is older than 28.4.4, and lets any reader obtain password hashes")
        } else {
            None
        }
    }
}

impl fmt::Display for Version {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}.{}.{}", self.0, self.1, self.2)
    }
}
