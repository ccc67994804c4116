//! The operator reaches the API server as `kubectl` does, through `HTTPS_PROXY` unless `NO_PROXY` says otherwise.

use std::io::{self, BufRead, BufReader, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::thread;

use crate::kubernetes::{OperatorFixture, READ_A};

/// An HTTP proxy that tunnels only to `api_server`. Returns its URL and a count of its tunnels.
fn start_proxy(api_server: String) -> (String, Arc<AtomicUsize>) {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let url = format!("http://{}", listener.local_addr().unwrap());
    let tunnels = Arc::new(AtomicUsize::new(0));
    let count = Arc::clone(&tunnels);
    thread::spawn(move || {
        for mut client in listener.incoming().map(Result::unwrap) {
            let lines = BufReader::new(&client).lines().map_while(Result::ok);
            let request: Vec<_> = lines.take_while(|line| !line.is_empty()).collect();
            if request.first().is_some_and(|line| line.starts_with(&format!("CONNECT {api_server} "))) {
                let server = TcpStream::connect(&api_server).unwrap();
                count.fetch_add(1, Ordering::Relaxed);
                client.write_all(b"HTTP/1.1 200 OK\r\n\r\n").unwrap();
                relay(client.try_clone().unwrap(), server.try_clone().unwrap());
                relay(server, client);
            }
        }
    });
    (url, tunnels)
}

fn relay(mut from: TcpStream, mut to: TcpStream) {
    thread::spawn(move || {
        io::copy(&mut from, &mut to).ok();
        to.shutdown(Shutdown::Both).ok();
    });
}

#[test]
#[ignore = "needs Kubernetes (KUBEBUILDER_ASSETS)"]
fn it_works_with_a_proxy_and_with_an_exception_from_it() {
    let mut fixture = OperatorFixture::new("");
    let (url, tunnels) = start_proxy(fixture.control_plane.address());
    for (user, no_proxy, uses_proxy) in [("direct", "127.0.0.1", false), ("proxied", "", true)] {
        fixture.stop_operator();
        fixture.operator = Some(fixture.release.start_with(&[("HTTPS_PROXY", &url), ("NO_PROXY", no_proxy)]));
        fixture.search.add_user(user, READ_A);
        assert!(fixture.reads(user, "a"));
        assert_eq!(tunnels.load(Ordering::Relaxed) > 0, uses_proxy);
    }
}
