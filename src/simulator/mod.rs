//! Runs the real `reconcile` against nodes and a store in memory, on a simulated clock, and judges what clients can do.
//!
//! | Part | Files |
//! | --- | --- |
//! | What can happen | `event`, `edit`, `change`, `run`; `alphabet` chooses among them |
//! | What it happens to | `world`: a `declaration`, a `server` with its `accounts` and `statements`, and a `store` |
//! | What must hold | `judge`, whose `exemptions` say what no design could achieve |
//! | Looking for faults | From each `start`, `search` tries sequences, `settle` ends each, and `report` shrinks failures |
//! | Tests | `tests`, the named `scenarios`, and the comparison with a `real` server |
//!
//! A failure is printed as one line. To see each of its runs:
//!
//! ```sh
//! MANTICORE_AUTH_REPLAY='sql on-alt revoke store-absent apply' cargo test --lib simulator::tests::replay -- --nocapture
//! ```

mod accounts;
mod alphabet;
mod change;
mod declaration;
mod driver;
mod edit;
mod event;
mod fingerprint;
mod judge;
mod manifests;
mod real;
mod report;
mod run;
mod running;
mod scenarios;
mod search;
mod server;
mod settle;
mod start;
mod statements;
mod store;
mod tests;
mod world;
