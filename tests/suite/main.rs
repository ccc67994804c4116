//! The integration tests, one module a topic, in one binary so that they link once.
//!
//! They run against a stand-in for Manticore, or against the `searchd` that `MANTICORE_SEARCHD` names.

#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic)]

#[allow(dead_code, unused_imports)]
#[path = "../support/mod.rs"]
mod support;

mod audit_advice;
mod backup;
mod buddy;
mod cluster_adoption;
mod connection_secret;
mod crashes;
mod credential_safety;
mod defaults;
mod disabled;
mod docs;
#[cfg(target_os = "linux")]
mod endings;
mod export;
#[cfg(target_os = "linux")]
mod faults;
mod http_proxy;
mod imports;
mod init;
mod jobs;
mod limits;
mod lost_credentials;
mod nodes;
mod output;
mod over_sql;
mod overlap;
mod pair;
mod pipelines;
mod quickstart;
mod review;
mod rotation;
mod secrets;
mod statements;
mod subsets;
mod support_tests;
mod surface;
mod through_file;
mod tls;
mod tokens;
mod transcripts;
mod traps;
mod vault;
mod verify;
mod without_store;
