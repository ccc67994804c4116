//! What happens outside the manifests and the runs.

use std::fmt;

use strum::VariantArray;

use super::accounts::{Account, LOG_IN, READ_PRODUCTS, REPLICATE, intern};
use super::declaration::{AGES, Files, HOUR, State};
use super::judge::Kind;
use super::run::{Command, Run};
use super::server::Server;
use super::statements::Statement;
use super::store::Condition;
use super::world::World;

/// That of every account that a person creates.
pub const OWN_PASSWORD: &str = "Chosen-pass-1";
/// Longer than any overlap, and than the time until an expiry.
pub const HOURS: i64 = 4 * HOUR;
/// How much earlier than the last one a periodic job may start.
pub const JITTER: i64 = 2;
const MAX_BACKUPS: usize = 64;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Change {
    Plain(Plain),
    Down(usize),
    /// From now on every node refuses this statement.
    Refuse(Statement),
    Store(Condition),
    /// The store is put back to one of its backups.
    Restore(usize),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, strum::Display, strum::VariantArray)]
#[strum(serialize_all = "kebab-case")]
pub enum Plain {
    /// Less than any overlap.
    WaitMinutes,
    WaitHours,
    /// Until every secret has reached its age.
    WaitMonth,
    /// As a job does that runs with the period of the age.
    WaitAlmostMonth,
    Up,
    StopRefusing,
    LoseStore,
    /// The connection Secrets stay.
    LoseCredentials,
    /// Somebody who has the password makes a token, on the first node.
    MakeToken,
    /// Somebody creates an account that differs only in case from the one that clients use.
    MakeTwin,
    /// Somebody creates the user's account before any run has.
    MakeAccount,
    /// The user gets `replication`, and becomes its cluster's user.
    UseForReplication,
    /// This server gets the first one's account and password, as an earlier release gave them to both. Then it is
    /// applied, since until then no run can know that it shares them.
    SharePassword,
    /// From SQL to auth files, or back.
    SwitchTransport,
    RestartWatch,
}

impl Change {
    pub fn all() -> impl Iterator<Item = Self> {
        let plain = Plain::VARIANTS.iter().copied().map(Self::Plain);
        let refusals = Statement::VARIANTS.iter().copied().map(Self::Refuse);
        let conditions = Condition::VARIANTS.iter().copied().map(Self::Store);
        plain.chain((0..2).map(Self::Down)).chain(refusals).chain(conditions).chain((0..MAX_BACKUPS).map(Self::Restore))
    }

    /// False where it does not apply.
    pub fn make(self, world: &mut World, index: usize) -> bool {
        if matches!(self, Self::Plain(plain) if !plain.make(world, index)) {
            return false;
        }
        let server = &mut world.servers[index];
        match self {
            Self::Plain(Plain::WaitMinutes | Plain::WaitHours | Plain::WaitMonth | Plain::WaitAlmostMonth) => {
                return true;
            }
            Self::Plain(_) => {}
            Self::Down(node) if node < server.nodes.len() && server.is_all_up() => server.stop(node),
            Self::Refuse(statement) if server.refuses.is_none() => server.refuses = Some(statement),
            Self::Store(condition) if condition != world.store_condition => world.store_condition = condition,
            Self::Restore(backup) if world.backups.get(backup).is_some_and(|backup| !world.has_store_of(backup)) => {
                let backup = &world.backups[backup];
                world.store = backup.store.clone();
                for (server, ledger) in world.servers.iter_mut().zip(&backup.ledgers) {
                    server.ledger.note_restore(ledger);
                }
            }
            _ => return false,
        }
        for server in &mut world.servers {
            server.watcher.expect_drift();
        }
        true
    }
}

impl Plain {
    fn make(self, world: &mut World, index: usize) -> bool {
        let server = &mut world.servers[index];
        match self {
            Self::WaitMinutes => world.now += HOUR / 6,
            Self::WaitHours => world.now += HOURS,
            Self::WaitMonth => world.now += AGES[1],
            Self::WaitAlmostMonth => world.now += AGES[1] - JITTER,
            Self::Up => {
                let Some(down) = server.nodes.iter().position(|node| node.running.is_none()) else { return false };
                server.start(down);
            }
            Self::StopRefusing => return server.refuses.take().is_some(),
            Self::LoseStore | Self::LoseCredentials => {
                let count = world.store.len();
                world.store.retain(|_, folder| self == Self::LoseCredentials && folder.is_connection_secret());
                if world.store.len() == count {
                    return false;
                }
                for server in &mut world.servers {
                    server.ledger.note_loss();
                }
            }
            Self::MakeToken => return make_token(server).is_some(),
            Self::MakeTwin => {
                let account = server.ledger.login().map_or(server.declaration.username, |(account, _)| account);
                let twin = intern(&(account[..1].to_uppercase() + &account[1..]));
                return !server.has(twin) && create(server, twin, READ_PRODUCTS);
            }
            Self::MakeAccount => {
                let (name, rules) = (server.declaration.username, server.declaration.rules);
                return world.store.is_empty() && server.ledger.login().is_none() && create(server, name, rules);
            }
            Self::UseForReplication => return use_for_replication(server),
            Self::SharePassword => return share_password(world, index),
            Self::SwitchTransport => {
                server.uses_files = !server.uses_files;
                server.watcher.restart();
            }
            Self::RestartWatch if server.declaration.files == Files::Valid => return false,
            Self::RestartWatch => server.watcher.restart(),
        }
        true
    }
}

fn make_token(server: &mut Server) -> Option<()> {
    let (name, password) = server.ledger.login()?;
    let accounts = server.nodes[0].running.as_ref()?;
    // What the client of a disabled user can still do is warned of, and is no fault of a run.
    let mut account = *accounts.get(name).filter(|_| password.abilities(accounts) > LOG_IN)?;
    let token = account.issue_token();
    server.commit(0, false, |accounts| accounts.insert(account));
    server.ledger.note_foreign(name, Kind::Token, &token);
    Some(())
}

fn create(server: &mut Server, name: &'static str, rules: u8) -> bool {
    if !server.is_all_up() || server.has(name) {
        return false;
    }
    let account = Account::new(name, OWN_PASSWORD, rules);
    for node in 0..server.nodes.len() {
        server.commit(node, false, |accounts| accounts.insert(account));
    }
    server.ledger.note_foreign(name, Kind::Password, OWN_PASSWORD);
    true
}

fn use_for_replication(server: &mut Server) -> bool {
    let Some((name, password)) = server.ledger.login() else { return false };
    let declaration = &server.declaration;
    let is_single = name == declaration.username && !server.has(&format!("{name}_alt"));
    let is_ready = server.nodes.iter().all(|node| node.is_in_cluster && password.abilities(node.accounts()) != 0);
    let is_declared = declaration.files == Files::Valid && declaration.is_declared();
    if !is_single || !is_ready || !is_declared || server.cluster_user == Some(name) {
        return false;
    }
    server.declaration.rules |= REPLICATE;
    server.cluster_user = Some(name);
    server.commit(0, true, |accounts| accounts.get_mut(name).unwrap().rules |= REPLICATE);
    true
}

fn share_password(world: &mut World, index: usize) -> bool {
    let [first, second] = world.servers.as_mut_slice() else { return false };
    let Some((name, password)) = first.ledger.login().filter(|_| index == 1) else { return false };
    let is_new = second.ledger.login().is_none() && !second.has(name) && second.declaration.state == State::Present;
    let has_one_folder = !world.store.keys().any(|path| path.contains('/'));
    let is_stored = has_one_folder && password.is_held() && password.abilities(first.nodes[0].accounts()) != 0;
    if name != second.declaration.username || !is_new || !is_stored || world.store_condition != Condition::Working {
        return false;
    }
    let account = Account::new(name, &password.text, second.declaration.rules);
    second.commit(0, false, |accounts| accounts.insert(account));
    second.ledger.note_sharing(&mut first.ledger);
    Run::of(Command::Apply).perform(world, index, None);
    true
}

impl fmt::Display for Change {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Plain(plain) => write!(f, "{plain}"),
            Self::Down(node) => write!(f, "down-{}", node + 1),
            Self::Refuse(statement) => write!(f, "refuse-{statement}"),
            Self::Store(condition) => write!(f, "store-{condition}"),
            Self::Restore(backup) => write!(f, "restore-{}", backup + 1),
        }
    }
}
