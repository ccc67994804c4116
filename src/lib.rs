//! Users and permissions of Manticore Search, declared in YAML or Kubernetes resources.
//!
//! The interfaces are the manifests, the command line and its JSON output. The library is only the program.

// What only the operator uses is checked by the build that has it.
#![cfg_attr(not(feature = "operator"), allow(dead_code, unused_imports))]

mod access;
mod audit;
mod cli;
mod diagnostic;
mod files;
#[cfg(test)]
mod fuzz;
mod manifest;
mod manticore;
#[cfg(feature = "operator")]
mod operator;
mod plan;
mod reconcile;
mod render;
mod review;
mod secrets;
mod service;
#[cfg(test)]
mod simulator;
// At the root, since its files name each other by `crate::support`.
#[cfg(test)]
#[path = "simulator/support.rs"]
mod support;
mod verify;
mod watch;

pub use cli::run;
