//! An in-process imitation of Manticore's authentication, traps included.
//!
//! `transcripts.rs` holds it to the real server. It keeps no documents: every table is empty.

mod auth_file;
mod changes;
mod execute;
mod grants;
mod http;
mod lenient_json;
mod lexer;
mod logs;
mod mysql;
mod node;
mod parser;
mod replication;
mod show;
mod store;
mod tables;
mod users;
mod wildcard;

use std::sync::Arc;

use rustls::RootCertStore;

pub use self::node::Node;
pub use self::replication::Group;
use super::acceptor::Acceptor;
use super::server::config::Config;

/// The build that the transcripts come from.
const VERSION: &str = "0.0.0 e790cb571@26082211";

/// Behaviour that no setting of a real server gives.
#[derive(Clone, Default)]
pub struct Options {
    pub dump_auth: bool,
    /// Has none of the gaps in the permission check: those of a list, of a `JOIN` and of `/TABLE/_search`.
    pub checks_every_table: bool,
    pub extra_action: Option<String>,
    pub stale_reads: usize,
    pub client_roots: Option<Arc<RootCertStore>>,
    /// The node behind the distributed table.
    pub agent: Option<Arc<Node>>,
}

pub struct StandIn {
    listeners: Vec<Acceptor>,
    pub node: Arc<Node>,
}

impl StandIn {
    pub fn new(config: Arc<Config>, options: Options) -> Self {
        Self { listeners: Vec::new(), node: Arc::new(Node::new(config, options)) }
    }

    pub fn start(&mut self) -> Result<(), String> {
        assert!(self.listeners.is_empty(), "the server is already running");
        self.node.boot()?;
        let sql_node = self.node.clone();
        let http_node = self.node.clone();
        let tls = mysql::tls_config(&self.node);
        self.listeners = vec![
            Acceptor::start(self.node.config.mysql_address(), move |stream| {
                mysql::serve(&sql_node, tls.clone(), stream)
            }),
            Acceptor::start(self.node.config.http_address(), move |stream| http::serve(&http_node, &stream)),
        ];
        Ok(())
    }

    pub fn stop(&mut self) {
        self.listeners.clear();
        self.node.halt();
    }
}

impl Drop for StandIn {
    fn drop(&mut self) {
        self.stop();
    }
}

/// An error packet.
#[derive(Debug)]
struct Refusal {
    code: u16,
    message: String,
}

impl Refusal {
    fn access(message: String) -> Self {
        Self { code: 1045, message }
    }
}

/// Whatever is not about access has the code of a syntax error.
impl From<String> for Refusal {
    fn from(message: String) -> Self {
        Self { code: 1064, message }
    }
}

fn random_bytes<const N: usize>() -> [u8; N] {
    let mut bytes = [0; N];
    getrandom::fill(&mut bytes).unwrap();
    bytes
}
