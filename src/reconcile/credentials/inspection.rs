//! Looks at the credentials beside the nodes before anything is planned, and suspends those that cannot be put right.

use super::{CredentialSet, UserCredentials};
use crate::access::Username;
use crate::diagnostic::{Code, Diagnostic};
use crate::manticore::PasswordPolicy;
use crate::plan::Intent;
use crate::reconcile::Password;
use crate::reconcile::node_state::NodeState;
use crate::reconcile::pass_log::PassLog;

impl CredentialSet<'_> {
    /// Returns an error for each user that it suspends. Such a user's rules are still enforced under `isolate`, so that
    /// a bad secret cannot keep its access alive.
    pub fn inspect(&mut self, nodes: &[&NodeState], log: &mut PassLog) -> Vec<Diagnostic> {
        self.join_shared_credentials(nodes);
        let mut errors = std::mem::take(&mut self.load_errors);
        errors.append(&mut self.check_alternate_names(nodes));
        let mut unstorable = Vec::new();
        let may_lack_secrets = self.is_preview() && !self.options.isolate;
        let is_preview = self.is_preview();
        for (user, credentials) in &mut self.users {
            credentials.is_newly_disabled |=
                credentials.account.is_locked && nodes.iter().any(|node| node.has_rules_for(user));
            if credentials.is_suspended {
                continue;
            }
            credentials.note_leaked_tokens(self.job, user, nodes);
            let is_new = self.job.desired.users.get(*user).is_some_and(Intent::may_be_created)
                && !self.job.keeps_rules
                && nodes.iter().any(|node| !node.has(user) && !credentials.has_other_of_pair_on(node));
            let check = CredentialCheck { user, credentials, nodes, is_new };
            if let Some(error) = check.nowhere_to_store() {
                if is_preview {
                    unstorable.push(error);
                    continue;
                }
                errors.push(error.for_user(user));
            } else if let Some(error) =
                check.missing_password(may_lack_secrets).or_else(|| check.weak_password(&self.job.policy))
            {
                errors.push(error.for_user(user));
            } else {
                continue;
            }
            credentials.is_suspended = true;
        }
        // A plan is often made where the credentials are not kept, and one line says all there is to say.
        if let Some(first) = unstorable.first() {
            let message = format!(
                "an apply would generate secrets for {} of these users, and needs a place to keep them",
                unstorable.len()
            );
            log.report(Diagnostic::warning(Code::StoreFailed, message, &first.help));
        }
        errors
    }

    /// Another server's stored password that works here shows that the two have always shared it, or that this server
    /// was renamed. Either way its clients read the usual place, so it goes on using that.
    fn join_shared_credentials(&mut self, nodes: &[&NodeState]) {
        let Some(claimant) = &self.job.claimant else { return };
        for (user, credentials) in &mut self.users {
            let works =
                |password| nodes.iter().any(|node| node.has(user) && node.accepts(user, password) == Some(true));
            if credentials.foreign_password().is_some_and(works) {
                let joined = credentials.location.as_ref().and_then(|location| location.joined(claimant));
                let is_suspended = credentials.is_suspended;
                **credentials = UserCredentials::new(self.job, user, credentials.account, joined);
                credentials.is_suspended = is_suspended;
            }
        }
    }
}

struct CredentialCheck<'a> {
    user: &'a Username,
    credentials: &'a UserCredentials<'a>,
    nodes: &'a [&'a NodeState],
    /// It is to be created on some node.
    is_new: bool,
}

impl CredentialCheck<'_> {
    fn generates_password(&self) -> bool {
        let has_none =
            self.credentials.account.password == Password::Generated && self.credentials.password().is_none();
        self.credentials.is_password_due || (self.is_new && has_none)
    }

    fn nowhere_to_store(&self) -> Option<Diagnostic> {
        let (secret, help) = if self.credentials.location.is_some() {
            return None;
        } else if self.generates_password() {
            ("password", "pass `--secrets-dir`, or give the user a `passwordSecretRef`")
        } else if self.credentials.account.token_rotation.is_some() {
            ("token", "pass `--secrets-dir`")
        } else {
            return None;
        };
        let message = format!("user `{}` needs a generated {secret}, and there is nowhere to store it", self.user);
        Some(Diagnostic::error(Code::StoreFailed, message, help))
    }

    fn missing_password(&self, may_lack_secrets: bool) -> Option<Diagnostic> {
        let user = self.user;
        let exists_somewhere = || self.nodes.iter().any(|node| node.has(user));
        if self.generates_password() && !self.credentials.is_password_due && exists_somewhere() {
            let message =
                format!("user `{user}` is missing on some nodes, and has a password that we do not hold on the others");
            return Some(super::report::take_over_password(
                Diagnostic::error(Code::PasswordMissing, message, ""),
                user,
            ));
        }
        (self.is_new && self.credentials.account.password == Password::Unavailable && !may_lack_secrets).then(|| {
            let message = format!("user `{user}` cannot be created without its password");
            Diagnostic::error(Code::PasswordMissing, message, "create the secret that `passwordSecretRef` names")
        })
    }

    /// The server writes a password that it refuses to its query log, so none such may be sent.
    fn weak_password(&self, policy: &PasswordPolicy) -> Option<Diagnostic> {
        let user = self.user;
        let password = self.credentials.password().filter(|_| !self.generates_password())?;
        let differs = || self.nodes.iter().any(|node| node.has(user) && node.refuses(user, password));
        let is_sent = !self.credentials.account.is_locked && (self.is_new || differs());
        let cause = is_sent.then(|| policy.check(password).err()).flatten()?;
        let message = format!("the password of user `{user}` {cause}");
        Some(Diagnostic::error(Code::PasswordRejected, message, PasswordPolicy::HELP))
    }
}
