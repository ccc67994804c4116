//! What `apply`, `rotate` and `watch` do around the reconcile function.

use std::rc::Rc;
use std::time::Duration;

use super::declaration::{Declaration, Files};
use super::manifests::{self, timestamp};
use super::run::Command;
use super::running::{self, Running};
use super::server::Server;
use super::store::{Condition, MemoryStore};
use super::world::World;
use crate::access::{Secret, Username};
use crate::diagnostic::{Code, Diagnostics};
use crate::manifest::{Endpoint, Source};
use crate::reconcile::{
    self, Gate, Job, Memory, MissingSecrets, Options, Outcome, Overrides, Progress, Storage, Subset, reconcile,
};
use crate::secrets::{Folder, Store, StoreLocation};
use crate::support::accounts::{OPS, OPS_PASSWORD};
use crate::watch::{InForce, Surroundings, losses_over_sql};

/// The long-running driver of one server. While the files are valid, what it has read before does not matter.
#[derive(Clone, Default)]
pub struct Watcher {
    /// Whether the last run was one of its passes.
    pub is_running: bool,
    /// The manifests before they broke.
    pub last_good: Option<Declaration>,
    /// What it has read since then, with `None` for a restart.
    pub history: Vec<Option<Declaration>>,
    in_force: InForce,
    /// What it has left on disk. A crash between reading valid files and saving their copy is not simulated.
    saved: InForce,
    /// Nothing but the manifests and the time has changed since its last pass.
    is_undisturbed: bool,
    memories: Memories,
}

/// By the node whose file a pass is for.
#[derive(Default)]
struct Memories([Option<Memory>; 2]);

pub struct Prepared {
    job: Rc<Job>,
    options: Options,
    memory: Option<Memory>,
}

impl Clone for Memories {
    fn clone(&self) -> Self {
        Self::default()
    }
}

impl Watcher {
    pub fn note_last_good(&mut self, declaration: Declaration) {
        self.forget_manifests();
        self.last_good = Some(declaration);
    }

    pub fn forget_manifests(&mut self) {
        (self.last_good, self.in_force, self.saved) = Default::default();
        self.history.clear();
    }

    pub fn restart(&mut self) {
        self.in_force = InForce::default();
        self.memories = Memories::default();
        if self.history.last().is_some_and(Option::is_some) {
            self.history.push(None);
        }
    }

    pub fn expect_drift(&mut self) {
        self.is_undisturbed = false;
    }

    pub fn end_run(&mut self, command: Command) {
        self.is_running = command.is_watch();
        self.is_undisturbed = command.is_watch();
    }

    fn read(&mut self, declaration: &Declaration, ports: &[u16], overrides: &Overrides, now: i64) {
        let saved = self.saved.clone();
        let read_copy =
            || Some(Source { name: "copy".into(), text: saved.to_copy(&mut Default::default()).ok()?.into() });
        let around =
            Surroundings { server: None, overrides: Some(overrides), read_copy: &read_copy, now: timestamp(now) };
        let loaded = manifests::load(declaration, ports);
        let mut errors = loaded.diagnostics.clone();
        self.in_force = match self.in_force.candidate(&loaded.reading, &around, &mut errors) {
            Some(candidate) => InForce::accept(candidate),
            None => self.in_force.fall_back(&loaded.reading, Some(&errors), &around),
        };
        self.saved = self.in_force.clone();
    }
}

/// `None` where the command ends with an error before it has a job.
pub fn prepare(command: Command, world: &mut World, index: usize, file: Option<usize>) -> Option<Prepared> {
    let server = &mut world.servers[index];
    let ports: Vec<_> = server.nodes.iter().map(|node| node.port).collect();
    let declaration = server.declaration;
    let flags = |declaration: &Declaration| overrides(command, server, declaration, file, world.store_condition);
    let wrong_digest = || Gate::Expect("0123456789ab".into());
    if command.is_watch() {
        let overrides = flags(server.watcher.last_good.as_ref().unwrap_or(&declaration));
        let watcher = &mut server.watcher;
        if let Some(good) = watcher.last_good.filter(|_| watcher.history.is_empty()) {
            watcher.read(&good, &ports, &overrides, world.now);
        }
        watcher.read(&declaration, &ports, &overrides, world.now);
        if declaration.files != Files::Valid && watcher.history.last() != Some(&Some(declaration)) {
            watcher.history.push(Some(declaration));
        }
        let accepted = watcher.in_force.accepted.as_ref()?;
        let memory = watcher.memories.0[file.unwrap_or(0)].take().filter(|_| command == Command::WatchAgain);
        let mut options = accepted.options(!watcher.is_undisturbed);
        if command == Command::WatchUnapproved {
            options.gate = wrong_digest();
        }
        return Some(Prepared { job: Rc::clone(&accepted.job), options, memory });
    }

    let loaded = manifests::load(&declaration, &ports);
    let valid = loaded.reading.valid.as_ref().unwrap_or_else(|| panic!("{:?}", loaded.diagnostics.sorted()));
    let missing = if command.rotation().is_some() { MissingSecrets::LeaveUnchecked } else { MissingSecrets::Refuse };
    let mut errors = Diagnostics::default();
    let (secrets, now) = (&valid.resolved.secrets, timestamp(world.now));
    let mut job = reconcile::prepare(secrets, valid.server_users(), &flags(&declaration), missing, now, &mut errors);
    if let Some(request) = command.rotation() {
        request.narrow(&mut job, declaration.username, &mut errors);
    }
    let gate = match command {
        Command::Plan => Gate::Preview,
        Command::ApplyUnexpected => wrong_digest(),
        _ => Gate::Apply,
    };
    errors.iter().for_each(|error| world.trace(|| format!("  {}: {}", error.code, error.message)));
    let only = match command {
        Command::ApplyOnly => Some(declaration.username),
        Command::ApplyOnlyOther => Some("other"),
        _ => None,
    };
    let subset = Subset { users: Vec::from_iter(only.map(String::from)), losses_only: command == Command::ApplyLosses };
    let job = subset.narrow(job, valid.server_users(), errors, &mut Diagnostics::default())?;
    Some(Prepared { job: Rc::new(job), options: subset.options(gate), memory: None })
}

fn overrides(
    command: Command,
    server: &Server,
    declaration: &Declaration,
    file: Option<usize>,
    store: Condition,
) -> Overrides {
    let endpoint = |node: usize| format!("127.0.0.1:{}", server.nodes[node].port).parse::<Endpoint>().unwrap();
    let has_manifest = declaration.server_name.is_some();
    let login = match server.ledger.login() {
        Some((account, password)) if command == Command::ApplyAsUser => Some((account, &*password.text)),
        _ => (!has_manifest).then_some((OPS, OPS_PASSWORD)),
    };
    Overrides {
        storage: file.map_or(Storage::Server, |node| Storage::File(running::file_of(&server.nodes[node]))),
        endpoints: match file {
            Some(node) => vec![endpoint(node)],
            None if has_manifest => Vec::new(),
            None => (0..server.nodes.len()).map(endpoint).collect(),
        },
        user: login.and_then(|(account, _)| Username::new(account)),
        password: login.map(|(_, password)| Secret::new(password)),
        // Nothing is read there, since every secret that a manifest names is in the input.
        secrets: (store != Condition::Absent).then(|| StoreLocation::Folder(Folder::new("secrets".into()))),
        ..Overrides::default()
    }
}

pub fn execute(Prepared { job, options, memory }: Prepared, running: &mut Running) -> Outcome {
    let store = (running.world.store_condition != Condition::Absent).then_some(&MemoryStore as &dyn Store);
    let has_memory = memory.is_some();
    let mut memory = memory.unwrap_or_default();
    let is_watch = running.situation.command.is_watch();
    let outcome = running.block_on(async {
        if has_memory {
            // Long enough for the idle connection to notice that a node has restarted.
            tokio::time::sleep(Duration::from_millis(1_100)).await;
        }
        let outcome = reconcile(&job, &options, store, &mut memory, &mut ()).await;
        if let Some((job, options)) = losses_over_sql(&job, &options, &outcome).filter(|_| is_watch) {
            reconcile(&job, &options, store, &mut memory, &mut ()).await;
        }
        outcome
    });
    if is_watch {
        let situation = &running.situation;
        running.world.servers[situation.server].watcher.memories.0[situation.file.unwrap_or(0)] = Some(memory);
    }
    outcome
}

/// Whether the exit status is 0, or `watch` says that it is in sync.
pub fn has_succeeded(outcome: &Outcome, command: Command) -> bool {
    let is_waiting = outcome.warnings.iter().any(|warning| warning.code == Code::RotationWaits);
    let has_found_no_user = command.rotation().is_some() && outcome.plan.is_empty() && !is_waiting;
    outcome.errors.is_empty() && outcome.progress != Progress::Unapproved && !has_found_no_user
}
