//! The end of a pass: it switches to successors, writes connection Secrets, starts overlaps and deletes what is unused.

use std::collections::HashSet;

use jiff::Timestamp;

use super::location::server_name;
use super::set::CredentialSet;
use super::template_values::TemplateValues;
use super::user::UserCredentials;
use crate::access::Username;
use crate::diagnostic::{Code, Diagnostic, Severity};
use crate::reconcile::lifecycle::Stage;
use crate::reconcile::node_state::NodeState;
use crate::reconcile::options::Gate;
use crate::reconcile::pass_log::PassLog;
use crate::secrets::{ConnectionOwner, ConnectionSecret, Phase, StoreError};

impl CredentialSet<'_> {
    /// `nodes` are those that answered to the end.
    pub async fn finish(&mut self, nodes: &[&NodeState], log: &mut PassLog<'_>) {
        let outcome = log.outcome();
        let has_converged = outcome.has_converged();
        let declared = |account: &Username| self.job.declared_name(account).clone();
        let changed: HashSet<_> = outcome.applied.iter().map(|applied| declared(&applied.change.user)).collect();
        let failed: HashSet<_> = outcome.errors.iter().filter_map(|error| error.user.as_ref()).map(declared).collect();
        for name in Vec::from_iter(self.users.keys().copied().filter(|name| !log.is_deferred(name))) {
            let stage = if has_converged && !failed.contains(name) { Stage::Converged } else { Stage::Written };
            if let Err(error) = self.finish_user(name, nodes, stage, changed.contains(name), log).await {
                log.error(error);
            }
        }
        // An empty plan passes any `--expect`, so that a second try can finish the first. That needs no deletion.
        let is_unexpected =
            matches!(&self.options.gate, Gate::Expect(digest) if !log.outcome().plan.is_approved_by(digest));
        if has_converged && !self.options.keeps_unused_secrets && (self.options.isolate || !is_unexpected) {
            self.remove_connection_secrets(nodes, log).await;
        }
    }

    async fn finish_user(
        &mut self,
        name: &Username,
        nodes: &[&NodeState],
        stage: Stage,
        has_changed: bool,
        log: &mut PassLog<'_>,
    ) -> Result<(), Diagnostic> {
        let phase = |set: &Self| Some(set.users.get(name)?.decision.stored.pair_of(name.as_str())?.1.phase);
        let is_gone = self.users.get(name).is_some_and(|user| user.intent.is_gone());
        if has_changed || is_gone || phase(self) == Some(Phase::Preparing) {
            self.decide_for(name, nodes, stage);
            if !self.save(name, log).await? {
                return Ok(());
            }
        }
        if is_gone {
            self.remove_credentials(name, nodes, stage, log).await;
        }
        let Some(user) = self.users.get(name) else { return Ok(()) };
        if user.decision.publishes && self.publish(user, log).await? && phase(self) == Some(Phase::Switched) {
            self.decide_for(name, nodes, Stage::Published(Timestamp::now().max(self.job.now)));
            self.save(name, log).await?;
        }
        Ok(())
    }

    /// Whether clients can now find the stored login. Without a connection Secret, they read the credentials themselves.
    async fn publish(&self, user: &UserCredentials<'_>, log: &mut PassLog<'_>) -> Result<bool, Diagnostic> {
        let Some(spec) = user.account.connection_secret.as_deref() else { return Ok(true) };
        let Some(store) = self.store else {
            let message = "connection Secrets are not written, since there is nowhere to keep them";
            log.report(Diagnostic::warning(Code::StoreFailed, message, "pass `--secrets-dir` or `--secrets-store`"));
            return Ok(false);
        };
        let Some(location) = user.location.as_ref().filter(|_| user.failure.is_none() && log.check_may_write().is_ok())
        else {
            return Ok(false);
        };
        let account = &user.decision.stored.main;
        let object = user.account.origin.object().map(|object| object.name.clone()).unwrap_or_default();
        let id = location.connection_id(store, self.job, &spec.name).await;
        let id = id.map_err(|error| describe(error).for_user(user.name))?;
        if let Some(folder) = &id.folder {
            let message = format!(
                "connection Secret `{0}` is at `{folder}/{0}`, since another server took that name first",
                id.name
            );
            let help = "have this server's clients read it there, or give `connectionSecret` another name";
            log.report(Diagnostic::new(Severity::Note, Code::CredentialsSeparate, message, help).for_user(user.name));
        }
        let secret = ConnectionSecret {
            id,
            owner: ConnectionOwner { server: server_name(self.job), name: object, username: account.username.clone() },
            server_aliases: location.server_names(self.job),
            labels: spec.labels.clone(),
            annotations: spec.annotations.clone(),
            data: TemplateValues { job: self.job, account, endpoint: user.client_endpoint(self.job) }
                .render(spec)
                .map_err(|error| error.for_user(user.name))?,
        };
        if account.password.is_none() && location.is_password_only_published {
            let old = store.load_connection_secret(&secret.id).await;
            if !old.is_ok_and(|old| old.is_none_or(|(_, keys)| keys == secret.data)) {
                return Err(user.last_copy(&spec.name));
            }
        }
        store.save_connection_secret(&secret).await.map_err(|error| describe(error).for_user(user.name))?;
        Ok(true)
    }
}

fn describe(error: StoreError) -> Diagnostic {
    match error {
        StoreError::Foreign(cause) => {
            Diagnostic::error(Code::SecretConflict, cause, "remove it, or give `connectionSecret` another name")
        }
        other => other.into(),
    }
}
