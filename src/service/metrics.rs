//! The metrics of passes. A label is a server's name or one of a fixed set of words, never a user or a node.

use std::collections::HashSet;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use jiff::Timestamp;
use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::Gauge;
use prometheus_client::metrics::histogram::{Histogram, exponential_buckets};
use prometheus_client::registry::Registry;
use strum::VariantNames;

use crate::diagnostic::Code;
use crate::plan::Step;
use crate::reconcile::{ChangeStatus, Outcome, Progress};

/// The server comes first.
type Labels = Vec<(&'static str, String)>;

const COUNTERS: [(&str, &str); 4] = [
    ("passes", "Passes by result"),
    ("errors", "Errors in passes by reason"),
    ("changes", "Changes by type and outcome"),
    ("drift_corrections", "Changes that undid somebody else's"),
];

const GAUGES: [(&str, &str); 8] = [
    ("in_sync", "1 if the last pass left every node as declared"),
    ("pending_changes", "Changes that the last pass planned and did not make"),
    ("undeclared_users", "Users that no manifest declares"),
    ("overdue_users", "Users that may still have access that should have ended"),
    ("contested_users", "Users whose changes something else keeps undoing"),
    ("nodes", "Nodes that the last pass looked for"),
    ("unreachable_nodes", "Nodes that the last pass could not read"),
    ("last_success_timestamp_seconds", "When a pass last ended without an error"),
];

#[derive(Clone)]
pub struct PassMetrics {
    counters: [Family<Labels, Counter>; COUNTERS.len()],
    gauges: [Family<Labels, Gauge>; GAUGES.len()],
    duration: Family<Labels, Histogram, fn() -> Histogram>,
    /// A family cannot list its series, and [`Self::forget`] must.
    series: Arc<Mutex<HashSet<Labels>>>,
}

impl PassMetrics {
    pub(super) fn new(registry: &mut Registry) -> Self {
        // From 5 ms to the five minutes that a reload of ten thousand users takes.
        let buckets: fn() -> Histogram = || Histogram::new(exponential_buckets(0.005, 4.0, 9));
        let passes = Self {
            counters: Default::default(),
            gauges: Default::default(),
            duration: Family::new_with_constructor(buckets),
            series: Arc::default(),
        };
        for ((name, help), family) in COUNTERS.into_iter().zip(&passes.counters) {
            registry.register(name, help, family.clone());
        }
        for ((name, help), family) in GAUGES.into_iter().zip(&passes.gauges) {
            registry.register(name, help, family.clone());
        }
        registry.register("pass_duration_seconds", "How long a pass took", passes.duration.clone());
        passes
    }

    /// Prometheus counts no increase for a series that first appears above zero.
    fn start_counters(&self, server: &str) {
        let [passes, errors, changes, _] = &self.counters;
        let start = |family: &Family<Labels, Counter>, extra: &[(&'static str, &str)]| {
            family.get_or_create(&self.labels(server, extra)).inc_by(0);
        };
        for result in ["converged", "pending", "failed"] {
            start(passes, &[("result", result)]);
        }
        // The codes of a pass are those in Pascal case.
        for reason in Code::VARIANTS.iter().filter(|code| code.starts_with(char::is_uppercase)) {
            start(errors, &[("reason", reason)]);
        }
        for step in Step::VARIANTS {
            for status in ChangeStatus::VARIANTS {
                start(changes, &[("type", step), ("outcome", status)]);
            }
        }
    }

    pub fn record(&self, server: &str, outcome: &Outcome, took: Duration) {
        let [passes, errors, changes, drift] = &self.counters;
        let [in_sync, pending, undeclared, overdue, contested, nodes, unreachable, last_success] = &self.gauges;
        let server_labels = self.labels(server, &[]);
        if self.duration.get(&server_labels).is_none() {
            self.start_counters(server);
        }
        let set = |family: &Family<Labels, Gauge>, value: usize| {
            family.get_or_create(&server_labels).set(i64::try_from(value).unwrap_or(i64::MAX));
        };

        let is_in_sync =
            (outcome.progress == Progress::Converged || outcome.plan.is_empty()) && outcome.deferred.is_empty();
        let result = match (outcome.errors.is_empty(), is_in_sync) {
            (false, _) => "failed",
            (true, true) => "converged",
            (true, false) => "pending",
        };
        passes.get_or_create(&self.labels(server, &[("result", result)])).inc();
        self.duration.get_or_create(&server_labels).observe(took.as_secs_f64());
        for error in &outcome.errors {
            errors.get_or_create(&self.labels(server, &[("reason", &error.code.to_string())])).inc();
        }
        for applied in &outcome.applied {
            let extra = [("type", applied.change.step.name()), ("outcome", applied.status.name())];
            changes.get_or_create(&self.labels(server, &extra)).inc();
        }
        let done = || outcome.applied.iter().filter(|applied| applied.status == ChangeStatus::Done);
        drift
            .get_or_create(&server_labels)
            .inc_by(done().filter(|done| done.corrects_drift == Some(true)).count() as u64);

        let made: HashSet<_> = done().map(|applied| &applied.change).collect();
        let left = outcome.plan.changes().into_iter().filter(|(change, _)| !made.contains(change)).count();
        set(in_sync, usize::from(result == "converged"));
        set(pending, if is_in_sync { 0 } else { left });
        set(overdue, outcome.overdue.len());
        set(contested, outcome.contested.len());
        set(nodes, outcome.nodes.len());
        set(unreachable, outcome.nodes.iter().filter(|node| !node.reachable).count());
        if outcome.progress != Progress::Refused {
            set(undeclared, outcome.undeclared.len());
        }
        let last_success = last_success.get_or_create(&server_labels);
        if outcome.errors.is_empty() {
            last_success.set(Timestamp::now().as_second());
        }
    }

    /// Removes the series of a server that is gone.
    pub fn forget(&self, server: &str) {
        let mut series = self.series.lock().unwrap_or_else(PoisonError::into_inner);
        for labels in series.extract_if(|labels| labels.first().is_some_and(|(_, name)| name == server)) {
            self.duration.remove(&labels);
            for family in &self.counters {
                family.remove(&labels);
            }
            for family in &self.gauges {
                family.remove(&labels);
            }
        }
    }

    fn labels(&self, server: &str, extra: &[(&'static str, &str)]) -> Labels {
        let labels: Labels =
            [("server", server)].iter().chain(extra).map(|(name, value)| (*name, (*value).to_owned())).collect();
        self.series.lock().unwrap_or_else(PoisonError::into_inner).insert(labels.clone());
        labels
    }
}

#[cfg(test)]
mod tests {
    use crate::diagnostic::{Code, Diagnostic};
    use std::time::Duration;

    use crate::reconcile::Outcome;
    use crate::service::Service;

    #[test]
    fn counters_are_at_zero_before_the_first_thing_that_they_count() {
        let service = Service::default();
        service.passes.record("search", &Outcome::default(), Duration::ZERO);
        let text = service.exposition();
        for series in [
            r#"changes_total{server="search",type="dropUser",outcome="done"}"#,
            r#"changes_total{server="search",type="revoke",outcome="notTried"}"#,
            r#"errors_total{server="search",reason="Unreachable"}"#,
            r#"passes_total{server="search",result="failed"}"#,
            r#"drift_corrections_total{server="search"}"#,
        ] {
            assert!(text.contains(&format!("manticore_auth_{series} 0\n")), "{series} in {text}");
        }
    }

    #[test]
    fn a_forgotten_server_leaves_no_series() {
        let service = Service::default();
        let failed = Outcome { errors: vec![Diagnostic::error(Code::Unreachable, "down", "")], ..Outcome::default() };
        for server in ["kept", "gone"] {
            service.passes.record(server, &failed, Duration::ZERO);
        }
        service.passes.forget("gone");
        let text = service.exposition();
        assert!(text.contains(r#"manticore_auth_errors_total{server="kept",reason="Unreachable"} 1"#), "{text}");
        assert!(!text.contains("gone"), "{text}");
    }
}
