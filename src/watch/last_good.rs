//! The last good manifests on disk, so that access still ends on time after a restart on broken ones.
//!
//! The copy is written from the parsed servers, roles, users and grants, so it cannot hold a Secret or a comment.
//! Manifests that were rejected since then follow, each on one line, so that what they took away stays away too.

use std::collections::HashSet;
use std::io;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use rayon::prelude::*;
use serde::Serialize;
use sha2::{Digest, Sha256};

use super::rejected::{RejectedCopy, RejectedFiles};
use super::source_cache::SourceCache;
use super::withdrawn::WithdrawnGrants;
use crate::diagnostic::{Diagnostics, Kind, ObjectId};
use crate::files::{self, Owner};
use crate::manifest::kinds::{API_VERSION, GROUP, Manifest, Metadata};
use crate::manifest::{Manifests, Resolved, Source, yaml};

/// To YAML the line is a comment, so an earlier release can still read the copy.
const REJECTED: &str = "\n# rejected: ";
const WITHDRAWN: &str = "\n# withdrawn: ";

/// The documents of each file, as the copy has them.
pub type CopiedSources = SourceCache<Result<Vec<CopiedDocument>, String>>;

pub struct CopiedDocument {
    /// Set for a grant.
    grant: Option<ObjectId>,
    text: String,
}

pub(super) struct LastGoodCopy {
    /// In the order in which they are tried: the auth file's folder outlives a pod, and the secrets' may not.
    paths: Vec<PathBuf>,
}

#[derive(Default, PartialEq)]
pub(super) struct Stamp(Vec<Option<(u64, u64, i64, i64)>>);

impl LastGoodCopy {
    /// The name follows from `inputs` and `server`, since several watchers may share a folder, and broken manifests do
    /// not tell their server.
    pub fn new(inputs: &[PathBuf], server: Option<&str>, secrets_dir: Option<&Path>, auth_file: Option<&Path>) -> Self {
        let mut hash = Sha256::new_with_prefix(server.unwrap_or_default());
        for input in inputs {
            hash.update([0]);
            hash.update(std::path::absolute(input).unwrap_or_else(|_| input.clone()).as_os_str().as_encoded_bytes());
        }
        let name = format!("last-good-manifests-{}", hex::encode(&hash.finalize()[..8]));
        let in_folder = secrets_dir.map(|folder| folder.join(format!(".{name}")));
        let beside_file = auth_file.map(|file| file.with_added_extension(&name));
        Self { paths: beside_file.into_iter().chain(in_folder).collect() }
    }

    pub fn exists(&self) -> bool {
        self.paths.iter().any(|path| path.exists())
    }

    /// Differs once a copy has been deleted or replaced, as by a restore.
    pub fn stamp(&self) -> Stamp {
        let of =
            |path: &PathBuf| path.metadata().ok().map(|file| (file.ino(), file.len(), file.ctime(), file.ctime_nsec()));
        Stamp(self.paths.iter().map(of).collect())
    }

    /// The newest copy.
    pub fn read(&self) -> Option<Source> {
        let modified = |path: &&PathBuf| path.metadata().and_then(|metadata| metadata.modified()).ok();
        let path = self.paths.iter().max_by_key(modified)?;
        Some(Source { name: path.to_string_lossy().into(), text: files::read_text(path).ok()?.into() })
    }

    /// The error is that of the last place, where none can be written.
    pub fn write(&self, to_text: impl FnOnce() -> io::Result<String>) -> io::Result<()> {
        let mut result = Err(io::Error::other("there is neither `--secrets-dir` nor `--auth-file`"));
        if self.paths.is_empty() {
            return result;
        }
        let text = to_text()?;
        for path in &self.paths {
            if files::read_text(path).is_ok_and(|written| written == text) {
                return Ok(());
            }
            result = files::write_private(path, text.as_bytes(), Owner::for_path(path))
                .and_then(|()| files::sync_folder(path));
            if result.is_ok() {
                break;
            }
        }
        result
    }
}

pub(super) fn to_text(
    good: Option<(&[Source], &Resolved)>,
    withdrawn: &WithdrawnGrants,
    rejected: &[RejectedFiles],
    cache: &mut CopiedSources,
) -> io::Result<String> {
    let good_sources = good.map(|(sources, _)| sources).unwrap_or_default();
    let sources = good_sources.iter().chain(rejected.iter().flat_map(|files| files.sources.iter()));
    let copied = cache.map(&Vec::from_iter(sources), copy_source);
    let (of_good, mut rest) = copied.split_at(good_sources.len());
    let mut sorted = good.map(|(_, resolved)| documents(of_good, resolved)).transpose()?.unwrap_or_default();
    sorted.sort_unstable();
    let mut text = sorted.concat();
    if !withdrawn.is_empty() {
        text += WITHDRAWN;
        text += &serde_json::to_string(withdrawn)?;
    }
    for files in rejected {
        let own = rest.split_off(..files.sources.len()).unwrap_or_default();
        // These keep their order, since the first of two objects with one name is the one that counts.
        let copy =
            RejectedCopy { manifests: documents(own, &files.resolved)?.concat(), is_complete: files.completeness() };
        text += REJECTED;
        text += &serde_json::to_string(&copy)?;
    }
    Ok(text)
}

/// The last good manifests, and the rejected ones with the oldest first.
pub(super) fn from_text(text: &str) -> (&str, WithdrawnGrants, Vec<RejectedCopy>) {
    let mut parts = text.split(REJECTED);
    let first = parts.next().unwrap_or_default();
    let (good, withdrawn) = first.split_once(WITHDRAWN).unwrap_or((first, ""));
    let withdrawn = serde_json::from_str(withdrawn).unwrap_or_default();
    (good, withdrawn, parts.filter_map(|line| serde_json::from_str(line).ok()).collect())
}

fn documents<'a>(
    sources: &'a [Arc<Result<Vec<CopiedDocument>, String>>],
    resolved: &Resolved,
) -> io::Result<Vec<&'a str>> {
    // The copy has no policy that could refuse a grant again.
    let added = resolved.by_server.iter().flat_map(|server| &server.users).flat_map(|user| &user.grants);
    let added: HashSet<_> = added.filter_map(|grant| grant.manifest.origin.object()).collect();
    let mut texts = Vec::new();
    for source in sources {
        let all = source.as_deref().map_err(|cause| io::Error::other(cause.clone()))?;
        let kept = all.iter().filter(|document| document.grant.as_ref().is_none_or(|grant| added.contains(grant)));
        texts.extend(kept.map(|document| document.text.as_str()));
    }
    Ok(texts)
}

/// The source is loaded again, because resolving keeps a user's rules and not the `permissions` that they came from.
fn copy_source(source: &Source) -> Result<Vec<CopiedDocument>, String> {
    let manifests = Manifests::load(std::slice::from_ref(source), &mut Diagnostics::default());
    let servers = manifests.servers.par_iter().map(|server| document(Kind::Server, server));
    let roles = manifests.roles.par_iter().map(|role| document(Kind::Role, role));
    let users = manifests.users.par_iter().map(|user| document(Kind::User, user));
    let grants = manifests.grants.par_iter().map(|grant| document(Kind::Grant, grant));
    servers.chain(roles).chain(users).chain(grants).collect()
}

fn document<Spec: Serialize>(kind: Kind, manifest: &Manifest<Spec>) -> Result<CopiedDocument, String> {
    #[derive(Serialize)]
    #[serde(rename_all = "camelCase")]
    struct Document<'a, Spec> {
        api_version: &'a str,
        kind: Kind,
        metadata: Metadata,
        spec: &'a Spec,
    }
    let mut metadata = manifest.metadata.clone();
    // The annotations of other tools may hold anything.
    metadata.annotations.retain(|name, _| name.starts_with(GROUP));
    let text = yaml::to_string(&Document { api_version: API_VERSION, kind, metadata, spec: &manifest.spec });
    let grant = manifest.origin.object().filter(|_| kind == Kind::Grant).cloned();
    Ok(CopiedDocument { grant, text: format!("---\n{}", text.map_err(|error| error.to_string())?) })
}

#[cfg(test)]
mod tests {
    use std::rc::Rc;

    use jiff::Timestamp;

    use super::*;
    use crate::access::Rules;
    use crate::plan::Intent;
    use crate::reconcile::{Entitlement, Ownership};
    use crate::watch::reading::Reading;
    use crate::watch::rejected::RejectedUsers;

    const READS_A: &str = "{actions: [read], targets: [a]}";

    fn manifest(kind: &str, name: &str, spec: &str) -> String {
        format!(
            "---\n{{apiVersion: manticore-auth.dev/v1alpha1, kind: Manticore{kind}, metadata: {{name: {name}}}, spec: {{{spec}}}}}\n"
        )
    }

    /// What `app`, who reads `a` and `b` in the last good manifests, may have after each of `rejected` in turn. A
    /// restart must not change that.
    fn intent_after(rejected: &[String]) -> Intent {
        let (good, _) = Resolved::of(&manifest("User", "app", "permissions: [{actions: [read], targets: [a, b]}]"));
        let in_force = &good.by_server[0];
        let mut users = RejectedUsers::default();
        for text in rejected {
            let text = text.clone() + &manifest("User", "other", "roles: [nowhere]");
            let (resolved, errors) = Resolved::of(&text);
            let sources = Rc::from([Source { name: "test.yaml".into(), text: text.into() }]);
            users.add(&Reading { sources, resolved: Rc::new(resolved), valid: None }, &errors, in_force);
        }
        let mut restored = RejectedUsers::default();
        for copy in from_text(&to_text(None, &Default::default(), users.files(), &mut Default::default()).unwrap()).2 {
            restored.restore(copy, in_force, Timestamp::now());
        }
        let app = &in_force.users[0];
        let [intent, after_restart] = [users, restored].map(|users| {
            Entitlement::decide(Some(app), Ownership::Owned, &users.problems_of(app), Timestamp::now()).intent
        });
        assert_eq!(after_restart, intent, "{rejected:?}");
        intent
    }

    #[test]
    fn rejected_manifests_take_away_what_they_clearly_end_and_give_nothing() {
        let app = |spec: &str| manifest("User", "app", spec);
        let reads = |rules| Intent::Present(Rules::of(rules));
        let typo = "{actions: [raed], targets: [b]}";
        let expired = "{actions: [read], targets: [b], expiresAt: '2020-01-01T00:00:00Z'}";
        for (rejected, expected) in [
            (vec![String::new()], reads("read a, read b")),
            (vec![app("permissions: [{actions: [read], targets: [a, c]}]")], reads("read a")),
            (vec![app(&format!("permissions: [{READS_A}, {typo}]"))], reads("read a, read b")),
            (vec![app(&format!("permisions: [{READS_A}]"))], reads("read a, read b")),
            (vec![app("roles: [missing]")], reads("read a, read b")),
            (
                vec![app("roles: [broken]") + &manifest("Role", "broken", &format!("permissions: [{typo}]"))],
                reads("read a, read b"),
            ),
            (vec![app(&format!("permissions: [{expired}, {typo}]"))], reads("read a")),
            (vec![app(&format!("permissions: [{READS_A}]")), app(&format!("permissions: [{typo}]"))], reads("read a")),
            (vec![app("state: Absent"), String::new()], Intent::Disabled),
            (vec![manifest("User", "another", "username: app, state: Disabled")], reads("read a, read b")),
        ] {
            assert_eq!(intent_after(&rejected), expected, "{rejected:?}");
        }
    }
}
