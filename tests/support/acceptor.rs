//! A listener that serves each connection on a thread, and closes them all when dropped.

use std::collections::HashMap;
use std::io;
use std::net::{Shutdown, SocketAddr, TcpListener, TcpStream};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};
use std::thread::{self, JoinHandle};

use super::eventually;

#[derive(Default)]
struct Shared {
    closing: AtomicBool,
    open: Mutex<HashMap<usize, TcpStream>>,
}

pub struct Acceptor {
    address: SocketAddr,
    shared: Arc<Shared>,
    thread: Option<JoinHandle<()>>,
}

impl Acceptor {
    /// An error from `serve` ends that connection alone: clients hang up whenever they like.
    pub fn start(address: SocketAddr, serve: impl Fn(TcpStream) -> io::Result<()> + Send + Sync + 'static) -> Self {
        // A child that another test is spawning holds a copy of a closed listener until it execs.
        let mut listener = None;
        eventually(&format!("{address} is free"), || {
            listener = TcpListener::bind(address).ok();
            listener.is_some()
        });
        let listener = listener.unwrap();
        let shared = Arc::<Shared>::default();
        let thread = thread::spawn({
            let shared = shared.clone();
            move || accept(&listener, &shared, &Arc::new(serve))
        });
        Self { address, shared, thread: Some(thread) }
    }

    pub fn is_idle(&self) -> bool {
        self.shared.open.lock().unwrap().is_empty()
    }
}

fn accept<F>(listener: &TcpListener, shared: &Arc<Shared>, serve: &Arc<F>)
where
    F: Fn(TcpStream) -> io::Result<()> + Send + Sync + 'static,
{
    for (id, stream) in listener.incoming().enumerate() {
        if shared.closing.load(Ordering::SeqCst) {
            return;
        }
        let Ok(stream) = stream else { continue };
        let Ok(copy) = stream.try_clone() else {
            continue;
        };
        stream.set_nodelay(true).ok();
        shared.open.lock().unwrap().insert(id, copy);
        let registration = Registration { id, shared: shared.clone() };
        let serve = serve.clone();
        thread::spawn(move || {
            let _registration = registration;
            serve(stream).ok();
        });
    }
}

/// Lets go of the connection even if its thread panics, so that the client is not left waiting.
struct Registration {
    id: usize,
    shared: Arc<Shared>,
}

impl Drop for Registration {
    fn drop(&mut self) {
        self.shared.open.lock().unwrap().remove(&self.id);
    }
}

impl Drop for Acceptor {
    fn drop(&mut self) {
        self.shared.closing.store(true, Ordering::SeqCst);
        // Only a connection wakes a thread that is blocked in `accept`.
        if TcpStream::connect(self.address).is_ok()
            && let Some(thread) = self.thread.take()
        {
            thread.join().ok();
        }
        for stream in self.shared.open.lock().unwrap().values() {
            stream.shutdown(Shutdown::Both).ok();
        }
    }
}
