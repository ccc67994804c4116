//! The operator against a real API server: installed by `helm`, driven by `kubectl`, and running as the chart's
//! ServiceAccount with the chart's arguments. Manticore is the stand-in, or the `searchd` that `MANTICORE_SEARCHD` names.

#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic, clippy::print_stderr)]

mod kubernetes;
#[allow(dead_code, unused_imports)]
#[path = "../support/mod.rs"]
mod support;

mod backlog;
mod backup;
mod broken;
mod chart;
mod connection_secrets;
mod credentials;
mod deletion;
mod examples;
mod expiry;
mod faults;
mod grants;
mod https_proxy;
mod install;
mod mistakes;
mod modes;
mod namespaces;
mod nodes;
mod overlap;
mod ownership;
mod policies;
mod recreated_server;
mod rest;
mod running;
mod sharing;
mod status;
mod tenancy;
mod tenant_limits;
mod triggers;
mod upgrade;
