//! Sends one node's changes, and records the fate of each.

use super::Stop;
use crate::access::{Rule, Rules, Secret, Username};
use crate::diagnostic::Diagnostic;
use crate::manticore::Error;
use crate::plan::{Change, Intent, Step};
use crate::reconcile::ChangeStatus;
use crate::reconcile::link::Link;
use crate::reconcile::pass::Pass;
use crate::secrets::fingerprint;

impl Pass<'_> {
    pub(super) async fn send_all(&mut self, link: &mut Link, changes: &[Change]) -> Result<(), Stop> {
        let mut stop = None;
        for of_user in changes.chunk_by(|first, second| first.user == second.user) {
            let mut untried = of_user.iter();
            if stop.is_none() {
                stop = self.send_for_user(link, &mut untried).await.err();
            }
            // Without a stop, whatever is left is planned again in the next round.
            untried
                .filter(|_| stop.is_some())
                .for_each(|change| self.record(&link.node.name, change, ChangeStatus::NotTried));
        }
        stop.map_or(Ok(()), Err)
    }

    /// Takes from `untried` what it sends. It gives up on the user, for this round, once the server is not as planned.
    async fn send_for_user(&mut self, link: &mut Link, untried: &mut std::slice::Iter<'_, Change>) -> Result<(), Stop> {
        let Some(Change { user, .. }) = untried.as_slice().first() else { return Ok(()) };
        let mut expected = link.view.auth.state.get(user).cloned().unwrap_or_default();
        let mut previous = None;
        while let Some(change) = untried.as_slice().first() {
            if (change.step.carries_secret() && self.wallet.get(user).is_some_and(|held| held.suspended))
                || !is_safe_after(link, previous, change, &expected).await?
            {
                return Ok(());
            }
            self.may_write()?;
            untried.next();
            let password = self.wallet.get(user).and_then(|held| held.password());
            let answer = link.session.execute(change, password).await;
            if change.step.rule().is_none() {
                link.distrust(user);
            }
            match answer {
                Ok(token) => {
                    self.record(&link.node.name, change, ChangeStatus::Done);
                    if let Some(token) = token.filter(|_| change.step != Step::RevokeToken) {
                        self.keep_token(link, user, token).await?;
                    }
                }
                Err(Error::Stale(_)) => return Ok(()),
                Err(error) => return self.fail(link, change, error),
            }
            change.step.apply_to(&mut expected);
            if change.step == Step::DropUser {
                expected = Rules::default();
            }
            previous = Some(change);
        }
        Ok(())
    }

    fn fail(&mut self, link: &Link, change: &Change, error: Error) -> Result<(), Stop> {
        let was_answered = error.is_answer() || matches!(error, Error::NotAdmin(_));
        self.record(&link.node.name, change, if was_answered { ChangeStatus::Failed } else { ChangeStatus::Unknown });
        let is_users_own = error.is_answer() && self.options.isolate;
        let mut problem = Diagnostic::from(error).on_node(&link.node.name);
        problem.message = format!("`{change}` failed: {}", problem.message);
        if !is_users_own {
            self.error(problem);
            return Err(Stop::Reported);
        }
        if change.step.rule().is_some() || change.step == Step::DropUser {
            self.desired.to_mut().users.insert(change.user.clone(), Intent::Untouched);
        }
        self.suspend(problem.for_user(&change.user));
        Ok(())
    }

    /// The server shows a token once. If we die before it is stored, the next pass finds no receipt that fits and replaces it.
    async fn keep_token(&mut self, link: &mut Link, user: &Username, token: Secret) -> Result<(), Stop> {
        let Some(held) = self.wallet.get_mut(user).filter(|held| held.keeps_token()) else { return Ok(()) };
        let hash = link.session.token_hash(user).await?;
        tracing::debug!(%user, fingerprint = fingerprint(&token), "the server made a token");
        held.set_token(token, hash, self.job.now);
        Ok(self.save(user).await?)
    }
}

/// The order of a plan protects only if each statement holds, and the server can lose one that it acknowledged.
/// So before a step that leans on the ones before it, the user's rules are read again.
async fn is_safe_after(
    link: &mut Link,
    previous: Option<&Change>,
    change: &Change,
    expected: &Rules,
) -> Result<bool, Error> {
    let kind = |change: &Change| Some((matches!(change.step, Step::Grant(_)), change.step.rule()?.effect));
    match (previous.and_then(kind), kind(change)) {
        (Some(before), Some(next)) if before != next => match link.session.rules_of(&change.user).await {
            Err(Error::Stale(_)) => Ok(false),
            // A revoke may also have taken dead twins along, which `expected` still has.
            rules => Ok(live(&rules?).eq(live(expected))),
        },
        _ => Ok(true),
    }
}

fn live(rules: &Rules) -> impl Iterator<Item = &Rule> {
    rules.iter().filter(|rule| !rule.target.is_dead_for(&rule.action))
}
