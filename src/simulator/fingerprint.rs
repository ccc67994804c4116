//! Tells whether two worlds are the same but for their random values, so that only one of them is explored.
//!
//! Each secret counts as the number of its first appearance. A hash that the store keeps of a secret counts as a secret
//! of its own, so two worlds that differ only in what such a hash was made from are taken for one.

use std::hash::{Hash, Hasher};

use super::accounts::{Accounts, sha1};
use super::change::OWN_PASSWORD;
use super::declaration::GIVEN_PASSWORDS;
use super::judge::Ledger;
use super::store::{Folder, Folders};
use super::world::World;

pub type Fingerprint = u128;

const PASSWORD_LENGTH: usize = 32;
/// A shorter run of hexadecimal digits may be a part of a time or a word.
const SHORTEST_HASH: usize = 12;

/// A folder with its random values taken out.
pub struct Outline {
    rest: [u8; 20],
    values: Vec<u64>,
}

#[derive(Default)]
struct Writer {
    bytes: Vec<u8>,
    values: Vec<u64>,
}

thread_local! {
    static FIXED_PASSWORDS: [u64; 3] =
        [GIVEN_PASSWORDS[0], GIVEN_PASSWORDS[1], OWN_PASSWORD].map(|password| shorten(&sha1(password.as_bytes())));
}

/// The first is of all that a run can see and the judge remembers. The second also covers the backups.
pub fn of(world: &World) -> (Fingerprint, Fingerprint) {
    let mut writer = Writer { bytes: Vec::with_capacity(2_048), values: FIXED_PASSWORDS.with(|fixed| fixed.to_vec()) };
    (world.now, world.store_condition as u8).hash(&mut writer);
    for server in &world.servers {
        let watcher = &server.watcher;
        (server.declaration, watcher.is_running, watcher.last_good, &watcher.history).hash(&mut writer);
        (server.cluster_user, server.uses_files, server.refuses.map(|statement| statement as u8)).hash(&mut writer);
        writer.ledger(&server.ledger);
        for node in &server.nodes {
            let is_reloaded = node.running.as_ref().map(|running| *running == node.file);
            (node.port, node.is_in_cluster, is_reloaded).hash(&mut writer);
            writer.accounts(&node.file, &server.ledger);
            if is_reloaded == Some(false) {
                writer.accounts(node.accounts(), &server.ledger);
            }
        }
    }
    writer.store(&world.store);
    let without_backups = writer.digest();
    writer.bytes = without_backups.to_le_bytes().into();
    world.backups.iter().for_each(|backup| writer.store(&backup.store));
    (without_backups, writer.digest())
}

impl Writer {
    fn ledger(&mut self, ledger: &Ledger) {
        (
            ledger.secrets.len(),
            ledger.annotations,
            ledger.pending_annotations,
            ledger.server_name,
            ledger.has_lost_name,
            ledger.may_be_locked,
        )
            .hash(self);
        for secret in &ledger.secrets {
            (secret.account, secret.kind as u8, secret.origin, secret.marks).hash(self);
            self.value(shorten(&secret.sha1));
        }
        for publication in &ledger.publications {
            (&publication.path, publication.secrets).hash(self);
        }
    }

    fn accounts(&mut self, accounts: &Accounts, ledger: &Ledger) {
        self.write_usize(accounts.0.len());
        for account in &accounts.0 {
            (account.name, account.rules).hash(self);
            self.value(shorten(&account.password_sha1));
            self.value(account.token_hash.map_or(0, |hash| shorten(&hash)));
            if account.has_random_salt() { self.value(shorten(&account.salt[12..])) } else { self.write(&account.salt) }
        }
        for secret in &ledger.secrets {
            self.write_u8(secret.abilities(accounts));
        }
    }

    fn store(&mut self, store: &Folders) {
        self.write_usize(store.len());
        for (path, folder) in store {
            let outline = folder.outline.get_or_init(|| outline(folder));
            path.hash(self);
            self.write(&outline.rest);
            outline.values.iter().for_each(|value| self.value(*value));
        }
    }

    fn value(&mut self, value: u64) {
        let mut index = 0;
        while index < self.values.len() && self.values[index] != value {
            index += 1;
        }
        if index == self.values.len() {
            self.values.push(value);
        }
        self.write_u16(if value == 0 { u16::MAX } else { index as u16 });
    }

    fn digest(&self) -> Fingerprint {
        u128::from_le_bytes(*sha1(&self.bytes).first_chunk().unwrap())
    }
}

impl Hasher for Writer {
    fn write(&mut self, bytes: &[u8]) {
        self.bytes.extend_from_slice(bytes);
    }

    fn finish(&self) -> u64 {
        self.digest() as u64
    }
}

fn outline(folder: &Folder) -> Outline {
    let (mut rest, mut values) = (Vec::new(), Vec::new());
    for (key, text) in &folder.keys {
        rest.extend_from_slice(key.as_bytes());
        for word in text.split('"') {
            let is_password = word.len() == PASSWORD_LENGTH && !word.contains([':', ',']);
            if is_password || (word.len() >= SHORTEST_HASH && word.bytes().all(|byte| byte.is_ascii_hexdigit())) {
                values.push(shorten(&sha1(word.as_bytes())));
            } else {
                rest.extend_from_slice(word.as_bytes());
            }
            rest.push(0);
        }
    }
    Outline { rest: sha1(&rest), values }
}

fn shorten(hash: &[u8]) -> u64 {
    u64::from_le_bytes(*hash.first_chunk().unwrap())
}
