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

pub use endpoint::Endpoint;
pub use entry::Entry;
pub use policy::{Guardrail, Policy};
pub use role::{Role, Roles};
pub use server::Server;
pub use site::Site;
pub use target::normalise_target;
pub use time::{parse_duration, parse_time};
pub use user::{User, credentials_name};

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
        let mut resolved = Vec::with_capacity(users.len());
        let mut entries = 0;
        for manifest in names::without_repeats(users, findings) {
            let Some(user) = User::resolve(manifest, &roles, findings) else { continue };
            entries += user.entry_count();
            if entries > MAX_ENTRIES {
                let message = "with this user the manifests expand to more than 2 million rules";
                findings.error(
                    "too-large",
                    user.manifest.origin.clone(),
                    message,
                    "use patterns instead of long lists of tables",
                );
                break;
            }
            resolved.push(user);
        }
        let servers = servers.into_iter().map(|manifest| Server::resolve(manifest, findings)).collect();
        Self { sites: site::bind(servers, resolved, &unreadable, findings), roles, policies, secrets }
    }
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
