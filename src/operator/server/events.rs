//! The Events of a pass. A user's changes of one kind share an Event, which lists them.

use std::collections::{BTreeMap, HashMap};

use super::admission::Decision;
use super::server_status::is_lasting;
use crate::access::Username;
use crate::diagnostic::Severity;
use crate::manifest::kinds::ServerSpec;
use crate::operator::kubernetes::{EventType, Events};
use crate::operator::resource::{Object, UserObject, operator_text};
use crate::plan::{Cause, Step};
use crate::reconcile::{Applied, ChangeStatus, Outcome};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, strum::Display)]
pub enum EventReason {
    Created,
    PasswordSet,
    LockedOut,
    TokenChanged,
    RulesChanged,
    Dropped,
    Retained,
    DriftCorrected,
}

/// A change to an account that has no resource is an Event on the server.
pub fn publish_changes(events: &Events, server: &Object<ServerSpec>, decisions: &[Decision], outcome: &Outcome) {
    if outcome.applied.is_empty() {
        return;
    }
    let mut resources: HashMap<Username, &UserObject> = HashMap::new();
    for decision in decisions {
        let names = decision.usernames().cloned().chain(decision.alternates().map(|(alternate, _)| alternate));
        resources.extend(names.map(|name| (name, &*decision.user.object)));
    }
    let mut groups: BTreeMap<(&Username, EventReason), Vec<String>> = BTreeMap::new();
    for applied in outcome.applied.iter().filter(|applied| applied.status == ChangeStatus::Done) {
        let messages = groups.entry((&applied.change.user, reason(applied))).or_default();
        let place = if outcome.nodes.len() > 1 { format!(" on {}", applied.node) } else { String::new() };
        let line = format!("{}{place}", applied.change.step);
        match messages.last_mut().filter(|last| last.len() + line.len() + 2 <= Events::MAX_MESSAGE) {
            Some(last) => last.extend(["; ", &line]),
            None => messages.push(format!("{}: {line}", applied.change.user)),
        }
    }
    for ((username, reason), messages) in groups {
        let event_type = if reason == EventReason::DriftCorrected { EventType::Warning } else { EventType::Normal };
        for message in messages {
            let about = resources.get(username).map_or_else(|| server.reference(), |user| user.reference());
            events.publish(about, event_type, reason, &message);
        }
    }
    for warning in
        outcome.warnings.iter().filter(|warning| warning.severity == Severity::Warning && !is_lasting(warning))
    {
        events.publish(server.reference(), EventType::Warning, warning.code, &operator_text(warning));
    }
}

fn reason(applied: &Applied) -> EventReason {
    match applied.change.step {
        // A pruned account was never ours, so dropping it corrects nothing.
        Step::DropUser if applied.change.cause == Some(Cause::Pruned) => EventReason::Dropped,
        _ if applied.corrects_drift == Some(true) => EventReason::DriftCorrected,
        Step::CreateUser => EventReason::Created,
        Step::SetPassword | Step::ResetSalt => EventReason::PasswordSet,
        Step::LockPassword => EventReason::LockedOut,
        Step::SetToken | Step::RevokeToken => EventReason::TokenChanged,
        Step::Grant(_) | Step::Revoke(_) => EventReason::RulesChanged,
        Step::DropUser => EventReason::Dropped,
    }
}
