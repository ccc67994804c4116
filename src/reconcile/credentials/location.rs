//! Where a user's credentials are in the store.
//!
//! The usual place is the secret `<name>-manticore`. In a folder that several servers use, it belongs to the first of
//! them, and each other server keeps its own credentials of that name in a subfolder.

use std::collections::BTreeMap;

use crate::access::Username;
use crate::reconcile::Job;
use crate::secrets::{Claimant, Credentials, LoadedCredentials, SecretId, ServerIdentity, Store, StoreError};

/// The location of each account's credentials, or why they cannot be read. One with nowhere to keep them has no entry.
#[derive(Default)]
pub(in crate::reconcile) struct Locations(BTreeMap<Username, Result<Location, StoreError>>);

/// Credentials are loaded in batches of this many users, which limits the memory for results that are not kept.
const BATCH_SIZE: usize = 1_000;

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
        let Some(store) = store else { return Self::default() };
        let users: Vec<_> =
            users.filter_map(|user| Some((user, job.accounts.get(user)?.credentials.as_ref()?))).collect();
        let mut locations = BTreeMap::new();
        for batch in users.chunks(BATCH_SIZE) {
            let usual: Vec<_> = batch.iter().map(|(_, id)| (*id).clone()).collect();
            let found = Location::find_all(store, usual, job.claimant.as_ref()).await;
            locations.extend(batch.iter().map(|(user, _)| (*user).clone()).zip(found));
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
    /// One for each of the `usual` places, in their order.
    async fn find_all(
        store: &dyn Store,
        usual: Vec<SecretId>,
        claimant: Option<&Claimant>,
    ) -> Vec<Result<Self, StoreError>> {
        let in_usual = store.load(&usual).await;
        let Some(claimant) = claimant else {
            return usual
                .into_iter()
                .zip(in_usual)
                .map(|(id, stored)| Ok(Self::new(id, stored?, Vec::new())))
                .collect();
        };
        let separate: Vec<_> = usual.iter().map(|id| separate_id(id, claimant)).collect();
        let in_separate = store.load(&separate).await;
        let places = usual.into_iter().zip(in_usual).zip(separate.into_iter().zip(in_separate));
        places.map(|(usual, separate)| Self::choose(usual, separate, claimant)).collect()
    }

    /// The server's own subfolder if it has credentials there, else the usual place unless that is another server's.
    fn choose(
        (usual, in_usual): (SecretId, LoadedCredentials),
        (separate, in_separate): (SecretId, LoadedCredentials),
        claimant: &Claimant,
    ) -> Result<Self, StoreError> {
        if let Some(stored) = in_separate? {
            let servers = claimant.claim(&stored).unwrap_or_else(|| claimant.join(&stored));
            return Ok(Self::new(separate, Some(stored), servers));
        }
        let Some(stored) = in_usual? else { return Ok(Self::new(usual, None, vec![claimant.identity.clone()])) };
        Ok(match claimant.claim(&stored) {
            Some(servers) => Self::new(usual, Some(stored), servers),
            None => Self { foreign: Some(Box::new(stored)), ..Self::separate(&usual, claimant) },
        })
    }

    fn new(id: SecretId, stored: Option<Credentials>, servers: Vec<ServerIdentity>) -> Self {
        Self { id, stored, servers, foreign: None, revised: None }
    }

    /// An empty place of the server's own.
    pub fn separate(usual: &SecretId, claimant: &Claimant) -> Self {
        Self::new(separate_id(usual, claimant), None, vec![claimant.identity.clone()])
    }

    /// The usual place, shared with the server whose credentials are there. `None` if there are none.
    pub fn joined(&self, claimant: &Claimant) -> Option<Self> {
        let stored = self.foreign.as_deref()?.clone();
        let id = SecretId { folder: None, ..self.id.clone() };
        let servers = claimant.join(&stored);
        Some(Self::new(id, Some(stored), servers))
    }

    /// The other servers that use these credentials.
    pub fn co_owners(&self, claimant: Option<&Claimant>) -> impl Iterator<Item = &ServerIdentity> {
        self.servers.iter().filter(move |server| claimant.is_some_and(|claimant| !claimant.is(server)))
    }
}

fn separate_id(usual: &SecretId, claimant: &Claimant) -> SecretId {
    SecretId { folder: Some(claimant.identity.folder()), ..usual.clone() }
}
