//! `watch`, `audit` and the audit trail, with real files and processes.
//!
//! They run against a stand-in for Manticore, or against the `searchd` that `MANTICORE_SEARCHD` names.

#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic)]

#[allow(dead_code, unused_imports)]
#[path = "../support/mod.rs"]
mod support;

mod audit;
mod backlog;
mod broken;
mod check;
mod credentials;
mod examples;
mod files;
mod fixture;
mod grants;
mod guard;
mod kills;
mod late_clients;
mod losses;
mod modes;
mod other_writers;
mod rest;
mod server_faults;
mod service;
mod trail;
