//! The end of a pass: it switches to successors, writes connection Secrets, starts overlaps and deletes what is unused.

use std::collections::{HashMap, HashSet};

use jiff::Timestamp;

use super::set::CredentialSet;
use super::template_values::TemplateValues;
use super::user::UserCredentials;
use crate::access::Username;
use crate::diagnostic::{Code, Diagnostic, Severity};
use crate::plan::Intent;
use crate::reconcile::entitlement::SecretChanges;
use crate::reconcile::job::Job;
use crate::reconcile::lifecycle::Stage;
use crate::reconcile::node_state::NodeState;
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
        if has_converged && !self.options.keeps_unused_secrets {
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
        let Some(user) = self.users.get(name) else { return Ok(()) };
        if is_gone && stage == Stage::Converged && self.may_remove(user, nodes) {
            let accounts = &user.decision.accounts;
            let was_here =
                log.outcome().before.iter().any(|state| accounts.iter().any(|own| state.contains_key(&own.name)));
            if let Err(error) = self.remove(user, was_here).await {
                log.report(Diagnostic::from(error).for_user(name).into_warning());
            }
        }
        if user.decision.publishes && self.publish(user, log).await? && phase(self) == Some(Phase::Switched) {
            self.decide_for(name, nodes, Stage::Published(Timestamp::now().max(self.job.now)));
            self.save(name, log).await?;
        }
        Ok(())
    }

    fn may_remove(&self, user: &UserCredentials, nodes: &[&NodeState]) -> bool {
        let is_shared =
            |other: &UserCredentials| !other.intent.is_gone() && other.account.credentials == user.account.credentials;
        user.account.secret_changes == SecretChanges::All
            && user.stored().is_some()
            && user.failure.is_none()
            && !user
                .decision
                .accounts
                .iter()
                .any(|own| own.intent.is_gone() && nodes.iter().any(|node| node.has(&own.name)))
            && !self.users.values().any(|other| is_shared(other))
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
        store.save_connection_secret(&secret).await.map_err(|error| describe(error).for_user(user.name))?;
        Ok(true)
    }

    /// Once every node has been read back: removes the Secrets whose field, or whose account, is gone.
    async fn remove_connection_secrets(&self, nodes: &[&NodeState], log: &mut PassLog<'_>) {
        let Some(store) = self.store else { return };
        // By the namespace and name of the user's object.
        let mut declared: HashMap<_, Vec<_>> = HashMap::new();
        for user in self.users.values() {
            // A folder has no namespaces.
            let object = user.account.origin.object();
            let namespace =
                object.and_then(|object| object.namespace.as_deref()).filter(|_| self.job.claimant.is_none());
            declared.entry((namespace, object.map_or("", |object| &object.name))).or_default().push(user.as_ref());
        }
        let failed: HashSet<_> = log.outcome().errors.iter().filter_map(|error| error.user.clone()).collect();
        let server = server_name(self.job);
        let written = match store.connection_secrets().await {
            Ok(written) => written,
            Err(error) => return log.report(describe(error).into_warning()),
        };
        for (id, owner) in written {
            let users = declared.get(&(id.namespace.as_deref(), owner.name.as_str()));
            // Another server may have our former name by now, so that counts only for a Secret that the user asks for.
            let is_under_former_name = |user: &&UserCredentials| {
                user.account.connection_secret.as_ref().is_some_and(|spec| spec.name == id.name)
                    && user.location.as_ref().is_some_and(|at| at.server_names(self.job).contains(&owner.server))
            };
            if owner.server != server && !users.into_iter().flatten().any(is_under_former_name) {
                continue;
            }
            let exists = |account: &Username| nodes.iter().any(|node| node.has(account));
            let wants_it = |user: &&UserCredentials| match user.intent {
                intent if intent.is_gone() => user.decision.accounts.iter().any(|own| exists(&own.name)),
                Intent::Untouched => true,
                // Under a new name, the old Secret stays until the new one has been written.
                _ => {
                    user.account.is_read_only()
                        || self.options.losses_only
                        || user.account.connection_secret.as_ref().is_some_and(|spec| {
                            spec.name == id.name || failed.contains(user.name) || log.is_deferred(user.name)
                        })
                }
            };
            let is_wanted = match users {
                Some(users) => users.iter().any(wants_it),
                // Removing a manifest does not drop its user, whose clients go on using the Secret.
                None => {
                    !self.job.subset.users.is_empty()
                        || Username::new(&owner.username)
                            .is_some_and(|account| exists(&account) || self.job.left_out.contains(&account))
                }
            };
            if !is_wanted && let Err(error) = store.remove_connection_secret(&id).await {
                log.report(describe(error).into_warning());
            }
        }
    }
}

fn server_name(job: &Job) -> String {
    job.claimant.as_ref().map_or_else(|| job.name.clone(), |claimant| claimant.identity.full_name())
}

fn describe(error: StoreError) -> Diagnostic {
    match error {
        StoreError::Foreign(cause) => {
            Diagnostic::error(Code::SecretConflict, cause, "remove it, or give `connectionSecret` another name")
        }
        other => other.into(),
    }
}
