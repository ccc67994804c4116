//! What the key `.owner` of a connection Secret holds, in a folder or a Vault.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

use super::{ConnectionOwner, ConnectionSecret};

#[derive(PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub(super) struct Marker {
    #[serde(flatten)]
    pub owner: ConnectionOwner,
    /// The name that we wrote the Secret under, which tells ours from a copy. Release 0.2.0 wrote none.
    secret: Option<String>,
    /// Keys such as `.env`. A folder's other hidden files are not ours.
    #[serde(default, skip_serializing_if = "BTreeSet::is_empty")]
    pub hidden_keys: BTreeSet<String>,
}

impl Marker {
    pub fn of(secret: &ConnectionSecret) -> Self {
        let hidden_keys = secret.data.keys().filter(|key| key.starts_with('.')).cloned().collect();
        Self { owner: secret.owner.clone(), secret: Some(secret.id.name.clone()), hidden_keys }
    }

    /// `None` where the Secret called `name` is somebody's copy of ours.
    pub fn owner_unless_copy(self, name: &str) -> Option<ConnectionOwner> {
        self.secret.is_none_or(|original| original == name).then_some(self.owner)
    }
}
