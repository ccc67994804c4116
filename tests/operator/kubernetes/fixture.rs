//! One test's own namespaces, release of the chart, operator and Manticore.

use std::sync::atomic::{AtomicUsize, Ordering};

use serde_json::json;

use super::{ControlPlane, Namespace, Operator, Release, server_spec};
use crate::support::{OPS_PASSWORD, Server, eventually};

pub struct OperatorFixture {
    pub control_plane: &'static ControlPlane,
    /// The server's namespace.
    pub search: Namespace<'static>,
    /// Another that is watched.
    pub shop: Namespace<'static>,
    pub release: Release,
    pub operator: Option<Operator>,
    pub manticore: Server,
}

impl OperatorFixture {
    /// With the ManticoreServer `search`, whose spec has `fields` too.
    pub fn new(fields: &str) -> Self {
        let fixture = Self::without_server(Server::new(), &[]);
        fixture.declare_server(&[fixture.manticore.endpoint()], fields);
        fixture
    }

    /// With a running operator, the Secret `admin`, and no resource. `values` are the chart's.
    pub fn without_server(manticore: Server, values: &[&str]) -> Self {
        static COUNT: AtomicUsize = AtomicUsize::new(0);
        let control_plane = ControlPlane::shared();
        let number = COUNT.fetch_add(1, Ordering::Relaxed);
        let [search, shop, own] =
            ["search", "shop", "operator"].map(|name| Namespace { name: format!("{name}-{number}"), control_plane });
        let namespaces = [&search, &shop]
            .map(|Namespace { name, .. }| json!({"apiVersion": "v1", "kind": "Namespace", "metadata": {"name": name}}));
        search.apply_all(&namespaces);
        search.set_password("admin", OPS_PASSWORD);
        let watched = format!("watchNamespaces={{{},{}}}", search.name, shop.name);
        let release = Release::install(
            control_plane,
            &own.name,
            &[&["crds.install=false", "logLevel=trace", &watched], values].concat(),
        );
        Self { operator: Some(release.start()), control_plane, search, shop, release, manticore }
    }

    /// `SHOP` in `fields` stands for that namespace.
    pub fn declare_server(&self, endpoints: &[String], fields: &str) {
        let fields = fields.replace("SHOP", &self.shop.name);
        self.search.apply("server", "search", &server_spec(endpoints, &fields));
    }

    /// The spec of a user in the namespace `shop`.
    pub fn tenant_spec(&self, username: &str, fields: &str) -> String {
        format!("serverRef: {{name: search, namespace: {}}}, username: {username}, {fields}", self.search.name)
    }

    pub fn stop_operator(&mut self) {
        self.operator.take().unwrap().process.terminate().success();
    }

    pub fn start_operator(&mut self) {
        self.operator = Some(self.release.start());
    }

    pub fn operator(&self) -> &Operator {
        self.operator.as_ref().unwrap()
    }

    /// Whether the credentials of a ManticoreUser of the server's namespace may read `table`.
    pub fn reads(&self, user: &str, table: &str) -> bool {
        let [username, password] = ["username", "password"].map(|key| self.search.credential(user, key));
        self.manticore.can(&username, &password, "read", table)
    }

    /// Whether a client that has only this connection Secret of the server's namespace may read `table`.
    pub fn client_reads(&self, secret: &str, table: &str) -> bool {
        let values = self.search.secret_values(secret);
        let [username, password] = ["MANTICORE_USER", "MANTICORE_PASSWORD"].map(|key| values.get(key));
        username.zip(password).is_some_and(|(username, password)| self.manticore.can(username, password, "read", table))
    }

    /// Whether the credentials of a ManticoreUser of the namespace `shop` may read `table`.
    pub fn tenant_reads(&self, user: &str, table: &str) -> bool {
        let [username, password] = ["username", "password"].map(|key| self.shop.credential(user, key));
        self.manticore.can(&username, &password, "read", table)
    }

    pub fn has_account(&self, username: &str) -> bool {
        self.manticore.users().iter().any(|name| name == username)
    }

    /// Returns after two more passes, so that one has begun since the call. The server needs a short `interval`.
    pub fn await_passes(&self) {
        let before = self.operator().metric("passes_total");
        eventually("two more passes are done", || self.operator().metric("passes_total") >= before + 2);
    }

    /// The operator's requests, less its Lease's and its watches.
    pub fn requests(&self) -> Vec<String> {
        let mut requests = self.control_plane.requests_by(&self.release.account);
        requests.retain(|request| !request.contains(" leases/") && !request.starts_with("watch "));
        requests
    }
}

impl Drop for OperatorFixture {
    fn drop(&mut self) {
        let log = self.operator.as_ref().map(|operator| operator.process.stderr()).unwrap_or_default();
        if std::thread::panicking() {
            let lines: Vec<_> = log.lines().filter(|line| !line.contains("a pass has ended")).collect();
            eprintln!("the end of the operator's log:\n{}", lines[lines.len().saturating_sub(30)..].join("\n"));
        } else {
            for unwanted in ["cannot patch resource", "crashed", OPS_PASSWORD] {
                assert!(!log.contains(unwanted), "{log}");
            }
            // Whoever reads a status has no flag or environment variable to set.
            for message in [&self.search, &self.shop].into_iter().flat_map(Namespace::messages) {
                assert!(
                    !["`--", " --", "set MANTICORE_", "MANTICORE_PASSWORD"]
                        .iter()
                        .any(|advice| message.contains(advice)),
                    "{message}"
                );
            }
        }
    }
}
