//! `etcd`, `kube-apiserver` and `kube-controller-manager`, from the folder that `KUBEBUILDER_ASSETS` names.

use std::fs::{self, File};
use std::net::Ipv4Addr;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::sync::OnceLock;

use serde_json::{Value, json};
use tempfile::TempDir;

use super::{Api, ROOT};
use crate::support::eventually;
use crate::support::ports::Ports;
use crate::support::process::{Output, Running};
use crate::support::tls::Authority;

const ADMIN_TOKEN: &str = "admin-token";

pub fn tool(name: &str) -> Command {
    let assets = std::env::var_os("KUBEBUILDER_ASSETS").expect("KUBEBUILDER_ASSETS must name a folder");
    let mut command = Command::new(Path::new(&assets).join(name));
    command.env_clear().current_dir(ROOT);
    command
}

pub struct ControlPlane {
    pub api: Api,
    controllers: OnceLock<Daemon>,
    apiserver: Option<Daemon>,
    _etcd: Daemon,
    ports: Ports,
    dir: TempDir,
}

/// Runs until its input closes. So it also ends with a test process that is killed, or that keeps it in a static.
struct Daemon(Child);

impl Daemon {
    /// `scratch` is removed after it.
    fn spawn(command: &Command, log: &Path, scratch: &Path) -> Self {
        let script = r#""$@" </dev/null & read -r _; kill -9 $!; wait; [ -z "$SCRATCH" ] || rm -rf "$SCRATCH""#;
        let log = File::create(log).unwrap();
        let mut shell = Command::new("sh");
        shell.args(["-c", script, "sh"]).arg(command.get_program()).args(command.get_args()).env("SCRATCH", scratch);
        Self(shell.stdin(Stdio::piped()).stdout(log.try_clone().unwrap()).stderr(log).spawn().unwrap())
    }
}

impl Drop for Daemon {
    fn drop(&mut self) {
        self.0.wait().ok();
    }
}

impl ControlPlane {
    /// One for all tests that can keep to their own namespaces. It has the CRDs.
    pub fn shared() -> &'static Self {
        static SHARED: OnceLock<ControlPlane> = OnceLock::new();
        SHARED.get_or_init(|| {
            let control_plane = Self::start();
            control_plane.kubectl(&["apply", "-f", "crds"]).success();
            control_plane.kubectl(&["wait", "--for=condition=Established", "--timeout=60s", "-f", "crds"]).success();
            control_plane
        })
    }

    pub fn start() -> Self {
        let dir = TempDir::new().unwrap();
        let ports = Ports::claim(Ipv4Addr::LOCALHOST.into());
        let authority = Authority::generate();
        let identity = authority.server(&["127.0.0.1"]);
        let policy = json!({"apiVersion": "audit.k8s.io/v1", "kind": "Policy", "omitStages": ["RequestReceived"],
            "rules": [{"level": "Metadata", "userGroups": ["system:serviceaccounts"]}]});
        for (name, content) in [
            ("ca.crt", authority.pem()),
            ("tls.crt", identity.cert),
            ("tls.key", identity.key),
            ("tokens.csv", format!("{ADMIN_TOKEN},admin,admin,system:masters\n")),
            ("audit-policy.json", policy.to_string()),
        ] {
            fs::write(dir.path().join(name), content).unwrap();
        }
        let [client, peer] = [ports.http(), ports.replication().0].map(|port| format!("http://127.0.0.1:{port}"));
        let mut etcd = tool("etcd");
        etcd.args(["--unsafe-no-fsync", "--listen-client-urls", &client, "--advertise-client-urls", &client]);
        etcd.args(["--listen-peer-urls", &peer, "--data-dir"]).arg(dir.path().join("etcd"));
        let _etcd = Daemon::spawn(&etcd, &dir.path().join("etcd.log"), dir.path());
        let api = Api::new(&write_kubeconfig(dir.path(), &ports, "admin", ADMIN_TOKEN));
        let mut control_plane = Self { api, controllers: OnceLock::new(), apiserver: None, _etcd, ports, dir };
        control_plane.start_apiserver();
        control_plane
    }

    pub fn start_apiserver(&mut self) {
        let mut command = tool("kube-apiserver");
        command.args(["--bind-address=127.0.0.1", "--advertise-address=192.0.2.1", "--endpoint-reconciler-type=none"]);
        command.args(["--authorization-mode=RBAC", "--service-cluster-ip-range=10.0.0.0/24"]);
        command.args(["--service-account-issuer=https://kubernetes.example", "--audit-log-maxsize=10000"]);
        command.arg("--enable-admission-plugins=OwnerReferencesPermissionEnforcement");
        command.arg(format!("--secure-port={}", self.ports.mysql()));
        command.arg(format!("--etcd-servers=http://127.0.0.1:{}", self.ports.http()));
        for (flag, name) in [
            ("--tls-cert-file", "tls.crt"),
            ("--tls-private-key-file", "tls.key"),
            ("--service-account-key-file", "tls.crt"),
            ("--service-account-signing-key-file", "tls.key"),
            ("--token-auth-file", "tokens.csv"),
            ("--audit-policy-file", "audit-policy.json"),
            ("--audit-log-path", "audit.log"),
        ] {
            command.arg(flag).arg(self.path(name));
        }
        self.apiserver = Some(Daemon::spawn(&command, &self.path("apiserver.log"), Path::new("")));
        eventually("the API server is ready", || {
            let log = fs::read_to_string(self.path("apiserver.log")).unwrap();
            assert!(!log.lines().any(|line| line.starts_with("Error: ")), "the API server did not start:\n{log}");
            self.api.is_ready()
        });
    }

    /// Starts the namespace controller and the garbage collector, unless they run already.
    pub fn start_controllers(&self) {
        self.controllers.get_or_init(|| {
            let mut command = tool("kube-controller-manager");
            command.args(["--controllers=namespace,garbagecollector", "--leader-elect=false", "--secure-port=0"]);
            command.arg("--kubeconfig").arg(self.path("admin.kubeconfig"));
            // Older releases also listen without TLS.
            let help = tool("kube-controller-manager").arg("--help").output().unwrap().stdout;
            command.args(String::from_utf8_lossy(&help).contains(" --port int").then_some("--port=0"));
            Daemon::spawn(&command, &self.path("controllers.log"), Path::new(""))
        });
    }

    /// `host:port` of the API server.
    pub fn address(&self) -> String {
        format!("127.0.0.1:{}", self.ports.mysql())
    }

    pub fn kill_apiserver(&mut self) {
        self.apiserver = None;
    }

    pub fn kubectl(&self, args: &[&str]) -> Output {
        self.run("kubectl", args, None)
    }

    pub fn helm(&self, args: &[&str]) -> Output {
        self.run("helm", args, None)
    }

    pub fn run(&self, name: &str, args: &[&str], input: Option<&str>) -> Output {
        self.spawn(name, args, input).wait()
    }

    pub fn spawn(&self, name: &str, args: &[&str], input: Option<&str>) -> Running {
        let mut command = tool(name);
        command.args(args).env("HOME", self.dir.path()).env("KUBECONFIG", self.path("admin.kubeconfig"));
        Running::spawn(&mut command, input.map(str::as_bytes))
    }

    pub fn kubeconfig(&self, name: &str, token: &str) -> PathBuf {
        write_kubeconfig(self.dir.path(), &self.ports, name, token)
    }

    /// What the API server's audit log has of a ServiceAccount's finished requests, as `verb resource/name status`.
    pub fn requests_by(&self, account: &str) -> Vec<String> {
        let log = fs::read_to_string(self.path("audit.log")).unwrap();
        let quoted = format!("\"{account}\"");
        let events =
            log.lines().filter(|line| line.contains(&quoted)).filter_map(|line| serde_json::from_str(line).ok());
        let describe = |event: Value| {
            let text = |value: &Value| value.as_str().unwrap_or_default().to_owned();
            let resource = text(&event["objectRef"]["resource"]);
            let name = text(&event["objectRef"]["name"]);
            format!("{} {resource}/{name} {}", text(&event["verb"]), event["responseStatus"]["code"])
        };
        events.map(describe).collect()
    }

    fn path(&self, name: &str) -> PathBuf {
        self.dir.path().join(name)
    }
}

fn write_kubeconfig(dir: &Path, ports: &Ports, name: &str, token: &str) -> PathBuf {
    let cluster =
        json!({"server": format!("https://127.0.0.1:{}", ports.mysql()), "certificate-authority": dir.join("ca.crt")});
    let config = json!({"apiVersion": "v1", "kind": "Config", "current-context": "test",
        "clusters": [{"name": "test", "cluster": cluster}],
        "users": [{"name": "test", "user": {"token": token}}],
        "contexts": [{"name": "test", "context": {"cluster": "test", "user": "test"}}]});
    let path = dir.join(format!("{name}.kubeconfig"));
    crate::support::accounts::write_private(&path, config.to_string());
    path
}
