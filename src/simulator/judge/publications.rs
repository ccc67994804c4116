//! What must hold after every write to the store. Only the keys that clients read are looked at.

use std::rc::Rc;

use super::Violation;
use super::ledger::{CREDENTIALS, Kind, Known, Ledger, Origin, Overlap, Publication};
use super::node_writes::opens_other_server;
use super::situation::Situation;
use crate::simulator::accounts::{LOG_IN, intern, username_of};
use crate::simulator::declaration::{GIVEN_PASSWORDS, OVERLAPS};
use crate::simulator::server::Server;
use crate::simulator::store::Folder;
use crate::simulator::world::World;

/// What a client reads in one folder.
#[derive(Clone, Copy, Default, PartialEq)]
struct Login<'a> {
    account: Option<&'static str>,
    /// By [`Kind`].
    secrets: [Option<&'a str>; 2],
}

pub fn after_store_write(
    world: &mut World,
    situation: &mut Situation,
    path: &Rc<str>,
    before: Option<&Folder>,
    after: Option<&Folder>,
) -> Option<Violation> {
    let is_credentials = path.ends_with(CREDENTIALS);
    if is_credentials {
        world.servers[situation.server].ledger.server_name = Some(situation.good.server_name);
    }
    let (before, after) = (Login::read(before), Login::read(after));
    let is_known = |server: &Server| server.ledger.publications.iter().any(|known| known.path == *path);
    let is_published = is_credentials || !path.ends_with("-manticore");
    if !is_published || before == after || (after.account.is_none() && !is_known(&world.servers[situation.server])) {
        return None;
    }
    situation.has_published = true;
    let mut others = world.servers.iter().enumerate().filter(|(index, _)| *index != situation.server);
    let mut violation = others.find_map(|(_, other)| takes_from(other, path, before, after));

    let server = &mut world.servers[situation.server];
    let publications = &mut server.ledger.publications;
    let found = publications.iter().position(|known| known.path == *path).or(is_credentials.then_some(0));
    let place = found.unwrap_or_else(|| {
        publications.push(Publication { path: Rc::clone(path), secrets: [None; 2] });
        publications.len() - 1
    });
    let old_path = std::mem::replace(&mut publications[place].path, Rc::clone(path));
    let before =
        if old_path == *path { before } else { Login::read(world.store.get(&old_path).map(|folder| &**folder)) };
    for kind in [Kind::Password, Kind::Token] {
        let ledger = &mut server.ledger;
        let old = ledger.publications[place].secrets[kind as usize];
        let new = after.account.zip(after.secrets[kind as usize]).map(|(account, text)| {
            let origin = if GIVEN_PASSWORDS.contains(&text) { Origin::Given } else { Origin::Generated };
            ledger.index_of(account, kind, origin, text)
        });
        // Clients keep a secret that they have from elsewhere, or from before the store was lost, until there is another.
        if new.is_none() && old.is_some_and(|old| !before.has(&ledger.secrets[old])) {
            continue;
        }
        if let Some(old) = old.filter(|old| new != Some(*old) && (place == 0 || situation.asks_for(path))) {
            violation = violation.or_else(|| judge_replacement(server, situation, place, old, new, after.account));
        }
        server.ledger.publications[place].secrets[kind as usize] = new;
        if let Some(new) = new.filter(|_| place == 0) {
            note_stored(&mut server.ledger, situation, new);
        }
    }
    situation.look(server);
    violation.or_else(|| opens_other_server(world))
}

impl<'a> Login<'a> {
    fn read(folder: Option<&'a Folder>) -> Self {
        let Some(folder) = folder else { return Self::default() };
        let keys = match folder.is_connection_secret() {
            true => ["MANTICORE_USER", "MANTICORE_PASSWORD", "MANTICORE_TOKEN"],
            false => ["username", "password", "token"],
        };
        let [account, password, token] = keys.map(|key| folder.keys.get(key).map(String::as_str));
        Self { account: account.map(intern), secrets: [password, token] }
    }

    fn has(&self, secret: &Known) -> bool {
        self.account == Some(secret.account) && self.secrets[secret.kind as usize] == Some(&*secret.text)
    }
}

fn takes_from(other: &Server, path: &Rc<str>, before: Login, after: Login) -> Option<Violation> {
    let publication = other.ledger.publications.iter().find(|publication| publication.path == *path)?;
    let mut secrets = publication.secrets.iter().flatten().map(|index| &other.ledger.secrets[*index]);
    let works = |secret: &Known| secret.abilities(other.nodes[0].accounts()) != 0;
    let secret = secrets.find(|secret| before.has(secret) && !after.has(secret) && works(secret))?;
    Violation::about(8, "a run overwrites the published login of another server", secret, 0)
}

/// `account` is the one that the place now names.
fn judge_replacement(
    server: &Server,
    situation: &Situation,
    place: usize,
    index: usize,
    new: Option<usize>,
    account: Option<&str>,
) -> Option<Violation> {
    let (old, new) = (&server.ledger.secrets[index], new.map(|new| &server.ledger.secrets[new]));
    // After a change of `username` the clients are another user's, whose secret is stored before its account exists.
    if account.is_some_and(|account| username_of(account) != username_of(old.account)) {
        return None;
    }
    let may_end = situation.may_end.get(index) != Some(&false);
    let is_password = old.kind == Kind::Password;
    if place == 0 && is_password && account.is_none_or(|account| account == old.account) {
        let is_down = !server.is_all_up() && server.cluster_user == Some(old.account);
        if is_down && old.is_held() && !situation.is_password_requested && situation.is_present() {
            return Violation::about(2, "the replication user's password changes while a node is down", old, 0);
        } else if !may_end && server.has(old.account) {
            return Violation::about(4, "a stored password is replaced or deleted without a cause", old, 0);
        }
    }
    // The credentials get a new password before any node does. A connection Secret gets it only once it works.
    let is_permitted =
        if place == 0 { may_end } else { (may_end && !is_password) || situation.may_unpublish(old, account) };
    if is_permitted || situation.cannot_know_account(old, &server.ledger) || situation.least(old.account) & LOG_IN == 0
    {
        return None;
    }
    if place != 0 && new.is_some() && situation.may_give_up_on_a_node(server) {
        return None;
    }
    // A node that is down will take its accounts from the cluster, and only a switch of accounts waits for any other.
    let counts = |node: &usize| server.nodes[*node].running.is_some() || (place == 0 && server.cluster_user.is_none());
    let node = (0..server.nodes.len()).filter(|node| situation.is_given(*node)).filter(counts).find(|node| {
        let accounts = server.nodes[*node].accounts();
        old.abilities(accounts) != 0 && new.is_none_or(|new| new.abilities(accounts) == 0)
    })?;
    match (place, new) {
        (0, _) => Violation::about(8, "the credentials replace a login that works by one that does not", old, node),
        (_, None) => Violation::about(4, "the connection Secret loses a secret that works", old, node),
        _ => Violation::about(8, "the connection Secret replaces a login that works by one that does not", old, node),
    }
}

/// An account has one secret of each kind, so the new one ends the others. A password for the user's other account
/// begins an overlap.
fn note_stored(ledger: &mut Ledger, situation: &Situation, new: usize) {
    let Known { account, kind, marks, .. } = ledger.secrets[new];
    // One that is stored again, after a loss or a restore, says nothing of the secrets that the store never knew.
    let is_first_time = marks.stored_at.is_none() && !marks.is_forgotten;
    let is_unlocking = ledger.may_be_locked;
    let forgotten =
        Vec::from_iter(ledger.secrets.iter().filter(|secret| secret.marks.is_forgotten).map(|secret| secret.account));
    for (index, secret) in ledger.secrets.iter_mut().enumerate() {
        let is_forgotten =
            secret.marks.is_forgotten || (secret.origin == Origin::Foreign && forgotten.contains(&secret.account));
        let is_foreign = secret.origin == Origin::Foreign;
        let marks = &mut secret.marks;
        if index == new {
            marks.has_no_receipt |= situation.file.is_some() || marks.is_forgotten;
            (marks.stored_at, marks.is_forgotten) = (marks.stored_at.or(Some(situation.now)), false);
            marks.overlap = None;
        } else if secret.account == account {
            marks.is_ended |= secret.kind == kind && (is_first_time || !is_foreign);
        } else if kind == Kind::Password && username_of(secret.account) == username_of(account) {
            // Where the store has lost which account is in use, neither is dropped before a rotation. The new
            // password of an account that was locked is none.
            let is_rotation = is_first_time && marks.may_be_rotated && situation.alternates() && !is_unlocking;
            let is_replaced = !is_forgotten || is_rotation;
            if is_replaced && marks.overlap.is_none() {
                let lasts_until = (!is_forgotten).then_some(situation.now + OVERLAPS[0]);
                marks.overlap = Some(Overlap { lasts_until, ends_by: None });
            }
        }
    }
}
