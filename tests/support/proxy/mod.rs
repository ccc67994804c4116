//! A proxy in front of a server that records what passes, and breaks the connection at a chosen statement.
//!
//! A connection that turns to TLS passes through unseen.

mod relay;

use std::net::SocketAddr;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};

use super::acceptor::Acceptor;
use super::client::Client;
use super::eventually;
use super::ports::Ports;

/// Which statement a fault waits for. Counts start at 1 and run across connections.
#[derive(Clone, Copy, Debug)]
pub enum Nth {
    Statement(usize),
    Write(usize),
    EveryStatement,
    EveryWrite,
}

#[derive(Clone)]
pub enum Fault {
    /// Closes the connection in the orderly way.
    Cut,
    /// Keeps the connection open and never answers.
    Stall,
    /// Aborts the connection with a TCP reset.
    Reset,
    /// Holds the connection while a closure runs, then carries on.
    Call(Arc<dyn Fn(&str) + Send + Sync>),
}

impl Fault {
    /// The closure gets the statement. If it panics, dropping the proxy fails the test.
    pub fn call(closure: impl Fn(&str) + Send + Sync + 'static) -> Self {
        Self::Call(Arc::new(closure))
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Moment {
    Before,
    After,
}

#[derive(Default)]
struct State {
    faults: Vec<(Moment, Nth, Fault)>,
    logins: Vec<String>,
    statements: Vec<String>,
    writes: Vec<String>,
    fired: usize,
    closure_panicked: bool,
}

impl State {
    /// Records a statement and returns the faults that were waiting for it.
    fn record(&mut self, statement: &str) -> Vec<(Moment, Fault)> {
        let is_write = is_write(statement);
        self.statements.push(statement.to_owned());
        if is_write {
            self.writes.push(statement.to_owned());
        }
        let is_due = |nth| match nth {
            Nth::Statement(n) => n == self.statements.len(),
            Nth::Write(n) => is_write && n == self.writes.len(),
            Nth::EveryStatement => true,
            Nth::EveryWrite => is_write,
        };
        let due = self.faults.iter().filter(|(_, nth, _)| is_due(*nth));
        due.map(|(moment, _, fault)| (*moment, fault.clone())).collect()
    }
}

fn is_write(statement: &str) -> bool {
    let statement = statement.trim_start().to_ascii_uppercase();
    ["CREATE USER", "DROP USER", "GRANT", "REVOKE", "SET PASSWORD", "TOKEN", "RELOAD AUTH"]
        .iter()
        .any(|start| statement.starts_with(start))
}

/// Keeps a statement from the server until it is dropped.
pub struct Hold {
    has_arrived: Arc<AtomicBool>,
}

impl Hold {
    #[track_caller]
    pub fn wait(&self) {
        eventually("the statement is held", || self.has_arrived.load(Ordering::Relaxed));
    }
}

pub struct Proxy {
    client: Client,
    state: Arc<Mutex<State>>,
    acceptor: Acceptor,
    _ports: Ports,
}

impl Proxy {
    pub fn start(server: &Client) -> Self {
        let upstream = server.address;
        let ports = Ports::claim(upstream.ip());
        let address = SocketAddr::new(upstream.ip(), ports.mysql());
        let state = Arc::<Mutex<State>>::default();
        let acceptor = Acceptor::start(address, {
            let state = state.clone();
            move |stream| relay::run(stream, upstream, &state)
        });
        Self { client: Client { address, ..*server }, state, acceptor, _ports: ports }
    }

    pub fn endpoint(&self) -> String {
        self.client.endpoint()
    }

    /// A client whose SQL goes through the proxy.
    pub fn client(&self) -> Client {
        self.client
    }

    /// Injects the fault before the server sees the statement.
    pub fn before(&self, nth: Nth, fault: Fault) {
        self.state.lock().unwrap().faults.push((Moment::Before, nth, fault));
    }

    /// Injects the fault after the server has run the statement, and before the client gets the reply.
    pub fn after(&self, nth: Nth, fault: Fault) {
        self.state.lock().unwrap().faults.push((Moment::After, nth, fault));
    }

    /// Holds the next statement that begins so.
    pub fn hold(&self, start: &'static str) -> Hold {
        let has_arrived = Arc::<AtomicBool>::default();
        let held = Arc::downgrade(&has_arrived);
        let hold = move |sql: &str| {
            if sql.starts_with(start) {
                held.upgrade().inspect(|has_arrived| has_arrived.store(true, Ordering::Relaxed));
                eventually("the statement is released", || held.strong_count() == 0);
            }
        };
        self.before(Nth::EveryStatement, Fault::call(hold));
        Hold { has_arrived }
    }

    /// The username of each attempt to log in.
    pub fn logins(&self) -> Vec<String> {
        self.state.lock().unwrap().logins.clone()
    }

    /// Every statement that a client sent, including those that a fault kept from the server.
    pub fn statements(&self) -> Vec<String> {
        self.state.lock().unwrap().statements.clone()
    }

    /// The statements that change auth data, `RELOAD AUTH` among them.
    pub fn writes(&self) -> Vec<String> {
        self.state.lock().unwrap().writes.clone()
    }

    /// How many faults were injected, so that a test can tell that the chosen statement was sent.
    pub fn fired(&self) -> usize {
        self.state.lock().unwrap().fired
    }

    /// Waits until the server has answered all that it was sent, even for a client that is gone.
    pub fn wait_until_idle(&self) {
        eventually("the proxy's connections have ended", || self.acceptor.is_idle());
    }

    /// Forgets the faults and the record, so that counts start again.
    pub fn clear(&self) {
        let mut state = self.state.lock().unwrap();
        *state = State { closure_panicked: state.closure_panicked, ..State::default() };
    }
}

impl Drop for Proxy {
    fn drop(&mut self) {
        let panicked = self.state.lock().unwrap().closure_panicked;
        assert!(!panicked || std::thread::panicking(), "a closure of the proxy panicked");
    }
}
