//! What a server is started with, whichever backend runs it.

use std::net::{IpAddr, SocketAddr};
use std::path::PathBuf;
use std::sync::Arc;

use crate::support::ports::Ports;
use crate::support::tls::Identity;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Mode {
    /// Tables are made over SQL, and the auth file is `<data_dir>/auth.json`.
    Rt,
    /// Tables and the path of the auth file are in the configuration.
    Plain,
    AuthOff,
}

/// A distributed table with one agent.
#[derive(Clone)]
pub struct Distributed {
    pub name: String,
    pub agent: SocketAddr,
    pub remote_table: String,
}

pub struct Config {
    pub mode: Mode,
    pub dir: PathBuf,
    pub auth_file: PathBuf,
    pub ip: IpAddr,
    pub ports: Arc<Ports>,
    pub settings: Vec<(String, String)>,
    pub tables: Vec<String>,
    pub distributed: Option<Distributed>,
    pub tls: Option<Identity>,
    pub replication: bool,
}

impl Config {
    pub fn mysql_address(&self) -> SocketAddr {
        SocketAddr::new(self.ip, self.ports.mysql())
    }

    pub fn http_address(&self) -> SocketAddr {
        SocketAddr::new(self.ip, self.ports.http())
    }

    pub fn setting(&self, name: &str) -> Option<&str> {
        let found = self.settings.iter().rfind(|(key, _)| key == name);
        found.map(|(_, value)| value.as_str())
    }

    pub fn log(&self) -> PathBuf {
        self.dir.join("searchd.log")
    }

    pub fn auth_log(&self) -> PathBuf {
        self.dir.join("searchd.log.auth")
    }

    pub fn query_log(&self) -> PathBuf {
        self.dir.join("query.log")
    }
}
