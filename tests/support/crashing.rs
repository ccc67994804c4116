//! A server that dies on certain statements, behind a proxy.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex};

use super::client::Client;
use super::process::Running;
use super::{Fault, Nth, Proxy, Server, eventually};

pub struct CrashingServer {
    pub proxy: Proxy,
    /// Reaches the server without the proxy.
    pub client: Client,
    server: Arc<Mutex<Server>>,
    deaths: Arc<AtomicUsize>,
}

impl CrashingServer {
    /// It dies on the first `times` statements that contain `text`, before it runs them.
    pub fn new(server: Server, text: &'static str, times: usize) -> Self {
        let proxy = Proxy::start(&server);
        let client = server.client();
        let server = Arc::new(Mutex::new(server));
        let deaths = Arc::new(AtomicUsize::new(0));
        let die = {
            let server = server.clone();
            let deaths = deaths.clone();
            move |statement: &str| {
                if statement.contains(text) && deaths.load(Ordering::SeqCst) < times {
                    deaths.fetch_add(1, Ordering::SeqCst);
                    server.lock().unwrap().kill();
                }
            }
        };
        proxy.before(Nth::EveryWrite, Fault::call(die));
        Self { proxy, client, server, deaths }
    }

    pub fn deaths(&self) -> usize {
        self.deaths.load(Ordering::SeqCst)
    }

    pub fn start(&self) {
        self.server.lock().unwrap().start();
    }

    /// Starts it again once `run` has noticed this death, the first being 1.
    #[track_caller]
    pub fn restart_after(&self, death: usize, run: &Running) {
        eventually("the death is noticed", || run.stderr().matches("waiting for it to restart").count() >= death);
        self.start();
    }
}
