//! Secret values and where they are kept.

mod copy;
mod credentials;
mod endings;
mod exposed;
mod folder;
mod generate;
mod layout;
mod location;
mod lookup;
mod marker;
mod ownership;
mod record;
mod server_identity;
mod store;
#[cfg(test)]
pub mod store_tests;
mod vault;

pub use copy::{Copied, copy_secrets};
#[cfg(feature = "operator")]
pub use credentials::DamagedKey;
pub use credentials::{Credentials, StoredAccount};
pub use endings::Endings;
pub use folder::Folder;
pub use generate::{Seed, fingerprint, locked_password, token_digest};
pub use layout::{ENDED_FOLDER, SERVERS_FOLDER};
pub use location::StoreLocation;
pub use lookup::{Lookup, SecretSource};
pub use ownership::Claimant;
pub use record::{Pair, Phase, Record, TokenState};
pub use server_identity::ServerIdentity;
pub use store::{
    ConnectionOwner, ConnectionSecret, Keys, LoadedCredentials, PARALLEL_READS, SecretId, Store, StoreError, StoreLock,
};
pub use vault::{Environment, Vault, VaultUrl};
