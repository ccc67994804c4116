//! Which manifests are in force after each reading of the files. It has no I/O and no clock, so the simulator runs it too.

use std::io;
use std::rc::Rc;

use jiff::Timestamp;

use super::accepted::Accepted;
use super::last_good::{self, CopiedSources};
use super::reading::{Reading, ValidManifests, resolve};
use super::rejected::RejectedUsers;
use super::withdrawn::WithdrawnGrants;
use crate::diagnostic::Diagnostics;
use crate::manifest::{Manifests, SecretDocument, Source, User};
use crate::reconcile::Overrides;

#[derive(Clone, Default)]
pub struct InForce {
    pub accepted: Option<Accepted>,
    rejected: RejectedUsers,
    withdrawn: WithdrawnGrants,
}

/// What it takes, besides the files, to make a job.
pub struct Surroundings<'a> {
    /// `--server`.
    pub server: Option<&'a str>,
    /// `None` where a file that a flag names cannot be read.
    pub overrides: Option<&'a Overrides>,
    /// Reads the copy that an earlier run left. It is called only while nothing is in force.
    pub read_copy: &'a dyn Fn() -> Option<Source>,
    pub now: Timestamp,
}

impl InForce {
    /// What the files would put in force. `None` where they, or the secrets of their server, have an error.
    pub fn candidate(&self, reading: &Reading, around: &Surroundings, errors: &mut Diagnostics) -> Option<Accepted> {
        let valid = reading.valid.clone()?;
        let last = self.accepted.as_ref().map(|accepted| &*accepted.job);
        let job = valid.job(&reading.resolved.secrets, around.overrides?, last, around.now, errors).ok()?;
        Some(Accepted { job: Rc::new(job), valid, commit: None })
    }

    pub fn accept(candidate: Accepted) -> Self {
        Self { accepted: Some(candidate), ..Self::default() }
    }

    /// The last good manifests as of now, with the newest secrets. With `errors`, `newest` was rejected for those, and
    /// the access that it takes away is taken away.
    pub fn fall_back(&self, newest: &Reading, errors: Option<&Diagnostics>, around: &Surroundings) -> Self {
        let mut next =
            if self.accepted.is_some() { self.clone() } else { Self::restore(&newest.resolved.secrets, around) };
        if let Some(accepted) = &mut next.accepted {
            if let Some(errors) = errors {
                next.rejected.add(newest, errors, accepted.valid.server_users());
                next.withdrawn.add(&newest.resolved, accepted.valid.server_users(), around.now);
            }
            if let Some(overrides) = around.overrides {
                accepted.reread_secrets(&newest.resolved.secrets, overrides, around.now);
            }
        }
        next.advance(around.now);
        next
    }

    /// What was in force in an earlier run, if it left a copy.
    pub(super) fn restore(secrets: &[SecretDocument], around: &Surroundings) -> Self {
        let restore = || {
            let overrides = around.overrides?;
            let Source { name, text } = (around.read_copy)()?;
            let (good, withdrawn, rejected_copies) = last_good::from_text(&text);
            let sources = Rc::from([Source { name: name.clone(), text: good.into() }]);
            let mut diagnostics = Diagnostics::default();
            let resolved = resolve(Manifests::load(&sources, &mut diagnostics), &[], around.now, &mut diagnostics);
            let valid = ValidManifests::check(sources, &resolved, around.server, around.now, &mut diagnostics)?;
            let job = valid.job(secrets, overrides, None, around.now, &mut diagnostics).ok()?;
            tracing::warn!(path = &*name, "enforcing the last good manifests of an earlier run");
            let mut rejected = RejectedUsers::default();
            for copy in rejected_copies {
                rejected.restore(copy, valid.server_users(), around.now);
            }
            Some(Self { accepted: Some(Accepted { job: Rc::new(job), valid, commit: None }), rejected, withdrawn })
        };
        restore().unwrap_or_default()
    }

    /// Brings the job up to `now`.
    pub(super) fn advance(&mut self, now: Timestamp) {
        if let Some(accepted) = &mut self.accepted {
            accepted.advance(&self.rejected, &self.withdrawn, now);
        }
    }

    /// When a time window next opens or closes, or a user expires.
    pub(super) fn next_deadline(&self) -> Option<Timestamp> {
        let Accepted { valid, job, .. } = self.accepted.as_ref()?;
        let change_times =
            valid.server_users().users.iter().flat_map(User::change_times).chain(self.rejected.change_times());
        change_times.filter(|time| *time > job.now).min()
    }

    /// The text from which a later run restores this.
    pub fn to_copy(&self, cache: &mut CopiedSources) -> io::Result<String> {
        let good = self.accepted.as_ref().map(|accepted| (&*accepted.valid.sources, &*accepted.valid.resolved));
        last_good::to_text(good, &self.withdrawn, self.rejected.files(), cache)
    }

    /// Whether manifests with an error have a say in it.
    pub(super) fn has_rejected(&self) -> bool {
        !self.rejected.files().is_empty() || !self.withdrawn.is_empty()
    }

    /// Whether both are known to have the same copy.
    pub(super) fn has_copy_of(&self, other: &Self) -> bool {
        let both = self.accepted.as_ref().zip(other.accepted.as_ref());
        both.is_some_and(|(own, other)| Rc::ptr_eq(&own.valid, &other.valid))
            && self.rejected.files() == other.rejected.files()
            && self.withdrawn == other.withdrawn
    }
}
