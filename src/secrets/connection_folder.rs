//! Connection Secrets as folders, with one file for each key. The file `.owner` marks a folder as ours.

use std::collections::BTreeMap;
use std::path::Path;
use std::{fs, io};

use super::folder::{bytes, shown, unwritable};
use super::{ConnectionOwner, ConnectionSecret, SecretId, StoreError};
use crate::access::Secret;
use crate::files::{self, Owner};

const MARKER: &str = ".owner";

pub(super) fn list(secrets_dir: &Path) -> Vec<(SecretId, ConnectionOwner)> {
    let describe = |entry: fs::DirEntry| {
        let owner = owner_of(&entry.path())?;
        Some((SecretId { namespace: None, name: entry.file_name().into_string().ok()?, folder: None }, owner))
    };
    fs::read_dir(secrets_dir).into_iter().flatten().flatten().filter_map(describe).collect()
}

pub(super) fn load(folder: &Path) -> Option<(ConnectionOwner, BTreeMap<String, Secret>)> {
    let value = |key: String| Some((key.clone(), Secret::new(files::read_text(&folder.join(key)).ok()?)));
    Some((owner_of(folder)?, keys_in(folder).filter_map(value).collect()))
}

pub(super) fn save(folder: &Path, secret: &ConnectionSecret) -> Result<(), StoreError> {
    let owner = owner_of(folder);
    let cause = match &owner {
        Some(owner) if secret.may_replace(owner) => None,
        Some(owner) => Some(format!("it belongs to user `{}` of server `{}`", owner.name, owner.server)),
        None => keys_in(folder).next().map(|_| "it holds files that we did not write".to_owned()),
    };
    if let Some(cause) = cause {
        return Err(StoreError::Foreign(format!("cannot use {} for a connection Secret: {cause}", shown(folder))));
    }
    write(folder, secret, owner.as_ref()).map_err(|error| unwritable(folder, &error))
}

pub(super) fn remove(folder: &Path) -> Result<(), StoreError> {
    // The marker goes last, so that a run that dies here leaves nothing that the next would not remove.
    let removed = files::finish_replacing(folder)
        .and_then(|()| keys_in(folder).try_for_each(|key| fs::remove_file(folder.join(key))))
        .and_then(|()| fs::remove_dir_all(folder));
    removed.map_err(|error| unwritable(folder, &error))
}

fn write(folder: &Path, secret: &ConnectionSecret, owner: Option<&ConnectionOwner>) -> io::Result<()> {
    if owner != Some(&secret.owner) {
        files::create_owned_folder(folder)?;
        let marker = folder.join(MARKER);
        files::write_private(&marker, &serde_json::to_vec(&secret.owner)?, Owner::for_path(&marker))?;
    }
    files::finish_replacing(folder)?;
    let spare: Vec<_> = keys_in(folder).filter(|key| !secret.data.contains_key(key)).collect();
    let wanted = secret.data.iter().map(|(key, value)| (key.as_str(), Some(bytes(value))));
    let differing = wanted.filter(|(key, value)| fs::read(folder.join(key)).ok().as_deref() != *value);
    let changes: Vec<_> = differing.chain(spare.iter().map(|key| (key.as_str(), None))).collect();
    if changes.is_empty() { Ok(()) } else { files::replace_together(folder, &changes) }
}

fn owner_of(folder: &Path) -> Option<ConnectionOwner> {
    serde_json::from_slice(&fs::read(folder.join(MARKER)).ok()?).ok()
}

fn keys_in(folder: &Path) -> impl Iterator<Item = String> {
    let names = fs::read_dir(folder).into_iter().flatten().flatten().map(|entry| entry.file_name());
    names.map(|name| name.to_string_lossy().into_owned()).filter(|name| !name.starts_with('.'))
}
