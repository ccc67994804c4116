//! Where a user's credentials are in the store.
//!
//! The usual place is the secret `<name>-manticore`. In a folder that several servers use, it belongs to the first of
//! them, and each other server keeps its own credentials of that name in a subfolder.

use std::collections::BTreeMap;

use crate::access::Username;
use crate::reconcile::Job;
use crate::secrets::{Claimant, Credentials, SecretId, ServerIdentity, Store, StoreError};

/// The location of each account's credentials, or why they cannot be read. One with nowhere to keep them has no entry.
#[derive(Default)]
pub(in crate::reconcile) struct Locations(BTreeMap<Username, Result<Location, StoreError>>);

#[derive(Clone)]
pub(in crate::reconcile) struct Location {
    pub id: SecretId,
    /// What the store has there.
    pub stored: Option<Credentials>,
    /// What a pass starts from instead of `stored`, where a rotation with an overlap has moved on.
    pub revised: Option<Box<Credentials>>,
    /// The servers to record as the owners.
    pub servers: Vec<ServerIdentity>,
    /// What another server keeps in the usual place. If its password works here, the two have shared it all along.
    pub foreign: Option<Box<Credentials>>,
}

impl Locations {
    pub async fn find<'a>(job: &Job, store: Option<&dyn Store>, users: impl Iterator<Item = &'a Username>) -> Self {
        let mut locations = BTreeMap::new();
        for user in users {
            if let Some((store, id)) =
                store.zip(job.accounts.get(user).and_then(|account| account.credentials.as_ref()))
            {
                locations.insert(user.clone(), Location::find(store, id, job.claimant.as_ref()).await);
            }
        }
        Self(locations)
    }

    pub fn get(&self, user: &Username) -> Option<&Location> {
        self.0.get(user)?.as_ref().ok()
    }

    pub fn has_failed(&self, user: &Username) -> bool {
        self.0.get(user).is_some_and(Result::is_err)
    }

    pub fn insert(&mut self, user: Username, location: Location) {
        self.0.insert(user, Ok(location));
    }

    pub(super) fn take(&mut self, user: &Username) -> Result<Option<Location>, StoreError> {
        self.0.remove(user).transpose()
    }
}

impl Location {
    pub async fn find(store: &dyn Store, usual: &SecretId, claimant: Option<&Claimant>) -> Result<Self, StoreError> {
        let Some(claimant) = claimant else {
            let stored = store.load(usual).await?;
            return Ok(Self { id: usual.clone(), stored, servers: Vec::new(), foreign: None, revised: None });
        };
        let mut separate = Self::separate(usual, claimant);
        if let Some(stored) = store.load(&separate.id).await? {
            let servers = claimant.claim(&stored).unwrap_or_else(|| claimant.join(&stored));
            return Ok(Self { stored: Some(stored), servers, ..separate });
        }
        let Some(stored) = store.load(usual).await? else { return Ok(Self { id: usual.clone(), ..separate }) };
        match claimant.claim(&stored) {
            Some(servers) => {
                Ok(Self { id: usual.clone(), stored: Some(stored), servers, foreign: None, revised: None })
            }
            None => {
                separate.foreign = Some(Box::new(stored));
                Ok(separate)
            }
        }
    }

    /// An empty place of the server's own.
    pub fn separate(usual: &SecretId, claimant: &Claimant) -> Self {
        let id = SecretId { folder: Some(claimant.identity.folder()), ..usual.clone() };
        Self { id, stored: None, servers: vec![claimant.identity.clone()], foreign: None, revised: None }
    }

    /// The usual place, shared with the server whose credentials are there. `None` if there are none.
    pub fn joined(&self, claimant: &Claimant) -> Option<Self> {
        let stored = self.foreign.as_deref()?.clone();
        let id = SecretId { folder: None, ..self.id.clone() };
        Some(Self { id, servers: claimant.join(&stored), stored: Some(stored), foreign: None, revised: None })
    }

    /// The other servers that use these credentials.
    pub fn co_owners(&self, claimant: Option<&Claimant>) -> impl Iterator<Item = &ServerIdentity> {
        self.servers.iter().filter(move |server| claimant.is_some_and(|claimant| !claimant.is(server)))
    }
}
