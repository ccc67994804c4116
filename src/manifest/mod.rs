//! The kinds of manifest: loading them, checking them, and resolving roles into rules.

pub mod kinds;
mod load;
mod resolve;
mod suggest;
pub mod template;
#[cfg(test)]
mod tests;
pub mod yaml;

pub use load::{
    DEFAULTS_FILE, Defaults, DefaultsFile, GitBase, Manifests, SecretDocument, Source, is_manifest_name,
    repository_depth,
};
pub use resolve::{
    Endpoint, Entry, Grant, GrantLabel, Policy, PolicyRule, Resolved, Role, Roles, RotationWindow, Server, ServerUsers,
    User, check_target, credentials_name, parse_duration, parse_time, targets_as_written,
};
pub use suggest::{closest, suggestion};
