//! What a pass holds for one declared user: where its credentials are, and the latest decision about them.

use super::location::{Candidate, Location};
use crate::access::{Secret, Username};
use crate::diagnostic::{Code, Diagnostic};
use crate::manifest::Endpoint;
use crate::plan::Intent;
use crate::reconcile::account::{Account, Password};
use crate::reconcile::destination::Storage;
use crate::reconcile::job::Job;
use crate::reconcile::lifecycle::Decision;
use crate::secrets::{Credentials, StoreError};

pub(super) struct UserCredentials<'a> {
    pub name: &'a Username,
    pub account: &'a Account,
    pub intent: &'a Intent,
    /// `None` where there is nowhere to store them, or where they cannot be read.
    pub location: Option<Location>,
    /// Once the store has failed, no secret is made for the user.
    pub failure: Option<StoreError>,
    /// Until the first decision it has only the stored state.
    pub decision: Decision<'a>,
}

impl<'a> UserCredentials<'a> {
    pub fn new(
        job: &'a Job,
        name: &'a Username,
        account: &'a Account,
        found: Option<Result<Location, StoreError>>,
    ) -> Self {
        let intent = job.desired.users.get(name).unwrap_or(&Intent::Untouched);
        let (location, failure) = found.transpose().map_or_else(|error| (None, Some(error)), |found| (found, None));
        let mut user = Self { name, account, intent, location, failure, decision: Decision::default() };
        user.start_from(job, user.stored().cloned());
        user
    }

    /// What the store has.
    pub fn stored(&self) -> Option<&Credentials> {
        self.location.as_ref()?.stored.as_ref()
    }

    /// Discards the decision.
    pub fn start_from(&mut self, job: &Job, stored: Option<Credentials>) {
        let mut stored = stored.unwrap_or_default();
        if let Some(location) = &self.location {
            stored.servers.clone_from(&location.servers);
            stored.ended.add_all(&location.ended);
        }
        // Servers that share credentials, and runs for single nodes, would replace each other's address every time.
        let keeps_address = match job.destination.storage {
            Storage::File(_) => stored.host.is_some(),
            _ => job.claimant.as_ref().is_some_and(|claimant| claimant.has_address_of(&stored)),
        };
        if let Some(first) = job.destination.endpoints.first().filter(|_| stored.servers.len() <= 1 && !keeps_address) {
            (stored.host, stored.port) = (Some(first.host.clone()), Some(first.port.to_string()));
        }
        if stored.main.username.is_empty() {
            stored.make_main(self.name.as_str());
        }
        stored.main.record.is_password_only_published =
            stored.main.password.is_none() && self.location.as_ref().is_some_and(|at| at.is_password_only_published);
        self.decision = Decision { stored, ..Decision::default() };
    }

    /// What clients are told where the manifest has no `connection`. Runs for single nodes all give the stored address.
    pub fn client_endpoint(&self, job: &Job) -> Option<Endpoint> {
        let Credentials { host, port, servers, .. } = &self.decision.stored;
        let is_from_flags = job.claimant.as_ref().is_some_and(|claimant| claimant.identity.endpoints.is_empty());
        let stored = || Some(Endpoint { host: host.clone()?, port: port.as_ref()?.parse().ok()? });
        (is_from_flags && servers.len() <= 1).then(stored).flatten().or_else(|| job.destination.client_endpoint.clone())
    }

    /// For a connection Secret that is neither replaced nor deleted.
    pub fn last_copy(&self, secret: &str) -> Diagnostic {
        let message = format!(
            "the connection Secret `{secret}` is left as it is: it may have the last copy of the password of user `{}`",
            self.name
        );
        let help = "restore the user's credentials, rotate its password, or delete that Secret";
        Diagnostic::error(Code::TemplateFailed, message, help).for_user(self.name)
    }

    pub fn candidates(&self) -> impl Iterator<Item = &Credentials> {
        self.location.iter().flat_map(|location| &location.candidates).map(Candidate::credentials)
    }

    /// The password that the account should have while it is enabled.
    pub fn password(&self, account: &Username) -> Option<&Secret> {
        match &self.account.password {
            Password::Given(given) if account == self.name => Some(given),
            _ => self.decision.stored.password_of(account.as_str()),
        }
    }
}
