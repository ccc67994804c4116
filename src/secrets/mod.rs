//! Secret values and where they are kept.

mod connection_folder;
mod credentials;
mod endings;
mod exposed;
mod folder;
mod generate;
mod lookup;
mod ownership;
mod record;
mod server_identity;
mod store;

pub use credentials::{Credentials, StoredAccount};
pub use endings::Endings;
pub use folder::Folder;
pub use generate::{Seed, fingerprint, locked_password, token_digest};
pub use lookup::{Lookup, SecretSource};
pub use ownership::Claimant;
pub use record::{Pair, Phase, TokenState};
pub use server_identity::ServerIdentity;
pub use store::{ConnectionOwner, ConnectionSecret, LoadedCredentials, SecretId, Store, StoreError};
