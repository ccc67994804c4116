//! A real `bao server -dev` on loopback, and tokens that have the policy of docs/vault.md.

use std::io::{Read, Write};
use std::net::{Ipv4Addr, TcpStream};
use std::process::Command;

use serde_json::{Value, json};
use tempfile::TempDir;

use super::ports::Ports;
use super::process::Running;

pub const URL: &str = "vault://secret/manticore";
pub const ROOT_TOKEN: &str = "root-token-of-the-test";

pub struct OpenBao {
    pub process: Running,
    ports: Ports,
    pub home: TempDir,
}

/// As the docs have it.
pub fn least_policy() -> &'static str {
    let page = include_str!("../../docs/vault.md");
    page.split_once("```hcl").unwrap().1.split_once("```").unwrap().0
}

impl OpenBao {
    pub fn start() -> Self {
        Self::start_with(&["-dev"])
    }

    /// It runs in [`Self::home`].
    pub fn start_with(flags: &[&str]) -> Self {
        let (home, ports) = (TempDir::new().unwrap(), Ports::claim(Ipv4Addr::LOCALHOST.into()));
        let mut command = Command::new("bao");
        command.env_clear().env("PATH", std::env::var_os("PATH").unwrap()).env("HOME", home.path());
        command.current_dir(home.path()).arg("server").args(flags).arg("-dev-no-store-token");
        command.arg(format!("-dev-root-token-id={ROOT_TOKEN}"));
        command.arg(format!("-dev-listen-address=127.0.0.1:{}", ports.mysql()));
        let process = Running::spawn(&mut command, None);
        process.wait_for("Development mode should NOT be used");
        Self { process, ports, home }
    }

    pub fn address(&self) -> String {
        format!("http://127.0.0.1:{}", self.ports.mysql())
    }

    /// As root. Returns the status and the body.
    pub fn request(&self, method: &str, path: &str, body: Value) -> (u16, Value) {
        let body = if body.is_null() { String::new() } else { body.to_string() };
        let mut stream = TcpStream::connect((Ipv4Addr::LOCALHOST, self.ports.mysql())).unwrap();
        let headers = format!("X-Vault-Token: {ROOT_TOKEN}\r\nContent-Length: {}", body.len());
        stream.write_all(format!("{method} /v1/{path} HTTP/1.0\r\n{headers}\r\n\r\n{body}").as_bytes()).unwrap();
        let mut reply = String::new();
        stream.read_to_string(&mut reply).unwrap();
        (
            reply[9..12].parse().unwrap(),
            serde_json::from_str(reply.split_once("\r\n\r\n").unwrap().1).unwrap_or_default(),
        )
    }

    /// An engine that was just mounted refuses requests for a moment.
    #[track_caller]
    pub fn post(&self, path: &str, body: Value) -> Value {
        let mut reply = (0, Value::Null);
        super::eventually("the engine is ready", || {
            reply = self.request("POST", path, body.clone());
            !reply.1["errors"].to_string().contains("Upgrading")
        });
        assert!(reply.0 < 300, "{path}: {reply:?}");
        reply.1
    }

    /// It has no other policy, not even `default`.
    pub fn token_with(&self, policy: &str) -> String {
        self.token_for_requests(policy, 0)
    }

    /// It stops working after that many requests, or with 0 never.
    pub fn token_for_requests(&self, policy: &str, most: usize) -> String {
        let name = format!("policy-{}", fastrand::u64(..));
        self.post(&format!("sys/policies/acl/{name}"), json!({"policy": policy}));
        let created =
            self.post("auth/token/create", json!({"policies": [name], "no_default_policy": true, "num_uses": most}));
        created["auth"]["client_token"].as_str().unwrap().to_owned()
    }

    pub fn writer(&self) -> String {
        self.token_with(least_policy())
    }

    pub fn reader(&self) -> String {
        assert!(least_policy().contains(r#", "create", "update""#));
        self.token_with(&least_policy().replace(r#", "create", "update""#, ""))
    }

    /// The keys of a secret under [`URL`], or null.
    pub fn get(&self, name: &str) -> Value {
        self.request("GET", &format!("secret/data/manticore/{name}"), Value::Null).1["data"]["data"].take()
    }

    pub fn put(&self, name: &str, keys: Value) {
        self.post(&format!("secret/data/manticore/{name}"), json!({"data": keys}));
    }
}
