//! Which resource owns each account of a tenant, kept in a Secret that outlives the ManticoreServer.
//!
//! A server that is created again has a new uid, which voids every seal. A password cannot take the seal's place: a
//! referenced one may have changed meanwhile, and none opens a disabled account. No tenant can write this Secret.

use std::collections::{BTreeMap, HashMap};

use jiff::{SignedDuration, Timestamp};

use super::snapshot::Snapshot;
use crate::access::Username;
use crate::manifest::kinds::ServerSpec;
use crate::operator::resource::{AccountRecord, Key, Object, Secrets, UserObject};

/// How long a resource or a Secret that was restored from a backup waits for the other.
pub const RESTORE_TIMEOUT: SignedDuration = SignedDuration::from_mins(10);
pub const SECRET_KEY: &str = "owners";

/// By the uid of a ManticoreServer, then by username: the owner's `namespace/name`.
type Stored = BTreeMap<String, BTreeMap<String, String>>;

#[derive(Default)]
pub struct OwnerList {
    /// By username in lower case. It has only the entries that no valid seal stands for.
    earlier: HashMap<String, EarlierOwner>,
    /// Until when an entry waits for its resource to be restored.
    pub deadline: Option<Timestamp>,
}

pub struct EarlierOwner {
    pub username: Username,
    pub resource: Key,
    server_uid: String,
}

impl OwnerList {
    pub fn read(snapshot: &Snapshot, server: &Object<ServerSpec>, secrets: &Secrets, now: Timestamp) -> Self {
        let secret = secrets.find(&snapshot.owners_key()).ok().flatten().filter(|secret| secret.is_ours);
        let text = secret.and_then(|secret| secret.value(SECRET_KEY));
        let stored: Stored = text.and_then(|text| serde_json::from_str(text.expose()).ok()).unwrap_or_default();
        let mut list = Self::default();
        if stored.keys().all(|uid| *uid == server.uid) && snapshot.unloaded.is_empty() {
            return list;
        }
        let users: HashMap<_, _> = snapshot.users.iter().map(|user| (&user.object.key, user)).collect();
        let restore_ends = server.created.checked_add(RESTORE_TIMEOUT).ok().filter(|end| now < *end);
        for (server_uid, owners) in stored {
            for (name, owner) in owners {
                let Some((username, (namespace, name))) = Username::new(&name).zip(owner.split_once('/')) else {
                    continue;
                };
                let resource = Key::new(namespace, name);
                let counts = match users.get(&resource) {
                    _ if snapshot.unloaded.contains(namespace) => true,
                    _ if server_uid == server.uid => false,
                    Some(user) => {
                        let recorded = user.object.accounts().iter().filter(|record| record.server == server.key);
                        let is_asking = user.server == server.key && !user.object.is_deleting;
                        let mut names = recorded
                            .map(|record| record.username.as_str())
                            .chain(is_asking.then(|| user.object.username()));
                        names.any(|name| is_account_of(name, &username))
                    }
                    None => {
                        list.deadline = restore_ends;
                        restore_ends.is_some()
                    }
                };
                if counts {
                    let server_uid = server_uid.clone();
                    list.earlier.insert(username.folded(), EarlierOwner { username, resource, server_uid });
                }
            }
        }
        list
    }

    /// Of the name in any letter case.
    pub fn owner_of(&self, username: &Username) -> Option<&EarlierOwner> {
        self.earlier.get(&username.folded())
    }

    pub fn has_owner(&self, username: &Username, user: &UserObject) -> bool {
        self.owner_of(username).is_some_and(|owner| owner.username == *username && owner.resource == user.key)
    }

    /// The entry with seals for this server, if it has those of an earlier one and this list confirms it.
    pub fn reseal(
        &self,
        record: &AccountRecord,
        server: &Object<ServerSpec>,
        user: &UserObject,
    ) -> Option<AccountRecord> {
        let username = Username::new(&record.username).filter(|name| self.has_owner(name, user))?;
        let seal = AccountRecord::new(server, user, &username).seal;
        let resealed = AccountRecord { seal, alternate_seal: None, ..record.clone() };
        let has_alternate = self.has_owner(&username.alternate(), user);
        Some(if has_alternate { resealed.with_alternate(server, user) } else { resealed })
    }

    pub fn usernames(&self) -> impl Iterator<Item = &Username> {
        self.earlier.values().map(|owner| &owner.username)
    }

    /// The text for the Secret, with the present owners in place of earlier ones. `None` if it has no entry.
    pub fn updated(mut self, server: &Object<ServerSpec>, owners: Vec<(Username, &Key)>) -> Option<String> {
        let mut stored = Stored::new();
        let mut add = |uid: &str, username: &Username, Key { namespace, name }: &Key| {
            stored
                .entry(uid.to_owned())
                .or_default()
                .insert(username.as_str().to_owned(), format!("{namespace}/{name}"));
        };
        for (username, owner) in owners {
            self.earlier.remove(&username.folded());
            add(&server.uid, &username, owner);
        }
        for owner in self.earlier.values() {
            add(&owner.server_uid, &owner.username, &owner.resource);
        }
        serde_json::to_string(&stored).ok().filter(|_| !stored.is_empty())
    }
}

fn is_account_of(username: &str, account: &Username) -> bool {
    account.without_alternate_suffix().iter().chain([account]).any(|name| name.as_str() == username)
}
