//! Which manifests are in force: the newest ones that were whole and valid.

use std::path::PathBuf;
use std::rc::Rc;
use std::time::Duration;

use jiff::Timestamp;
use tokio::time::Instant;

use super::Settings;
use super::declaration::{Declaration, Tree};
use super::lookout::{Lookout, is_stream};
use crate::audit::commit_of;
use crate::diagnostic::{Code, Diagnostics, Origin, Severity};
use crate::manifest::{Resolved, Source};
use crate::reconcile::Overrides;
use crate::review::check_policies;

/// For manifests without a server.
const DEFAULT_INTERVAL: Duration = Duration::from_secs(60);

pub(super) struct Manifests<'a> {
    settings: &'a Settings,
    paths: Vec<PathBuf>,
    /// What came through pipes, with the findings of reading it.
    piped: (Vec<Source>, Diagnostics),
    pub latest: Option<Declaration>,
    /// The last that had a plan. It stands in where the plan of the latest is refused.
    pub proven: Option<Declaration>,
    /// Whether `latest` has ever had all of its secrets.
    was_whole: bool,
    errors: Diagnostics,
}

/// What came of trying to read the files.
pub(super) enum Reading {
    Read,
    /// The lookout says when to try again.
    Unsettled,
    HeldUntil(Instant),
}

impl Reading {
    pub fn is_final(&self) -> bool {
        matches!(self, Self::Read)
    }

    pub fn again_at(&self) -> Option<Instant> {
        if let Self::HeldUntil(moment) = self { Some(*moment) } else { None }
    }
}

impl<'a> Manifests<'a> {
    pub fn new(settings: &'a Settings) -> Self {
        let (streams, paths): (Vec<_>, _) = settings.files.iter().cloned().partition(|path| is_stream(path));
        let mut diagnostics = Diagnostics::default();
        let piped = (Source::read_all(&streams, &mut diagnostics), diagnostics);
        Self { settings, paths, piped, latest: None, proven: None, was_whole: false, errors: Diagnostics::default() }
    }

    /// Why the files, as last read, are not in force.
    pub fn problems(&self) -> Vec<String> {
        let errors = self.errors.sorted().into_iter().filter(|diagnostic| diagnostic.severity == Severity::Error);
        errors.map(ToString::to_string).collect()
    }

    pub fn interval(&self) -> Duration {
        self.latest.as_ref().and_then(Declaration::server).map_or(DEFAULT_INTERVAL, |server| server.interval)
    }

    /// Takes the files if they are fit. Either way, what is in force is then as of now.
    pub fn refresh(&mut self, lookout: &mut Lookout) -> Reading {
        let reading = if lookout.are_inputs_at_rest() { self.read(lookout) } else { Reading::Unsettled };
        if matches!(reading, Reading::Unsettled) {
            lookout.mark_unread();
            self.latest.iter_mut().for_each(|latest| latest.renew(None));
        }
        reading
    }

    fn read(&mut self, lookout: &mut Lookout) -> Reading {
        let mut diagnostics = self.piped.1.clone();
        let overrides = (self.settings.overrides)()
            .map_err(|cause| {
                diagnostics.error(Code::UnreadableFile, Origin::default(), cause, "check the path and its permissions")
            })
            .ok();
        let tree = self.load(&mut diagnostics);
        let candidate =
            tree.zip(overrides.as_ref()).and_then(|(tree, flags)| self.declare(tree, flags, &mut diagnostics));
        // Until the secrets are all there, manifests that lack one are better than none.
        let candidate = candidate.filter(|_| !diagnostics.has_errors() || !self.was_whole);
        let grace_ends = lookout.manifests_unchanged_since() + self.settings.grace;
        let is_held = Instant::now() < grace_ends
            && candidate.as_ref().is_some_and(|candidate| candidate.is_rash_after(self.latest.as_ref()));
        let candidate = candidate.filter(|_| !is_held);
        let is_whole = candidate.is_some() && !diagnostics.has_errors();
        let latest = candidate.or_else(|| {
            let mut latest = self.latest.clone()?;
            latest.renew(overrides.as_ref());
            Some(latest)
        });
        if !lookout.look_at_inputs() {
            return Reading::Unsettled;
        }
        lookout.mark_read();
        (self.latest, self.errors, self.was_whole) = (latest, diagnostics, self.was_whole || is_whole);
        if is_held {
            tracing::info!(grace = ?self.settings.grace, "waiting to be sure that the manifests are complete");
            return Reading::HeldUntil(grace_ends);
        }
        Reading::Read
    }

    fn load(&self, diagnostics: &mut Diagnostics) -> Option<Rc<Tree>> {
        let mut sources = Source::read_all(&self.paths, diagnostics);
        sources.extend_from_slice(&self.piped.0);
        if diagnostics.has_errors() {
            return None;
        }
        if let Some(latest) = self.latest.as_ref().filter(|latest| latest.tree.sources == sources) {
            return Some(Rc::clone(&latest.tree));
        }
        let resolved = Resolved::from_sources(&sources, &self.settings.files, diagnostics);
        let chosen = resolved.server_users(self.settings.server.as_deref(), diagnostics)?;
        check_policies(&resolved.policies, chosen, Timestamp::now(), diagnostics);
        let server_users = resolved.by_server.element_offset(chosen)?;
        (!diagnostics.has_errors())
            .then(|| Rc::new(Tree { sources, resolved, server_users, warnings: diagnostics.clone() }))
    }

    fn declare(&self, tree: Rc<Tree>, overrides: &Overrides, diagnostics: &mut Diagnostics) -> Option<Declaration> {
        let mut of_secrets = Diagnostics::default();
        let job = tree.job(overrides, None, &mut of_secrets);
        diagnostics.append(of_secrets);
        Some(Declaration { job: Rc::new(job?), tree, commit: commit_of(&self.paths) })
    }
}
