//! Loads every user's credentials, has them decided on, and answers the planner and the writers.

use std::collections::BTreeMap;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::sync::OnceLock;

use futures::{StreamExt, stream};

use super::location::Location;
use super::user::UserCredentials;
use crate::access::{Secret, Username};
use crate::diagnostic::{Code, Diagnostic};
use crate::manticore::TokenHash;
use crate::plan::{Cause, Change, CredentialNeeds, Transport, Urgency};
use crate::reconcile::destination::Storage;
use crate::reconcile::job::Job;
use crate::reconcile::lifecycle::{
    self, Evidence, Goal, Input, LockKeys, NodeCheck, Reason, Secrets, Stage, WantedAccount,
};
use crate::reconcile::node_state::NodeState;
use crate::reconcile::options::{Gate, Options};
use crate::secrets::{Credentials, PARALLEL_READS, Seed, Store, StoreError};

/// Credentials are loaded in batches of this many users, which limits the memory for results that are not kept.
const BATCH_SIZE: usize = 1_000;
/// Each may cost a failed login for an account that looks locked. Every `apply` locks anew with the current one.
const EARLIER_LOCK_KEYS: usize = 3;

pub(in crate::reconcile) struct CredentialSet<'a> {
    pub(super) job: &'a Job,
    pub(super) options: Options,
    pub(super) store: Option<&'a dyn Store>,
    /// By declared name. Boxed because they are large, and a map that is filled in order leaves half of its slots empty.
    pub(super) users: BTreeMap<&'a Username, Box<UserCredentials<'a>>>,
    /// False where the nodes are only read, so that no password but that of the account in use is tried.
    pub(super) probes_nodes: bool,
    /// Passwords that the account in use logged in with, newest first.
    pub(super) logins: Vec<Secret>,
    /// `None` until the first decision, and where nothing may be stored.
    pub(super) seed: Option<Seed>,
    pub(super) has_silent_node: bool,
    pub(super) search_failure: OnceLock<StoreError>,
    /// As of the latest decision about the account in use.
    pub(super) lock_keys: LockKeys,
}

impl<'a> CredentialSet<'a> {
    pub async fn load(job: &'a Job, options: &Options, store: Option<&'a dyn Store>) -> Self {
        Self { options: options.clone(), probes_nodes: true, ..Self::load_some(job, store, |_| true).await }
    }

    /// Only what it takes to log in.
    pub async fn load_for_login(job: &'a Job, store: Option<&'a dyn Store>) -> Self {
        let in_use = job.desired.account_in_use.as_ref().map(|in_use| job.declared_name(in_use));
        Self::load_some(job, store, |user| Some(user) == in_use).await
    }

    async fn load_some(job: &'a Job, store: Option<&'a dyn Store>, is_wanted: impl Fn(&Username) -> bool) -> Self {
        let accounts = Vec::from_iter(job.accounts.iter().filter(|(user, _)| is_wanted(user)));
        let mut users = BTreeMap::new();
        for batch in accounts.chunks(BATCH_SIZE) {
            let ids = batch.iter().filter_map(|(_, account)| account.credentials.clone()).collect();
            let mut found = match store {
                Some(store) => Location::find_all(store, ids, job).await.into_iter(),
                None => Vec::new().into_iter(),
            };
            let look = |index: usize| {
                let (name, account) = batch[index];
                let mut location = account.credentials.as_ref().and_then(|_| found.next());
                async move {
                    if let Some((store, Ok(place))) = store.zip(location.as_mut())
                        && let Err(error) = place.look_for_published(store, job, name, account).await
                    {
                        location = Some(Err(error));
                    }
                    (name, Box::new(UserCredentials::new(job, name, account, location)))
                }
            };
            users.extend(stream::iter(0..batch.len()).map(look).buffered(PARALLEL_READS).collect::<Vec<_>>().await);
        }
        let (logins, options) = (Vec::new(), Options::default());
        let mut set = Self {
            job,
            options,
            store,
            users,
            probes_nodes: false,
            logins,
            seed: None,
            has_silent_node: false,
            search_failure: OnceLock::new(),
            lock_keys: LockKeys::default(),
        };
        set.update_lock_keys();
        set
    }

    /// For a store whose lock we could not get. Access can still be taken away.
    pub fn forbid_writes(&mut self, cause: &StoreError) {
        for user in self.users.values_mut() {
            user.failure.get_or_insert_with(|| cause.clone());
        }
    }

    pub fn note_logins(&mut self, logins: &[Secret]) {
        self.logins = logins.to_vec();
    }

    /// The first decision of the pass, on the nodes as they were found.
    pub fn decide(&mut self, nodes: &[&NodeState], has_silent_node: bool) -> Result<(), Diagnostic> {
        self.seed = Some(Seed::new().map_err(no_randomness)?);
        self.has_silent_node = has_silent_node || self.job.has_missing_nodes;
        self.settle_ownership(nodes);
        self.update_lock_keys();
        for name in Vec::from_iter(self.users.keys().copied()) {
            self.decide_for(name, nodes, Stage::Read);
        }
        self.update_lock_keys();
        Ok(())
    }

    pub(super) fn decide_for(&mut self, name: &Username, nodes: &[&NodeState], stage: Stage) {
        let transport = self.transport();
        let Some(user) = self.users.get_mut(name) else { return };
        let has_store = user.location.is_some() || user.failure.is_some();
        let may_make_secrets = user.failure.is_none() && (has_store || self.options.gate == Gate::Preview);
        user.decision = lifecycle::decide(&Input {
            job: self.job,
            options: &self.options,
            user: user.name,
            account: user.account,
            intent: user.intent,
            stored: &user.decision.stored,
            has_store,
            seed: self.seed.as_ref().filter(|_| may_make_secrets && stage == Stage::Read),
            nodes,
            has_silent_node: self.has_silent_node,
            transport,
            lock_keys: &self.lock_keys,
            stage,
        });
    }

    pub(super) fn update_lock_keys(&mut self) {
        let in_use = self.job.desired.account_in_use.as_ref();
        let key = in_use.and_then(|in_use| match self.wanted(in_use) {
            Some(wanted) if wanted.secrets.password() == Goal::Leave => None,
            _ => self.owner_of(in_use).filter(|user| user.intent.is_kept())?.password(in_use),
        });
        let (mut earlier, _) = in_use.and_then(|in_use| self.login_passwords(in_use)).unwrap_or_default();
        earlier.dedup();
        earlier.retain(|password| Some(password) != key);
        earlier.truncate(EARLIER_LOCK_KEYS);
        self.lock_keys = LockKeys { current: key.cloned(), earlier };
    }

    pub(super) fn evidence<'b>(
        &'b self,
        user: &'b UserCredentials,
        name: &'b Username,
        node: &'b NodeState,
    ) -> Evidence<'b> {
        Evidence { job: self.job, stored: &user.decision.stored, name, node, lock_keys: &self.lock_keys }
    }

    fn transport(&self) -> Transport {
        if matches!(self.job.destination.storage, Storage::File(_)) { Transport::File } else { Transport::Sql }
    }

    /// The user that an account may belong to.
    pub(super) fn owner_of(&self, account: &Username) -> Option<&UserCredentials<'a>> {
        self.users.get(self.job.declared_name(account)).map(Box::as_ref)
    }

    pub fn accounts(&self) -> impl Iterator<Item = &WantedAccount<'a>> {
        self.users.values().flat_map(|user| &user.decision.accounts)
    }

    pub fn wanted(&self, account: &Username) -> Option<&WantedAccount<'a>> {
        self.owner_of(account)?.decision.accounts.iter().find(|wanted| wanted.name == *account)
    }

    /// The account that the user's clients should use.
    pub fn main_account(&self, user: &Username) -> Option<&Username> {
        Some(&self.users.get(user)?.decision.accounts.first()?.name)
    }

    pub(super) fn wanted_mut(&mut self, account: &Username) -> Option<(&mut Secrets, &mut Credentials)> {
        let decision = &mut self.users.get_mut(self.job.declared_name(account))?.decision;
        let wanted = decision.accounts.iter_mut().find(|wanted| wanted.name == *account)?;
        Some((&mut wanted.secrets, &mut decision.stored))
    }

    /// The password to give the account, if it is ours to set.
    pub fn password(&self, account: &Username) -> Option<&Secret> {
        let wanted = self.wanted(account)?;
        let is_set = wanted.secrets.password() != Goal::Leave || wanted.may_be_created;
        self.owner_of(account)?.decision.stored.password_of(account.as_str()).filter(|_| is_set)
    }

    /// The token to write to an auth file for the account.
    pub fn token(&self, account: &Username) -> Option<&Secret> {
        let stored = self.owner_of(account)?.decision.stored.account(account.as_str())?;
        stored
            .token
            .as_ref()
            .filter(|_| self.wanted(account).is_some_and(|wanted| wanted.secrets.token() != Goal::Leave))
    }

    /// The password that locks the account out of the node, once its token is `token`. `None` without an account in use.
    pub fn locked_password(&self, account: &Username, node: &NodeState, token: Option<TokenHash>) -> Option<Secret> {
        self.evidence(self.owner_of(account)?, account, node).locked_password_with(token)
    }

    /// A password that nobody will know.
    pub fn throwaway_password(&self) -> Result<Secret, Diagnostic> {
        Ok(Seed::new().map_err(no_randomness)?.password("", self.job.policy.min_length))
    }

    pub fn checks<'b>(&'b self, node: &'b NodeState, transport: Transport) -> impl Iterator<Item = NodeCheck<'b>> {
        let accounts =
            self.users.values().flat_map(|user| user.decision.accounts.iter().map(move |wanted| (user, wanted)));
        accounts.map(move |(user, wanted)| NodeCheck {
            seen: self.evidence(user, &wanted.name, node),
            wanted,
            transport,
        })
    }

    /// What each account's credentials need on the node. Those that need nothing are left out.
    pub fn needs(&self, node: &NodeState, transport: Transport) -> BTreeMap<Username, CredentialNeeds> {
        let all = self.checks(node, transport).map(|check| (&check.wanted.name, self.explained(&check)));
        all.filter(|(_, needs)| *needs != CredentialNeeds::default())
            .map(|(name, needs)| (name.clone(), needs))
            .collect()
    }

    /// Where the store had no token, the one that clients may have stops working, and the plan must say so.
    fn explained(&self, check: &NodeCheck) -> CredentialNeeds {
        let (mut needs, name) = (check.needs(), &check.wanted.name);
        let held = || self.owner_of(name)?.stored()?.account(name.as_str())?.token.as_ref();
        if needs.token == Some(Cause::Mismatch) && held().is_none() && check.seen.node.token(name) != Some(None) {
            needs.token = Some(Cause::TokenMissing);
        }
        needs
    }

    /// How urgent it is that the account gets a new password or token. Thousands of rotations may be due at once.
    pub fn urgency_of(&self, account: &Username) -> Urgency {
        match self.owner_of(account).and_then(|user| user.decision.reason) {
            Some(Reason::Leak) => Urgency::TakesAccess,
            None => Urgency::ReplacesSecret,
            Some(_) => Urgency::Other,
        }
    }

    pub fn note_done(&mut self, change: &Change) {
        if let Some((Secrets::Locked { is_forced, .. }, _)) =
            self.wanted_mut(&change.user).filter(|_| change.is_lockout())
        {
            *is_forced = false;
        }
    }

    /// Differs whenever something else is wanted of the account. `None` for one that nothing declares.
    pub fn fingerprint(&self, account: &Username) -> Option<u64> {
        let mut hasher = DefaultHasher::new();
        match self.wanted(account).zip(self.owner_of(account)) {
            Some((wanted, user)) => {
                let (secrets, password) = (wanted.secrets, user.password(account).map(Secret::expose));
                (&wanted.intent, secrets.is_locked(), secrets.token() == Goal::Leave, password).hash(&mut hasher);
            }
            None => self.job.desired.users.get(account)?.hash(&mut hasher),
        }
        Some(hasher.finish())
    }

    /// Every password that a declared account may have on some node, the likeliest first, and whether that list is whole.
    pub fn login_passwords(&self, account: &Username) -> Option<(Vec<Secret>, bool)> {
        let user = self.owner_of(account)?;
        let all = [&user.decision.stored].into_iter().chain(user.stored()).chain(user.candidates());
        let stored = all.filter_map(|stored| stored.password_of(account.as_str()));
        let passwords =
            user.password(account).into_iter().chain(stored).chain(&user.decision.stored.previous_passwords);
        let passwords = Vec::from_iter(passwords.cloned());
        (user.name == account || !passwords.is_empty())
            .then(|| (passwords, !user.decision.stored.may_have_lost_passwords()))
    }

    /// By declared name: the account and the password that each user's clients have, whether or not it is enabled.
    pub fn client_logins(&self) -> impl Iterator<Item = (&Username, Username, &Secret)> {
        self.users.values().filter_map(|user| {
            let account = Username::new(user.decision.stored.account_for_clients(user.name.as_str()))?;
            let password = user.password(&account)?;
            Some((user.name, account, password))
        })
    }

    /// Whatever the store has for the account, under any name. A failure joins [`Self::load_errors`].
    pub async fn find_account(&self, account: &Username) -> Vec<Credentials> {
        let Some(store) = self.store else { return Vec::new() };
        let found = store.find_account(account.as_str()).await;
        found.map_err(|error| self.search_failure.set(error)).unwrap_or_default()
    }
}

fn no_randomness(error: getrandom::Error) -> Diagnostic {
    Diagnostic::error(Code::StoreFailed, format!("the system gave no random bytes: {error}"), "run again")
}
