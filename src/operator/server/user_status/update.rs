//! The changes to one ManticoreUser's status.

use std::sync::{Arc, OnceLock};

use jiff::Timestamp;

use crate::access::Username;
use crate::diagnostic::Code;
use crate::operator::resource::{
    AccountRecord, CachedSecret, ConditionType, Key, Readiness, Reason, Status, UserDetails, whole_second,
};
use crate::operator::server::ownership::{Disposition, OwnedAccount};
use crate::operator::server::snapshot::UserResource;

/// While a user moves, the workers of two servers each have one. Each changes only what is about its own server.
pub struct UserUpdate {
    pub user: UserResource,
    /// The server whose pass this comes from.
    pub server: Key,
    /// `None` if the user asks for another server, whose worker then sets it.
    pub readiness: Option<Readiness>,
    /// Whether it has an account that is to follow its roles.
    pub has_enabled_account: bool,
    /// The account that it owns and asks for. It may not be recorded yet.
    pub owned: Option<AccountRecord>,
    /// The account that it asks for is as declared on every node.
    pub has_working_account: bool,
    pub released: Vec<OwnedAccount>,
    /// The accounts among `released` that are gone from every node, with their alternates.
    pub dropped: Vec<Username>,
    /// It keeps its account, and has no more claim to `<username>_alt`.
    pub releases_alternate: bool,
    pub next_expiry: Option<Timestamp>,
    /// The value for [`AccountRecord::grants`].
    pub grants: Vec<String>,
    pub next_rotation: Option<Timestamp>,
    pub is_overdue: bool,
    /// The messages of these two conditions, while they are true.
    pub contested: Option<String>,
    pub unheld_password: Option<String>,
    /// Its Secret has the password of an account that this pass leaves on the server.
    pub must_keep_secret: bool,
    /// The resource's version once this is written, unless a pass would then decide something else for it.
    pub written_version: Arc<OnceLock<u64>>,
}

impl UserUpdate {
    pub fn releases(&self, record: &AccountRecord) -> bool {
        // A valid entry may have taken the place of an invalid one since.
        let is_meant =
            |account: &OwnedAccount| account.disposition != Disposition::Invalid || account.record.seal == record.seal;
        self.released.iter().any(|account| account.record.is_same_account(record) && is_meant(account))
    }

    /// `recorded` is from the newest status, which alone has an account that this pass created.
    pub fn keeps_an_account(&self, recorded: &[AccountRecord]) -> bool {
        self.owned.is_some() || recorded.iter().any(|record| record.server == self.server && !self.releases(record))
    }

    /// Whether the Secret goes with the resource. It does only if we dropped its account, and left none anywhere.
    pub fn deletes_secret(&self, status: &UserDetails) -> bool {
        !self.dropped.is_empty() && !self.retains_secret() && !status.secret_retained
    }

    /// Sets everything but the readiness and what the Secret says.
    pub fn apply_to(&self, status: &mut Status<UserDetails>) {
        let user = &self.user.object;
        let details = &mut status.details;
        details.accounts.retain(|record| !self.releases(record));
        for record in details.accounts.iter_mut().filter(|record| record.server == self.server) {
            record.next_expiry = self.next_expiry;
            record.grants.clone_from(&self.grants);
            record.pending &= !(self.has_working_account && record.username == user.username());
            if self.releases_alternate && record.username == user.username() {
                record.alternate_seal = None;
            }
        }
        details.secret_retained |= user.is_deleting && !self.released.is_empty() && self.retains_secret();
        details.overdue_on.retain(|server| *server != self.server);
        details.overdue_on.extend(self.is_overdue.then(|| self.server.clone()));
        details.overdue_on.sort();
        let overdue = details.overdue_on.first().map(|server| {
            format!("access that should have ended may still work on ManticoreServer {server}; the `Ready` condition here, or that of the server, says why")
        });
        let mut conditions = vec![(ConditionType::Overdue, Reason::AccessOverdue, &overdue)];
        if self.readiness.is_some() {
            details.username = Some(user.username().to_owned());
            details.server = Some(self.server.clone()).filter(|server| !server.name.is_empty());
            details.expires_at = user.expires_at();
            // A rotation that is held back is due anew at each pass. The status keeps the time when it first was.
            let is_due = |time: Option<Timestamp>| time.is_some_and(|time| time <= Timestamp::now());
            if !(is_due(details.next_rotation) && is_due(self.next_rotation)) {
                details.next_rotation = self.next_rotation.map(whole_second);
            }
            conditions.push((ConditionType::Contested, Reason::Pass(Code::Contested), &self.contested));
            conditions.push((
                ConditionType::PasswordNotHeld,
                Reason::Pass(Code::PasswordNotHeld),
                &self.unheld_password,
            ));
        }
        for (condition, reason, message) in conditions {
            status.set_while_true(condition, message.as_ref().map(|message| (reason, message)), user.generation);
        }
    }

    /// Sets what the user's Secret says. `None` stands for no Secret.
    pub fn apply_credentials(&self, secret: Option<&CachedSecret>, details: &mut UserDetails) {
        details.secret_name = secret.map(|secret| secret.key.name.clone());
        if self.readiness.is_none() || secret.is_some_and(|secret| !secret.has_data()) {
            return;
        }
        // While the account that the spec asks for does not work, clients are left with the one before.
        let working = details.accounts.iter().filter(|record| !record.pending);
        let username = working.min_by_key(|record| record.username != self.user.object.username());
        let username = username.map(|record| record.username.as_str());
        let stored = secret.and_then(|secret| secret.credentials().ok()).unwrap_or_default();
        details.client_username = username.map(|username| stored.account_for_clients(username).to_owned());
        details.overlap_ends_at =
            username.and_then(|username| stored.pair_of(username)?.1.overlap_end()).map(whole_second);
    }

    fn retains_secret(&self) -> bool {
        self.must_keep_secret
            || self.released.iter().any(|account| matches!(account.disposition, Disposition::Retain(_)))
    }
}
