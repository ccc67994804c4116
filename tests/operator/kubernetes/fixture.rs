//! One test's own namespaces, release of the chart, operator and Manticore.

use std::sync::atomic::{AtomicUsize, Ordering};

use serde_json::json;

use super::{ControlPlane, Namespace, Operator, Release};
use crate::support::{OPS, OPS_PASSWORD, Server, eventually};

pub struct OperatorFixture {
    pub plane: &'static ControlPlane,
    /// The server's namespace.
    pub home: Namespace<'static>,
    /// Another that is watched.
    pub shop: Namespace<'static>,
    pub release: Release,
    pub operator: Option<Operator>,
    pub manticore: Server,
}

impl OperatorFixture {
    /// With the ManticoreServer `search`, whose spec has `fields` too.
    pub fn new(fields: &str) -> Self {
        let fixture = Self::bare(Server::new(), &[]);
        fixture.declare_server(&[fixture.manticore.endpoint()], fields);
        fixture
    }

    /// With a running operator, the Secret `admin`, and no resource. `values` are the chart's.
    pub fn bare(manticore: Server, values: &[&str]) -> Self {
        static COUNT: AtomicUsize = AtomicUsize::new(0);
        let (plane, number) = (ControlPlane::shared(), COUNT.fetch_add(1, Ordering::Relaxed));
        let [home, shop, own] =
            ["search", "shop", "operator"].map(|name| Namespace { name: format!("{name}-{number}"), plane });
        let namespaces = [&home, &shop]
            .map(|Namespace { name, .. }| json!({"apiVersion": "v1", "kind": "Namespace", "metadata": {"name": name}}));
        home.apply_all(&namespaces);
        home.set_password("admin", OPS_PASSWORD);
        let watched = format!("watchNamespaces={{{},{}}}", home.name, shop.name);
        let release =
            Release::install(plane, &own.name, &[&["crds.install=false", "logLevel=trace", &watched], values].concat());
        Self { operator: Some(release.start()), plane, home, shop, release, manticore }
    }

    /// `SHOP` in `fields` stands for that namespace.
    pub fn declare_server(&self, endpoints: &[String], fields: &str) {
        let fields = fields.replace("SHOP", &self.shop.name);
        let admin = format!("admin: {{username: {OPS}, passwordSecretRef: {{name: admin}}}}");
        self.home.apply("server", "search", &format!("endpoints: {endpoints:?}, {admin}, {fields}"));
    }

    pub fn operator(&self) -> &Operator {
        self.operator.as_ref().unwrap()
    }

    /// Whether the credentials of a ManticoreUser of the server's namespace may read `table`.
    pub fn reads(&self, user: &str, table: &str) -> bool {
        let [username, password] = ["username", "password"].map(|key| self.home.credential(user, key));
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
        let mut requests = self.plane.requests_by(&self.release.account);
        requests.retain(|request| !request.contains(" leases/") && !request.starts_with("watch "));
        requests
    }
}

impl Drop for OperatorFixture {
    fn drop(&mut self) {
        let log = self.operator.as_ref().map(|operator| operator.process.stderr()).unwrap_or_default();
        if std::thread::panicking() {
            let lines: Vec<_> = log.lines().filter(|line| !line.contains("\"passed\"")).collect();
            eprintln!("the operator's last words:\n{}", lines[lines.len().saturating_sub(30)..].join("\n"));
        } else {
            assert!(
                !log.contains("cannot patch resource") && !log.contains("crashed") && !log.contains(OPS_PASSWORD),
                "{log}"
            );
        }
    }
}
