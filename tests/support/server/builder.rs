use std::fs;
use std::net::{IpAddr, Ipv4Addr};
use std::path::PathBuf;
use std::sync::Arc;

use tempfile::TempDir;

use super::config::{Config, Distributed, Mode};
use super::searchd::Searchd;
use super::{Backend, Server};
use crate::support::accounts::{AuthFile, write_private};
use crate::support::client::Client;
use crate::support::ports::Ports;
use crate::support::stand_in::{Options, StandIn};
use crate::support::tls::{Authority, Identity};

#[derive(Clone)]
pub(super) enum BackendChoice {
    FromEnvironment,
    StandIn,
    Real(PathBuf),
}

#[derive(Clone)]
pub struct Builder {
    choice: BackendChoice,
    mode: Mode,
    auth: String,
    auth_file: Option<PathBuf>,
    ip: IpAddr,
    ports: Option<Arc<Ports>>,
    settings: Vec<(String, String)>,
    tables: Vec<String>,
    distributed: Option<Distributed>,
    tls: Option<Identity>,
    replication: bool,
    options: Options,
}

impl Builder {
    pub(super) fn new(choice: BackendChoice) -> Self {
        Self {
            choice,
            mode: Mode::Rt,
            auth: AuthFile::default().into(),
            auth_file: None,
            ip: Ipv4Addr::LOCALHOST.into(),
            ports: None,
            settings: Vec::new(),
            tables: Vec::new(),
            distributed: None,
            tls: None,
            replication: false,
            options: Options::default(),
        }
    }

    pub fn mode(self, mode: Mode) -> Self {
        Self { mode, ..self }
    }

    /// A line of the `searchd` section. The stand-in reads the `auth_*` ones.
    pub fn setting(mut self, name: &str, value: &str) -> Self {
        self.settings.push((name.into(), value.into()));
        self
    }

    /// The version that the handshake announces.
    pub fn version(self, version: &str) -> Self {
        self.setting("mysql_version_string", version)
    }

    /// What the auth file holds at the first start: an [`AuthFile`], or any text.
    pub fn auth(self, content: impl Into<String>) -> Self {
        Self { auth: content.into(), ..self }
    }

    /// Starts on the test's own file, as it is. In RT mode its folder becomes the `data_dir`.
    pub fn auth_file(self, path: impl Into<PathBuf>) -> Self {
        Self { auth_file: Some(path.into()), ..self }
    }

    /// Tables with one text field, `title`.
    pub fn tables(mut self, names: &[&str]) -> Self {
        self.tables.extend(names.iter().map(ToString::to_string));
        self
    }

    pub fn tls(self, identity: Identity) -> Self {
        Self { tls: Some(identity), ..self }
    }

    /// Listens on `127.0.0.<host>`.
    pub fn loopback(self, host: u8) -> Self {
        Self { ip: Ipv4Addr::new(127, 0, 0, host).into(), ..self }
    }

    /// With [`Self::loopback`], makes nodes that differ only in address, as behind one DNS name.
    pub fn same_port_as(self, other: &Server) -> Self {
        Self { ports: Some(other.config.ports.clone()), ..self }
    }

    /// Answers `DUMP AUTH`, as a later release would.
    pub fn dump_auth(self) -> Self {
        self.option(|options| options.dump_auth = true)
    }

    /// Checks each table of a list and of a `JOIN`, and the table of `/TABLE/_search`, as a corrected release would.
    pub fn checks_every_table(self) -> Self {
        self.option(|options| options.checks_every_table = true)
    }

    /// Knows one more action, such as `backup`, which like `admin` is only for `*`.
    pub fn extra_action(self, action: &str) -> Self {
        self.option(|options| options.extra_action = Some(action.into()))
    }

    /// Applies the changes of other cluster nodes only after it has answered this many `SHOW PERMISSIONS` without them.
    pub fn stale_reads(self, count: usize) -> Self {
        self.option(|options| options.stale_reads = count)
    }

    /// Takes only TLS clients with a certificate from this authority, as a gateway in front would.
    pub fn require_client_certificate(self, authority: &Authority) -> Self {
        self.option(|options| options.client_roots = Some(Arc::new(authority.roots())))
    }

    fn option(mut self, set: impl FnOnce(&mut Options)) -> Self {
        assert!(matches!(self.choice, BackendChoice::StandIn), "this option needs Server::stand_in()");
        set(&mut self.options);
        self
    }

    pub(in crate::support) fn replicating(self) -> Self {
        Self { replication: true, ..self }
    }

    pub(in crate::support) fn distributed(mut self, name: &str, remote: &Server, table: &str) -> Self {
        let agent = remote.http_address;
        self.distributed = Some(Distributed { name: name.into(), agent, remote_table: table.into() });
        self.options.agent = remote.node();
        self
    }

    #[track_caller]
    pub fn start(self) -> Server {
        let mut server = self.stopped();
        server.start();
        server
    }

    /// A server that has its port and its files, but has not been started.
    pub fn stopped(self) -> Server {
        let temp = TempDir::new().unwrap();
        // The server names its files by their real path.
        let dir = temp.path().canonicalize().unwrap();
        let auth_file = self.auth_file.unwrap_or_else(|| {
            fs::create_dir(dir.join("data")).unwrap();
            write_private(&dir.join("data/auth.json"), self.auth);
            dir.join("data/auth.json")
        });
        assert!(
            self.mode != Mode::Rt || auth_file.ends_with("auth.json"),
            "in RT mode the auth file is named auth.json"
        );
        let mut tables = self.tables;
        if self.mode == Mode::Plain && tables.is_empty() {
            // A plain server refuses to start without a table.
            tables.push("products".into());
        }
        let config = Arc::new(Config {
            mode: self.mode,
            dir,
            auth_file,
            ip: self.ip,
            ports: self.ports.unwrap_or_else(|| Arc::new(Ports::claim(self.ip))),
            settings: self.settings,
            tables,
            distributed: self.distributed,
            tls: self.tls,
            replication: self.replication,
        });
        let binary = match self.choice {
            BackendChoice::FromEnvironment => super::searchd::from_environment(),
            BackendChoice::StandIn => None,
            BackendChoice::Real(binary) => Some(binary),
        };
        let backend = match binary {
            Some(binary) => Backend::Real(Searchd::new(binary, config.clone())),
            None => Backend::StandIn(StandIn::new(config.clone(), self.options)),
        };
        let client = Client { address: config.mysql_address(), http_address: config.http_address() };
        Server { backend, client, config, _temp: temp }
    }
}
