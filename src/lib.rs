//! Users and permissions of Manticore Search, declared in YAML or Kubernetes resources.
//!
//! The interfaces are the manifests, the command line and its JSON output. The library is only the program.

mod access;
mod audit;
mod cli;
mod diagnostic;
mod files;
#[cfg(test)]
mod fuzz;
mod manifest;
mod manticore;
mod operator;
mod plan;
mod reconcile;
mod report;
mod review;
mod secrets;
mod service;
mod verify;
mod watch;

pub use cli::run;
