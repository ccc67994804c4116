//! Compares the secrets that we hold with a node's credentials.

use std::collections::BTreeMap;

use super::Password;
use super::pass::Pass;
use super::view::View;
use super::wallet::Held;
use crate::access::{Action, Username};
use crate::diagnostic::{Code, Diagnostic};
use crate::manticore::{PasswordPolicy, Salt};
use crate::plan::{Cause, CredentialNeeds, Transport};

impl Pass<'_> {
    /// Finds the users whose credentials cannot be put right, before anything is planned for them.
    pub(super) fn vet_credentials(&mut self, views: &[&View]) {
        let managed = self.wallet.iter().filter(|(_, held)| !held.suspended);
        let problems: Vec<_> = managed
            .filter_map(|(user, held)| Some(self.credential_obstacle(user, held, views)?.for_user(user)))
            .collect();
        let (unstored, others): (Vec<_>, Vec<_>) =
            problems.into_iter().partition(|problem| problem.code == Code::StoreFailed && self.is_preview());
        // A plan is often made where the credentials are not kept, and one line says all there is to say.
        if let Some(first) = unstored.first() {
            let message = format!(
                "an apply would generate secrets for {} of these users, and needs a place to keep them",
                unstored.len()
            );
            self.warn(Diagnostic::error(Code::StoreFailed, message, first.help.clone()));
        }
        others.into_iter().for_each(|problem| self.suspend(problem));
    }

    fn credential_obstacle(&self, user: &Username, held: &Held, views: &[&View]) -> Option<Diagnostic> {
        let is_new = self.desired.users.get(user).is_some_and(|intent| intent.may_be_created())
            && views.iter().any(|view| !view.has(user));
        let generates =
            held.password_due || (is_new && held.password().is_none() && held.account.password == Password::Generated);
        if !held.has_store && (generates || held.account.token_rotation.is_some()) {
            let (secret, or) =
                if generates { ("password", ", or give the user a `passwordSecretRef`") } else { ("token", "") };
            let message = format!("user `{user}` needs a generated {secret}, and there is nowhere to store it");
            return Some(Diagnostic::error(Code::StoreFailed, message, format!("pass `--secrets-dir`{or}")));
        }
        if generates && !held.password_due && views.iter().any(|view| view.has(user)) {
            let message =
                format!("user `{user}` is missing on some nodes, and has a password that we do not hold on the others");
            return Some(Diagnostic::error(
                Code::PasswordMissing,
                message,
                "give it a `passwordSecretRef`, or replace the password with `rotate --password`",
            ));
        }
        if is_new && held.account.password == Password::Unavailable && (self.options.isolate || !self.is_preview()) {
            return Some(Diagnostic::error(
                Code::PasswordMissing,
                format!("user `{user}` cannot be created without its password"),
                "create the secret that `passwordSecretRef` names",
            ));
        }
        let sent = held.password().filter(|password| {
            !generates && (is_new || views.iter().any(|view| view.has(user) && view.refuses(user, password)))
        })?;
        let cause = self.job.policy.check(sent).err()?;
        Some(Diagnostic::error(
            Code::PasswordRejected,
            format!("the password of user `{user}` {cause}"),
            PasswordPolicy::HELP,
        ))
    }

    /// With `isolate` the user's rules are still enforced, so that a bad secret cannot keep its access alive.
    pub(super) fn suspend(&mut self, problem: Diagnostic) {
        if let Some(held) = problem.user.as_ref().and_then(|user| self.wallet.get_mut(user)) {
            held.suspended = true;
        }
        self.blocked |= !self.options.isolate;
        self.error(problem);
    }

    /// What a node's credentials need, and the tokens that cannot be put right on it.
    pub(super) fn needs_of(
        &self,
        view: &View,
        transport: Transport,
    ) -> (BTreeMap<Username, CredentialNeeds>, Vec<Diagnostic>) {
        let (mut all, mut problems) = (BTreeMap::new(), Vec::new());
        let is_one_of_many = self.outcome.nodes.len() > 1 || view.clusters.iter().any(|cluster| cluster.size > Some(1));
        for (&user, held) in &self.wallet {
            let mut needs = CredentialNeeds { uncreatable: held.suspended, ..CredentialNeeds::default() };
            if !held.suspended && view.has(user) {
                let rotated = if held.password_rotated { Cause::Rotation } else { Cause::Mismatch };
                needs.password = if held.password_due {
                    Some(Cause::Rotation)
                } else {
                    held.password().filter(|password| view.refuses(user, password)).map(|_| rotated)
                };
                let works = held.token_works(self.job, user, view);
                if held.keeps_token() {
                    needs.token = if held.token_due {
                        Some(Cause::Rotation)
                    } else {
                        (works == Some(false)).then_some(Cause::Mismatch)
                    };
                } else {
                    needs.token_revoked = held.account.token_rotation.is_none() && works == Some(true);
                }
                if transport == Transport::Sql && is_one_of_many && needs.token.is_some() {
                    needs.token = self.shared_token(user, held, view).unwrap_or_else(|help| {
                        let message = format!(
                            "user `{user}` needs a new token, and over SQL a token reaches only one of the nodes"
                        );
                        problems.push(Diagnostic::error(Code::TokenNotShared, message, help).for_user(user));
                        None
                    });
                }
                needs.salt = self.salt_need(user, held, view).filter(|_| transport == Transport::File);
            }
            if needs != CredentialNeeds::default() {
                all.insert(user.clone(), needs);
            }
        }
        (all, problems)
    }

    /// `TOKEN` reaches one node. Only `CREATE USER` carries a token to the rest of a cluster. The error is the mend.
    fn shared_token(&self, user: &Username, held: &Held, view: &View) -> Result<Option<Cause>, &'static str> {
        let record = &held.credentials.record;
        let is_asked =
            held.account.token_rotation.as_ref().is_some_and(|rotation| rotation.is_asked(&record.token_request));
        let has_unknown = view
            .auth
            .state
            .get(user)
            .is_some_and(|rules| rules.iter().any(|rule| matches!(rule.action, Action::Unknown(_))));
        let help = if held.token_issued {
            // The end of the pass checks that it arrived.
            return Ok(None);
        } else if record.token_unshared && !is_asked {
            "these nodes do not replicate, so apply to each node's `--auth-file`; once they do, ask for a rotation"
        } else if !held.account.may_recreate {
            "apply to each node's `--auth-file`, or in a cluster set `token.recreateUser: true`"
        } else if self.desired.own.as_ref() == Some(user) {
            "the account in use cannot be recreated; apply to each node's `--auth-file`"
        } else if held.password().is_none() && !held.password_due {
            "recreating it needs its password; give it a `passwordSecretRef`, or rotate its password too"
        } else if has_unknown || !self.desired.users.get(user).is_some_and(|intent| intent.may_be_created()) {
            "recreating it would lose rules that no manifest gives it; mend those first"
        } else {
            return Ok(Some(Cause::Recreate));
        };
        Err(help)
    }

    fn salt_need(&self, user: &Username, held: &Held, view: &View) -> Option<Cause> {
        let hashes = view
            .auth
            .hashes
            .get(user)
            .filter(|hashes| self.job.reset_salts && hashes.salt != Salt::derive(&self.job.name, user))?;
        let loses_token = hashes.token.is_some() && !held.keeps_token();
        (held.password().is_some() || held.password_due).then_some(if loses_token {
            Cause::UnalignedWithToken
        } else {
            Cause::Unaligned
        })
    }
}
