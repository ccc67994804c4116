//! What the integration tests share: servers, a faulty network, and the binary under test.

mod acceptor;
pub mod accounts;
mod cli;
pub mod client;
pub mod cluster;
mod crashing;
pub mod distributed;
mod eventually;
pub mod manifests;
pub mod openbao;
pub mod organisation;
pub mod ports;
pub mod process;
pub mod project;
pub mod proxy;
pub mod server;
pub mod session;
mod stand_in;
pub mod tls;
mod wire;

pub use accounts::{ADMIN, ADMIN_PASSWORD, AuthFile, OPS, OPS_PASSWORD, Rule};
pub use cli::CliFixture;
pub use cluster::Cluster;
pub use crashing::CrashingServer;
pub use distributed::DistributedPair;
pub use eventually::eventually;
pub use project::Project;
pub use proxy::{Fault, Nth, Proxy};
pub use server::Server;
