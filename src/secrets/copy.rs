//! Copies every secret from one place to another, whether or not we wrote it.

use std::collections::BTreeMap;
use std::path::Path;

use super::folder::{bytes, read_keys, unwritable};
use super::{Keys, StoreError, StoreLocation};
use crate::access::{Secret, printable};
use crate::diagnostic::some_names;
use crate::files;

pub struct Copied {
    pub written: usize,
    pub already_there: usize,
}

/// Nothing is written if the two have a secret of one name that differs. Both are locked, so that no run changes either.
pub async fn copy_secrets(from: &StoreLocation, to: &StoreLocation) -> Result<Copied, StoreError> {
    // It also keeps a slip in the name from creating a folder or a lock.
    if from.paths().await?.is_empty() {
        return Err(StoreError::Unusable { message: format!("{from} has no secrets"), help: "check `--from`" });
    }
    if from.identity() == to.identity() {
        let message = format!("{from} and {to} are the same place");
        return Err(StoreError::Unusable { message, help: "check `--from` and `--to`" });
    }
    let mut locks = Vec::new();
    let copied = async {
        // In one order, so that two copies in opposite directions do not wait for each other.
        for place in if from.identity() < to.identity() { [from, to] } else { [to, from] } {
            match place.store().lock().await {
                Err(StoreError::ReadOnly(_)) if std::ptr::eq(place, from) => {}
                lock => locks.extend(lock?),
            }
        }
        let copied = copy(from, to).await?;
        locks.iter().try_for_each(|lock| lock.check()).map(|()| copied)
    };
    let copied = copied.await;
    for lock in locks {
        lock.release().await;
    }
    copied
}

async fn copy(from: &StoreLocation, to: &StoreLocation) -> Result<Copied, StoreError> {
    let source = from.read(from.paths().await?).await?;
    let present = to.read(source.keys().cloned().collect()).await?;
    let differs = |path: &&String| source.get(*path).map(as_read) != present.get(*path).map(as_read);
    let differing = Vec::from_iter(present.keys().filter(differs).map(|path| printable(path)));
    if !differing.is_empty() {
        return Err(StoreError::Unusable {
            message: format!("{to} has other values for {}, so nothing was copied", some_names(differing.iter(), 10)),
            help: "keep the right one of each and remove the other, or copy to an empty place",
        });
    }
    let missing = Vec::from_iter(source.iter().filter(|(path, _)| !present.contains_key(*path)));
    if let StoreLocation::Folder(_) = to
        && let Some((path, _)) = missing.iter().find(|(_, keys)| !keys.keys().all(|key| is_file_name(key)))
    {
        let message = format!("a key of `{}` cannot be the name of a file, so nothing was copied", printable(path));
        return Err(StoreError::Unusable { message, help: "rename that key, or move the secret elsewhere" });
    }
    for (path, keys) in &missing {
        match to {
            StoreLocation::Folder(folder) => create(&folder.path().join(path), keys)?,
            StoreLocation::Vault(vault) => vault.create(path, keys).await?,
        }
    }
    Ok(Copied { written: missing.len(), already_there: present.len() })
}

impl StoreLocation {
    fn identity(&self) -> String {
        match self {
            Self::Folder(folder) => format!("{:?}", folder.path().canonicalize().as_deref().unwrap_or(folder.path())),
            Self::Vault(vault) => vault.url().to_string(),
        }
    }

    async fn paths(&self) -> Result<Vec<String>, StoreError> {
        match self {
            Self::Folder(folder) => folder.paths(),
            Self::Vault(vault) => vault.paths().await,
        }
    }

    /// Those of `paths` that have keys.
    async fn read(&self, paths: Vec<String>) -> Result<BTreeMap<String, Keys>, StoreError> {
        let all = match self {
            Self::Folder(folder) => paths.iter().map(|path| read_keys(&folder.path().join(path))).collect(),
            Self::Vault(vault) => vault.read_keys(paths.clone()).await,
        };
        let all = all.into_iter().collect::<Result<Vec<_>, _>>()?;
        Ok(paths.into_iter().zip(all).filter(|(_, keys)| !keys.is_empty()).collect())
    }
}

/// A line end that an editor added makes no difference.
fn as_read(keys: &Keys) -> Vec<(&String, Secret)> {
    keys.iter().map(|(key, value)| (key, Secret::from_line(value.expose()))).collect()
}

fn is_file_name(key: &str) -> bool {
    !["", "."].contains(&key) && key.len() < 256 && !key.contains(['/', '\0']) && !files::is_temporary(key)
}

/// All keys or none, so that a copy that was cut short can be run again.
fn create(folder: &Path, keys: &Keys) -> Result<(), StoreError> {
    let contents = Vec::from_iter(keys.iter().map(|(key, value)| (key.as_str(), Some(bytes(value)))));
    files::create_owned_folder(folder)
        .and_then(|()| files::replace_together(folder, &contents))
        .map_err(|error| unwritable(folder, &error))
}
