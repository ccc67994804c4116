//! The statements that a node has died on, so that we do not kill it again and again.

use std::collections::HashMap;
use std::time::{Duration, Instant};

use crate::diagnostic::{Code, Diagnostic};
use crate::plan::Change;

/// Once may be a restart that had nothing to do with the statement.
const MAX_DEATHS: usize = 2;
/// After this long the statement is tried again, since the server may have been upgraded.
const WITHHOLD_TIME: Duration = Duration::from_secs(60 * 60);

/// The recent deaths of a server's nodes, by the change that was being made.
#[derive(Default)]
pub(super) struct CrashLog(HashMap<Change, Vec<Instant>>);

impl CrashLog {
    pub fn record(&mut self, change: &Change, now: Instant) {
        self.0.retain(|_, deaths| {
            deaths.retain(|death| now.duration_since(*death) < WITHHOLD_TIME);
            !deaths.is_empty()
        });
        self.0.entry(change.clone()).or_default().push(now);
    }

    /// The error for a change that must not be sent for now.
    pub fn check(&self, change: &Change, now: Instant) -> Result<(), Diagnostic> {
        let deaths = self.0.get(change).into_iter().flatten();
        if deaths.filter(|death| now.duration_since(**death) < WITHHOLD_TIME).count() < MAX_DEATHS {
            return Ok(());
        }
        let message = format!("the server died twice while it ran `{change}`, so that is not sent again");
        let help =
            "see the crash in the server's log, then upgrade it, change the manifest, or apply through `--auth-file`";
        Err(Diagnostic::error(Code::ServerDied, message, help)
            .with_operator_help("see the crash in the server's log, then upgrade it or change the resource")
            .for_user(&change.user))
    }
}

#[cfg(test)]
mod tests {
    use super::{Change, CrashLog, Instant, WITHHOLD_TIME};
    use crate::access::Username;
    use crate::plan::Step;

    #[test]
    fn a_change_is_withheld_after_its_second_death_and_for_an_hour() {
        let [fatal, other] = ["a", "b"].map(|name| Change::new(&Username::new(name).unwrap(), Step::DropUser, None));
        let now = Instant::now();
        let mut crashes = CrashLog::default();
        crashes.record(&fatal, now);
        crashes.record(&other, now);
        assert!(crashes.check(&fatal, now).is_ok());
        crashes.record(&fatal, now);
        assert!(crashes.check(&fatal, now).is_err());
        assert!(crashes.check(&other, now).is_ok());
        assert!(crashes.check(&fatal, now + WITHHOLD_TIME).is_ok());
    }
}
