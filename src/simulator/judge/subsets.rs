//! What `--only` and `--losses-only` promise beyond the invariants.

use super::Violation;
use super::ledger::Kind;
use super::situation::Situation;
use crate::simulator::accounts::{Accounts, username_of};
use crate::simulator::declaration::Annotation;
use crate::simulator::run::Command;
use crate::simulator::server::Server;

impl Situation {
    /// Whether the run drops the accounts that no manifest declares.
    pub(super) fn prunes(&self) -> bool {
        self.good.prunes && !matches!(self.command, Command::ApplyOnly | Command::ApplyOnlyOther)
    }
}

pub(super) fn after_run(server: &Server, situation: &Situation, has_succeeded: bool) -> Option<Violation> {
    let ledger = &server.ledger;
    let mut all = ledger.secrets.iter().flat_map(|secret| situation.reached().map(move |node| (secret, node)));
    all.find_map(|(secret, node)| {
        // A reload brings whatever an earlier run left in the file.
        let before = [situation.before[node].accounts(), &situation.before[node].file];
        let now = secret.abilities(server.nodes[node].accounts());
        let had = before.map(|accounts| secret.abilities(accounts));
        let rules = |accounts: &Accounts| accounts.get(secret.account).map(|account| account.rules);
        let is_own = situation.is_declared(secret.account);
        // A secret that ended is replaced by one that has the account's rules.
        let replaces_leak = ledger.pending_annotations[Annotation::Now as usize]
            || ledger.secrets.iter().any(|other| {
                username_of(other.account) == username_of(secret.account)
                    && (other.marks.is_ended || other.marks.may_end_at_once)
            });
        let gains_rule = |after: u8| after & !before.iter().fold(0, |all, own| all | rules(own).unwrap_or(0)) != 0;
        let kind = match situation.command {
            Command::ApplyOnlyOther if !had.contains(&now) || situation.has_published => {
                "a run for one user changes another"
            }
            Command::ApplyOnly if !is_own && !had.contains(&now) => "a run for one user changes another",
            Command::ApplyOnly | Command::ApplyLosses
                if has_succeeded
                    && is_own
                    && secret.kind == Kind::Password
                    && now != 0
                    && situation.most(secret.account) == 0
                    && !situation.cannot_know_account(secret, ledger) =>
            {
                "a narrowed run succeeds and a locked user logs in"
            }
            Command::ApplyLosses
                if rules(server.nodes[node].accounts()).is_some_and(gains_rule)
                    || (now & !(had[0] | had[1]) != 0 && !replaces_leak) =>
            {
                "a run for losses gives access"
            }
            _ => return None,
        };
        Violation::about(5, kind, secret, node)
    })
}
