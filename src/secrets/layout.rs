//! The names that a folder and a Vault share.

/// The subfolder for what is kept of deleted users.
pub const ENDED_FOLDER: &str = ".ended";
/// It has a subfolder for each server whose usual places belong to another.
pub const SERVERS_FOLDER: &str = "servers";
/// The key that marks a connection Secret as ours.
pub(super) const OWNER_KEY: &str = ".owner";

/// False for a subfolder in a Vault's listing, and for what is hidden, such as `.lock` or `.git`.
pub(super) fn is_secret_name(name: &str) -> bool {
    !name.is_empty() && !name.starts_with('.') && !name.contains('/')
}
