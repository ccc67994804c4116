//! Effective access: diffs, answers, lint and policies.
