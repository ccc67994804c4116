//! With `resolveAll` a pod that is down leaves DNS, and looks like no node at all. Drops are kept for its return.

use jiff::{SignedDuration, Timestamp};

use crate::access::Username;
use crate::manifest::Server;
use crate::operator::status::{MissingNodes, ServerDetails, this_second};
use crate::plan::{Desired, Intent};
use crate::reconcile::{Outcome, Progress};

/// After this long, fewer nodes are taken for a smaller cluster.
const LONGEST: SignedDuration = SignedDuration::from_hours(7 * 24);

pub struct Absence {
    expected: usize,
    missing: Option<MissingNodes>,
}

impl Absence {
    pub fn of(status: &ServerDetails) -> Self {
        let expected = status.missing_nodes.as_ref().map_or(status.nodes.len(), |missing| missing.expected);
        Self { expected, missing: status.missing_nodes.clone() }
    }

    /// An account that is declared again is no longer to be dropped.
    pub fn repeat_drops(&mut self, desired: &mut Desired) {
        let Some(missing) = &mut self.missing else { return };
        missing.dropped.retain(|name| {
            Username::new(name).is_some_and(|name| !desired.users.entry(name).or_insert(Intent::Deleted).is_kept())
        });
    }

    /// What the server's status must hold before the resources of `dropped` may go.
    pub fn update<'a>(
        &mut self,
        server: &Server,
        outcome: &Outcome,
        dropped: impl Iterator<Item = &'a Username>,
    ) -> Option<MissingNodes> {
        let found = outcome.nodes.len();
        let is_overdue =
            self.missing.as_ref().is_some_and(|missing| Timestamp::now().duration_since(missing.since) > LONGEST);
        if server.manifest.spec.resolve_all != Some(true) || is_overdue {
            (self.expected, self.missing) = (found, None);
        }
        self.expected = self.expected.max(found);
        if found < self.expected {
            let missing = self.missing.get_or_insert_with(|| MissingNodes {
                expected: 0,
                since: this_second(),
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
