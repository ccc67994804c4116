//! Turns a job into that of the `rotate` command.

use super::{Job, Password};
use crate::access::Username;
use crate::diagnostic::{Code, Diagnostics, Origin};
use crate::manifest::suggestion;
use crate::plan::Intent;

/// The flags of `rotate`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct RotationRequest {
    pub password: bool,
    pub token: bool,
    /// `--now`: the old secrets end at once.
    pub is_urgent: bool,
}

impl RotationRequest {
    /// Leaves one user's credentials to change, and nothing else.
    pub fn narrow(self, job: &mut Job, username: &str, diagnostics: &mut Diagnostics) {
        let declared = Username::new(username).filter(|user| job.desired.users.get(user).is_some_and(Intent::is_kept));
        let Some((user, account)) =
            declared.and_then(|user| job.accounts.get_mut(&user).map(|account| (user, account)))
        else {
            let help = suggestion(
                username,
                job.accounts.keys().map(Username::as_str),
                "name a user that is declared and not `Absent`",
            );
            return diagnostics.error(
                Code::UnknownUser,
                Origin::default(),
                format!("the manifests have no user `{username}`"),
                help,
            );
        };
        let rotates_all = self.is_urgent && !self.password && !self.token;
        let has_token = account.token_rotation.is_some();
        let is_generated = account.password == Password::Generated;
        let rotates_password = self.password || (rotates_all && (is_generated || !has_token));
        if rotates_password && !is_generated {
            let at = account.origin.field("spec.passwordSecretRef");
            diagnostics.error(
                Code::NotRotatable,
                at,
                format!("the password of user `{user}` comes from a secret"),
                "change that secret, then apply",
            );
        }
        account.password_rotation.now = rotates_password;
        account.password_rotation.is_urgent = self.is_urgent;
        match &mut account.token_rotation {
            Some(rotation) => {
                rotation.now = self.token || rotates_all;
                rotation.is_urgent = self.is_urgent;
            }
            None if self.token => diagnostics.error(
                Code::NotRotatable,
                account.origin.field("spec"),
                format!("user `{user}` has no token"),
                "add `token: {}` to its spec",
            ),
            None => {}
        }
        job.keeps_rules = true;
        job.desired.prune = false;
        for (other, intent) in job.desired.users.iter_mut().filter(|(other, _)| **other != user) {
            *intent = Intent::Untouched;
            if let Some(account) = job.accounts.get_mut(other) {
                account.is_locked = false;
            }
        }
    }
}
