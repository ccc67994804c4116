//! One connection through the proxy.

use std::io::{self, Read, Write};
use std::net::{Shutdown, SocketAddr, TcpStream};
use std::ops::ControlFlow;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Mutex;
use std::thread;

use super::{Fault, Moment, State};
use crate::support::eventually;
use crate::support::wire::{self, Fields};

struct Relay<'a> {
    client: TcpStream,
    server: TcpStream,
    state: &'a Mutex<State>,
    /// The statement that the server is working on, and the faults that go with it.
    in_flight: Mutex<Option<InFlight>>,
}

struct InFlight {
    statement: String,
    faults: Vec<(Moment, Fault)>,
}

pub(super) fn run(client: TcpStream, upstream: SocketAddr, state: &Mutex<State>) -> io::Result<()> {
    let server = TcpStream::connect(upstream)?;
    server.set_nodelay(true)?;
    let relay = Relay { client, server, state, in_flight: Mutex::default() };
    thread::scope(|scope| {
        scope.spawn(|| {
            relay.replies().ok();
            relay.in_flight.lock().unwrap().take();
            relay.hang_up();
        });
        relay.requests().ok();
        eventually("the last statement is answered", || relay.in_flight.lock().unwrap().is_none());
        relay.hang_up();
    });
    Ok(())
}

impl Relay<'_> {
    fn requests(&self) -> io::Result<()> {
        let mut client = &self.client;
        let mut server = &self.server;
        let (sequence, login) = wire::read_packet(&mut client)?;
        if let Some(rest @ [_, ..]) = login.get(wire::LOGIN_HEADER_LEN..) {
            self.state.lock().unwrap().logins.push(Fields(rest).until_nul());
        }
        server.write_all(&wire::frame(sequence, &login))?;
        if login.len() == wire::LOGIN_HEADER_LEN {
            return io::copy(&mut client, &mut server).map(drop);
        }
        loop {
            let (sequence, packet) = wire::read_packet(&mut client)?;
            if let (0, Some((&wire::COM_QUERY, text))) = (sequence, packet.split_first()) {
                let statement = wire::lossy(text);
                let faults = self.state.lock().unwrap().record(&statement);
                let in_flight = InFlight { statement, faults };
                if self.inject(Moment::Before, &in_flight, client)?.is_break() {
                    return Ok(());
                }
                *self.in_flight.lock().unwrap() = Some(in_flight);
            }
            // A server that is gone will not answer.
            server
                .write_all(&wire::frame(sequence, &packet))
                .inspect_err(|_| *self.in_flight.lock().unwrap() = None)?;
        }
    }

    fn replies(&self) -> io::Result<()> {
        let mut client = &self.client;
        let mut server = &self.server;
        let mut buffer = [0; 16 * 1024];
        loop {
            let count = server.read(&mut buffer)?;
            if count == 0 {
                return Ok(());
            }
            let answered = self.in_flight.lock().unwrap().take();
            if let Some(in_flight) = answered
                && self.inject(Moment::After, &in_flight, server)?.is_break()
            {
                return Ok(());
            }
            client.write_all(&buffer[..count])?;
        }
    }

    /// `source` is the side that the calling thread reads.
    fn inject(&self, now: Moment, in_flight: &InFlight, mut source: &TcpStream) -> io::Result<ControlFlow<()>> {
        for (_, fault) in in_flight.faults.iter().filter(|(moment, _)| *moment == now) {
            self.state.lock().unwrap().fired += 1;
            match fault {
                Fault::Cut => {}
                Fault::Stall => drop(io::copy(&mut source, &mut io::sink())?),
                // The standard library cannot set SO_LINGER.
                Fault::Reset => {
                    tokio::net::TcpSocket::from_std_stream(self.client.try_clone()?).set_zero_linger()?;
                }
                Fault::Call(closure) => {
                    if catch_unwind(AssertUnwindSafe(|| closure(&in_flight.statement))).is_ok() {
                        continue;
                    }
                    self.state.lock().unwrap().closure_panicked = true;
                }
            }
            return Ok(ControlFlow::Break(()));
        }
        Ok(ControlFlow::Continue(()))
    }

    /// Wakes both threads. The client hears nothing until its socket closes, or a reset would follow a FIN.
    fn hang_up(&self) {
        self.client.shutdown(Shutdown::Read).ok();
        self.server.shutdown(Shutdown::Both).ok();
    }
}
