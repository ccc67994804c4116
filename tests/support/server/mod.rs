//! A Manticore server for one test: the stand-in, or the `searchd` that `MANTICORE_SEARCHD` names.

mod builder;
pub(super) mod config;
mod searchd;

use std::fs;
use std::ops::Deref;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use tempfile::TempDir;

use self::builder::BackendChoice;
pub use self::builder::Builder;
use self::config::Config;
pub use self::config::Mode;
use self::searchd::Searchd;
use super::client::Client;
use super::stand_in::{Node, StandIn};
use super::wire::lossy;

enum Backend {
    StandIn(StandIn),
    Real(Searchd),
}

/// Derefs to [`Client`] for SQL and probes. It stops when dropped.
pub struct Server {
    // First, so that the server is gone before its ports and its folder are.
    backend: Backend,
    client: Client,
    config: Arc<Config>,
    _temp: TempDir,
}

impl Server {
    /// A running server in RT mode, with the default accounts and no tables.
    #[track_caller]
    pub fn new() -> Self {
        Self::builder().start()
    }

    pub fn builder() -> Builder {
        Builder::new(BackendChoice::FromEnvironment)
    }

    /// The stand-in whatever the environment says, for what no real server does on demand.
    pub fn stand_in() -> Builder {
        Builder::new(BackendChoice::StandIn)
    }

    /// A release that has the action `backup`: the `searchd` that `MANTICORE_SEARCHD_BACKUP` names, else the stand-in.
    pub fn with_backup_action() -> Builder {
        match std::env::var_os("MANTICORE_SEARCHD_BACKUP").filter(|path| !path.is_empty()) {
            Some(binary) => Builder::new(BackendChoice::Real(binary.into())),
            None => Self::stand_in().extra_action("backup"),
        }
    }

    /// For ignored tests whose names begin with `real_searchd_`, by which CI leaves them out.
    #[track_caller]
    pub fn real() -> Builder {
        let binary = searchd::from_environment().expect("MANTICORE_SEARCHD must name a searchd");
        Builder::new(BackendChoice::Real(binary))
    }

    /// Starts on the same ports and files as before, and returns once the server answers.
    #[track_caller]
    pub fn start(&mut self) {
        if let Err(reason) = self.try_start() {
            panic!("the server did not start: {reason}");
        }
    }

    /// The error holds what the server said as it gave up.
    pub fn try_start(&mut self) -> Result<(), String> {
        match &mut self.backend {
            Backend::StandIn(stand_in) => stand_in.start(),
            Backend::Real(searchd) => searchd.start(),
        }
    }

    pub fn stop(&mut self) {
        match &mut self.backend {
            Backend::StandIn(stand_in) => stand_in.stop(),
            Backend::Real(searchd) => searchd.stop(),
        }
    }

    /// From its next start on, in RT mode.
    pub fn turn_auth_on(&mut self) {
        self.searchd().mode = Mode::Rt;
    }

    #[track_caller]
    pub fn start_with_arguments(&mut self, arguments: &[&str]) {
        self.searchd().arguments = arguments.iter().map(ToString::to_string).collect();
        self.start();
    }

    fn searchd(&mut self) -> &mut Searchd {
        let Backend::Real(searchd) = &mut self.backend else { panic!("this needs Server::real()") };
        searchd
    }

    /// Ends it as a crash does, with no chance to finish a statement.
    pub fn kill(&mut self) {
        match &mut self.backend {
            Backend::StandIn(stand_in) => stand_in.stop(),
            Backend::Real(searchd) => searchd.kill(),
        }
    }

    pub fn client(&self) -> Client {
        self.client
    }

    pub(super) fn has_auth(&self) -> bool {
        self.config.mode != Mode::AuthOff
    }

    pub fn dir(&self) -> &Path {
        &self.config.dir
    }

    pub fn auth_file(&self) -> &Path {
        &self.config.auth_file
    }

    pub fn auth_log_path(&self) -> PathBuf {
        self.config.auth_log()
    }

    pub fn auth_log(&self) -> String {
        lossy(&fs::read(self.config.auth_log()).unwrap())
    }

    pub fn query_log(&self) -> String {
        lossy(&fs::read(self.config.query_log()).unwrap())
    }

    /// Acknowledges the next `count` changes without keeping them, as a race between writers does.
    #[track_caller]
    pub fn lose_next_writes(&self, count: usize) {
        self.node().expect("losing writes needs Server::stand_in()").lose_next_writes(count);
    }

    pub(super) fn node(&self) -> Option<Arc<Node>> {
        match &self.backend {
            Backend::StandIn(stand_in) => Some(stand_in.node.clone()),
            Backend::Real(_) => None,
        }
    }
}

impl Deref for Server {
    type Target = Client;

    fn deref(&self) -> &Client {
        &self.client
    }
}
