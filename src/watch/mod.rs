//! Keeps converging as files change.
