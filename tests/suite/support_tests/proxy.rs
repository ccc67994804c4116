use std::io::ErrorKind;
use std::sync::{Arc, Mutex};
use std::thread;

use super::{PASSWORD, create_app};
use crate::support::session::SqlError;
use crate::support::{Fault, Nth, OPS, OPS_PASSWORD, Proxy, Server, eventually};

const GRANT: &str = "GRANT read ON 'products' TO 'app'";

fn proxied() -> (Server, Proxy) {
    let server = Server::new();
    create_app(&server);
    let proxy = Proxy::start(&server);
    (server, proxy)
}

#[test]
fn logins_and_statements_are_recorded() {
    let (_server, proxy) = proxied();
    assert!(!proxy.client().logs_in("nobody", PASSWORD));
    let mut session = proxy.client().session(OPS, OPS_PASSWORD).unwrap();
    session.sql("SHOW USERS").unwrap();
    session.ping().unwrap();
    session.sql(GRANT).unwrap();
    assert_eq!(proxy.logins(), ["nobody", OPS]);
    assert_eq!(proxy.statements(), ["SHOW USERS", GRANT]);
    assert_eq!(proxy.writes(), [GRANT]);
}

#[test]
fn a_fault_before_loses_the_statement_and_one_after_loses_the_reply() {
    for (fault, seen) in [(Fault::Cut, ErrorKind::UnexpectedEof), (Fault::Reset, ErrorKind::ConnectionReset)] {
        let (server, proxy) = proxied();
        for (arm, stored) in [(Proxy::before as fn(&Proxy, Nth, Fault), 0), (Proxy::after, 1)] {
            proxy.clear();
            arm(&proxy, Nth::Write(1), fault.clone());
            let mut session = proxy.client().session(OPS, OPS_PASSWORD).unwrap();
            session.sql("SHOW USERS").unwrap();
            let error = session.sql(GRANT).unwrap_err();
            assert!(matches!(&error, SqlError::Io(error) if error.kind() == seen), "{error:?}");
            assert_eq!(server.rules("app").len(), stored);
        }
    }
}

#[test]
fn a_stall_holds_one_connection_until_the_proxy_goes() {
    for (arm, stored) in [(Proxy::before as fn(&Proxy, Nth, Fault), 0), (Proxy::after, 1)] {
        let (server, proxy) = proxied();
        arm(&proxy, Nth::Statement(1), Fault::Stall);
        let client = proxy.client();
        let stalled = thread::spawn(move || client.sql(OPS, OPS_PASSWORD, GRANT));
        eventually("the statement stalls", || proxy.fired() == 1);
        assert_eq!(client.rules("app").len(), stored);
        assert!(!stalled.is_finished());
        drop(proxy);
        assert!(matches!(stalled.join().unwrap(), Err(SqlError::Io(_))));
        assert_eq!(server.rules("app").len(), stored);
    }
}

#[test]
fn closures_see_the_server_on_either_side_of_a_statement() {
    let (server, proxy) = proxied();
    let seen = Arc::new(Mutex::new(Vec::new()));
    let count_rules = Fault::call({
        let client = server.client();
        let seen = seen.clone();
        move |_| seen.lock().unwrap().push(client.rules("app").len())
    });
    proxy.before(Nth::EveryWrite, count_rules.clone());
    proxy.after(Nth::EveryWrite, count_rules);
    proxy.client().admin(GRANT);
    proxy.client().admin("REVOKE read ON 'products' FROM 'app'");
    assert_eq!(*seen.lock().unwrap(), [0, 1, 1, 0]);
}

#[test]
#[should_panic(expected = "a closure of the proxy panicked")]
fn a_failed_assertion_in_a_closure_fails_the_test() {
    let (_server, proxy) = proxied();
    proxy.before(Nth::EveryStatement, Fault::call(|statement| assert_ne!(statement, GRANT)));
    proxy.client().sql(OPS, OPS_PASSWORD, GRANT).unwrap_err();
}
