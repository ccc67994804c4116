//! From text to typed manifests, with every diagnostic on the way.

mod defaults;
mod encoding;
mod git;
mod object;
mod secret;
mod shape;
mod source;

use std::path::PathBuf;
use std::sync::Arc;

pub use defaults::{DEFAULTS_FILE, Defaults, DefaultsFile, repository_depth};
pub use git::GitBase;
use rayon::prelude::*;
pub use secret::SecretDocument;
pub use source::{Source, is_manifest_name};

use super::kinds::{GrantSpec, Manifest, PolicySpec, RoleSpec, ServerSpec, UserSpec};
use super::yaml::Document;
use crate::diagnostic::{Code, Diagnostics, ObjectId, Origin};

/// Everything that the input declares, in the order in which it was written.
#[derive(Clone, Debug, Default)]
pub struct Manifests {
    pub servers: Vec<Manifest<ServerSpec>>,
    pub roles: Vec<Manifest<RoleSpec>>,
    #[expect(
        clippy::vec_box,
        reason = "with many users, each copy of a list of whole manifests takes tens of megabytes"
    )]
    pub users: Vec<Box<Manifest<UserSpec>>>,
    pub policies: Vec<Manifest<PolicySpec>>,
    /// Only those that were read without an error.
    pub grants: Vec<Manifest<GrantSpec>>,
    pub secrets: Vec<SecretDocument>,
    /// Objects that are there but could not be typed, so that references to them are not errors too.
    pub unreadable: Vec<ObjectId>,
}

/// A document has a number or a boolean where text belongs, and must be read again to learn its spelling.
struct NeedsSpelling;

/// What some documents gave.
#[derive(Default)]
struct Loaded {
    manifests: Manifests,
    diagnostics: Diagnostics,
}

impl Manifests {
    pub fn load(sources: &[Source], diagnostics: &mut Diagnostics) -> Self {
        let documents = sources.par_iter().flat_map(|source| Document::split(&source.name, &source.text));
        let loaded = documents.map(|document| load_document(&Arc::new(document))).reduce(Loaded::default, Loaded::join);
        diagnostics.append(loaded.diagnostics);
        loaded.manifests
    }

    /// Adds what a later part of the input declares.
    pub fn append(&mut self, later: Self) {
        let Self { servers, roles, users, policies, grants, secrets, unreadable } = later;
        self.servers.extend(servers);
        self.roles.extend(roles);
        self.users.extend(users);
        self.policies.extend(policies);
        self.grants.extend(grants);
        self.secrets.extend(secrets);
        self.unreadable.extend(unreadable);
    }

    /// Finding no manifest at all in `paths` is an error.
    pub fn require_some(&self, paths: &[PathBuf], diagnostics: &mut Diagnostics) {
        if self.is_empty() && !diagnostics.has_errors() {
            let paths: Vec<_> = paths.iter().map(|path| path.to_string_lossy()).collect();
            let message = format!("there are no manifests in {}", paths.join(", "));
            let help =
                "a folder is searched for *.yaml, *.yml and *.json with `apiVersion: manticore-auth.dev/v1alpha1`";
            diagnostics.error(Code::NoManifests, Origin::default(), message, help);
        }
    }

    pub fn is_empty(&self) -> bool {
        self.servers.is_empty()
            && self.roles.is_empty()
            && self.users.is_empty()
            && self.policies.is_empty()
            && self.grants.is_empty()
    }
}

fn load_document(document: &Arc<Document>) -> Loaded {
    let attempt = |spelling| {
        let mut loaded = Loaded::default();
        match document.parse(spelling) {
            Ok(None) => {}
            Ok(Some(node)) => object::load(&node, document, "", &mut loaded)?,
            Err((location, error)) => {
                let message = format!("this is not valid YAML: {}", error.message);
                loaded.diagnostics.error(Code::YamlSyntax, Origin::at_location(location), message, error.help);
            }
        }
        Ok(loaded)
    };
    attempt(false).or_else(|NeedsSpelling| attempt(true)).unwrap_or_default()
}

impl Loaded {
    fn join(mut self, other: Self) -> Self {
        self.manifests.append(other.manifests);
        self.diagnostics.append(other.diagnostics);
        self
    }
}
