//! One stand-in's state, which outlives a stop and a start.

use std::collections::{BTreeSet, VecDeque};
use std::sync::{Arc, Mutex, MutexGuard, OnceLock};

use super::logs::{Level, Logs};
use super::replication::Group;
use super::store::{Change, Store};
use super::{Options, auth_file};
use crate::support::accounts::{ACTIONS, Credentials};
use crate::support::server::config::{Config, Mode};

pub struct Node {
    pub(super) config: Arc<Config>,
    pub(super) options: Options,
    pub(super) logs: Logs,
    pub(super) group: OnceLock<Arc<Group>>,
    /// Held from a change's checks to its commit.
    pub(super) writing: Mutex<()>,
    state: Mutex<State>,
}

#[derive(Default)]
pub(super) struct State {
    pub running: bool,
    pub in_cluster: bool,
    pub store: Store,
    pub tables: BTreeSet<String>,
    /// Changes from other nodes that the lag still holds back, each with its number in the cluster.
    pub backlog: VecDeque<(u64, Change)>,
    /// How often the node has listed its rules without those changes.
    pub stale_reads: usize,
    pub writes_to_lose: usize,
}

impl Node {
    pub(super) fn new(config: Arc<Config>, options: Options) -> Self {
        // Only plain mode keeps the letter case of a table's name.
        let stored = |name: &String| if config.mode == Mode::Plain { name.clone() } else { name.to_ascii_lowercase() };
        let state = State { tables: config.tables.iter().map(stored).collect(), ..State::default() };
        Self {
            logs: Logs::new(&config),
            config,
            options,
            group: OnceLock::new(),
            writing: Mutex::default(),
            state: Mutex::new(state),
        }
    }

    pub fn lose_next_writes(&self, count: usize) {
        self.state().writes_to_lose = count;
    }

    pub(super) fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap()
    }

    pub(super) fn has_auth(&self) -> bool {
        self.config.mode != Mode::AuthOff
    }

    pub(super) fn boot(&self) -> Result<(), String> {
        let mut store = Store::default();
        if self.has_auth() {
            if !self.config.auth_file.exists() {
                auth_file::write(&self.config.auth_file, "{}")?;
            }
            store = auth_file::load(self)?;
            store.add_buddy();
        }
        self.logs.open(&self.config);
        {
            let mut state = self.state();
            state.store = store;
            state.running = true;
        }
        if let Some(group) = self.group.get() {
            group.join(self);
        }
        Ok(())
    }

    pub(super) fn halt(&self) {
        // No unwrap: this runs in a drop, perhaps while a test is already failing.
        if let Ok(mut state) = self.state.lock() {
            state.running = false;
            state.in_cluster = false;
            state.backlog.clear();
        }
    }

    /// The server takes any prefix of an action's name, in either case.
    pub(super) fn action_named(&self, word: &str) -> Option<&str> {
        let word = word.to_ascii_lowercase();
        let mut known = ACTIONS.into_iter().chain(self.options.extra_action.as_deref());
        known.find(|action| !word.is_empty() && action.starts_with(&word))
    }

    pub(super) fn credentials(&self, user: &str) -> Option<Credentials> {
        self.state().store.accounts.get(user).map(|account| account.credentials.clone())
    }

    /// `proves` is `None` where the client sent no password.
    pub(super) fn log_in(
        &self,
        user: &str,
        method: &str,
        peer: &str,
        proves: Option<impl FnOnce(&Credentials) -> bool>,
    ) -> bool {
        if !self.has_auth() {
            return true;
        }
        let proven = self.credentials(user).map(|known| proves.map(|proves| proves(&known)));
        let reason = match proven {
            None => "user does not exist",
            Some(None) => "no password provided",
            Some(Some(false)) => "invalid password",
            Some(Some(true)) => {
                self.logs.login(user, method, peer);
                return true;
            }
        };
        let entry = format!("failed authentication attempt for user '{user}' via {method} from {peer}: {reason}");
        self.logs.auth(Level::Warn, &entry);
        false
    }

    pub(super) fn commit(&self, change: &Change) -> Result<(), String> {
        let mut state = self.state();
        if state.writes_to_lose > 0 {
            state.writes_to_lose -= 1;
            return Ok(());
        }
        match self.group.get() {
            Some(group) if state.in_cluster && change.replicates() => {
                drop(state);
                group.replicate(self, change)
            }
            _ => self.apply(&mut state, change),
        }
    }

    /// Rewrites the whole file from memory, so an edit that was not reloaded is lost.
    pub(super) fn apply(&self, state: &mut State, change: &Change) -> Result<(), String> {
        let before = state.store.apply(change);
        auth_file::write(&self.config.auth_file, &auth_file::render(&state.store))
            .inspect_err(|_| state.store.restore(before))
    }
}
