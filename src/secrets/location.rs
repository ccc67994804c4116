//! Where secrets are kept outside Kubernetes.

use std::fmt;

use super::folder::shown;
use super::{Folder, Store, Vault};

#[derive(Clone, Debug)]
pub enum StoreLocation {
    Folder(Folder),
    Vault(Vault),
}

impl StoreLocation {
    pub fn store(&self) -> Box<dyn Store> {
        match self {
            Self::Folder(folder) => Box::new(folder.clone()),
            Self::Vault(vault) => Box::new(vault.clone()),
        }
    }
}

impl fmt::Display for StoreLocation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Folder(folder) => f.write_str(&shown(folder.path())),
            Self::Vault(vault) => vault.url().fmt(f),
        }
    }
}
