//! Sends one node's changes, and records the status of each.

use std::time::Instant;

use super::NodeError;
use crate::access::{Rule, Rules, Secret, Username};
use crate::diagnostic::Diagnostic;
use crate::manticore::Error;
use crate::plan::{Change, Step};
use crate::reconcile::backlog::Run;
use crate::reconcile::connections::NodeConnection;
use crate::reconcile::credentials::CredentialSet;
use crate::reconcile::error::PassError;
use crate::reconcile::lifecycle::Goal;
use crate::reconcile::pass_log::PassLog;
use crate::reconcile::planner::Planner;
use crate::reconcile::{ChangeStatus, crashes};
use crate::secrets::fingerprint;

pub(super) struct StatementSender<'a, 'job> {
    pub connection: &'a mut NodeConnection,
    /// `None` where the whole plan is sent, however long that takes.
    pub run: Option<Run>,
    pub planner: &'a mut Planner<'job>,
    pub credentials: &'a mut CredentialSet<'job>,
    pub log: &'a mut PassLog<'job>,
}

impl StatementSender<'_, '_> {
    pub async fn send_all(&mut self, changes: &[Change]) -> Result<(), NodeError> {
        let mut result = Ok(());
        let mut has_stopped = false;
        for of_user in changes.chunk_by(|first, second| first.user == second.user) {
            let mut untried = of_user.iter();
            if result.is_ok() && !has_stopped {
                result = self.send_for_user(&mut untried, &mut has_stopped).await;
            }
            if let Some(change) = of_user.first().filter(|_| has_stopped) {
                self.log.defer(&change.user);
            }
            // Without an error, whatever is left is planned again in the next round.
            if result.is_err() {
                for change in untried {
                    self.record(change, ChangeStatus::NotTried);
                }
            }
        }
        result
    }

    /// Takes from `untried` what it sends. It gives up on the user, for this round, once the server is not as planned.
    async fn send_for_user(
        &mut self,
        untried: &mut std::slice::Iter<'_, Change>,
        has_stopped: &mut bool,
    ) -> Result<(), NodeError> {
        let Some(Change { user, .. }) = untried.as_slice().first() else { return Ok(()) };
        let mut expected = self.connection.state.auth.state.get(user).cloned().unwrap_or_default();
        let mut previous = None;
        while let Some(change) = untried.as_slice().first() {
            *has_stopped = self
                .run
                .as_ref()
                .is_some_and(|run| run.should_stop(previous, untried.as_slice(), || self.log.is_job_outdated()));
            if *has_stopped || !self.is_safe_after(previous, change, &expected).await? {
                return Ok(());
            }
            self.log.check_may_write().map_err(PassError::from)?;
            if let Err(error) = self.log.crashes.check(change, Instant::now()) {
                return self.withhold(change, error);
            }
            let password = self.password_for(change).await?;
            untried.next();
            let answer = self.connection.session.execute(change, password.as_ref()).await;
            if change.step.rule().is_none() {
                self.connection.distrust(user);
            }
            match answer {
                Ok(token) => self.succeed(change, token).await?,
                Err(Error::Stale(_)) => return Ok(()),
                Err(error) if crashes::has_died(self.connection, &error).await => return self.recover(change).await,
                Err(error) => return self.fail(change, error),
            }
            expected = rules_after(expected, &change.step);
            previous = Some(change);
        }
        Ok(())
    }

    async fn password_for(&mut self, change: &Change) -> Result<Option<Secret>, NodeError> {
        let Change { user, step, .. } = change;
        Ok(match step {
            Step::LockPassword => {
                let token = self.connection.session.token_hash(user).await?;
                self.credentials.locked_password(user, &self.connection.state, token)
            }
            // Its own password must not work even for a moment.
            Step::CreateUser if self.credentials.wanted(user).is_some_and(|wanted| wanted.secrets.is_locked()) => {
                Some(self.credentials.throwaway_password().map_err(PassError::from)?)
            }
            _ => self.credentials.password(user).cloned(),
        })
    }

    async fn succeed(&mut self, change: &Change, token: Option<Secret>) -> Result<(), NodeError> {
        self.record(change, ChangeStatus::Done);
        self.credentials.note_done(change);
        if let Some(run) = &mut self.run {
            run.has_made_change = true;
        }
        match token.filter(|_| change.step != Step::RevokeToken) {
            Some(token) => self.keep_token(&change.user, token).await,
            None => Ok(()),
        }
    }

    fn fail(&mut self, change: &Change, error: Error) -> Result<(), NodeError> {
        let was_answered = error.is_answer() || matches!(error, Error::NotAdmin(_));
        self.record(change, if was_answered { ChangeStatus::Failed } else { ChangeStatus::Unknown });
        let concerns_only_this_user = error.is_answer() && self.planner.isolates();
        let mut error = Diagnostic::from(error);
        error.message = format!("`{change}` failed: {}", error.message);
        if !concerns_only_this_user {
            return Err(NodeError::Node(error));
        }
        self.planner.note_failure(change);
        self.log.error(error.on_node(&self.connection.node.name).for_user(&change.user));
        Ok(())
    }

    /// The next round reads the restarted node, and plans the change again if it did not take effect.
    async fn recover(&mut self, change: &Change) -> Result<(), NodeError> {
        self.record(change, ChangeStatus::Unknown);
        self.log.crashes.record(change, Instant::now());
        crashes::wait_for_restart(self.connection, change, self.log).await.map_err(NodeError::Node)
    }

    fn withhold(&mut self, change: &Change, error: Diagnostic) -> Result<(), NodeError> {
        if !self.planner.isolates() {
            return Err(NodeError::Node(error));
        }
        self.planner.note_failure(change);
        self.log.error(error.on_node(&self.connection.node.name));
        Ok(())
    }

    async fn keep_token(&mut self, user: &Username, token: Secret) -> Result<(), NodeError> {
        if self.credentials.wanted(user).is_none_or(|wanted| wanted.secrets.token() == Goal::Leave) {
            return Ok(());
        }
        let hash = self.connection.session.token_hash(user).await?;
        tracing::debug!(%user, fingerprint = fingerprint(&token), "the server made a token");
        Ok(self.credentials.keep_token(user, token, hash, self.log).await.map_err(PassError::from)?)
    }

    /// The order of a plan protects only if each statement holds, and the server can lose one that it acknowledged.
    /// So before a step that depends on the ones before it, the user's rules are read again.
    async fn is_safe_after(
        &mut self,
        previous: Option<&Change>,
        change: &Change,
        expected: &Rules,
    ) -> Result<bool, Error> {
        let kind = |change: &Change| Some((matches!(change.step, Step::Grant(_)), change.step.rule()?.effect));
        match (previous.and_then(kind), kind(change)) {
            (Some(before), Some(next)) if before != next => {
                match self.connection.session.rules_of(&change.user).await {
                    Err(Error::Stale(_)) => Ok(false),
                    rules => Ok(rules? == *expected),
                }
            }
            _ => Ok(true),
        }
    }

    fn record(&mut self, change: &Change, status: ChangeStatus) {
        self.log.record(&self.connection.node.name, change, status, || self.credentials.fingerprint(&change.user));
    }
}

/// A user's rules once the server has run the step. One REVOKE removes a rule in every letter case of its target.
fn rules_after(mut rules: Rules, step: &Step) -> Rules {
    match step {
        Step::DropUser => Rules::default(),
        Step::Revoke(revoked) => {
            let is_hit = |rule: &Rule| rule.action == revoked.action && rule.target.folded() == revoked.target.folded();
            rules.iter().filter(|rule| !is_hit(rule)).cloned().collect()
        }
        _ => {
            step.apply_to(&mut rules);
            rules
        }
    }
}
