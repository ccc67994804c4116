//! The part of `tests/support` that starts servers and asks them questions.

// The integration tests use the rest of each file.
#![allow(dead_code, unused_imports)]

#[path = "../../tests/support/acceptor.rs"]
pub mod acceptor;
#[path = "../../tests/support/accounts.rs"]
pub mod accounts;
#[path = "../../tests/support/client.rs"]
pub mod client;
#[path = "../../tests/support/cluster.rs"]
pub mod cluster;
#[path = "../../tests/support/eventually.rs"]
pub mod eventually;
#[path = "../../tests/support/openbao.rs"]
pub mod openbao;
#[path = "../../tests/support/ports.rs"]
pub mod ports;
#[path = "../../tests/support/process.rs"]
pub mod process;
#[path = "../../tests/support/server/mod.rs"]
pub mod server;
#[path = "../../tests/support/session.rs"]
pub mod session;
#[path = "../../tests/support/stand_in/mod.rs"]
pub mod stand_in;
#[path = "../../tests/support/tls.rs"]
pub mod tls;
#[path = "../../tests/support/wire.rs"]
pub mod wire;

pub use eventually::eventually;
