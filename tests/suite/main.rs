//! The integration tests, one module a topic, in one binary so that they link once.
//!
//! They run against a stand-in for Manticore, or against the `searchd` that `MANTICORE_SEARCHD` names.

#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic)]

#[allow(dead_code)]
mod support;

mod harness;
mod transcripts;
