//! The auth log and the query log.

use std::fs::{File, OpenOptions};
use std::io::Write;
use std::path::PathBuf;
use std::sync::Mutex;

use crate::support::server::config::{Config, Mode};

/// The server cuts an entry of the auth log here.
const MAX_ENTRY_LEN: usize = 1019;

#[derive(Clone, Copy, Debug, PartialEq, PartialOrd)]
pub enum Level {
    All,
    Info,
    Warn,
    Error,
    Critical,
}

/// The files stay open, so that entries follow a renamed log as the server's do.
pub struct Logs {
    /// `None` turns the auth log off.
    least: Option<Level>,
    auth: Mutex<Option<File>>,
    query: Mutex<Option<File>>,
}

impl Logs {
    pub fn new(config: &Config) -> Self {
        let least = match config.setting("auth_log_level").unwrap_or("info") {
            "trace" | "all" => Some(Level::All),
            "info" => Some(Level::Info),
            "warning" => Some(Level::Warn),
            "error" => Some(Level::Error),
            "disabled" => None,
            other => panic!("unknown auth_log_level {other}"),
        };
        let least = least.filter(|_| config.mode != Mode::AuthOff);
        Self { least, auth: Mutex::default(), query: Mutex::default() }
    }

    pub fn open(&self, config: &Config) {
        let open = |path: PathBuf| OpenOptions::new().append(true).create(true).open(path).unwrap();
        *self.auth.lock().unwrap() = self.least.map(|_| open(config.auth_log()));
        *self.query.lock().unwrap() = Some(open(config.query_log()));
    }

    /// Nothing is escaped, so a line break in a username splits the entry.
    pub fn auth(&self, level: Level, message: &str) {
        if self.least.is_some_and(|least| level >= least) {
            let label = format!("{level:?}").to_ascii_uppercase();
            let mut entry = format!("[{}][{}][{label}] {message}", now(), std::process::id()).into_bytes();
            entry.truncate(MAX_ENTRY_LEN);
            append(&self.auth, entry);
        }
    }

    pub fn login(&self, user: &str, method: &str, peer: &str) {
        self.auth(Level::All, &format!("user '{user}' successfully authenticated via {method} from {peer}"));
    }

    /// The whole statement, with any password in it.
    pub fn failed_query(&self, peer: &str, statement: &str, error: &str) {
        let statement = statement.replace(['\n', '\r', '\t'], " ");
        append(&self.query, format!("/* {} conn 1 ({peer}) */ {statement} # error={error}", now()).into_bytes());
    }
}

fn append(log: &Mutex<Option<File>>, mut line: Vec<u8>) {
    line.push(b'\n');
    if let Some(file) = log.lock().unwrap().as_mut() {
        file.write_all(&line).unwrap();
    }
}

/// Local time without a zone.
pub fn now() -> String {
    jiff::Zoned::now().strftime("%a %b %e %H:%M:%S%.3f %Y").to_string()
}
