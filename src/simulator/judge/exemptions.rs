//! Everything that the judge does not demand, each with the reason why no design could achieve it, or why it is meant.

use super::ledger::{CREDENTIALS, Kind, Known, Ledger, Marks, Origin, is_twin};
use super::situation::Situation;
use crate::diagnostic::{Code, Diagnostic};
use crate::reconcile::{Outcome, Progress};
use crate::simulator::accounts::{LOG_IN, username_of};
use crate::simulator::declaration::{AGES, Annotation, Declaration, State};
use crate::simulator::run::Command;
use crate::simulator::server::Server;
use crate::simulator::statements::Statement;
use crate::simulator::store::Condition;
use crate::simulator::world::World;

/// A rotation by age may come this early, so that a periodic job does not miss it by a moment.
const EARLIEST_AGE: i64 = AGES[0] / 10 * 9;

impl Ledger {
    /// The store is put back to the time of `backup`, and clients read what it had then.
    pub fn note_restore(&mut self, backup: &Self) {
        self.forget_since(backup);
        self.publications.clone_from(&backup.publications);
        self.server_name = backup.server_name;
    }

    /// Whether the server has been renamed, and the store has lost that.
    fn has_unmarked_secret(&self, declaration: &Declaration) -> bool {
        declaration.server_name != Declaration::default().server_name
            && self.secrets.iter().any(|secret| secret.marks.is_forgotten)
    }

    /// The store is lost, and clients keep what they have.
    pub fn note_loss(&mut self) {
        self.forget_since(&Self::default());
    }

    /// No run can know what happened since `backup`: a person who restores a password may bring it back, and what was
    /// asked of later secrets is forgotten with them. An annotation may look new again, which costs a rotation.
    fn forget_since(&mut self, backup: &Self) {
        for (index, secret) in self.secrets.iter_mut().enumerate() {
            let now = secret.marks;
            let then = backup.secrets.get(index).map(|secret| secret.marks).unwrap_or_default();
            secret.marks = Marks {
                is_forgotten: then.stored_at.is_none() && (now.stored_at.is_some() || now.is_forgotten),
                is_shared: now.is_shared,
                has_no_receipt: now.has_no_receipt,
                is_ended: then.is_ended && (now.is_ended || then.stored_at.is_some()),
                must_be_rotated: false,
                is_annotated: [false; 3],
                ..then
            };
        }
        self.pending_annotations = [true; 3];
    }
}

impl Situation {
    /// A server with a new name is another server, unless a secret in the usual place shows otherwise: two servers may
    /// be reached at one address. A locked account shows it too. One that is not recognized is judged no further.
    pub(super) fn note_rename(&self, server: &mut Server) {
        let ledger = &server.ledger;
        if ledger.server_name.is_none_or(|name| name == self.good.server_name) {
            return;
        }
        let shows = |secret: &Known, node: usize| {
            let accounts = server.nodes[node].accounts();
            let has_no_rules = accounts.get(secret.account).is_some_and(|account| account.rules == 0);
            let can_check = secret.kind == Kind::Password || !secret.marks.has_no_receipt || self.file.is_some();
            (can_check && secret.abilities(accounts) != 0)
                || (secret.kind == Kind::Password && has_no_rules && ledger.may_be_locked)
        };
        let mut held = ledger.secrets.iter().filter(|secret| secret.is_held() && self.is_declared(secret.account));
        let is_usual = *ledger.publications[0].path == *CREDENTIALS;
        let is_shown =
            is_usual && held.any(|secret| !secret.marks.is_ended && self.reached().any(|node| shows(secret, node)));
        if !is_shown && (self.reached().next().is_some() || self.file.is_some()) && self.good.is_declared() {
            server.ledger.has_lost_name = true;
        }
    }

    /// A run answers only for the nodes that it was given. With one run for each file, they do not wait for each other.
    pub(super) fn is_given(&self, node: usize) -> bool {
        self.file.is_none_or(|file| file == node)
    }

    /// A secret that we never stored, or whose record is lost, can be known only from a node that shows it.
    pub(super) fn can_know_of(&self, index: usize, secret: &Known) -> bool {
        secret.is_held() || self.reached().any(|node| self.abilities[index][node] != 0)
    }

    /// Without `rotationOverlap` in the manifest, only the store can tell that `<username>_alt` is the user's.
    pub(super) fn cannot_know_account(&self, secret: &Known, ledger: &Ledger) -> bool {
        let is_declared = self.is_declared(secret.account) && self.good.overlap.is_some();
        let is_stored = |other: &Known| {
            other.account == secret.account && other.is_held() && !(other.marks.is_ended && secret.marks.is_forgotten)
        };
        username_of(secret.account) != secret.account
            && !is_declared
            && !(self.store.is_readable() && ledger.secrets.iter().any(is_stored))
    }

    /// That one secret is to end, while its user stays, is known only from the store. A run without one cannot tell it
    /// from an adopted secret, and a leaked one cannot be replaced unless the new one can be stored. `rotate --now`
    /// has no such excuse: it ends the secret or fails. An account that no manifest declares is not ours to change.
    /// `--losses-only` does not finish an ordinary rotation, since that lets the new secret in.
    pub(super) fn cannot_end(&self, secret: &Known) -> bool {
        let is_leaked = secret.marks.is_annotated[Annotation::Now as usize] && !secret.marks.is_ended;
        let can_use_store = if is_leaked { self.store.keeps_credentials() } else { self.store.is_readable() };
        let is_replaced = secret.marks.is_ended && !secret.marks.may_end_at_once && secret.marks.overlap.is_none();
        !self.is_declared(secret.account)
            || !(can_use_store || self.is_urgent())
            || (is_replaced && self.command == Command::ApplyLosses)
    }

    /// A password that we do not hold is replaced only with `discardPassword`. Otherwise the run must say so, and
    /// fail if the manifest shows that a store was left out. The token of such an account goes with its rules. Where those
    /// are gone already, SQL does not show whether the token went too, and without a store to note that in, every run
    /// would have to replace it again.
    pub(super) fn cannot_lock(&self, secret: &Known, node: usize, outcome: &Outcome) -> bool {
        let is_held = (secret.is_held() && self.store.is_readable()) || self.good.given_password.is_some();
        let must_fail = self.store == Condition::Absent
            && self.command != Command::Plan
            && (self.good.overlap.is_some() || self.has_token() || self.good.password_age.is_some());
        let has_said_so = !must_fail && outcome.warnings.iter().any(|warning| warning.code == Code::StillLogsIn);
        let is_held = is_held || self.discards_password(secret);
        let had_no_rules = secret.abilities(self.before[node].accounts()) == LOG_IN;
        let is_hidden = had_no_rules && self.file.is_none() && !self.store.keeps_credentials();
        (secret.kind == Kind::Password || is_hidden) && !is_held && (has_said_so || !outcome.errors.is_empty())
    }

    /// A connection Secret may move on to the user's other account without a token, where none can be had. It goes
    /// with a user that is `Absent`, even if an account of an earlier `username` stays.
    pub(super) fn may_unpublish(&self, secret: &Known, account: Option<&str>) -> bool {
        match account {
            Some(account) => secret.kind == Kind::Token && account != secret.account,
            None => self.good.is_declared() && self.good.state == State::Absent,
        }
    }

    /// A node that refuses a statement or our login is left like one that is down, and must not hold back publishing.
    pub(super) fn may_give_up_on_a_node(&self, server: &Server) -> bool {
        server.nodes.len() > 1
            && self.file.is_none()
            && (server.refuses.is_some() || self.command == Command::ApplyAsUser)
    }

    /// A run that fails has claimed nothing. `watch` must still take access away, unless that itself is what cannot
    /// be done: the server refuses a statement that it takes, a `REVOKE` or `DROP USER` would hit a case twin too, the
    /// cluster would stop, or the plan waits for approval.
    pub(super) fn may_hold_back_losses(&self, server: &Server, outcome: &Outcome) -> bool {
        // A leak is answered beside a twin too: secrets are replaced by name, in the right case.
        let is_refused_by_twin = |error: &Diagnostic| error.code == Code::PlanRefused && has_twin(server);
        if self.is_urgent() && outcome.errors.iter().all(is_refused_by_twin) {
            return false;
        }
        !(self.command.is_watch() || self.command == Command::ApplyLosses)
            || outcome.progress == Progress::Unapproved
            || server.refuses.is_some_and(|statement| !matches!(statement, Statement::Create | Statement::Grant))
            || has_twin(server)
            || server.cluster_user.is_some_and(|user| self.is_declared(user) && self.file.is_some())
    }

    /// Manticore has one password and one token for each account, so a rotation without an overlap ends the published
    /// one, and a rotation after a leak is meant to. A token is also replaced where it does not work on every node,
    /// where the store has lost it, or where it came through a file and SQL hides its salt. Once the store has lost which account is in use, a rotation may pick that one.
    pub(super) fn may_end(&self, index: usize, ledger: &Ledger) -> bool {
        let secret = &ledger.secrets[index];
        let marks = &secret.marks;
        let pending = ledger.pending_annotations;
        let is_old =
            marks.stored_at.is_none_or(|time| self.now - time >= EARLIEST_AGE) || secret.origin == Origin::Given;
        let mut given = [self.good, self.newest].into_iter().filter_map(|declaration| declaration.given_password);
        let (age, is_replaced) = match secret.kind {
            Kind::Password => (self.good.password_age, given.any(|given| given != &*secret.text)),
            Kind::Token => (
                self.good.token.and_then(|token| token.age),
                !secret.is_held()
                    || (marks.has_no_receipt && self.file.is_none())
                    || self.reached().any(|node| self.abilities[index][node] == 0),
            ),
        };
        let is_rotated = marks.may_be_rotated || pending[secret.kind as usize] || (age.is_some() && is_old);
        // An overlap replaces both secrets, whichever was asked for.
        let is_either_asked =
            ledger.secrets.iter().any(|other| other.account == secret.account && other.marks.may_be_rotated);
        let is_any_rotated =
            is_either_asked || pending.contains(&true) || self.command.rotation().is_some() || self.has_age();
        let is_meant = marks.may_end_at_once
            || pending[Annotation::Now as usize]
            || is_replaced
            || (!secret.is_held() && self.abilities[index] == [0; 2])
            || (is_rotated && !self.alternates())
            || (marks.is_forgotten
                && (is_rotated || is_any_rotated || self.reached().any(|node| self.abilities[index][node] == 0)));
        marks.is_ended || (self.is_declared(secret.account) && is_meant)
    }

    /// Over SQL only `CREATE USER` carries a token to every node of a cluster. The manifest, or a leak, permits the
    /// moment without access that this takes.
    pub(super) fn may_recreate(&self, ledger: &Ledger) -> bool {
        let is_leaked = |secret: &Known| secret.marks.may_end_at_once && !secret.marks.is_ended;
        let is_urgent = self.is_urgent()
            || ledger.pending_annotations[Annotation::Now as usize]
            || ledger.secrets.iter().any(is_leaked);
        let needs_token = ledger.publications[0].secrets[Kind::Token as usize].is_none_or(|index| self.may_end[index]);
        let is_permitted = self.good.token.is_some_and(|token| token.recreates_user || is_urgent);
        self.file.is_none() && self.before.len() > 1 && needs_token && is_permitted
    }

    /// A person who asks for a new password of the replication user gets it, even while a node is down.
    pub(super) fn is_password_requested(&self, ledger: &Ledger) -> bool {
        let is_asked = |secret: &Known| secret.marks.may_be_rotated || secret.marks.may_end_at_once;
        self.good.given_password.is_some()
            || ledger.pending_annotations.contains(&true)
            || ledger.current(Kind::Password).is_none_or(is_asked)
    }

    fn has_age(&self) -> bool {
        self.good.password_age.or(self.good.token.and_then(|token| token.age)).is_some()
    }
}

/// Where clients may be using either account and we hold neither password, a new token could end the one that is in use.
/// The run must say so.
pub(super) fn may_withhold_token(ledger: &Ledger, outcome: &Outcome) -> bool {
    !ledger.current(Kind::Password).is_some_and(Known::is_held)
        && outcome.warnings.iter().any(|warning| warning.code == Code::AccountInUseUnknown)
}

/// A token that no store remembers, or whose salt SQL hides, cannot be told from the published one. So it stays while no
/// new one can be shared.
pub(super) fn may_outlast_replacement(secret: &Known, outcome: &Outcome) -> bool {
    secret.kind == Kind::Token
        && (!secret.is_held() || secret.marks.has_no_receipt)
        && outcome.errors.iter().any(|error| error.code == Code::TokenNotShared)
}

/// The errors that may last although nothing is broken, because a person has to choose.
pub(super) fn may_last(code: Code, world: &World, server: &Server) -> bool {
    let declaration = &server.declaration;
    let has_several_nodes = server.nodes.len() > 1;
    let password = server.ledger.current(Kind::Password).filter(|own| username_of(own.account) == declaration.username);
    match code {
        // Over SQL a token reaches only one node.
        Code::TokenNotShared => has_several_nodes && !server.uses_files && declaration.token.is_some(),
        // Another node has the account, with a password that we do not hold.
        Code::PasswordMissing => has_several_nodes && !password.is_some_and(Known::is_held),
        // Two servers ask for one connection Secret, or the store has lost that they are one.
        Code::SecretConflict => world.servers.len() > 1 || server.ledger.has_unmarked_secret(declaration),
        // The manifests would take its user from the cluster.
        Code::PlanRefused => server.uses_files && server.cluster_user.is_some_and(|user| user != "replicator"),
        _ => false,
    }
}

/// Four lasting errors call for a write on every run. A file that the server refuses to load is written and put back,
/// which is how we learn of that. A lock or a reused name takes several statements, and those that work are repeated. While a password that
/// should have ended still works, whoever has it may have made another token. And SQL does not show that a token is gone,
/// so without a receipt, or with a store that is only a read-only copy, nothing can note that.
pub(super) fn may_keep_writing(world: &World, server: &Server) -> bool {
    let situation = Situation::of(server, world.now, world.store_condition);
    let is_overdue = |secret: &Known| {
        secret.kind == Kind::Password
            && (situation.most(secret.account) == 0 || secret.marks.may_end_at_once)
            && server.nodes.iter().any(|node| secret.abilities(node.accounts()) != 0)
    };
    let is_unchecked = |secret: &Known| secret.kind == Kind::Token && secret.is_held() && secret.marks.has_no_receipt;
    let is_token_unwanted = !situation.has_token() || !situation.is_present();
    let cannot_note_end = !server.uses_files && !situation.has_token() && !situation.store.keeps_credentials();
    (server.uses_files && server.refuses == Some(Statement::Reload))
        || (cannot_note_end && server.ledger.secrets.iter().any(is_unchecked))
        || (is_token_unwanted && !server.uses_files && situation.store == Condition::ReadOnly)
        || matches!(server.refuses, Some(Statement::Password | Statement::Token))
        || (has_twin(server) && !(situation.is_present() && situation.store.keeps_credentials()))
        || server.ledger.secrets.iter().any(is_overdue)
}

fn has_twin(server: &Server) -> bool {
    server.nodes.iter().any(|node| node.accounts().0.iter().any(|account| is_twin(account.name)))
}
