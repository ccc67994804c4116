//! Secret values and where they are kept.

mod credentials;
mod folder;
mod generate;
mod lookup;
mod store;

pub use credentials::Credentials;
pub use folder::Folder;
pub use generate::{fingerprint, generate_password, generate_token};
pub use lookup::{Lookup, SecretSource};
pub use store::{SecretId, Store, StoreError};
