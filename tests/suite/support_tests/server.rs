use std::fs;

use mysql_async::prelude::Queryable;
use mysql_async::{Conn, OptsBuilder};

use super::{PASSWORD, create_app};
use crate::support::accounts::{ACTIONS, write_private};
use crate::support::server::Mode;
use crate::support::session::SqlError;
use crate::support::{ADMIN, ADMIN_PASSWORD, AuthFile, OPS, OPS_PASSWORD, Project, Rule, Server, eventually};

#[test]
fn users_and_tables_survive_a_restart_but_connections_do_not() {
    let mut server = Server::builder().tables(&["products"]).start();
    let token = create_app(&server);
    server.admin("GRANT read ON 'products' TO 'app'");
    let mut session = server.session("app", PASSWORD).unwrap();

    server.stop();
    assert!(matches!(session.ping(), Err(SqlError::Io(_))));
    assert!(matches!(server.session("app", PASSWORD), Err(SqlError::Io(_))));

    server.start();
    assert_eq!(server.users(), [ADMIN, "app", OPS]);
    assert_eq!(server.rules("app"), [Rule::allow("read", "products")]);
    assert!(server.bearer_works(&token));
    server.sql("app", PASSWORD, "SELECT id FROM products").unwrap();
}

#[test]
fn each_action_allows_only_itself_and_a_deny_wins() {
    let auth = ACTIONS.iter().fold(AuthFile::empty(), |auth, action| {
        auth.user(action, PASSWORD, [Rule::allow(action, "*"), Rule::deny(action, "private")])
    });
    for mode in [Mode::Rt, Mode::Plain] {
        let server = Server::builder().mode(mode).auth(auth.clone()).start();
        for user in &ACTIONS[..4] {
            for action in ACTIONS {
                assert_eq!(server.can(user, PASSWORD, action, "products"), *user == action, "{user}: {action}");
            }
            assert!(!server.can(user, PASSWORD, user, "private"), "{user}");
        }
    }
}

#[test]
fn table_names_are_lower_cased_before_the_check_but_cluster_names_are_not() {
    let rules = ACTIONS[..4].iter().map(|action| Rule::allow(action, "posts"));
    let server = Server::builder().auth(AuthFile::empty().user("app", PASSWORD, rules)).start();
    let allowed = ACTIONS.map(|action| server.can("app", PASSWORD, action, "Posts"));
    assert_eq!(allowed, [true, true, true, false, false]);
}

#[test]
fn an_open_connection_is_checked_on_each_statement() {
    let server = Server::new();
    create_app(&server);
    let mut session = server.session("app", PASSWORD).unwrap();
    let statements =
        [("schema", "CREATE TABLE notes (title text)"), ("write", "INSERT INTO notes (title) VALUES ('a')")];
    for (action, statement) in statements {
        assert!(session.sql(statement).unwrap_err().is_permission_denied());
        server.admin(&format!("GRANT {action} ON 'notes' TO 'app'"));
        session.sql(statement).unwrap();
    }
    server.admin("DROP USER 'app'");
    assert!(!session.can("write", "notes"));
    session.ping().unwrap();
}

#[test]
fn a_file_that_a_reload_would_refuse_is_fatal_at_start() {
    let mut server = Server::builder().auth("{ not json").stopped();
    assert!(server.try_start().unwrap_err().contains("syntax error"));
}

#[test]
fn a_server_runs_on_the_file_that_a_test_provides() {
    for mode in [Mode::Rt, Mode::Plain] {
        let project = Project::new();
        write_private(&project.path("auth.json"), AuthFile::default());
        let server = Server::builder().mode(mode).auth_file(project.path("auth.json")).start();
        create_app(&server);
        assert!(project.read("auth.json").contains(r#""username":"app""#));
    }
}

#[test]
fn a_refused_password_reaches_the_query_log_and_an_accepted_one_does_not() {
    let server = Server::new();
    create_app(&server);
    server.sql(ADMIN, ADMIN_PASSWORD, "SET PASSWORD 'Leaked-pass-1' FOR 'nobody'").unwrap_err();
    eventually("the password is in the log", || server.query_log().contains("Leaked-pass-1"));
    assert!(!server.query_log().contains(PASSWORD));
}

#[test]
fn the_auth_log_escapes_nothing_and_follows_a_rename() {
    let server = Server::builder().setting("auth_log_level", "all").start();
    let renamed = server.dir().join("renamed.auth");
    fs::rename(server.auth_log_path(), &renamed).unwrap();
    assert!(server.logs_in(OPS, OPS_PASSWORD));
    assert!(!server.logs_in("two\nlines", PASSWORD));
    let log = fs::read_to_string(renamed).unwrap();
    assert!(log.contains("[ALL] user 'ops' successfully authenticated via SphinxQL from "), "{log}");
    assert!(log.contains("for user 'two\nlines' via SphinxQL"), "{log}");
}

#[test]
fn servers_can_share_a_port_on_different_addresses() {
    let first = Server::builder().loopback(2).version("28.0.0").start();
    let second = Server::builder().loopback(3).same_port_as(&first).version("29.0.0").start();
    assert_eq!(first.address.port(), second.address.port());
    assert_eq!(first.session(OPS, OPS_PASSWORD).unwrap().version(), "28.0.0");
    assert_eq!(second.session(OPS, OPS_PASSWORD).unwrap().version(), "29.0.0");
}

#[tokio::test]
async fn mysql_async_needs_options_to_connect_without_read() {
    let server = Server::new();
    let defaults = OptsBuilder::default()
        .ip_or_hostname("127.0.0.1")
        .tcp_port(server.address.port())
        .user(Some(OPS))
        .pass(Some(OPS_PASSWORD));
    let refused = Conn::new(defaults.clone()).await.unwrap_err();
    assert!(matches!(refused, mysql_async::Error::Server(error) if error.code == 1045));

    let quiet = defaults.prefer_socket(false).wait_timeout(Some(60)).max_allowed_packet(Some(1 << 20));
    let mut connection = Conn::new(quiet).await.unwrap();
    connection.ping().await.unwrap();
    let users: Vec<String> = connection.query("SHOW USERS").await.unwrap();
    assert_eq!(users.len(), 3);
    connection.disconnect().await.unwrap();
}
