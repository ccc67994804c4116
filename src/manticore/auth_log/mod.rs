//! The server's auth log.
//!
//! The server does not escape usernames, so anyone who can reach its port can forge entries. An entry is a hint to
//! look at the server, never a fact to act on.

mod header;
mod mask;
mod message;
mod parser;
mod tail;
#[cfg(test)]
mod tests;

use jiff::Timestamp;
pub use parser::Parser;
pub use tail::Tail;

/// The server's text, borrowed from the line. Nothing in it is a hash.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Entry<'a> {
    /// Both are absent from a line without the server's header.
    pub time: Option<Timestamp>,
    pub level: Option<&'a str>,
    pub kind: Kind,
    pub failed: bool,
    pub user: Option<&'a str>,
    pub action: Option<&'a str>,
    /// A table, a pattern or a cluster.
    pub target: Option<&'a str>,
    /// The account that made, or tried to make, a change.
    pub actor: Option<&'a str>,
    /// `host:port` of the client.
    pub address: Option<&'a str>,
    pub method: Option<&'a str>,
    /// Of a bearer token that was refused.
    pub fingerprint: Option<&'a str>,
    /// The node through which a cluster was joined.
    pub donor: Option<&'a str>,
    /// Why something failed, what caused a reload, or the text of an unknown entry.
    pub message: Option<&'a str>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, clap::ValueEnum)]
#[value(rename_all = "camelCase")]
pub enum Kind {
    Login,
    LoginFailed,
    Denied,
    CreateUser,
    DropUser,
    SetPassword,
    SetToken,
    Grant,
    Revoke,
    Reload,
    JoinCluster,
    ClusterBackup,
    #[default]
    Unknown,
}

impl Kind {
    pub fn name(self) -> &'static str {
        match self {
            Self::Login => "login",
            Self::LoginFailed => "loginFailed",
            Self::Denied => "denied",
            Self::CreateUser => "createUser",
            Self::DropUser => "dropUser",
            Self::SetPassword => "setPassword",
            Self::SetToken => "setToken",
            Self::Grant => "grant",
            Self::Revoke => "revoke",
            Self::Reload => "reload",
            Self::JoinCluster => "joinCluster",
            Self::ClusterBackup => "clusterBackup",
            Self::Unknown => "unknown",
        }
    }

    pub fn is_change(self) -> bool {
        !matches!(self, Self::Login | Self::LoginFailed | Self::Denied | Self::ClusterBackup | Self::Unknown)
    }
}

impl Entry<'_> {
    /// Whether it reports a change that `account` did not make. The server's renewal of its own token does not count.
    pub fn is_change_by_other_than(&self, account: Option<&str>) -> bool {
        let is_internal = self.kind == Kind::SetToken && self.level == Some("TRACE");
        self.kind.is_change() && !self.failed && !is_internal && (account.is_none() || self.actor != account)
    }

    /// The address without its port, which is new for each connection.
    pub fn host(&self) -> Option<&str> {
        self.address.map(|address| address.rsplit_once(':').map_or(address, |(host, _)| host))
    }
}
