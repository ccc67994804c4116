//! Lets a test put nodes in memory in the place of the network. They get the same SQL text as a real node, and their
//! errors are read by the same code.

use std::cell::Cell;
use std::io;

use mysql_async::{Opts, ServerError};

pub(super) const VERSION: (u16, u16, u16) = (29, 2, 2);

/// Takes the port, the user and the password.
pub type LogIn = fn(u16, &str, &str) -> Result<Box<dyn Connection>, Failure>;

pub trait Connection: Send + Sync {
    fn query(&mut self, statement: &str) -> Result<Reply, Failure>;

    fn ping(&mut self) -> Result<(), Failure>;
}

#[derive(Default)]
pub struct Reply {
    pub columns: &'static [&'static str],
    pub rows: Vec<Vec<String>>,
}

pub enum Failure {
    Down,
    AccessDenied,
    Refused(String),
}

thread_local! {
    static LOG_IN: Cell<Option<LogIn>> = const { Cell::new(None) };
}

/// While there is a `log_in`, this thread opens no socket to any node.
pub fn replace_network(log_in: Option<LogIn>) {
    LOG_IN.set(log_in);
}

pub(super) fn open(options: &Opts) -> Option<mysql_async::Result<Box<dyn Connection>>> {
    let log_in = LOG_IN.get()?;
    let opened = log_in(options.tcp_port(), options.user().unwrap_or_default(), options.pass().unwrap_or_default());
    Some(opened.map_err(Into::into))
}

impl Reply {
    pub(super) fn first_value(&self, column: &str) -> Option<String> {
        self.rows.first()?.get(self.columns.iter().position(|other| *other == column)?).cloned()
    }
}

impl From<Failure> for mysql_async::Error {
    fn from(failure: Failure) -> Self {
        let (code, message) = match failure {
            Failure::Down => return io::Error::from(io::ErrorKind::ConnectionRefused).into(),
            Failure::AccessDenied => (1045, "Access denied".to_owned()),
            Failure::Refused(message) => (1064, message),
        };
        Self::Server(ServerError { code, message, state: String::new() })
    }
}
