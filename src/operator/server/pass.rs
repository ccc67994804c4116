//! One pass: from the scene to a job, through the reconcile function, to a report.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Instant;

use jiff::Timestamp;

use super::absence::Absence;
use super::guard::Guard;
use super::policies::Policies;
use super::probe::probe;
use super::roster::{Facts, Roster, Seat};
use super::scene::Scene;
use super::scribe::Report;
use super::server_report::ServerReport;
use super::user_report::{Results, binding};
use super::{Next, Worker, announce};
use crate::access::Username;
use crate::diagnostic::{Code, Diagnostic, Diagnostics};
use crate::manifest::Server;
use crate::operator::cluster::{ApiError, Binding, SecretStore, Secrets};
use crate::operator::status::Verdict;
use crate::plan::Intent;
use crate::reconcile::{Destination, Gate, Job, Options, Outcome, Overrides, reconcile};

impl Worker {
    pub(super) async fn pass(&mut self, scene: Scene, trust_passwords: bool) -> (Report, Next) {
        let Some(object) = &scene.server else {
            let users = Results::without_server(&scene).reports(&Seat::all(&scene, None));
            return (Report { server: None, users }, Next::default());
        };
        let (started, mut diagnostics) = (Instant::now(), Diagnostics::default());
        object.is_readable(&mut diagnostics);
        let server = Server::resolve(object.manifest(), &mut diagnostics);
        let (referenced, credentials) = scene.secrets();
        let secrets = self.cluster.secrets_for(&self.key, referenced, credentials).await;
        let mut next = Next { interval: Some(server.interval), edge: None, has_failed: secrets.has_failures() };
        let (job, warnings) = match self.empty_job(&scene, &server, &secrets, diagnostics) {
            Ok(prepared) => prepared,
            Err(verdict) => {
                let refused = vec![Diagnostic::error(Code::PlanRefused, &verdict.message, "")];
                self.measure(&Outcome { errors: refused, ..Outcome::default() }, started);
                let users = Results::without_pass(&scene, &server, &verdict).reports(&Seat::all(&scene, Some(&server)));
                return (Report { server: Some(ServerReport::unusable(object, verdict)), users }, next);
            }
        };

        let users = scene.members.iter().map(|member| &member.user);
        let bound = users.filter(|user| binding(user, Some(&server)) == Some(Binding::Bound));
        let store = SecretStore::new(&self.cluster, &secrets, bound.cloned());
        let (unprobed, role_grace) = (HashMap::new(), self.operator.settings.role_grace);
        let facts = Facts {
            scene: &scene,
            server: &server,
            secrets: &secrets,
            policies: &Policies::of(&scene),
            probed: &unprobed,
            lacking_since: &self.lacking_since,
            role_grace,
        };
        let mut roster = Roster::new(job.clone(), &facts);
        if !roster.unprobed.is_empty() {
            let probed = probe(job.clone(), &roster, &secrets, &store, &mut self.memory).await;
            drop(roster);
            roster = Roster::new(job, &Facts { probed: &probed, ..facts });
        }
        self.lacking_since = std::mem::take(&mut roster.lacking_since);
        let absence = self.absence.get_or_insert_with(|| Absence::of(&object.status.details));
        absence.repeat_drops(&mut roster.job.desired);

        let options =
            Options { gate: Gate::of_server(Some(&server)), isolate: true, trust_passwords, ..Options::default() };
        let outcome = loop {
            let mut guard = Guard::new(&self.cluster, &scene, &roster.seats);
            let mut recorder = self.operator.trail.observe(&roster.job, None, &mut guard);
            let mut outcome = reconcile(&roster.job, &options, Some(&store), &mut self.memory, &mut recorder).await;
            recorder.finish(&mut outcome);
            outcome.errors.iter_mut().chain(&mut outcome.warnings).for_each(Diagnostic::use_operator_help);
            let Guard { unclaimed, doubts_cache, .. } = guard;
            if unclaimed.is_empty() && !doubts_cache {
                break outcome;
            }
            // The others need not wait.
            next.has_failed = true;
            roster.job.desired.prune &= !doubts_cache;
            set_aside(&mut roster, &unclaimed);
        };

        let users = Results::of(&scene, &server, &outcome).reports(&roster.seats);
        let dropped = users
            .iter()
            .flat_map(|user| &user.released)
            .filter(|holding| holding.tenure == super::ownership::Tenure::Drop);
        let missing = absence.update(&server, &outcome, dropped.map(|holding| &holding.username));
        announce::changes(&self.cluster.events, object, &roster.seats, &outcome);
        self.measure(&outcome, started);
        let may_pass = |error: &Diagnostic| {
            error.user.is_none() || matches!(error.code, Code::StoreFailed | Code::StatementFailed)
        };
        next.has_failed |= !roster.unprobed.is_empty() || outcome.errors.iter().any(may_pass);
        next.edge = roster.next_edge.into_iter().chain(outcome.next_rotation).min();
        let declared = roster.job.desired.users.values().filter(|intent| intent.is_kept()).count();
        let server = ServerReport::of(Arc::clone(object), &outcome, declared, warnings, missing);
        (Report { server: Some(server), users }, next)
    }

    /// The job without users, and warnings for the server's status.
    fn empty_job(
        &self,
        scene: &Scene,
        server: &Server,
        secrets: &Secrets,
        mut diagnostics: Diagnostics,
    ) -> Result<(Job, Vec<String>), Verdict> {
        let settings = &self.operator.settings;
        let overrides = Overrides { timeout: Some(settings.timeout), ..Overrides::default() };
        let is_declared = |own: &Username| {
            let mut trusted = scene.members.iter().filter(|member| member.user.key.namespace == scene.key.namespace);
            trusted.any(|member| member.home == scene.key && member.user.username() == own.as_str())
        };
        Verdict::invalid(&diagnostics).map_or(Ok(()), Err)?;
        let destination = Destination::new(Some(server), &overrides, secrets, is_declared, &mut diagnostics);
        let missing = diagnostics.iter().filter(|diagnostic| diagnostic.code == Code::MissingSecret);
        Verdict::of_diagnostics("SecretMissing", missing)
            .or_else(|| Verdict::invalid(&diagnostics))
            .map_or(Ok(()), Err)?;

        let mut job = Job::new(&scene.key.name, Some(server), destination, Timestamp::now());
        let unwatched: Vec<_> = scene.namespaces().into_iter().filter(|name| !settings.watches(name)).collect();
        // Their users may be another operator's, or may have been ours.
        job.desired.prune &= unwatched.is_empty();
        let warning =
            |name| format!("tenant namespace `{name}` is not watched, so its users are not seen and nothing is pruned");
        Ok((job, unwatched.into_iter().map(crate::access::printable).map(warning).collect()))
    }

    fn measure(&self, outcome: &Outcome, started: Instant) {
        let (took, changes, errors) = (started.elapsed(), outcome.applied.len(), outcome.errors.len());
        tracing::debug!(server = %self.key, ?took, changes, errors, "passed");
        self.operator.service.passes.record(&self.key.to_string(), outcome, took);
    }
}

fn set_aside(roster: &mut Roster, unclaimed: &HashMap<Username, ApiError>) {
    for seat in &mut roster.seats {
        let Some((username, error)) = seat.declared.as_ref().and_then(|(name, _)| unclaimed.get_key_value(name)) else {
            continue;
        };
        roster.job.desired.users.insert(username.clone(), Intent::Untouched);
        let message = format!(
            "the finalizer and `status.accounts` cannot be written: {error}; nothing is changed until they are"
        );
        (seat.declared, seat.objection) = (None, Some(Verdict::not_ready("OwnershipNotRecorded", message)));
    }
}
