//! A run as an event: one command for all nodes over SQL, or one for each node's file, perhaps cut short by a crash.

use super::declaration::{Files, State};
use super::driver;
use super::judge::{self, Situation};
use super::running::Running;
use super::world::World;
use crate::diagnostic::Code;
use crate::reconcile::{Outcome, RotationRequest};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Run {
    pub command: Command,
    /// Only this node's file. Otherwise every node's, in turn.
    pub node: Option<usize>,
    /// The process dies after this many writes: statements, auth files, credentials and connection Secrets.
    pub crash_after: Option<usize>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, strum::Display, strum::VariantArray)]
#[strum(serialize_all = "kebab-case")]
pub enum Command {
    #[default]
    Apply,
    /// With an `--expect` that no plan has.
    ApplyUnexpected,
    /// With `--user` and the password that were last published.
    ApplyAsUser,
    /// With `--only` for the user.
    ApplyOnly,
    /// With `--only` for another user.
    ApplyOnlyOther,
    ApplyLosses,
    Plan,
    /// A pass that remembers nothing of the nodes.
    Watch,
    /// A pass with the memory of the one before. A copy of a world has none, since `Memory` cannot be copied.
    WatchAgain,
    /// A pass in the mode `Approve`, without an approval.
    WatchUnapproved,
    RotatePassword,
    RotateToken,
    RotateBoth,
    RotateNow,
    RotatePasswordNow,
    RotateTokenNow,
}

/// What came of a run.
#[derive(Default)]
pub struct Summary {
    /// Its exit status is 0.
    pub has_succeeded: bool,
    pub writes: usize,
    pub errors: Vec<Code>,
    /// It asks for the next pass without a pause.
    pub is_due_again: bool,
    /// It has warned of a password that it does not rotate.
    pub has_warned_of_age: bool,
}

impl Command {
    pub fn is_watch(self) -> bool {
        matches!(self, Self::Watch | Self::WatchAgain | Self::WatchUnapproved)
    }

    pub fn rotation(self) -> Option<RotationRequest> {
        let (password, token, is_urgent) = match self {
            Self::RotatePassword => (true, false, false),
            Self::RotateToken => (false, true, false),
            Self::RotateBoth => (true, true, false),
            Self::RotateNow => (false, false, true),
            Self::RotatePasswordNow => (true, false, true),
            Self::RotateTokenNow => (false, true, true),
            _ => return None,
        };
        Some(RotationRequest { password, token, is_urgent })
    }
}

impl Run {
    pub fn of(command: Command) -> Self {
        Self { command, node: None, crash_after: None }
    }

    /// `None` where it does not apply. `crashes` gets the world as a crash after each write would leave it.
    pub fn perform(self, world: &mut World, index: usize, crashes: Option<&mut Vec<World>>) -> Option<Summary> {
        if !self.applies(world, index) {
            return None;
        }
        let server = &world.servers[index];
        let files = match self.node {
            _ if !server.uses_files => vec![None],
            Some(node) => vec![Some(node)],
            // A second `rotate` would be a second rotation.
            None if self.command.rotation().is_some() => vec![Some(0)],
            None => (0..server.nodes.len()).map(Some).collect(),
        };
        let mut own = Vec::new();
        let mut crashes = crashes.or(self.crash_after.map(|_| &mut own));
        let mut summary = Summary { has_succeeded: true, ..Summary::default() };
        for file in files {
            let Some(prepared) = driver::prepare(self.command, world, index, file) else {
                summary.has_succeeded = false;
                continue;
            };
            let situation = Situation::begin(world, index, self.command, file);
            let mut running = Running::new(world, situation, crashes.is_some(), summary.writes);
            let outcome = driver::execute(prepared, &mut running);
            summary.writes = running.writes;
            crashes.iter_mut().for_each(|crashes| crashes.append(&mut running.crashes));
            *world = running.world;
            summary.add(&outcome, self.command, world);
            let violation = judge::after_run(world, &running.situation, &outcome);
            world.note(violation);
        }
        world.servers[index].watcher.end_run(self.command);
        world.back_up();
        // A run with fewer writes is over before it can crash.
        if let Some(writes) = self.crash_after.filter(|writes| *writes <= own.len()) {
            *world = own.swap_remove(writes - 1);
            world.trace(|| format!("  crashed after write {writes}, so all that followed is undone"));
            summary.has_succeeded = false;
        }
        Some(summary)
    }

    /// Leaves out the runs that end before they reach a node or the store.
    fn applies(self, world: &World, index: usize) -> bool {
        let server = &world.servers[index];
        let declaration = &server.declaration;
        let can_rotate = |request: RotationRequest| {
            declaration.is_declared()
                && declaration.state != State::Absent
                && (!request.token || declaration.token.is_some())
                && (!request.password || declaration.given_password.is_none())
        };
        (self.command.is_watch() || declaration.files == Files::Valid)
            && self.node.is_none_or(|_| server.uses_files && server.nodes.len() > 1)
            && self.command.rotation().is_none_or(can_rotate)
            && (self.command != Command::ApplyOnly || declaration.is_declared())
            && (self.command != Command::ApplyOnlyOther || declaration.prunes)
            && (self.command != Command::ApplyAsUser || server.ledger.login().is_some())
    }
}

impl Summary {
    fn add(&mut self, outcome: &Outcome, command: Command, world: &World) {
        let has_succeeded = driver::has_succeeded(outcome, command);
        self.has_succeeded &= has_succeeded;
        self.errors.extend(outcome.errors.iter().map(|error| error.code));
        self.is_due_again |= command.is_watch() && judge::is_due_again(outcome, world.now);
        self.has_warned_of_age |= judge::warns_of_age(outcome);
        if !world.is_traced {
            return;
        }
        for node in &outcome.plan.nodes {
            let changes: Vec<_> = node.changes.iter().map(ToString::to_string).collect();
            println!("  plan for {}: [{}]", node.node, changes.join(", "));
        }
        for diagnostic in outcome.errors.iter().chain(&outcome.warnings) {
            println!("  {:?} {}: {}", diagnostic.severity, diagnostic.code, diagnostic.message);
        }
        println!("  {:?}, exit status {}", outcome.progress, u8::from(!has_succeeded));
    }
}
