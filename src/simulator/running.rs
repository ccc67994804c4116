//! The world while a run acts on it. Every write comes through here, and is judged at once.

use std::cell::RefCell;
use std::fs::{self, OpenOptions};
use std::io::Write;
use std::os::unix::fs::OpenOptionsExt;
use std::path::PathBuf;
use std::rc::Rc;

use tempfile::TempDir;
use tokio::runtime::{Builder, Runtime};

use super::accounts::{Accounts, sha1};
use super::judge::{self, Situation};
use super::server::Node;
use super::statements::{self, Statement};
use super::store::Folder;
use super::world::World;
use crate::manticore::in_memory::{self, Connection, Failure, Reply};
use crate::support::cluster::CLUSTER;

/// No run needs nearly so many, so one that makes more would never end.
const MAX_WRITES: usize = 500;

#[derive(Default)]
pub struct Running {
    pub world: World,
    pub situation: Situation,
    pub writes: usize,
    /// The world after each write, where they are wanted.
    pub crashes: Vec<World>,
    keeps_crashes: bool,
    /// The auth file of this run, with the text and the accounts that it was last seen to have.
    file: Option<(PathBuf, String, Accounts)>,
}

struct Session {
    port: u16,
    user: String,
    starts: u32,
}

thread_local! {
    static RUNNING: RefCell<Running> = RefCell::default();
    /// Its clock moves on whenever everything waits, so no time-out depends on the machine's speed.
    static RUNTIME: Runtime = Builder::new_current_thread().enable_time().start_paused(true).build().unwrap();
    /// In memory where possible, since every write of an auth file is synced.
    static FOLDER: TempDir = TempDir::new_in("/dev/shm").or_else(|_| TempDir::new()).unwrap();
}

pub fn with<T>(act: impl FnOnce(&mut Running) -> T) -> T {
    RUNNING.with_borrow_mut(act)
}

pub fn file_of(node: &Node) -> PathBuf {
    node.real_file.clone().unwrap_or_else(|| FOLDER.with(|folder| folder.path().join(format!("{}.json", node.port))))
}

impl Running {
    /// It takes the world, and leaves an empty one. `writes` are those that the event has made already.
    pub fn new(world: &mut World, situation: Situation, keeps_crashes: bool, writes: usize) -> Self {
        Self { world: std::mem::take(world), situation, writes, crashes: Vec::new(), keeps_crashes, file: None }
    }

    pub fn block_on<T>(&mut self, run: impl Future<Output = T>) -> T {
        let is_real = self.world.servers[0].nodes[0].real_file.is_some();
        if !is_real {
            self.write_file();
        }
        in_memory::replace_network((!is_real).then_some(log_in));
        with(|shared| std::mem::swap(shared, self));
        let output = match is_real {
            true => Builder::new_current_thread().enable_all().build().unwrap().block_on(run),
            false => RUNTIME.with(|runtime| runtime.block_on(run)),
        };
        with(|shared| std::mem::swap(shared, self));
        self.look_at_file();
        output
    }

    pub fn write_folder(&mut self, path: Rc<str>, folder: Option<Folder>) {
        self.look_at_file();
        let after = folder.map(Rc::new);
        let before = match &after {
            Some(after) => self.world.store.insert(Rc::clone(&path), Rc::clone(after)),
            None => self.world.store.remove(&path),
        };
        let shown = || format!("{path} = {:?}", after.as_ref().map(|folder| &folder.keys)).replace(['\\', '"'], "");
        self.count_write(shown);
        let (before, after) = (before.as_deref(), after.as_deref());
        let violation = judge::after_store_write(&mut self.world, &mut self.situation, &path, before, after);
        self.end_write(violation);
    }

    fn write_file(&mut self) {
        let server = &self.world.servers[self.situation.server];
        let Some(node) = self.situation.file.map(|node| &server.nodes[node]) else { return };
        let (path, text) = (file_of(node), node.file.to_json());
        let mut file = OpenOptions::new().write(true).create(true).truncate(true).mode(0o600).open(&path).unwrap();
        file.write_all(text.as_bytes()).unwrap();
        let clusters = server.cluster_user.map(|user| format!(r#""{CLUSTER}": {{"user": "{user}"}}"#));
        let settings = format!(r#"{{"clusters": {{{}}}}}"#, clusters.unwrap_or_default());
        fs::write(path.with_file_name("manticore.json"), settings).unwrap();
        self.file = Some((path, text, node.file.clone()));
    }

    /// The run writes its auth file without telling us, so we look before each other write, and at the end.
    fn look_at_file(&mut self) {
        let Some(((path, text, accounts), node)) = self.file.as_mut().zip(self.situation.file) else { return };
        let found = fs::read_to_string(&*path).unwrap();
        if found != *text {
            (*accounts, *text) = (Accounts::from_json(&found), found);
            self.world.servers[self.situation.server].nodes[node].file = accounts.clone();
            self.end_node_write(|| format!("auth file {}", node + 1));
        }
    }

    fn execute(&mut self, node: usize, caller: &str, text: &str) -> Result<Reply, String> {
        let is_write = Statement::of(text).is_some();
        if is_write {
            self.look_at_file();
        }
        let server = &mut self.world.servers[self.situation.server];
        let reply = statements::execute(server, node, caller, text)?;
        if is_write {
            let seen = self.file.as_ref().zip(self.situation.file);
            if seen.is_some_and(|((.., accounts), node)| *accounts != server.nodes[node].file) {
                self.write_file();
            }
            self.end_node_write(|| format!("node {}: {text}", node + 1));
        }
        Ok(reply)
    }

    fn end_node_write(&mut self, shown: impl FnOnce() -> String) {
        self.count_write(shown);
        let violation = judge::after_node_write(&mut self.world, &mut self.situation);
        self.end_write(violation);
    }

    fn count_write(&mut self, shown: impl FnOnce() -> String) {
        self.writes += 1;
        self.situation.has_written = true;
        assert!(self.writes < MAX_WRITES, "the run does not end");
        self.world.trace(|| format!("  {:2}. {}", self.writes, shown()));
    }

    fn end_write(&mut self, violation: Option<judge::Violation>) {
        self.world.note(violation);
        if self.keeps_crashes {
            let mut crashed = self.world.clone();
            let watcher = &mut crashed.servers[self.situation.server].watcher;
            watcher.end_run(self.situation.command);
            watcher.restart();
            crashed.back_up();
            self.crashes.push(crashed);
        }
    }

    /// The index of the node at this port, if it is up and is one of this run's server.
    fn node_at(&self, port: u16) -> Result<(usize, &Node), Failure> {
        let mut nodes = self.world.servers[self.situation.server].nodes.iter().enumerate();
        nodes.find(|(_, node)| node.port == port && node.running.is_some()).ok_or(Failure::Down)
    }
}

fn log_in(port: u16, user: &str, password: &str) -> Result<Box<dyn Connection>, Failure> {
    with(|run| {
        let (_, node) = run.node_at(port)?;
        match node.accounts().get(user).is_some_and(|account| account.password_sha1 == sha1(password.as_bytes())) {
            true => Ok(Box::new(Session { port, user: user.to_owned(), starts: node.starts }) as _),
            false => Err(Failure::AccessDenied),
        }
    })
}

impl Session {
    fn node(&self, run: &Running) -> Result<usize, Failure> {
        let (index, node) = run.node_at(self.port)?;
        if node.starts == self.starts { Ok(index) } else { Err(Failure::Down) }
    }
}

impl Connection for Session {
    fn query(&mut self, statement: &str) -> Result<Reply, Failure> {
        with(|run| run.execute(self.node(run)?, &self.user, statement).map_err(Failure::Refused))
    }

    fn ping(&mut self) -> Result<(), Failure> {
        with(|run| self.node(run).map(drop))
    }
}
