//! Where a user's credentials are in the store.
//!
//! The usual place is the secret `<name>-manticore`. In a folder that several servers use, it belongs to the first of
//! them, and each other server keeps its own credentials of that name in a subfolder.

use crate::access::Username;
use crate::manifest::template::{self, Variable};
use crate::reconcile::account::Account;
use crate::reconcile::job::Job;
use crate::secrets::{
    Claimant, ConnectionOwner, Credentials, ENDED_FOLDER, Endings, LoadedCredentials, Pair, Phase, SecretId,
    ServerIdentity, Store, StoreError,
};

pub(super) struct Location {
    pub id: SecretId,
    /// What the store has there.
    pub stored: Option<Credentials>,
    /// The servers to record as the owners.
    pub servers: Vec<ServerIdentity>,
    /// Only where no password is stored: credentials that are the user's if they work on a node.
    pub candidates: Vec<Candidate>,
    /// Those of a deleted user of this name.
    pub ended: Endings,
    /// As in the stored record, as far as it still holds.
    pub is_password_only_published: bool,
}

pub(super) enum Candidate {
    /// What another server keeps in the usual place. The two may have shared it all along, or this one was renamed.
    Foreign(Credentials),
    /// What the user's connection Secret has.
    Published(Credentials),
}

impl Location {
    /// One for each of the `usual` places, in their order.
    pub async fn find_all(store: &dyn Store, usual: Vec<SecretId>, job: &Job) -> Vec<Result<Self, StoreError>> {
        let in_usual = store.load(&usual).await;
        let places = usual.into_iter().zip(in_usual);
        let Some(claimant) = &job.claimant else {
            return places.map(|(id, stored)| Ok(Self::new(id, stored?, Vec::new()))).collect();
        };
        let places = Vec::from_iter(places);
        let in_separate = store.load(&Vec::from_iter(places.iter().map(|(id, _)| separate_id(id, claimant)))).await;
        let mut found = Vec::from_iter(
            places.into_iter().zip(in_separate).map(|(usual, separate)| Self::choose(usual, separate, claimant)),
        );
        let empty = Vec::from_iter(found.iter_mut().filter(|found| found.as_ref().is_ok_and(|at| !at.has_password())));
        let ids = Vec::from_iter(empty.iter().filter_map(|found| found.as_ref().ok()).map(Self::ended_id));
        for (found, ended) in empty.into_iter().zip(store.load(&ids).await) {
            match (found.as_mut(), ended) {
                (Ok(location), Ok(ended)) => location.ended = ended.unwrap_or_default().ended,
                (_, Err(error)) => *found = Err(error),
                (Err(_), _) => {}
            }
        }
        found
    }

    /// The server's own subfolder if it has secrets there, else the usual place unless that is another server's.
    fn choose(
        (usual, in_usual): (SecretId, LoadedCredentials),
        in_separate: LoadedCredentials,
        claimant: &Claimant,
    ) -> Result<Self, StoreError> {
        let mut separate = Self::separate(&usual, claimant);
        if let Some(stored) = in_separate? {
            separate.servers = claimant.claim(&stored).unwrap_or_else(|| claimant.join(&stored));
            let has_secrets = stored.accounts().any(|account| account.has_secrets());
            separate.stored = Some(stored);
            if has_secrets {
                return Ok(separate);
            }
        }
        let Some(stored) = in_usual? else { return Ok(Self::new(usual, None, vec![claimant.identity.clone()])) };
        Ok(match claimant.claim(&stored) {
            Some(servers) => Self::new(usual, Some(stored), servers),
            None => Self { candidates: vec![Candidate::Foreign(stored)], ..separate },
        })
    }

    fn new(id: SecretId, stored: Option<Credentials>, servers: Vec<ServerIdentity>) -> Self {
        Self {
            id,
            stored,
            servers,
            candidates: Vec::new(),
            ended: Endings::default(),
            is_password_only_published: false,
        }
    }

    /// An empty place of the server's own.
    pub fn separate(usual: &SecretId, claimant: &Claimant) -> Self {
        Self::new(separate_id(usual, claimant), None, vec![claimant.identity.clone()])
    }

    pub fn ended_id(&self) -> SecretId {
        SecretId { folder: Some(ENDED_FOLDER.to_owned()), ..self.id.clone() }
    }

    fn has_password(&self) -> bool {
        self.stored.iter().flat_map(Credentials::accounts).any(|account| account.password.is_some())
    }

    /// As for credentials: the server's own subfolder if the Secret is there, or if the usual place is another server's.
    pub async fn connection_id(&self, store: &dyn Store, job: &Job, name: &str) -> Result<SecretId, StoreError> {
        let usual = SecretId { name: name.to_owned(), folder: None, ..self.id.clone() };
        let Some(claimant) = &job.claimant else { return Ok(usual) };
        let separate = separate_id(&usual, claimant);
        let is_foreign = |owner: ConnectionOwner| {
            owner.server != claimant.identity.full_name() && !self.server_names(job).contains(&owner.server)
        };
        let is_separate = store.connection_owner(&separate).await?.is_some()
            || store.connection_owner(&usual).await?.is_some_and(is_foreign);
        Ok(if is_separate { separate } else { usual })
    }

    /// Where the credentials were lost, the connection Secret may have the last copy of the login.
    pub async fn look_for_published(
        &mut self,
        store: &dyn Store,
        job: &Job,
        user: &Username,
        account: &Account,
    ) -> Result<(), StoreError> {
        let Some(spec) = account.connection_secret.as_ref().filter(|_| !self.has_password()) else { return Ok(()) };
        let id = self.connection_id(store, job, &spec.name).await?;
        let is_own = |owner: &ConnectionOwner| {
            let has_name = account.origin.object().is_some_and(|object| object.name == owner.name);
            // In files, a manifest may be renamed and keep its account.
            let has_account = owner.username == user.as_str()
                || (account.rotation_overlap.is_some() && owner.username == user.alternate().as_str());
            match job.claimant {
                Some(_) => self.server_names(job).contains(&owner.server) && (has_name || has_account),
                None => has_name,
            }
        };
        let Some((owner, mut keys)) = store.load_connection_secret(&id).await?.filter(|(owner, _)| is_own(owner))
        else {
            return Ok(());
        };
        self.is_password_only_published = spec.data.values().any(|text| template::uses_password(text))
            && self.stored.as_ref().is_none_or(|stored| stored.main.record.is_password_only_published);
        let mut published = self.stored.clone().unwrap_or_default();
        published.make_main(&owner.username);
        // A connection Secret may outlive its user, and must not bring back what has ended.
        published.ended.add_all(&self.ended);
        let Credentials { main, ended, .. } = &mut published;
        main.password = keys.remove(Variable::Password.default_key());
        if ended.passwords_of(&owner.username).flatten().any(|dead| Some(dead) == main.password.as_ref()) {
            return Ok(());
        }
        let token = keys.remove(Variable::Token.default_key()).filter(|token| !ended.has_token(token));
        main.token = main.token.take().or(token);
        if owner.username == user.alternate().as_str() {
            published.main.record.pair = Some(Pair::new(user.as_str(), account.rotation_overlap, Phase::Unknown));
        }
        self.candidates.push(Candidate::Published(published));
        Ok(())
    }

    /// For a candidate that has turned out to be this server's. Returns its credentials.
    pub fn adopt(&mut self, candidate: Candidate, job: &Job) -> Credentials {
        // Its clients read the usual place, so this server goes on using that.
        if let (Candidate::Foreign(stored), Some(claimant)) = (&candidate, &job.claimant) {
            *self =
                Self::new(SecretId { folder: None, ..self.id.clone() }, Some(stored.clone()), claimant.join(stored));
        }
        candidate.credentials().clone()
    }

    /// The other servers that use these credentials.
    pub fn co_owners(&self, claimant: Option<&Claimant>) -> impl Iterator<Item = &ServerIdentity> {
        self.servers.iter().filter(move |server| claimant.is_some_and(|claimant| !claimant.is(server)))
    }

    /// Every name that this server has or had.
    pub fn server_names(&self, job: &Job) -> Vec<String> {
        let own =
            self.servers.iter().filter(|server| job.claimant.as_ref().is_some_and(|claimant| claimant.is(server)));
        own.flat_map(ServerIdentity::all_names).collect()
    }
}

impl Candidate {
    pub fn credentials(&self) -> &Credentials {
        let (Self::Foreign(credentials) | Self::Published(credentials)) = self;
        credentials
    }
}

fn separate_id(usual: &SecretId, claimant: &Claimant) -> SecretId {
    SecretId { folder: Some(claimant.identity.folder()), ..usual.clone() }
}

/// As a connection Secret's owner has it.
pub(super) fn server_name(job: &Job) -> String {
    job.claimant.as_ref().map_or_else(|| job.name.clone(), |claimant| claimant.identity.full_name())
}
