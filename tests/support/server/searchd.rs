//! A real `searchd` as a child process, on loopback, without telemetry, and without Buddy unless a test sets `buddy_path`.

use std::path::PathBuf;
use std::process::Command;
use std::sync::Arc;
use std::{env, fs};

use super::config::{Config, Distributed, Mode};
use crate::support::eventually::holds_in_time;
use crate::support::process::Running;
use crate::support::session::Session;

pub fn from_environment() -> Option<PathBuf> {
    env::var_os("MANTICORE_SEARCHD").filter(|path| !path.is_empty()).map(PathBuf::from)
}

pub struct Searchd {
    process: Option<Running>,
    binary: PathBuf,
    config: Arc<Config>,
    tables_pending: bool,
    /// That of the configuration, unless a test has changed it since.
    pub mode: Mode,
    /// For the next start only.
    pub arguments: Vec<String>,
}

impl Searchd {
    pub fn new(binary: PathBuf, config: Arc<Config>) -> Self {
        let has_tables = !config.tables.is_empty() || config.distributed.is_some();
        let tables_pending = has_tables && config.mode != Mode::Plain;
        Self { process: None, binary, mode: config.mode, config, tables_pending, arguments: Vec::new() }
    }

    pub fn start(&mut self) -> Result<(), String> {
        assert!(self.process.is_none(), "the server is already running");
        if std::mem::take(&mut self.tables_pending) {
            // With auth off, because the test's auth file may have no account that we can use.
            self.launch(Mode::AuthOff)?;
            self.create_tables();
            self.stop();
        }
        self.launch(self.mode)
    }

    pub fn stop(&mut self) {
        if let Some(process) = self.process.take() {
            process.terminate();
        }
    }

    pub fn kill(&mut self) {
        self.process = None;
    }

    fn launch(&mut self, mode: Mode) -> Result<(), String> {
        let path = self.config.dir.join("manticore.conf");
        fs::write(&path, configuration(&self.config, mode)).unwrap();
        let mut command = Command::new(&self.binary);
        command
            .args(self.arguments.drain(..))
            .arg("--nodetach")
            .arg("--config")
            .arg(path)
            .current_dir(&self.config.dir);
        let mut process = Running::spawn(&mut command, None);
        // Logging in to find out would leave lines in the logs that tests read.
        let is_ready = |process: &Running| process.stdout().contains("accepting connections");
        holds_in_time(|| is_ready(&process) || !process.is_running());
        if !is_ready(&process) {
            return Err(process.kill().to_string());
        }
        self.process = Some(process);
        Ok(())
    }

    fn create_tables(&self) {
        let mut session = Session::open(self.config.mysql_address(), "anyone", "", None).unwrap();
        for table in &self.config.tables {
            session.sql(&format!("CREATE TABLE {table} (title text)")).unwrap();
        }
        if let Some(Distributed { name, agent, remote_table }) = &self.config.distributed {
            let statement = format!("CREATE TABLE {name} type='distributed' agent='{agent}:{remote_table}'");
            session.sql(&statement).unwrap();
        }
    }
}

fn configuration(config: &Config, mode: Mode) -> String {
    let dir = config.dir.display();
    let data_dir = config.auth_file.parent().unwrap().display();
    let mut lines = vec![
        format!("listen = {}:mysql", config.mysql_address()),
        format!("listen = {}", config.http_address()),
        format!("log = {}", config.log().display()),
        format!("query_log = {}", config.query_log().display()),
        format!("pid_file = {dir}/searchd.pid"),
    ];
    lines.extend(["telemetry = 0", "watchdog = 0", "binlog_path =", "threads = 4"].map(String::from));
    // Of two lines with one key, the server ignores the second.
    if !config.settings.iter().any(|(name, _)| name == "buddy_path") {
        lines.push("buddy_path =".into());
    }
    match mode {
        Mode::Rt => lines.extend([format!("data_dir = {data_dir}"), "auth = 1".into()]),
        Mode::Plain => lines.push(format!("auth = {}", config.auth_file.display())),
        Mode::AuthOff => lines.push(format!("data_dir = {data_dir}")),
    }
    if config.replication {
        let (first, last) = config.ports.replication();
        lines.push(format!("listen = {}:{first}-{last}:replication", config.ip));
        // A join derives a key for each user, which outlasts the default time-outs on a busy machine.
        // Now and then one stalls until these expire, so several such waits must fit in a test's deadline.
        lines.extend(["replication_connect_timeout = 10s", "replication_query_timeout = 10s"].map(String::from));
    }
    if let Some(identity) = &config.tls {
        fs::write(config.dir.join("cert.pem"), &identity.cert).unwrap();
        fs::write(config.dir.join("key.pem"), &identity.key).unwrap();
        lines.extend([format!("ssl_cert = {dir}/cert.pem"), format!("ssl_key = {dir}/key.pem")]);
    }
    lines.extend(config.settings.iter().map(|(name, value)| format!("{name} = {value}")));

    let mut text = section("searchd", &lines);
    if mode == Mode::Plain {
        for table in &config.tables {
            let lines = ["type = rt".into(), format!("path = {dir}/{table}"), "rt_field = title".into()];
            text += &section(&format!("table {table}"), &lines);
        }
        if let Some(Distributed { name, agent, remote_table }) = &config.distributed {
            let lines = ["type = distributed".into(), format!("agent = {agent}:{remote_table}")];
            text += &section(&format!("table {name}"), &lines);
        }
    }
    text
}

fn section(name: &str, lines: &[String]) -> String {
    format!("{name} {{\n{}\n}}\n", lines.join("\n"))
}
