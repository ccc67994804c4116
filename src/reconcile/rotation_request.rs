//! Turns a job into that of the `rotate` command.

use super::account::{Password, RotationRequest};
use super::job::Job;
use crate::access::Username;
use crate::diagnostic::{Code, Diagnostics, Origin};
use crate::manifest::suggestion;
use crate::plan::Intent;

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
        if self.password && account.password != Password::Generated {
            let at = account.origin.field("spec.passwordSecretRef");
            diagnostics.error(
                Code::NotRotatable,
                at,
                format!("the password of user `{user}` comes from a secret"),
                "change that secret, then apply",
            );
        }
        if self.token && !has_token {
            let message = format!("user `{user}` has no token");
            diagnostics.error(Code::NotRotatable, account.origin.field("spec"), message, "add `token: {}` to its spec");
        }
        account.command =
            Self { password: self.password || rotates_all, token: has_token && (self.token || rotates_all), ..self };
        job.keeps_rules = true;
        job.desired.prune = false;
        for (_, intent) in job.desired.users.iter_mut().filter(|(other, _)| **other != user) {
            *intent = Intent::Untouched;
        }
    }
}
