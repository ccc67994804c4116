//! There is no kubelet, so the tests start the Deployment's container themselves.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::path::PathBuf;
use std::process::Command;

use serde_json::Value;

use super::ControlPlane;
use crate::support::process::Running;

/// An installed chart.
pub struct Release {
    pub namespace: String,
    /// As the API server knows it: `system:serviceaccount:...`.
    pub account: String,
    pub args: Vec<String>,
    kubeconfig: PathBuf,
}

pub struct Operator {
    pub process: Running,
    address: String,
}

impl Release {
    /// `values` are for `--set`.
    pub fn install(control_plane: &ControlPlane, namespace: &str, values: &[&str]) -> Self {
        let mut args = vec!["install", "manticore-auth", "./chart", "--namespace", namespace, "--create-namespace"];
        args.extend(values.iter().flat_map(|value| ["--set", value]));
        control_plane.helm(&args).success();
        let pod = &control_plane.api.get(namespace, "deployments", "manticore-auth")["spec"]["template"]["spec"];
        let name = pod["serviceAccountName"].as_str().unwrap();
        let token = control_plane
            .kubectl(&["create", "token", name, "--namespace", namespace, "--duration=6h"])
            .success()
            .stdout;
        Self {
            namespace: namespace.to_owned(),
            account: format!("system:serviceaccount:{namespace}:{name}"),
            args: serde_json::from_value(pod["containers"][0]["args"].clone()).unwrap(),
            kubeconfig: control_plane.kubeconfig(namespace, token.trim()),
        }
    }

    /// One replica. Only its address differs from the chart's, since all share this machine's network.
    pub fn start(&self) -> Operator {
        self.start_with(&[])
    }

    pub fn start_with(&self, environment: &[(&str, &str)]) -> Operator {
        let args = self.args.iter().map(|arg| if arg.starts_with("--listen=") { "--listen=127.0.0.1:0" } else { arg });
        let mut command = Command::new(env!("CARGO_BIN_EXE_manticore-auth"));
        command.args(args).env_clear().env("KUBECONFIG", &self.kubeconfig).envs(environment.iter().copied());
        command.envs(std::env::var_os("LLVM_PROFILE_FILE").map(|file| ("LLVM_PROFILE_FILE", file)));
        let process = Running::spawn(&mut command, None);
        process.wait_for("}\n");
        let first: Value = serde_json::from_str(process.stderr().lines().next().unwrap()).unwrap();
        Operator { address: first["address"].as_str().unwrap().to_owned(), process }
    }
}

impl Operator {
    /// The status and the body.
    pub fn http(&self, path: &str) -> (u16, String) {
        let mut stream = TcpStream::connect(&self.address).unwrap();
        write!(stream, "GET {path} HTTP/1.0\r\n\r\n").unwrap();
        let mut response = String::new();
        stream.read_to_string(&mut response).unwrap();
        let (head, body) = response.split_once("\r\n\r\n").unwrap();
        (head.split(' ').nth(1).unwrap().parse().unwrap(), body.to_owned())
    }

    /// The sum of the series of `manticore_auth_<name>`.
    pub fn metric(&self, name: &str) -> u64 {
        let name = format!("manticore_auth_{name}");
        let text = self.http("/metrics").1;
        let series = text.lines().filter(|line| line.split(['{', ' ']).next() == Some(&name));
        series.map(|line| line.rsplit(' ').next().unwrap().parse::<u64>().unwrap()).sum()
    }
}
