//! A plain-mode server, manifests for it, and a watcher whose interval is too long to explain anything.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::ops::Deref;
use std::path::{Path, PathBuf};

use serde_json::Value;

use crate::support::manifests::document;
use crate::support::process::Running;
use crate::support::server::Mode;
use crate::support::{OPS_PASSWORD, Project, Server, eventually};

pub const PASSWORD: &str = "Marker-app-pass-1";

pub fn server_spec(endpoints: &[String], more: &str) -> String {
    format!(
        "endpoints: {endpoints:?}, admin: {{username: ops, passwordSecretRef: {{name: ops}}}}, interval: 1h, {more}"
    )
}

/// A user with [`PASSWORD`].
pub fn user_with_password(name: &str, spec: &str) -> String {
    document("User", &format!("name: {name}"), &format!("passwordSecretRef: {{name: app}}, {spec}"))
}

pub fn reads(table: &str) -> String {
    format!("permissions: [{{actions: [read], targets: [{table}]}}]")
}

/// The user `app`, who reads one table.
pub fn app(table: &str) -> String {
    user_with_password("app", &reads(table))
}

pub fn events(text: &str) -> Vec<Value> {
    text.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
}

/// Derefs to its project, which has `manifests/{server,app}.yaml` and `secrets/`.
pub struct WatchFixture {
    pub server: Server,
    project: Project,
}

impl Deref for WatchFixture {
    type Target = Project;

    fn deref(&self) -> &Project {
        &self.project
    }
}

impl WatchFixture {
    pub fn new() -> Self {
        Self::on(Server::builder().mode(Mode::Plain).start())
    }

    pub fn on(server: Server) -> Self {
        let fixture = Self { server, project: Project::new() };
        fixture.write("secrets/ops/password", OPS_PASSWORD).write("secrets/app/password", PASSWORD);
        fixture.write("manifests/app.yaml", app("products"));
        fixture.set_server("");
        fixture
    }

    pub fn server_document(&self, more: &str) -> String {
        document("Server", "name: search", &server_spec(&[self.server.endpoint()], more))
    }

    pub fn set_server(&self, more: &str) {
        self.write("manifests/server.yaml", self.server_document(more));
    }

    pub fn file(&self) -> &str {
        self.server.auth_file().to_str().unwrap()
    }

    pub fn spawn(&self, args: &[&str]) -> Watcher {
        let common = ["watch", "--secrets-dir", "secrets", "--audit-log", "trail.jsonl", "--listen", "0"];
        let manifests = if args.contains(&"-f") { [].as_slice() } else { &["-f", "manifests"] };
        Watcher(self.prepare(common).args(manifests).args(args).env("MANTICORE_AUTH_LOG", "trace").spawn())
    }

    /// Over SQL. Returns once the server is as declared.
    #[track_caller]
    pub fn watch(&self, args: &[&str]) -> Watcher {
        let watcher = self.spawn(args);
        watcher.wait_for("in sync");
        watcher
    }

    #[track_caller]
    pub fn watch_file(&self, args: &[&str]) -> Watcher {
        self.watch(&[&["--auth-file", self.file()], args].concat())
    }

    pub fn reads(&self, table: &str) -> bool {
        self.server.can("app", PASSWORD, "read", table)
    }

    #[track_caller]
    pub fn comes_to_read_only(&self, table: &str) {
        let targets = || self.server.rules("app").into_iter().map(|rule| rule.target).collect::<Vec<_>>();
        eventually(&format!("app reads only {table}"), || targets() == [table] && self.reads(table));
    }

    pub fn trail(&self) -> Vec<Value> {
        let text = self.read("trail.jsonl");
        events(&text[..text.rfind('\n').unwrap_or(0)])
    }

    #[track_caller]
    pub fn event(&self, wanted: impl Fn(&Value) -> bool) -> Value {
        eventually("the trail has the event", || self.trail().iter().any(&wanted));
        self.trail().into_iter().find(wanted).unwrap()
    }

    /// The damaged files that were kept, the oldest first.
    pub fn kept(&self) -> Vec<PathBuf> {
        let entries = std::fs::read_dir(self.server.auth_file().parent().unwrap()).unwrap();
        let mut paths: Vec<_> = entries.map(|entry| entry.unwrap().path()).collect();
        paths.retain(|path| path.to_string_lossy().contains("auth.json.damaged-"));
        paths.sort();
        paths
    }

    /// Replaces a link in one step.
    pub fn link(&self, link: &str, target: impl AsRef<Path>) {
        std::os::unix::fs::symlink(target, self.path(".link")).unwrap();
        std::fs::rename(self.path(".link"), self.path(link)).unwrap();
    }
}

pub struct Watcher(pub Running);

impl Deref for Watcher {
    type Target = Running;

    fn deref(&self) -> &Running {
        &self.0
    }
}

impl Watcher {
    /// The whole response.
    pub fn get(&self, path: &str) -> String {
        self.wait_for("watching");
        let log = self.stderr();
        let address = log.split_once("address=").unwrap().1.lines().next().unwrap();
        let mut stream = TcpStream::connect(address).unwrap();
        let mut response = String::new();
        write!(stream, "GET {path} HTTP/1.0\r\n\r\n").unwrap();
        stream.read_to_string(&mut response).unwrap();
        response
    }

    /// The sum of the series that begin so.
    pub fn metric(&self, name: &str) -> u64 {
        let text = self.get("/metrics");
        let name = format!("manticore_auth_{name}");
        let series = text.lines().filter(|line| line.starts_with(&name));
        series.map(|line| line.rsplit(' ').next().unwrap().parse::<u64>().unwrap()).sum()
    }

    #[track_caller]
    pub fn comes_to(&self, name: &str, value: u64) {
        eventually(&format!("{name} is {value}"), || self.metric(name) == value);
    }

    /// Waits for `more` passes, for a watcher with a short interval.
    #[track_caller]
    pub fn passes(&self, more: u64) {
        let before = self.metric("passes_total");
        eventually("there are more passes", || self.metric("passes_total") >= before + more);
    }
}
