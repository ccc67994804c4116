//! What must hold after a run, given what it has said.

use super::Violation;
use super::exemptions::{may_outlast_replacement, may_withhold_token};
use super::ledger::{Kind, Known, Ledger, Origin};
use super::rest::{is_due_again, is_waiting_for_overlap};
use super::situation::Situation;
use super::subsets;
use crate::diagnostic::Severity;
use crate::reconcile::{Outcome, Progress};
use crate::simulator::accounts::{LOG_IN, REPLICATE, username_of};
use crate::simulator::declaration::{Annotation, Declaration, Files, OVERLAPS, State};
use crate::simulator::driver::has_succeeded;
use crate::simulator::run::Command;
use crate::simulator::server::{Node, Server};
use crate::simulator::store::Condition;
use crate::simulator::world::World;

pub fn after_run(world: &mut World, situation: &Situation, outcome: &Outcome) -> Option<Violation> {
    let server = &mut world.servers[situation.server];
    let has_succeeded = has_succeeded(outcome, situation.command);
    if situation.command == Command::Plan {
        let is_silent = outcome.warnings.iter().all(|warning| warning.severity == Severity::Note);
        let says_no_changes = has_succeeded && outcome.plan.is_empty() && is_silent;
        return match situation.has_written {
            true => Violation::new(5, "a plan writes", ""),
            false => says_no_changes.then(|| excess_access(server, situation, outcome, true)).flatten(),
        };
    }
    let is_unchanged =
        || server.nodes.iter().zip(&situation.before).all(|(now, then)| now.accounts() == then.accounts());
    if outcome.progress == Progress::Unapproved && (situation.has_published || !is_unchanged()) {
        return Violation::new(5, "a plan that was not approved changes a node or a published login", "");
    }
    let mut violation = subsets::after_run(server, situation, has_succeeded);
    if situation.command == Command::ApplyOnlyOther {
        return violation;
    }
    violation = violation.or_else(|| lost_cluster_user(server, situation));
    if has_succeeded || !situation.may_hold_back_losses(server, outcome) {
        violation = violation
            .or_else(|| excess_access(server, situation, outcome, has_succeeded))
            .or_else(|| unended_secret(server, situation, outcome, has_succeeded));
    }
    server.ledger.may_be_locked |= !situation.is_present() && situation.good.state != State::Absent;
    if !has_succeeded {
        note_drop(server, situation);
        return violation;
    }
    let is_whole = situation.command.rotation().is_none()
        && situation.command != Command::ApplyLosses
        && server.declaration.files == Files::Valid;
    if is_whole && situation.is_present() && !(situation.command.is_watch() && is_due_again(outcome, situation.now)) {
        violation =
            violation.or_else(|| situation.reached().find_map(|node| missing_access(server, situation, outcome, node)));
    }
    if situation.store.keeps_credentials() {
        let may_wait = situation.was_in_overlap || is_waiting_for_overlap(server);
        note_success(&mut server.ledger, situation, is_whole);
        if is_whole && situation.is_present() {
            server.ledger.may_be_locked = false;
            note_handled_annotations(&mut server.ledger, &situation.good, may_wait);
        }
    }
    violation
}

/// Each secret that works on a node that the run has reached, with its index and that node.
fn working<'a>(ledger: &'a Ledger, situation: &'a Situation) -> impl Iterator<Item = (usize, &'a Known, usize)> {
    let secrets = ledger.secrets.iter().enumerate();
    let all = secrets.flat_map(|(index, secret)| situation.reached().map(move |node| (index, secret, node)));
    all.filter(|(index, _, node)| situation.abilities[*index][*node] != 0)
}

/// `rotate` leaves the rules as they are, so it says nothing of them.
fn excess_access(server: &Server, situation: &Situation, outcome: &Outcome, has_succeeded: bool) -> Option<Violation> {
    let (_, secret, node) = working(&server.ledger, situation).find(|(index, secret, node)| {
        let excess = situation.abilities[*index][*node] & !situation.most(secret.account);
        excess != 0
            && situation.command.rotation().is_none()
            && (has_succeeded || situation.is_declared(secret.account))
            && !situation.cannot_know_account(secret, &server.ledger)
            && !(excess == LOG_IN && situation.cannot_lock(secret, *node, outcome))
    })?;
    if !has_succeeded {
        Violation::about(3, "a problem holds back a loss of access", secret, node)
    } else if !situation.store.is_readable() || secret.marks.is_forgotten {
        Violation::about(6, "without its credentials, a run succeeds and leaves access", secret, node)
    } else {
        Violation::about(5, "a run succeeds and leaves access", secret, node)
    }
}

fn unended_secret(server: &Server, situation: &Situation, outcome: &Outcome, has_succeeded: bool) -> Option<Violation> {
    let is_due = |index: usize| situation.is_due.get(index) == Some(&true);
    let (index, secret, node) = working(&server.ledger, situation).find(|(index, secret, _)| {
        (is_due(*index) || (secret.marks.is_ended && situation.command.rotation().is_none()))
            && !situation.cannot_end(secret)
            && (is_due(*index) || !may_outlast_replacement(secret, outcome))
            && !situation.cannot_know_account(secret, &server.ledger)
    })?;
    if !has_succeeded || server.declaration.files != Files::Valid {
        Violation::about(3, "a problem holds back the end of a secret", secret, node)
    } else if is_due(index) && !secret.marks.is_ended {
        Violation::about(5, "a run succeeds and leaves a secret that it was to end", secret, node)
    } else {
        Violation::about(7, "a run succeeds and leaves a secret that has ended", secret, node)
    }
}

fn missing_access(server: &Server, situation: &Situation, outcome: &Outcome, node: usize) -> Option<Violation> {
    let (ledger, accounts) = (&server.ledger, server.nodes[node].accounts());
    let wanted = situation.most(situation.good.username);
    if !accounts.0.iter().any(|account| situation.is_declared(account.name) && account.rules | LOG_IN == wanted) {
        return Violation::new(5, "a run succeeds and no account has the rules", format_args!("node {}", node + 1));
    }
    let can_store = situation.store.keeps_credentials();
    for kind in [Kind::Password, Kind::Token].into_iter().take(1 + usize::from(situation.has_token())) {
        let current = ledger.current(kind).filter(|secret| situation.is_declared(secret.account));
        let abilities = current.map_or(0, |secret| secret.abilities(accounts));
        let is_owed = |secret: &Known| {
            situation.is_declared(secret.account)
                && secret.is_held()
                && !secret.marks.is_ended
                && !secret.marks.may_end_at_once
        };
        match current {
            Some(secret) if abilities == wanted || situation.cannot_know_account(secret, ledger) => {}
            Some(secret) if abilities != 0 => {
                return Violation::about(5, "a run succeeds and a rule is missing", secret, node);
            }
            _ if !can_store => {}
            _ if kind == Kind::Token && may_withhold_token(ledger, outcome) => continue,
            Some(secret) if secret.is_held() || kind == Kind::Token => {
                return Violation::about(5, "a run succeeds and the published login does not work", secret, node);
            }
            _ if kind == Kind::Token => return Violation::new(5, "a run succeeds and publishes no token", ""),
            None if ledger.secrets.iter().any(|secret| secret.kind == kind && is_owed(secret)) => {
                return Violation::new(4, "a password that we stored is no longer published", "");
            }
            // Its only copy is lost, or was never ours.
            _ => continue,
        }
        if situation.good.connection_secret.is_none() || situation.store != Condition::Working {
            continue;
        }
        let published = ledger.publications.iter().rfind(|publication| situation.asks_for(&publication.path));
        let published = published.and_then(|publication| publication.secrets[kind as usize]);
        if let Some(secret) = current.filter(|secret| secret.is_held())
            && published != ledger.publications[0].secrets[kind as usize]
        {
            return Violation::about(5, "a run succeeds and the connection Secret is out of date", secret, node);
        }
    }
    None
}

fn lost_cluster_user(server: &Server, situation: &Situation) -> Option<Violation> {
    let user =
        server.cluster_user.filter(|user| situation.least(user) & REPLICATE != 0 && situation.is_declared(user))?;
    let node = situation.reached().find(|node| {
        situation.before[*node].accounts().get(user).is_some() && server.nodes[*node].accounts().get(user).is_none()
    });
    node.filter(|_| !situation.may_recreate).and_then(|_| Violation::new(2, "the cluster loses its user", user))
}

/// A run that has dropped an `Absent` user wherever it could has ended its secrets, though a node was down.
fn note_drop(server: &mut Server, situation: &Situation) {
    let has_user = |node: &Node| node.accounts().0.iter().any(|account| situation.is_declared(account.name));
    let has_dropped = situation.reached().any(|node| has_user(&situation.before[node]))
        && !situation.reached().any(|node| has_user(&server.nodes[node]));
    if !has_dropped || situation.good.state != State::Absent || !situation.store.keeps_credentials() {
        return;
    }
    for secret in server.ledger.secrets.iter_mut().filter(|secret| situation.is_declared(secret.account)) {
        secret.marks.is_ended |= secret.is_held() && secret.origin == Origin::Generated;
    }
}

/// What a run has promised by succeeding, with a store in which it could record that.
fn note_success(ledger: &mut Ledger, situation: &Situation, is_whole: bool) {
    let Situation { good, now, .. } = *situation;
    for index in 0..ledger.secrets.len() {
        let is_published = situation.is_published(index, ledger);
        let is_account_known = !situation.cannot_know_account(&ledger.secrets[index], ledger);
        let secret = &mut ledger.secrets[index];
        let is_declared = situation.is_declared(secret.account);
        let is_deleted = is_whole && is_declared && good.state == State::Absent && secret.is_held();
        let is_due = situation.is_due.get(index).copied();
        // To a restored store, finishing the rotation that it had begun is the one that was asked for.
        let is_stored_again = secret.is_held() && situation.was_forgotten.get(index) == Some(&true);
        let is_rotated = is_due.is_some() && situation.rotates(secret) && !is_stored_again;
        let age = match secret.kind {
            Kind::Password => good.password_age,
            Kind::Token => good.token.and_then(|token| token.age),
        };
        let can_rotate = is_declared && is_account_known && situation.is_present();
        let marks = &mut secret.marks;
        marks.is_ended |=
            is_account_known && (is_due == Some(true) || (is_deleted && secret.origin == Origin::Generated));
        marks.must_be_rotated = can_rotate && (marks.must_be_rotated || is_rotated);
        if is_whole {
            marks.is_aging_since = marks.is_aging_since.or(Some(now)).filter(|_| age.is_some() && can_rotate);
        }
        if is_deleted {
            // A later user of that name starts afresh.
            (marks.stored_at, marks.is_annotated) = (marks.stored_at.filter(|_| marks.is_ended), [false; 3]);
        }
        // The run for each file gives an account that the store does not know an overlap of its own.
        let has_deadline = !marks.is_forgotten || situation.file.is_none() || situation.before.len() == 1;
        let has_deadline = has_deadline && situation.command != Command::ApplyLosses;
        if let Some(overlap) = marks.overlap.as_mut().filter(|_| !is_published && is_declared && has_deadline) {
            overlap.ends_by = overlap.ends_by.or(Some(now + OVERLAPS[1]));
        }
    }
}

/// An annotation stays pending while its secret is not ours to rotate, or its rotation may be waiting for an overlap.
fn note_handled_annotations(ledger: &mut Ledger, good: &Declaration, may_wait: bool) {
    let is_generated = good.given_password.is_none();
    for (annotation, can_act) in [
        (Annotation::Password, is_generated && !may_wait),
        (Annotation::Token, good.token.is_some() && !may_wait),
        (Annotation::Now, is_generated),
    ] {
        let current = [Kind::Password, Kind::Token].into_iter().filter_map(|kind| ledger.current(kind));
        let mut own = current.filter(|secret| username_of(secret.account) == good.username);
        let is_owed = own.any(|secret| secret.marks.is_annotated[annotation as usize]);
        ledger.pending_annotations[annotation as usize] &= !can_act || is_owed;
    }
}
