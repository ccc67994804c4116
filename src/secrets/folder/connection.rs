//! Connection Secrets as folders, with one file for each key. The file `.owner` marks a folder as ours.

use std::io::ErrorKind;
use std::path::Path;
use std::{fs, io};

use super::keys::{bytes, is_absent, names_in, read_keys, shown, unreadable, unwritable};
use crate::files::{self, Owner};
use crate::secrets::layout::OWNER_KEY;
use crate::secrets::marker::Marker;
use crate::secrets::{ConnectionOwner, ConnectionSecret, Keys, SecretId, StoreError};

pub(super) fn list(
    secrets_dir: &Path,
    subfolder: Option<&str>,
) -> Result<Vec<(SecretId, ConnectionOwner)>, StoreError> {
    let mut found = Vec::new();
    let parent = subfolder.map_or_else(|| secrets_dir.to_owned(), |subfolder| secrets_dir.join(subfolder));
    for name in names_in(&parent)? {
        let folder = parent.join(&name);
        match marker_of(&folder) {
            Ok(marker) => {
                let owner = marker.and_then(|marker| marker.owner_unless_copy(&name));
                found
                    .extend(owner.map(|owner| {
                        (SecretId { namespace: None, name, folder: subfolder.map(str::to_owned) }, owner)
                    }));
            }
            // Such as `lost+found`. We can read every folder that we wrote.
            Err(error) if error.kind() == ErrorKind::PermissionDenied => {}
            Err(error) => return Err(unreadable(&folder, &error)),
        }
    }
    Ok(found)
}

pub(super) fn owner(folder: &Path) -> Result<Option<ConnectionOwner>, StoreError> {
    Ok(marker_of(folder).map_err(|error| unreadable(folder, &error))?.map(|marker| marker.owner))
}

pub(super) fn load(folder: &Path) -> Result<Option<(ConnectionOwner, Keys)>, StoreError> {
    let Some(marker) = marker_of(folder).map_err(|error| unreadable(folder, &error))? else { return Ok(None) };
    let mut keys = read_keys(folder)?;
    keys.retain(|key, _| !key.starts_with('.') || marker.hidden_keys.contains(key));
    Ok(Some((marker.owner, keys)))
}

pub(super) fn save(folder: &Path, secret: &ConnectionSecret) -> Result<(), StoreError> {
    let marker = marker_of(folder).map_err(|error| unreadable(folder, &error))?;
    let is_empty = keys_in(folder).next().is_none() && !secret.data.keys().any(|key| folder.join(key).exists());
    secret.check_place(&shown(folder), marker.as_ref().map(|marker| &marker.owner), is_empty)?;
    write(folder, secret, marker.as_ref()).map_err(|error| unwritable(folder, &error))
}

pub(super) fn remove(folder: &Path) -> Result<(), StoreError> {
    // The marker goes last, so that a run that dies here leaves nothing that the next would not remove.
    let removed = files::finish_replacing(folder)
        .and_then(|()| keys_in(folder).try_for_each(|key| fs::remove_file(folder.join(key))))
        .and_then(|()| fs::remove_dir_all(folder));
    removed.map_err(|error| unwritable(folder, &error))
}

fn write(folder: &Path, secret: &ConnectionSecret, old: Option<&Marker>) -> io::Result<()> {
    let mut marker = Marker::of(secret);
    // A key stays listed while its file is there, so that a run that dies here leaves none that the next would overlook.
    marker.hidden_keys.extend(keys_in(folder).filter(|key| key.starts_with('.')));
    if old != Some(&marker) {
        files::create_owned_folder(folder)?;
        let path = folder.join(OWNER_KEY);
        files::write_private(&path, &serde_json::to_vec(&marker)?, Owner::for_path(&path))?;
    }
    files::finish_replacing(folder)?;
    let spare: Vec<_> = keys_in(folder).filter(|key| !secret.data.contains_key(key)).collect();
    let wanted = secret.data.iter().map(|(key, value)| (key.as_str(), Some(bytes(value))));
    let differing = wanted.filter(|(key, value)| fs::read(folder.join(key)).ok().as_deref() != *value);
    let changes: Vec<_> = differing.chain(spare.iter().map(|key| (key.as_str(), None))).collect();
    if changes.is_empty() { Ok(()) } else { files::replace_together(folder, &changes) }
}

fn marker_of(folder: &Path) -> io::Result<Option<Marker>> {
    match fs::read(folder.join(OWNER_KEY)) {
        Err(error) if is_absent(&error) => Ok(None),
        marker => Ok(serde_json::from_slice(&marker?).ok()),
    }
}

fn keys_in(folder: &Path) -> impl Iterator<Item = String> {
    let hidden_keys = marker_of(folder).ok().flatten().map(|marker| marker.hidden_keys).unwrap_or_default();
    let names = fs::read_dir(folder).into_iter().flatten().flatten().map(|entry| entry.file_name());
    names
        .map(|name| name.to_string_lossy().into_owned())
        .filter(move |name| !name.starts_with('.') || hidden_keys.contains(name))
}
