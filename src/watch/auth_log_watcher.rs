//! Follows the auth log for changes by other accounts. Its lines can be forged, so all that they cause is a fresh read, and a name in a report.

use std::collections::HashMap;
use std::path::Path;
use std::time::Duration;

use jiff::tz::TimeZone;
use prometheus_client::metrics::counter::Counter;
use tokio::time::{Instant, sleep};

use crate::audit::ReportedBy;
use crate::manticore::auth_log::{Entry, Tail};

/// A flood of forged lines gets no more passes than this allows.
const MIN_PASS_INTERVAL: Duration = Duration::from_millis(500);
const MAX_REPORTS: usize = 1000;
const MAX_LOGGED_PER_PASS: usize = 20;
/// Of 64 KiB each, before other work gets its turn.
const MAX_READS: usize = 64;

pub(super) struct AuthLogWatcher {
    tail: Option<Tail>,
    /// The account whose changes are ours.
    pub account_in_use: Option<String>,
    /// By the user that was changed.
    pub reports: HashMap<String, ReportedBy>,
    unhandled: usize,
    next_pass: Instant,
    is_failing: bool,
    total: Counter,
}

impl AuthLogWatcher {
    pub fn new(path: Option<&Path>, total: Counter) -> Self {
        // The times of entries are not used.
        let mut tail = path.map(|path| Tail::new(path, TimeZone::UTC));
        if let Some(path) = path.filter(|path| !path.exists()) {
            tracing::warn!(?path, "the auth log does not exist yet");
        }
        // The first read tells of a failure.
        let _ = tail.as_mut().map(Tail::skip_to_end);
        Self {
            tail,
            account_in_use: None,
            reports: HashMap::new(),
            unhandled: 0,
            next_pass: Instant::now(),
            is_failing: false,
            total,
        }
    }

    pub fn wants_pass(&self) -> bool {
        self.unhandled > 0 && self.next_pass <= Instant::now()
    }

    pub async fn wait_for_change(&mut self) {
        if self.tail.is_none() {
            return std::future::pending().await;
        }
        while !self.wants_pass() {
            sleep(Tail::PAUSE).await;
            self.read();
        }
    }

    /// Called as a pass begins, which deals with every change so far. Returns whether there was one.
    pub fn take_changes(&mut self) -> bool {
        self.read();
        let unhandled = std::mem::take(&mut self.unhandled);
        if unhandled > MAX_LOGGED_PER_PASS {
            tracing::warn!(
                more = unhandled - MAX_LOGGED_PER_PASS,
                "the auth log reports more changes by other accounts"
            );
        }
        if unhandled > 0 {
            self.next_pass = Instant::now() + MIN_PASS_INTERVAL;
        }
        unhandled > 0
    }

    fn read(&mut self) {
        let Some(mut tail) = self.tail.take() else { return };
        for _ in 0..MAX_READS {
            let read = tail.read(&mut |entry| self.note_entry(entry));
            let was_failing = std::mem::replace(&mut self.is_failing, read.is_err());
            if let Err(error) = &read
                && !was_failing
            {
                tracing::warn!(%error, "cannot read the auth log; run as a user who may");
            }
            if !matches!(read, Ok(true)) {
                break;
            }
        }
        self.tail = Some(tail);
    }

    fn note_entry(&mut self, entry: &Entry) {
        if !entry.is_change_by_other_than(self.account_in_use.as_deref()) {
            return;
        }
        self.total.inc();
        self.unhandled += 1;
        let Entry { user, action, target, actor, address, .. } = *entry;
        if self.unhandled <= MAX_LOGGED_PER_PASS {
            let change = entry.kind.name();
            tracing::warn!(
                change,
                user,
                action,
                on = target,
                actor,
                address,
                "the auth log reports a change by another account"
            );
        }
        if let (Some(user), Some(actor), Some(address)) = (user, actor, address)
            && self.reports.len() < MAX_REPORTS
        {
            self.reports.insert(user.to_owned(), ReportedBy { actor: actor.to_owned(), address: address.to_owned() });
        }
    }
}
