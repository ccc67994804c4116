//! From manifests to users with rules. Pure: no files, no clock and no secret.

mod connection_secret;
mod connection_secrets_together;
mod endpoint;
mod entry;
mod grant;
mod names;
mod policy;
mod role;
mod rotation_window;
mod server;
mod server_users;
mod suspicious;
mod target;
mod tenancy;
mod tenant;
mod time;
mod user;

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

pub use endpoint::Endpoint;
pub use entry::Entry;
pub use grant::{Grant, GrantLabel};
pub use names::credentials_name;
pub use policy::{Policy, PolicyRule};
use rayon::prelude::*;
pub use role::{Role, Roles};
pub use rotation_window::RotationWindow;
pub use server::Server;
pub use server_users::ServerUsers;
pub use suspicious::check_target;
pub use target::targets_as_written;
pub use time::{parse_duration, parse_time};
pub use user::User;

use super::kinds::{GrantSpec, Manifest, UserSpec};
use super::{Manifests, SecretDocument, Source};
use crate::diagnostic::{Code, Diagnostics};

/// Roles multiply entries, so a small input could otherwise ask for any amount of memory.
const MAX_ENTRIES: usize = 2_000_000;
const BATCH_SIZE: usize = 2048;

/// An input's manifests, with each user under its server.
///
/// Where the diagnostics hold an error this is only what could be understood, and must not be applied.
#[derive(Debug, Default)]
pub struct Resolved {
    pub by_server: Vec<ServerUsers>,
    pub roles: Roles,
    pub policies: Vec<Policy>,
    /// The valid ones. No user has them until `review::add_grants` has checked them.
    pub grants: Vec<Arc<Grant>>,
    pub secrets: Vec<SecretDocument>,
}

impl Resolved {
    /// Reads, loads and resolves what `-f` names. Finding no manifest at all is an error.
    pub fn read(paths: &[PathBuf], diagnostics: &mut Diagnostics) -> Self {
        let sources = Source::read_all(paths, diagnostics);
        Self::from_sources(&sources, paths, diagnostics)
    }

    pub fn from_sources(sources: &[Source], paths: &[PathBuf], diagnostics: &mut Diagnostics) -> Self {
        let manifests = Manifests::load(sources, diagnostics);
        manifests.require_some(paths, diagnostics);
        Self::new(manifests, diagnostics)
    }

    pub fn new(manifests: Manifests, diagnostics: &mut Diagnostics) -> Self {
        let Manifests { servers, roles, users, policies, grants, secrets, unreadable } = manifests;
        let servers = names::without_repeats(servers, diagnostics);
        let policies = names::without_repeats(policies, diagnostics);
        let policies = policies.into_iter().map(|manifest| Policy::resolve(manifest, diagnostics)).collect();
        let roles = Roles::resolve(names::without_repeats(roles, diagnostics), &unreadable, diagnostics);
        let users = resolve_users(names::without_repeats(users, diagnostics).into_iter(), &roles, diagnostics);
        let grants = resolve_grants(grants, &roles, diagnostics);
        let servers = servers.into_iter().map(|manifest| Server::resolve(manifest, diagnostics)).collect();
        let by_server = server_users::assign_to_servers(servers, users, &unreadable, diagnostics);
        let resolved = Self { by_server, roles, policies, grants, secrets };
        resolved.note_misplaced_roles(diagnostics);
        resolved
    }
}

/// Of two with one name neither counts, since the one that was meant may be the narrower.
fn resolve_grants(
    manifests: Vec<Manifest<GrantSpec>>,
    roles: &Roles,
    diagnostics: &mut Diagnostics,
) -> Vec<Arc<Grant>> {
    let mut repeats = Diagnostics::default();
    let mut manifests = names::without_repeats(manifests, &mut repeats);
    manifests.retain(|manifest| !repeats.iter().any(|repeat| repeat.origin.object() == manifest.origin.object()));
    diagnostics.append(repeats);
    manifests.into_iter().filter_map(|manifest| Grant::resolve(manifest, roles, diagnostics)).map(Arc::new).collect()
}

fn resolve_users(
    mut manifests: impl ExactSizeIterator<Item = Box<Manifest<UserSpec>>>,
    roles: &Roles,
    diagnostics: &mut Diagnostics,
) -> Vec<User> {
    let entries = AtomicUsize::new(0);
    let resolve = |manifest: Box<Manifest<UserSpec>>| {
        let mut own = Diagnostics::default();
        let has_room = entries.load(Relaxed) <= MAX_ENTRIES;
        let user = has_room.then(|| User::resolve(*manifest, roles, &mut own)).flatten();
        if let Some(user) = &user {
            let before = entries.fetch_add(user.entry_count(), Relaxed);
            if (before..before + user.entry_count()).contains(&MAX_ENTRIES) {
                let message = "with this user the manifests expand to more than 2 million rules";
                let help = "use patterns instead of long lists of tables";
                own.error(Code::TooLarge, user.manifest.origin.clone(), message, help);
            }
        }
        (user, own)
    };
    // In batches, so that there is never a second list of all the users.
    let mut users = Vec::with_capacity(manifests.len());
    while manifests.len() > 0 {
        let batch: Vec<_> = manifests.by_ref().take(BATCH_SIZE).collect();
        for (user, own) in batch.into_par_iter().map(resolve).collect::<Vec<_>>() {
            users.extend(user);
            diagnostics.append(own);
        }
    }
    users
}

#[cfg(test)]
impl Resolved {
    /// Resolves one file, `test.yaml`.
    pub fn of(text: &str) -> (Self, Diagnostics) {
        let mut diagnostics = Diagnostics::default();
        let manifests = Manifests::load(&[Source { name: "test.yaml".into(), text: text.into() }], &mut diagnostics);
        (Self::new(manifests, &mut diagnostics), diagnostics)
    }
}
