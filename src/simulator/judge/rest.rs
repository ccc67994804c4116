//! What must hold once runs with the same input have nothing more to do.

use super::Violation;
use super::exemptions::{may_keep_writing, may_last};
use super::ledger::{Kind, Known};
use super::situation::Situation;
use crate::diagnostic::{Diagnostic, Severity};
use crate::reconcile::Outcome;
use crate::simulator::change::JITTER;
use crate::simulator::declaration::{AGES, State};
use crate::simulator::manifests::timestamp;
use crate::simulator::run::Summary;
use crate::simulator::server::Server;
use crate::simulator::world::World;

/// Whether a driver that keeps running would start the next pass within a second.
pub fn is_due_again(outcome: &Outcome, now: i64) -> bool {
    outcome.next_rotation.is_some_and(|next| next <= timestamp(now + 1))
}

pub fn warns_of_age(outcome: &Outcome) -> bool {
    let names_field = |warning: &Diagnostic| {
        [&warning.message, &warning.help].iter().any(|text| text.contains("rotatePasswordAfter"))
    };
    outcome.warnings.iter().any(|warning| {
        names_field(warning) || (warning.severity == Severity::Warning && warning.message.contains("rotat"))
    })
}

/// For a server whose last of several runs, `last`, still wrote or asked for another.
pub fn without_rest(world: &World, server: &Server, last: &Summary) -> Option<Violation> {
    let errors = format!("errors: {:?}", last.errors);
    match last.writes {
        0 => Violation::new(9, "passes follow each other without a pause", errors),
        _ if !last.errors.is_empty() && may_keep_writing(world, server) => None,
        _ => Violation::new(9, "the writes do not stop", errors),
    }
}

/// Whether an overlap may be under way, so that a rotation waits for its end. A restored store may tell of one whose
/// old account is gone.
pub fn is_waiting_for_overlap(server: &Server) -> bool {
    let username = server.declaration.username;
    let has_both = server.has(username) && server.has(&format!("{username}_alt"));
    let is_in_overlap = |secret: &Known| secret.marks.overlap.is_some() && !secret.marks.is_ended;
    server.declaration.is_declared()
        && server.declaration.state == State::Present
        && (has_both || server.ledger.secrets.iter().any(is_in_overlap))
}

/// Nothing is broken, and `last` wrote nothing.
pub fn at_rest(world: &World, server: &Server, last: &Summary) -> Option<Violation> {
    if let Some(code) = last.errors.iter().find(|code| !may_last(**code, world, server)) {
        return Violation::new(9, "nothing is broken, and every run fails", code);
    }
    let situation = Situation::of(server, world.now, world.store_condition);
    if !last.has_succeeded || !situation.is_present() || is_waiting_for_overlap(server) {
        return None;
    }
    let declaration = &server.declaration;
    // Only `watch` is sure to run again at the very moment.
    let age = AGES[1] - if server.watcher.is_running { 0 } else { JITTER };
    for kind in [Kind::Password, Kind::Token] {
        let Some(secret) = server.ledger.current(kind) else { continue };
        let is_rotatable = match kind {
            Kind::Password => declaration.given_password.is_none(),
            Kind::Token => declaration.token.is_some(),
        };
        let works = secret.abilities(server.nodes[0].accounts()) != 0;
        if !works || !situation.is_declared(secret.account) || situation.cannot_know_account(secret, &server.ledger) {
            continue;
        }
        let marks = &secret.marks;
        let is_requested = marks.must_be_rotated || marks.is_annotated[kind as usize];
        let is_old = marks.is_aging_since.is_some_and(|since| world.now - since >= age);
        if is_rotatable && is_requested {
            return Violation::about(5, "a rotation that was asked for never comes", secret, 0);
        } else if is_rotatable && is_old && (secret.is_held() || !last.has_warned_of_age) {
            return Violation::about(5, "a secret outlives its age, and nothing says so", secret, 0);
        } else if kind == Kind::Password && declaration.given_password.is_some_and(|given| given != &*secret.text) {
            return Violation::about(5, "the given password never takes effect", secret, 0);
        } else if declaration.overlap.is_none() && secret.account != declaration.username {
            return Violation::about(5, "the user never returns to its own name", secret, 0);
        }
    }
    None
}
