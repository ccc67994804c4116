//! What a pass means for each ManticoreUser: its condition, and the accounts that it gains and lets go of.

use std::collections::HashMap;
use std::sync::Arc;

use super::ownership::{self, Holding, Tenure};
use super::roster::Seat;
use super::scene::Scene;
use super::server_report::{pending, waiting};
use crate::access::{State, Username};
use crate::diagnostic::Diagnostic;
use crate::manifest::Server;
use crate::manifest::kinds::{Mode, UserState};
use crate::operator::cluster::{Binding, UserObject};
use crate::operator::status::{Owned, Verdict};
use crate::plan::Step;
use crate::reconcile::Outcome;

pub struct UserReport {
    pub user: Arc<UserObject>,
    /// `None` where another server's worker speaks for it.
    pub verdict: Option<Verdict>,
    /// An account that it owns, and that may not be recorded yet.
    pub owned: Option<Owned>,
    pub released: Vec<Holding>,
    /// `None` leaves its Secret as it is.
    pub binding: Option<Binding>,
}

pub struct Results<'a> {
    scene: &'a Scene,
    server: Option<&'a Server>,
    /// What holds for every user, in words for the server's namespace and for tenants.
    failure: Option<(Verdict, Verdict)>,
    errors: HashMap<&'a Username, &'a Diagnostic>,
    pending: HashMap<&'a Username, &'a Step>,
    before: &'a [State],
}

impl<'a> Results<'a> {
    pub fn without_server(scene: &'a Scene) -> Self {
        let message = match scene.key.name.is_empty() {
            true => "this namespace has no ManticoreServer, or several; name one in `serverRef`".to_owned(),
            false => format!(
                "ManticoreServer {} does not exist or is not watched; create it, or correct `serverRef`",
                scene.key
            ),
        };
        let verdict = Verdict::not_ready("ServerNotFound", message);
        let (errors, pending) = Default::default();
        Self { scene, server: None, failure: Some((verdict.clone(), verdict)), errors, pending, before: &[] }
    }

    pub fn without_pass(scene: &'a Scene, server: &'a Server, cause: &Verdict) -> Self {
        let verdict = |detail: &str| {
            Verdict::not_ready(
                Verdict::SERVER_NOT_READY,
                format!("ManticoreServer {} is not ready ({}){detail}", scene.key, cause.reason),
            )
        };
        let failure = Some((verdict(&format!(": {}", cause.message)), verdict("")));
        Self { server: Some(server), failure, ..Self::without_server(scene) }
    }

    pub fn of(scene: &'a Scene, server: &'a Server, outcome: &'a Outcome) -> Self {
        let failure = outcome
            .server_failure()
            .and_then(|problem| Self::without_pass(scene, server, &Verdict::of_problem(problem)).failure);
        let errors = outcome.errors.iter().rev().filter_map(|error| Some((error.user.as_ref()?, error))).collect();
        let changes = pending(outcome).into_iter().flat_map(|plan| &plan.nodes).flat_map(|node| &node.changes);
        let pending = changes.rev().map(|change| (&change.user, &change.step)).collect();
        Self { scene, server: Some(server), failure, errors, pending, before: &outcome.before }
    }

    pub fn reports(&self, seats: &[Seat]) -> Vec<UserReport> {
        seats.iter().map(|seat| self.report(seat)).collect()
    }

    fn report(&self, seat: &Seat) -> UserReport {
        let user = &seat.member.user;
        let is_absent = matches!(seat.declared, Some((_, UserState::Absent)));
        let (mut released, mut obstacle) = (Vec::new(), None);
        for holding in &seat.holdings {
            let tenure = if is_absent && holding.tenure == Tenure::Current { Tenure::Drop } else { holding.tenure };
            match (tenure, self.unsettled(user, &holding.username)) {
                (Tenure::Current | Tenure::Outgoing, _) => {}
                (Tenure::Drop, Some(verdict)) => obstacle = Some(verdict),
                _ => released.push(Holding { tenure, ..holding.clone() }),
            }
        }
        let is_here = seat.member.home == self.scene.key;
        let verdict =
            is_here.then(|| seat.objection.clone().or(obstacle).unwrap_or_else(|| self.verdict(seat, &released)));
        // An account that needed no change was not claimed on the way.
        let adopted = seat.declared.as_ref().filter(|(username, _)| {
            let is_observed = self.server.is_some_and(|server| server.manifest.spec.mode == Some(Mode::Observe));
            !is_observed
                && self.before.iter().any(|state| state.contains_key(username))
                && self.unsettled(user, username).is_none()
        });
        let owned = match (seat.current(), adopted) {
            _ if is_absent => None,
            (Some(holding), _) => Some(holding.entry.clone()),
            (None, adopted) => adopted.map(|(username, _)| ownership::entry(self.scene, user, username, false)),
        };
        let binding =
            binding(user, self.server).filter(|binding| is_here && (*binding == Binding::Outlives || !user.is_going));
        UserReport { user: Arc::clone(user), verdict, owned, released, binding }
    }

    fn verdict(&self, seat: &Seat, released: &[Holding]) -> Verdict {
        let user = &seat.member.user;
        let is_old = |entry: &&Owned| {
            let is_wanted = !user.is_going && entry.server == self.scene.key && entry.username == user.username();
            !is_wanted && !released.iter().any(|holding| holding.entry == **entry)
        };
        let moving = user.status.details.accounts.iter().find(is_old).map(|Owned { server, username, .. }| {
            let username = crate::access::printable(username);
            Verdict::not_ready(
                Verdict::MOVING,
                format!("account `{username}` on ManticoreServer {server} is still to be dropped"),
            )
        });
        let Some((username, state)) = &seat.declared else {
            let waiting = || Verdict::not_ready(Verdict::MOVING, "waiting for the next pass");
            return self.failure_for(user).filter(|_| !user.is_going).or(moving).unwrap_or_else(waiting);
        };
        self.unsettled(user, username).or(moving).unwrap_or_else(|| match state {
            UserState::Present => Verdict::ready("InSync", "the account is as declared"),
            UserState::Disabled => {
                Verdict::ready("Disabled", "the account is disabled or has expired, and has no rules")
            }
            UserState::Absent => Verdict::ready("Absent", "the server has no such account"),
        })
    }

    /// Why the account is not known to be as the job has it on every node.
    fn unsettled(&self, user: &UserObject, username: &Username) -> Option<Verdict> {
        let waits = || {
            Some(waiting(
                &self.server?.manifest.spec,
                &format!("{}, and any other change of this user", self.pending.get(username)?),
            ))
        };
        self.errors
            .get(username)
            .map(|error| Verdict::of_problem(error))
            .or_else(|| self.failure_for(user))
            .or_else(waits)
    }

    fn failure_for(&self, user: &UserObject) -> Option<Verdict> {
        let (full, brief) = self.failure.as_ref()?;
        Some(if user.key.namespace == self.scene.key.namespace { full } else { brief }.clone())
    }
}

/// A Secret outlives its resource where the account does. `None` where only the missing server could tell.
pub fn binding(user: &UserObject, server: Option<&Server>) -> Option<Binding> {
    if user.retains() {
        return Some(Binding::Outlives);
    }
    let server = server?;
    let is_own = server.admin.as_ref().is_some_and(|own| own.as_str() == user.username());
    let is_left = user.is_going && server.manifest.spec.mode == Some(Mode::Observe);
    Some(if is_own || is_left { Binding::Outlives } else { Binding::Bound })
}
