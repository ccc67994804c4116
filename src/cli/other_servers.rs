//! What a run for one server says of the others. Where `.manticore-auth.yaml` chose that server, nobody asked to leave
//! them out, and "No changes" would read as if access had ended there too.

use jiff::Timestamp;

use crate::diagnostic::{Code, Diagnostic, some_names};
use crate::manifest::kinds::UserState;
use crate::manifest::{DEFAULTS_FILE, Resolved, ServerUsers, User};
use crate::reconcile::Subset;

pub(super) struct OtherServers<'a> {
    chosen: &'a ServerUsers,
    others: Vec<&'a ServerUsers>,
}

impl<'a> OtherServers<'a> {
    pub fn beside(chosen: &'a ServerUsers, resolved: &'a Resolved) -> Self {
        Self { chosen, others: resolved.by_server.iter().filter(|other| !std::ptr::eq(*other, chosen)).collect() }
    }

    /// The error for a user that only they declare.
    pub fn misplaced(&self, username: &str) -> Option<Diagnostic> {
        let is_named = |user: &User| user.username.as_str() == username;
        let servers = self.with_user(is_named).filter(|_| !self.chosen.users.iter().any(is_named))?;
        let message = format!("server `{}` has no user `{username}`", self.chosen.full_name());
        Some(Diagnostic::error(Code::UnknownUser, message, format!("it is declared for {servers}; pass `--server`")))
    }

    /// An error where they may have access that the run is meant to end, and a warning where they have a user that it names.
    pub fn left_out(&self, subset: &Subset, now: Timestamp) -> Option<Diagnostic> {
        if subset.is_whole() {
            return None;
        }
        let help = "pass `--all-servers`, or `--server` if only that one is meant";
        let should_lose = |user: &User| {
            subset.has(&user.username) && (subset.losses_only || user.state_at(now) != UserState::Present)
        };
        if let Some(servers) = self.with_user(should_lose) {
            let message = format!("this run ends no access on {servers}, since {}", self.choice());
            return Some(Diagnostic::error(Code::PartialRun, message, help));
        }
        self.unchanged(subset, help)
    }

    /// A warning where they have a user of `subset` too.
    pub fn unchanged(&self, subset: &Subset, help: &str) -> Option<Diagnostic> {
        let servers = self.with_user(|user| subset.has(&user.username))?;
        let users = some_names(&subset.users, 10);
        let message = format!("this run changes nothing for {users} on {servers}, since {}", self.choice());
        Some(Diagnostic::warning(Code::PartialRun, message, help))
    }

    fn choice(&self) -> String {
        format!("{DEFAULTS_FILE} chooses `{}`", self.chosen.full_name())
    }

    /// The names of those that have such a user, if any do.
    fn with_user(&self, fits: impl Fn(&User) -> bool) -> Option<String> {
        let servers = self.others.iter().filter(|other| other.users.iter().any(&fits));
        let names = Vec::from_iter(servers.map(|other| other.full_name()));
        (!names.is_empty()).then(|| some_names(names, 10))
    }
}
