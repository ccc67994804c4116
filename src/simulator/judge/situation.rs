//! What one run is asked to do, worked out before it starts.

use super::ledger::{Kind, Known, Ledger, Origin, is_twin};
use super::rest::is_waiting_for_overlap;
use crate::simulator::accounts::{Abilities, Account, EVERYTHING, LOG_IN, REPLICATE, username_of};
use crate::simulator::declaration::{Declaration, Files, Listing};
use crate::simulator::run::Command;
use crate::simulator::server::{Node, Server};
use crate::simulator::store::Condition;
use crate::simulator::world::World;

#[derive(Default)]
pub struct Situation {
    pub server: usize,
    /// The node whose file it is for. `None` for all nodes, over SQL.
    pub file: Option<usize>,
    pub command: Command,
    pub has_written: bool,
    pub(super) has_published: bool,
    pub(super) now: i64,
    pub(super) store: Condition,
    /// The manifests in force.
    pub(super) good: Declaration,
    /// The user as it was last readable, in manifests with an error elsewhere. Otherwise the same as `good`.
    pub(super) newest: Declaration,
    /// The server as it was before the run.
    pub(super) before: Vec<Node>,
    /// By secret and node: what a client could do after the last write.
    pub(super) abilities: Vec<[Abilities; 2]>,
    /// By secret: this run must end it.
    pub(super) is_due: Vec<bool>,
    /// By secret: the store had lost it when the run began.
    pub(super) was_forgotten: Vec<bool>,
    /// By secret: this run may end it, although clients still use it.
    pub(super) may_end: Vec<bool>,
    pub(super) may_recreate: bool,
    pub(super) was_in_overlap: bool,
    /// A person has asked for a new password, or the store holds one that the nodes may lack.
    pub(super) is_password_requested: bool,
}

impl Situation {
    pub fn begin(world: &mut World, index: usize, command: Command, file: Option<usize>) -> Self {
        let server = &mut world.servers[index];
        let mut situation = Self::of(server, world.now, world.store_condition);
        (situation.server, situation.command, situation.file) = (index, command, file);
        situation.before.clone_from(&server.nodes);
        if let Some(given) = situation.good.given_password.filter(|_| situation.good.is_declared()) {
            server.ledger.index_of(situation.good.username, Kind::Password, Origin::Given, given);
        }
        situation.look(server);
        situation.note_rename(server);
        situation.was_in_overlap = is_waiting_for_overlap(server);
        if command != Command::Plan {
            situation.note_annotations(&mut server.ledger);
            situation.note_requests(&mut server.ledger);
        }
        let secrets = || server.ledger.secrets.iter().enumerate();
        situation.is_due = secrets().map(|(index, secret)| situation.is_due(index, secret)).collect();
        situation.was_forgotten = secrets().map(|(_, secret)| secret.marks.is_forgotten).collect();
        situation.may_end = secrets().map(|(index, _)| situation.may_end(index, &server.ledger)).collect();
        situation.may_recreate = situation.may_recreate(&server.ledger);
        situation.is_password_requested = situation.is_password_requested(&server.ledger);
        situation
    }

    /// Only what the manifests say.
    pub(super) fn of(server: &Server, now: i64, store: Condition) -> Self {
        let mut good = server.watcher.last_good.unwrap_or(server.declaration);
        // A grant that some broken manifests have lacked stays ended until they are fixed.
        let lacks_grant =
            |read: &Declaration| read.files == Files::Unparsable || read.grant_ends_at < good.grant_ends_at;
        if server.watcher.history.iter().flatten().any(lacks_grant) {
            good.grant_ends_at = None;
        }
        let names_same_account =
            |read: &&Declaration| read.files == Files::Typo && read.is_declared() && read.username == good.username;
        let newest = *server.watcher.history.iter().flatten().rfind(names_same_account).unwrap_or(&good);
        Self { now, store, good, newest, ..Self::default() }
    }

    /// Tries every secret on every node. Returns what they could do before.
    pub(super) fn look(&mut self, server: &Server) -> Vec<[Abilities; 2]> {
        let on =
            |secret: &Known, node| server.nodes.get(node).map_or(0, |node: &Node| secret.abilities(node.accounts()));
        let abilities = server.ledger.secrets.iter().map(|secret| [on(secret, 0), on(secret, 1)]).collect();
        std::mem::replace(&mut self.abilities, abilities)
    }

    pub(super) fn is_declared(&self, account: &str) -> bool {
        self.good.is_declared() && username_of(account) == self.good.username
    }

    /// The most that a client of this account may be able to do once the run is over.
    pub(super) fn most(&self, account: &str) -> Abilities {
        let is_ignored = self.good.listing == Listing::Ignored && username_of(account) == self.good.username;
        let is_unmanaged = self.good.has_manage_users && is_twin(account);
        match self.is_declared(account) {
            true => self.newest.abilities(self.now),
            false if self.prunes() && !is_ignored && !is_unmanaged => 0,
            false => EVERYTHING,
        }
    }

    /// What it must not lose.
    pub(super) fn least(&self, account: &str) -> Abilities {
        self.most(account) & if self.is_declared(account) { self.good.abilities(self.now) } else { EVERYTHING }
    }

    pub(super) fn is_present(&self) -> bool {
        self.good.is_declared() && self.least(self.good.username) & LOG_IN != 0
    }

    pub(super) fn has_token(&self) -> bool {
        self.good.token.is_some() && self.newest.token.is_some()
    }

    /// Clients of `<username>_alt` take the password that is published, so none is lost with it.
    pub(super) fn discards_password(&self, secret: &Known) -> bool {
        let is_alternate = username_of(secret.account) != secret.account;
        self.good.discards_password || self.newest.discards_password || is_alternate
    }

    /// Whether a rotation goes by way of the other account.
    pub(super) fn alternates(&self) -> bool {
        let replicates = |account: &Account| self.is_declared(account.name) && account.rules & REPLICATE != 0;
        self.good.overlap.is_some()
            && self.is_present()
            && (self.good.rules | self.newest.rules) & REPLICATE == 0
            && !self.before.iter().flat_map(|node| &node.accounts().0).any(replicates)
            && self.command != Command::ApplyAsUser
    }

    /// The nodes that the run was given, and that are up.
    pub(super) fn reached(&self) -> impl Iterator<Item = usize> {
        (0..self.before.len()).filter(|node| self.is_given(*node) && self.before[*node].running.is_some())
    }

    /// Whether clients have the secret from a place that the manifests still ask for.
    pub(super) fn is_published(&self, index: usize, ledger: &Ledger) -> bool {
        let mut publications = ledger.publications.iter().enumerate();
        publications.any(|(place, publication)| {
            publication.secrets.contains(&Some(index)) && (place == 0 || self.asks_for(&publication.path))
        })
    }

    /// Removing a user's manifest leaves its clients, and so its connection Secret, as they are.
    pub(super) fn asks_for(&self, path: &str) -> bool {
        !self.good.is_declared() || self.good.connection_secret == path.rsplit('/').next()
    }

    /// Whether the command is a `rotate` for secrets of this kind.
    pub(super) fn rotates(&self, secret: &Known) -> bool {
        let Some(request) = self.command.rotation().filter(|_| self.is_declared(secret.account)) else { return false };
        let is_for_all = !request.password && !request.token;
        match secret.kind {
            Kind::Password => (request.password || is_for_all) && self.good.given_password.is_none(),
            Kind::Token => request.token || is_for_all,
        }
    }

    pub(super) fn is_urgent(&self) -> bool {
        self.command.rotation().is_some_and(|request| request.is_urgent)
    }
}
