//! The worker of one ManticoreServer. It is that server's only writer.
//!
//! `worker` decides when to run a `pass`, which goes through these steps:
//!
//! 1. `node_directory` finds the other ManticoreServers on the same nodes, and waits for this one's turn.
//! 2. `snapshot` takes the resources from the cache, and `config` works out how to reach the server.
//!    `rest` leaves out the users that need nothing.
//! 3. `admission` decides what each ManticoreUser gets, with the help of `ownership`, `peers` and `account_probe`.
//! 4. The reconcile function applies that, and `observer` checks its plan first.
//! 5. `user_status` and `server_status` turn the outcome into statuses, which `status_writer` writes.
//!
//! Steps 2, 3 and 5 and the `schedule` are pure functions, and have their tests beside them.

mod account_probe;
mod admission;
mod config;
mod deleted_server;
mod events;
#[cfg(test)]
mod fixture;
mod grant_progress;
mod missing_nodes;
mod missing_server;
mod node_directory;
mod observer;
mod owner_list;
mod owner_writer;
mod ownership;
mod pass;
mod peers;
mod rest;
mod schedule;
mod server_status;
mod snapshot;
mod status_writer;
mod user_status;
mod worker;

pub use node_directory::NodeDirectory;
pub use worker::Worker;
