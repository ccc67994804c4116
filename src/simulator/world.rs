//! Everything that a sequence of events acts on. Copying it is cheap.

use std::rc::Rc;

use super::declaration::Files;
use super::edit::Edit;
use super::event::{Action, Event};
use super::judge::{Ledger, Violation};
use super::server::Server;
use super::store::{Condition, Folders};

#[derive(Clone, Default)]
pub struct World {
    /// In seconds.
    pub now: i64,
    /// They share the store.
    pub servers: Vec<Server>,
    pub store: Folders,
    pub store_condition: Condition,
    /// The store as each run left it, the oldest first.
    pub backups: Vec<Rc<Backup>>,
    /// The first one. A sequence ends with it, since whatever follows may be only its effect.
    pub violation: Option<Violation>,
    /// Whether every write, plan and error is printed.
    pub is_traced: bool,
}

pub struct Backup {
    pub store: Folders,
    /// By server.
    pub ledgers: Vec<Ledger>,
}

impl World {
    /// `None` where the event does not apply, and the world is as it was. Otherwise whether it succeeded, which only a
    /// run may not.
    pub fn take(&mut self, event: Event) -> Option<bool> {
        self.servers.get(event.server)?;
        self.trace(|| format!("{event}"));
        match event.action {
            Action::Edit(edit) => self.edit(event.server, edit).then_some(true),
            Action::Change(change) => change.make(self, event.server).then_some(true),
            Action::Run(run) => run.perform(self, event.server, None).map(|summary| summary.has_succeeded),
        }
    }

    pub fn edit(&mut self, server: usize, edit: Edit) -> bool {
        let server = &mut self.servers[server];
        let Some(after) = edit.made_to(&server.declaration, self.now) else { return false };
        if server.declaration.files == Files::Valid && after.files != Files::Valid {
            server.watcher.note_last_good(server.declaration);
        } else if after.files == Files::Valid {
            server.watcher.forget_manifests();
        }
        server.declaration = after;
        true
    }

    pub fn back_up(&mut self) {
        if !self.store.is_empty() && !self.backups.last().is_some_and(|last| self.has_store_of(last)) {
            let ledgers = self.servers.iter().map(|server| server.ledger.clone()).collect();
            self.backups.push(Rc::new(Backup { store: self.store.clone(), ledgers }));
        }
    }

    pub fn has_store_of(&self, backup: &Backup) -> bool {
        self.store.len() == backup.store.len()
            && self.store.values().zip(backup.store.values()).all(|(own, other)| Rc::ptr_eq(own, other))
    }

    pub fn note(&mut self, violation: Option<Violation>) {
        let violation = violation.filter(|_| !self.servers.iter().any(|server| server.ledger.has_lost_name));
        if let Some(violation) = violation.filter(|_| self.violation.is_none()) {
            self.trace(|| format!("  VIOLATION {violation}"));
            self.violation = Some(violation);
        }
    }

    pub fn trace(&self, line: impl FnOnce() -> String) {
        if self.is_traced {
            println!("{}", line());
        }
    }
}
