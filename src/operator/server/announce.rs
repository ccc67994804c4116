//! The Events of a pass. A user's changes of one kind share an Event, which lists them.

use std::collections::{BTreeMap, HashMap};

use super::ownership::Tenure;
use super::roster::Seat;
use super::server_report::lasts;
use crate::access::Username;
use crate::manifest::kinds::ServerSpec;
use crate::operator::cluster::{Events, Object, Tone, UserObject};
use crate::plan::Step;
use crate::reconcile::{Applied, ChangeStatus, Outcome};

const DRIFT: &str = "DriftCorrected";

/// A change for an account without a resource is told on the server.
pub fn changes(events: &Events, server: &Object<ServerSpec>, seats: &[Seat], outcome: &Outcome) {
    if outcome.applied.is_empty() {
        return;
    }
    let mut resources: HashMap<&Username, &UserObject> = HashMap::new();
    for seat in seats {
        let held =
            seat.holdings.iter().filter(|holding| holding.tenure != Tenure::Void).map(|holding| &holding.username);
        resources.extend(held.chain(seat.declared.iter().map(|(name, _)| name)).map(|name| (name, &*seat.member.user)));
    }
    let mut groups: BTreeMap<(&Username, &str), Vec<String>> = BTreeMap::new();
    for applied in outcome.applied.iter().filter(|applied| applied.status == ChangeStatus::Done) {
        let lines = groups.entry((&applied.change.user, reason(applied))).or_default();
        let place = if outcome.nodes.len() > 1 { format!(" on {}", applied.node) } else { String::new() };
        let line = format!("{}{place}", applied.change.step);
        match lines.last_mut().filter(|last| last.len() + line.len() + 2 <= Events::MAX_MESSAGE) {
            Some(last) => last.extend(["; ", &line]),
            None => lines.push(format!("{}: {line}", applied.change.user)),
        }
    }
    for ((username, reason), messages) in groups {
        let about = || resources.get(username).map_or_else(|| server.reference(), |user| user.reference());
        let tone = if reason == DRIFT { Tone::Warning } else { Tone::Normal };
        messages.iter().for_each(|message| events.publish(about(), tone, reason, message));
    }
    for warning in outcome.warnings.iter().filter(|warning| !lasts(warning)) {
        events.publish(server.reference(), Tone::Warning, &warning.code.to_string(), &warning.to_string());
    }
}

fn reason(applied: &Applied) -> &'static str {
    match applied.change.step {
        _ if applied.corrects_drift == Some(true) => DRIFT,
        Step::CreateUser => "Created",
        Step::SetPassword | Step::ResetSalt => "PasswordSet",
        Step::LockPassword => "LockedOut",
        Step::SetToken | Step::RevokeToken => "TokenChanged",
        Step::Grant(_) | Step::Revoke(_) => "RulesChanged",
        Step::DropUser => "Dropped",
    }
}
