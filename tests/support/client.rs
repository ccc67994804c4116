//! The questions that tests put to a server, each over a new connection.

use std::io::{Read, Write};
use std::net::{SocketAddr, TcpStream};

use super::accounts::{ADMIN, ADMIN_PASSWORD, Rule};
use super::eventually::DEADLINE;
use super::session::{Reply, Session, SqlError};

/// A [`Server`](super::Server) derefs to this. A copy can move into a thread or a proxy's closure.
#[derive(Clone, Copy, Debug)]
pub struct Client {
    pub address: SocketAddr,
    pub http_address: SocketAddr,
}

impl Client {
    /// `host:port` of the MySQL listener.
    pub fn endpoint(&self) -> String {
        self.address.to_string()
    }

    pub fn session(&self, user: &str, password: &str) -> Result<Session, SqlError> {
        Session::open(self.address, user, password, None)
    }

    pub fn sql(&self, user: &str, password: &str, statement: &str) -> Result<Reply, SqlError> {
        self.session(user, password)?.sql(statement)
    }

    /// Runs a statement that must succeed, as [`ADMIN`].
    #[track_caller]
    pub fn admin(&self, statement: &str) -> Reply {
        match self.sql(ADMIN, ADMIN_PASSWORD, statement) {
            Ok(reply) => reply,
            Err(error) => panic!("{statement}: {error}"),
        }
    }

    /// Has it write its auth file from memory, as it does when it makes a token for a Buddy that starts.
    #[track_caller]
    pub fn overwrite_auth_file(&self) {
        self.admin("TOKEN");
    }

    /// A server that does not answer fails the test, or "cannot log in" would prove nothing.
    #[track_caller]
    pub fn logs_in(&self, user: &str, password: &str) -> bool {
        match self.session(user, password) {
            Ok(_) => true,
            Err(SqlError::Login { .. }) => false,
            Err(error) => panic!("logging in as {user}: {error}"),
        }
    }

    /// Whether the user gets past the login and the permission check. See [`Session::can`].
    #[track_caller]
    pub fn can(&self, user: &str, password: &str, action: &str, table: &str) -> bool {
        match self.session(user, password) {
            Ok(mut session) => session.can(action, table),
            Err(SqlError::Login { .. }) => false,
            Err(error) => panic!("logging in as {user}: {error}"),
        }
    }

    /// Sorted, and without `system.buddy`.
    #[track_caller]
    pub fn users(&self) -> Vec<String> {
        let mut users = self.admin("SHOW USERS").rows.concat();
        users.retain(|user| user != "system.buddy");
        users.sort();
        users
    }

    /// Sorted by action, then target. Empty for an unknown user.
    #[track_caller]
    pub fn rules(&self, user: &str) -> Vec<Rule> {
        let rows = self.admin("SHOW PERMISSIONS").rows;
        let mut rules: Vec<_> = rows
            .iter()
            .filter(|row| row[0] == user)
            .map(|row| Rule { allow: row[3] == "1", ..Rule::allow(&row[1], &row[2]).with_budget(&row[4]) })
            .collect();
        rules.sort();
        rules
    }

    #[track_caller]
    pub fn bearer_works(&self, token: &str) -> bool {
        match self.http_status(&format!("Bearer {token}"), "SHOW PERMISSIONS") {
            200 => true,
            401 => false,
            status => panic!("unexpected HTTP status {status}"),
        }
    }

    /// Sends a statement over HTTP with this `Authorization` header.
    pub fn http_status(&self, authorization: &str, statement: &str) -> u16 {
        let request = format!(
            "POST /sql?mode=raw HTTP/1.1\r\nHost: {}\r\nAuthorization: {authorization}\r\n\
             Connection: close\r\nContent-Length: {}\r\n\r\n{statement}",
            self.http_address,
            statement.len()
        );
        let mut stream = TcpStream::connect(self.http_address).unwrap();
        stream.set_read_timeout(Some(DEADLINE)).unwrap();
        stream.write_all(request.as_bytes()).unwrap();
        let mut response = String::new();
        stream.read_to_string(&mut response).unwrap();
        response.split(' ').nth(1).unwrap().parse().unwrap()
    }
}

impl Session {
    /// Sends a statement that needs the permission but changes nothing.
    ///
    /// The table need not exist, because the server checks permission first.
    #[track_caller]
    pub fn can(&mut self, action: &str, table: &str) -> bool {
        let statement = match action {
            "read" => format!("SELECT id FROM {table}"),
            "write" => format!("DELETE FROM {table} WHERE id = 0"),
            "schema" => format!("ALTER TABLE {table} DROP COLUMN no_such_column"),
            "replication" => format!("JOIN CLUSTER {table}"),
            "backup" => format!("UNFREEZE {table}"),
            "admin" => "SHOW USERS".to_owned(),
            _ => panic!("no statement tries the action {action}"),
        };
        match self.sql(&statement) {
            Ok(_) => true,
            Err(error) if error.is_permission_denied() => false,
            // A syntax error comes before the permission check, so it says nothing about it.
            Err(SqlError::Statement { message, .. }) if !message.contains("syntax error") => true,
            Err(error) => panic!("{statement}: {error}"),
        }
    }
}
