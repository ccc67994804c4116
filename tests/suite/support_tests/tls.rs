use mysql_async::prelude::Queryable;
use mysql_async::{Conn, OptsBuilder, SslOpts};

use crate::support::session::{Session, SqlError};
use crate::support::tls::{Authority, Identity};
use crate::support::{ADMIN, ADMIN_PASSWORD, Proxy, Server};

fn connect(server: &Server, trusted: &Authority, name: &str, own: Option<&Identity>) -> Result<Session, SqlError> {
    Session::open(server.address, ADMIN, ADMIN_PASSWORD, Some(trusted.connection(name, own)))
}

fn failure(attempt: Result<Session, SqlError>) -> String {
    attempt.map(drop).unwrap_err().to_string()
}

#[test]
fn tls_is_offered_but_not_required() {
    let authority = Authority::generate();
    let server = Server::builder().tls(authority.server(&["search.test"])).start();
    let mut session = connect(&server, &authority, "search.test", None).unwrap();
    assert_eq!(session.sql("SHOW USERS").unwrap().rows.len(), 3);
    assert!(server.logs_in(ADMIN, ADMIN_PASSWORD));
}

#[test]
fn each_bad_certificate_fails_for_its_own_reason() {
    let authority = Authority::generate();
    let valid = Server::builder().tls(authority.server(&["search.test"])).start();
    let expired = Server::builder().tls(authority.expired_server(&["search.test"])).start();
    for (attempt, reason) in [
        (connect(&valid, &authority, "other.test", None), "not valid for name"),
        (connect(&valid, &Authority::generate(), "search.test", None), "UnknownIssuer"),
        (connect(&expired, &authority, "search.test", None), "expired"),
        (connect(&Server::new(), &authority, "search.test", None), "does not offer TLS"),
    ] {
        let message = failure(attempt);
        assert!(message.contains(reason), "{message}");
    }
}

#[test]
fn the_stand_in_can_require_a_client_certificate() {
    let authority = Authority::generate();
    let server =
        Server::stand_in().tls(authority.server(&["search.test"])).require_client_certificate(&authority).start();
    connect(&server, &authority, "search.test", Some(&authority.client("ops"))).unwrap();
    assert!(connect(&server, &authority, "search.test", None).is_err());
    assert!(!server.logs_in(ADMIN, ADMIN_PASSWORD));
}

#[tokio::test]
async fn mysql_async_speaks_tls_through_the_proxy_unseen() {
    let authority = Authority::generate();
    let server = Server::builder().tls(authority.server(&["127.0.0.1"])).start();
    let proxy = Proxy::start(&server);
    let options = OptsBuilder::default()
        .ip_or_hostname("127.0.0.1")
        .tcp_port(proxy.client().address.port())
        .prefer_socket(false)
        .user(Some(ADMIN))
        .pass(Some(ADMIN_PASSWORD))
        .ssl_opts(SslOpts::default().with_root_certs(vec![authority.pem().into_bytes().into()]));
    let mut connection = Conn::new(options).await.unwrap();
    let users: Vec<String> = connection.query("SHOW USERS").await.unwrap();
    connection.disconnect().await.unwrap();
    assert_eq!(users.len(), 3);
    assert!(proxy.logins().is_empty());
    assert!(proxy.statements().is_empty());
}
