//! From manifests to users with rules. Pure: no files, no clock and no secret.

mod endpoint;
mod entry;
mod names;
mod policy;
mod role;
mod server;
mod site;
mod target;
mod tenancy;
mod time;
mod user;

use std::path::PathBuf;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

pub use endpoint::Endpoint;
pub use entry::Entry;
pub use policy::{Guardrail, Policy};
use rayon::prelude::*;
pub use role::{Role, Roles};
pub use server::Server;
pub use site::Site;
pub use target::normalise_target;
pub use time::{parse_duration, parse_time};
pub use user::{User, credentials_name};

use super::kinds::{Manifest, UserSpec};
use super::{Findings, Manifests, SecretDocument, Source};

/// Roles multiply entries, so a small input could otherwise ask for any amount of memory.
const MAX_ENTRIES: usize = 2_000_000;

/// An input's manifests, with each user under its server.
///
/// Where findings hold an error this is only what could be understood, and must not be applied.
#[derive(Debug, Default)]
pub struct Resolved {
    pub sites: Vec<Site>,
    pub roles: Roles,
    pub policies: Vec<Policy>,
    pub secrets: Vec<SecretDocument>,
}

impl Resolved {
    /// Reads, loads and resolves what `-f` names. Finding no manifest at all is an error.
    pub fn read(paths: &[PathBuf], findings: &mut Findings) -> Self {
        let sources = Source::read_all(paths, findings);
        Self::from_sources(&sources, paths, findings)
    }

    pub fn from_sources(sources: &[Source], paths: &[PathBuf], findings: &mut Findings) -> Self {
        let manifests = Manifests::load(sources, findings);
        manifests.require_some(paths, findings);
        Self::new(manifests, findings)
    }

    pub fn new(manifests: Manifests, findings: &mut Findings) -> Self {
        let Manifests { servers, roles, users, policies, secrets, unreadable } = manifests;
        let servers = names::without_repeats(servers, findings);
        let policies = names::without_repeats(policies, findings);
        let policies = policies.into_iter().map(|manifest| Policy::resolve(manifest, findings)).collect();
        let roles = Roles::resolve(names::without_repeats(roles, findings), &unreadable, findings);
        let users = resolve_users(names::without_repeats(users, findings), &roles, findings);
        let servers = servers.into_iter().map(|manifest| Server::resolve(manifest, findings)).collect();
        Self { sites: site::bind(servers, users, &unreadable, findings), roles, policies, secrets }
    }
}

fn resolve_users(manifests: Vec<Manifest<UserSpec>>, roles: &Roles, findings: &mut Findings) -> Vec<User> {
    let entries = AtomicUsize::new(0);
    let resolve = |manifest| {
        let mut own = Findings::default();
        let has_room = entries.load(Relaxed) <= MAX_ENTRIES;
        let user = has_room.then(|| User::resolve(manifest, roles, &mut own)).flatten();
        if let Some(user) = &user {
            let before = entries.fetch_add(user.entry_count(), Relaxed);
            if (before..before + user.entry_count()).contains(&MAX_ENTRIES) {
                let message = "with this user the manifests expand to more than 2 million rules";
                let help = "use patterns instead of long lists of tables";
                own.error("too-large", user.manifest.origin.clone(), message, help);
            }
        }
        (user, own)
    };
    let (users, found): (Vec<_>, Vec<_>) = manifests.into_par_iter().map(resolve).unzip();
    found.into_iter().for_each(|own| findings.append(own));
    users.into_iter().flatten().collect()
}

#[cfg(test)]
impl Resolved {
    /// Resolves one file, `test.yaml`.
    pub fn of(text: &str) -> (Self, Findings) {
        let mut findings = Findings::default();
        let manifests = Manifests::load(&[Source { name: "test.yaml".into(), text: text.into() }], &mut findings);
        (Self::new(manifests, &mut findings), findings)
    }
}
