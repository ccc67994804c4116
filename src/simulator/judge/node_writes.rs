//! What must hold after every statement, and after every write of an auth file.

use super::Violation;
use super::ledger::{Known, Ledger, Origin};
use super::situation::Situation;
use crate::simulator::accounts::{Abilities, LOG_IN, username_of};
use crate::simulator::server::Server;
use crate::simulator::world::World;

pub fn after_node_write(world: &mut World, situation: &mut Situation) -> Option<Violation> {
    let server = &mut world.servers[situation.server];
    let before = situation.look(server);
    let mut violation = None;
    for (index, before) in before.into_iter().enumerate() {
        for (node, (before, after)) in before.into_iter().zip(situation.abilities[index]).enumerate() {
            if before == after {
                continue;
            }
            violation = violation
                .or_else(|| judge_gain(after & !before, index, node, server, situation))
                .or_else(|| judge_loss(before & !after, index, node, &server.ledger, situation));
            // An ending that one node has seen must reach the others, whatever becomes of this run.
            if after == 0 && situation.is_due.get(index) == Some(&true) && situation.store.keeps_credentials() {
                server.ledger.secrets[index].marks.is_ended = true;
            }
        }
    }
    violation.or_else(|| opens_other_server(world))
}

fn judge_gain(
    gained: Abilities,
    index: usize,
    node: usize,
    server: &Server,
    situation: &Situation,
) -> Option<Violation> {
    let secret = &server.ledger.secrets[index];
    // Without its manifest or its credentials, a reload brings whatever an earlier run left in the file.
    if gained & LOG_IN != 0
        && secret.marks.is_ended
        && ((situation.is_declared(secret.account) && situation.store.is_readable()) || situation.file.is_none())
    {
        return Violation::about(7, "an ended secret works again", secret, node);
    }
    let allowed = if situation.is_declared(secret.account) { situation.most(secret.account) } else { 0 };
    if gained & !allowed != 0 && gained & !allowed & !allowed_before(secret, &server.ledger, situation) != 0 {
        return Violation::about(1, "a client gains what both states forbid", secret, node);
    }
    None
}

/// What the user had before the run: under either name, on any node, in memory or in a file that awaited a reload.
fn allowed_before(secret: &Known, ledger: &Ledger, situation: &Situation) -> Abilities {
    let is_same_user = |account: &str| username_of(account) == username_of(secret.account);
    let mut allowed = 0;
    for accounts in situation.before.iter().flat_map(|node| [node.accounts(), &node.file]) {
        for account in accounts.0.iter().filter(|account| is_same_user(account.name) && account.rules != 0) {
            allowed |= LOG_IN | account.rules;
        }
        for other in ledger.secrets.iter().filter(|other| is_same_user(other.account)) {
            allowed |= other.abilities(accounts);
        }
    }
    allowed
}

fn judge_loss(lost: Abilities, index: usize, node: usize, ledger: &Ledger, situation: &Situation) -> Option<Violation> {
    let secret = &ledger.secrets[index];
    // What an earlier run took away in the file is lost with the next reload, whoever sends that.
    let lost = lost & situation.least(secret.account) & secret.abilities(&situation.before[node].file);
    let is_published = situation.is_published(index, ledger);
    let is_in_overlap = secret.marks.overlap.is_some_and(|overlap| overlap.lasts_until.is_some());
    let is_somebody_elses = secret.origin == Origin::Foreign && super::ledger::is_twin(secret.account);
    let is_exempt = ((lost & LOG_IN != 0 || secret.marks.may_end_at_once)
        && situation.may_end.get(index) == Some(&true))
        || (situation.may_recreate && situation.is_declared(secret.account))
        || situation.cannot_know_account(secret, ledger);
    if lost == 0 || is_exempt || !(is_published || is_in_overlap || is_somebody_elses) {
        None
    } else if lost & LOG_IN == 0 || is_somebody_elses {
        Violation::about(2, "a client loses what both states allow", secret, node)
    } else if !situation.is_declared(secret.account) {
        Violation::about(2, "an account that is to be left alone stops working", secret, node)
    } else if is_published {
        Violation::about(8, "the last published login stops working", secret, node)
    } else {
        Violation::about(8, "the old login stops working within its overlap", secret, node)
    }
}

/// A secret that was generated for one server must open no other.
pub(super) fn opens_other_server(world: &World) -> Option<Violation> {
    let [first, second] = world.servers.as_slice() else { return None };
    [(first, second), (second, first)].into_iter().find_map(|(own, other)| {
        let is_its_own = |secret: &&Known| secret.origin == Origin::Generated && !secret.marks.is_shared;
        let mut secrets = own.ledger.secrets.iter().filter(is_its_own);
        let secret = secrets.find(|secret| secret.abilities(other.nodes[0].accounts()) != 0)?;
        Violation::about(1, "one server's secret opens another", secret, 0)
    })
}
