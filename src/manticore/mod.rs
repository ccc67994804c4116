//! Everything that knows the server: its SQL, its auth file, its hashes and its logs.

mod auth_data;
mod auth_file;
pub mod auth_log;
mod cluster;
mod connection;
mod dump;
mod error;
mod hashes;
mod http;
#[cfg(test)]
pub mod in_memory;
mod json;
mod node;
mod password_policy;
mod read;
mod session;
mod sql;
mod tables;
mod tls;

pub use auth_data::{AuthData, AuthState};
pub use auth_file::{AuthFile, FileError};
pub use dump::read_dump;
pub use error::Error;
pub use hashes::{Hashes, Salt, TokenHash};
pub use http::HttpListener;
pub use node::Node;
pub use password_policy::PasswordPolicy;
pub use session::{Connector, PARALLEL_LOGINS, Session};
pub use sql::masked_statement;
pub use tables::{Probe, ProbeResult, Table};
pub use tls::Tls;
