//! Remembers dropped accounts for nodes that are missing.
//!
//! With `resolveAll` a pod that is down leaves DNS, so no error tells of it. It would come back with those accounts.

use jiff::{SignedDuration, Timestamp};

use crate::access::Username;
use crate::manifest::Server;
use crate::operator::resource::{MissingNodes, ServerDetails, whole_second};
use crate::plan::Intent;
use crate::reconcile::{Job, Outcome, Progress};

/// After this long, fewer nodes are taken for a smaller replication cluster.
const MAX_ABSENCE: SignedDuration = SignedDuration::from_hours(7 * 24);

pub struct MissingNodeTracker {
    expected: usize,
    missing: Option<MissingNodes>,
}

impl MissingNodeTracker {
    pub fn of(status: &ServerDetails) -> Self {
        let expected = status.missing_nodes.as_ref().map_or(status.nodes.len(), |missing| missing.expected);
        Self { expected, missing: status.missing_nodes.clone() }
    }

    /// An account that is in use again, as a user, its alternate or a peer's user, is no longer to be dropped.
    pub fn repeat_drops(&mut self, job: &mut Job) {
        let Some(missing) = &mut self.missing else { return };
        job.has_missing_nodes = true;
        let is_in_use = |name: &Username| {
            let first = name.without_alternate_suffix().and_then(|first| job.accounts.get(&first));
            job.desired.users.get(name).is_some_and(Intent::is_kept)
                || job.desired.exempt.contains(name)
                || first.is_some_and(|account| !account.is_read_only() && account.rotation_overlap.is_some())
        };
        missing.dropped.retain(|name| Username::new(name).is_some_and(|name| !is_in_use(&name)));
        for name in missing.dropped.iter().filter_map(|name| Username::new(name)) {
            job.desired.users.entry(name).or_insert(Intent::Deleted);
        }
    }

    /// Returns the value for `status.missingNodes`, which must be written before the resources of `dropped` may go.
    pub fn update<'a>(
        &mut self,
        server: &Server,
        outcome: &Outcome,
        dropped: impl Iterator<Item = &'a Username>,
        now: Timestamp,
    ) -> Option<MissingNodes> {
        let found = outcome.nodes.len();
        let has_waited_enough =
            self.missing.as_ref().is_some_and(|missing| now.duration_since(missing.since) > MAX_ABSENCE);
        if server.manifest.spec.resolve_all != Some(true) || has_waited_enough {
            self.expected = found;
            self.missing = None;
        }
        self.expected = self.expected.max(found);
        if found < self.expected {
            let missing = self.missing.get_or_insert_with(|| MissingNodes {
                expected: 0,
                since: whole_second(now),
                dropped: Vec::new(),
            });
            missing.expected = self.expected;
            missing.dropped.extend(dropped.map(|name| name.as_str().to_owned()));
            missing.dropped.sort_unstable();
            missing.dropped.dedup();
        } else if outcome.progress == Progress::Converged {
            let is_gone = |name: &String| Username::new(name).is_none_or(|name| outcome.has_settled(&name));
            self.missing.take_if(|missing| missing.dropped.iter().all(is_gone));
        }
        self.missing.clone()
    }
}
