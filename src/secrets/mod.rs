//! Secret values and where they are kept.

mod connection_folder;
mod credentials;
mod folder;
mod generate;
mod lookup;
mod ownership;
mod store;

pub use credentials::{Credentials, Pair, Record};
pub use folder::Folder;
pub use generate::{fingerprint, generate_password, generate_token, locked_password};
pub use lookup::{Lookup, SecretSource};
pub use ownership::{Claimant, ServerIdentity};
pub use store::{ConnectionOwner, ConnectionSecret, LoadedCredentials, SecretId, Store, StoreError};
