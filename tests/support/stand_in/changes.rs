//! What all changes to auth data share: one writer at a time, the commit, and the auth log.

use super::execute::{Caller, Outcome, affected};
use super::logs::Level;
use super::store::Change;
use super::{Refusal, auth_file};
use crate::support::accounts::Credentials;
use crate::support::session::Reply;

/// A change that passed its checks, with its line for the auth log and its reply.
pub struct Accepted(pub Change, pub String, pub Reply);

impl Caller<'_> {
    pub fn reload(&self) -> Outcome {
        if !self.node.has_auth() {
            return Err("authorization disabled, can not reload".to_owned().into());
        }
        let _writing = self.node.writing.lock().unwrap();
        let loaded =
            auth_file::load(self.node).map_err(|reason| self.failed("authentication data reload", "", reason))?;
        self.node.state().store.replace(loaded);
        self.succeeded("authentication data reloaded successfully");
        Ok(affected(0))
    }

    pub fn change(&self, verb: &str, subject: &str, check: impl FnOnce() -> Result<Accepted, String>) -> Outcome {
        if !self.node.has_auth() {
            return Err(format!("authorization disabled, can not {verb}").into());
        }
        let _writing = self.node.writing.lock().unwrap();
        let failed = |reason| self.failed(verb, subject, reason);
        let Accepted(change, entry, reply) = check().map_err(failed)?;
        self.node.commit(&change).map_err(failed)?;
        self.succeeded(&entry);
        Ok(reply)
    }

    fn succeeded(&self, what: &str) {
        self.node.logs.auth(Level::Info, &format!("{what} by '{}' via {}", self.user, self.peer));
    }

    pub fn failed(&self, verb: &str, subject: &str, reason: String) -> Refusal {
        let Self { node, user, peer } = self;
        let on = if subject.is_empty() { "" } else { " on " };
        node.logs.auth(Level::Warn, &format!("failed to {verb}{on}{subject} by '{user}' via {peer}. Error: {reason}"));
        reason.into()
    }

    pub fn existing(&self, user: &str) -> Result<Credentials, String> {
        self.node.credentials(user).ok_or_else(|| format!("user '{user}' not found"))
    }
}
