//! A project with one manifest file, and the flags that lead to its servers.

use std::ops::Deref;
use std::process::Command;

use crate::support::client::Client;
use crate::support::process::{Output, Running};
use crate::support::project::Invocation;
use crate::support::{OPS, OPS_PASSWORD, Project, Server};

pub struct CliFixture {
    project: Project,
    pub flags: Vec<String>,
    /// The value of `MANTICORE_PASSWORD`, if it is set.
    pub login_password: Option<String>,
}

impl CliFixture {
    /// No target, and no login.
    pub fn bare() -> Self {
        Self { project: Project::new(), flags: Vec::new(), login_password: None }
    }

    /// Logs in as the account that has only `admin`.
    pub fn at(endpoints: impl IntoIterator<Item = String>) -> Self {
        let flags = endpoints.into_iter().flat_map(|endpoint| ["--endpoint".into(), endpoint]);
        Self { flags: flags.collect(), login_password: Some(OPS_PASSWORD.into()), ..Self::bare() }
            .with(&["--user", OPS])
    }

    pub fn over_sql(server: &Client) -> Self {
        Self::at([server.endpoint()])
    }

    pub fn through_file(server: &Server) -> Self {
        Self::over_sql(server).with(&["--auth-file", server.auth_file().to_str().unwrap()])
    }

    pub fn with(mut self, flags: &[&str]) -> Self {
        self.flags.extend(flags.iter().map(|flag| flag.to_string()));
        self
    }

    pub fn declare(&self, manifests: &[String]) -> &Self {
        self.write("manifests.yaml", manifests.concat());
        self
    }

    pub fn set_secret(&self, name: &str, password: &str) -> &Self {
        self.write(format!("secrets/{name}/password"), format!("{password}\n"));
        self
    }

    /// The command and its own flags, as words between spaces.
    pub fn invocation(&self, command: &str) -> Invocation {
        let invocation = self
            .prepare(command.split(' '))
            .args(["-f", "manifests.yaml", "--secrets-dir", "secrets"])
            .args(&self.flags);
        self.login_password
            .iter()
            .fold(invocation, |invocation, password| invocation.env("MANTICORE_PASSWORD", password))
    }

    pub fn run(&self, command: &str) -> Output {
        self.invocation(command).run()
    }

    /// Starts the command from a shell that has first run `setup`.
    pub fn spawn_after(&self, wrapper: &[&str], setup: &str, command: &str) -> Running {
        let mut shell = Command::new("env");
        shell.args(wrapper).args([
            "sh",
            "-ec",
            &format!("{setup}; exec \"$@\""),
            "sh",
            env!("CARGO_BIN_EXE_manticore-auth"),
        ]);
        shell.args(command.split(' ')).args(["-f", "manifests.yaml", "--secrets-dir", "secrets"]).args(&self.flags);
        Running::spawn(
            shell
                .envs(self.login_password.iter().map(|password| ("MANTICORE_PASSWORD", password)))
                .current_dir(self.root()),
            None,
        )
    }

    /// Runs the command in a mount namespace of its own, which `setup` has arranged.
    pub fn in_own_mounts(&self, setup: &str, command: &str) -> Output {
        self.spawn_after(&["unshare", "--mount"], setup, command).wait()
    }

    /// Applies, and checks that nothing is left to do.
    #[track_caller]
    pub fn converge(&self) -> Output {
        let applied = self.run("apply").success();
        self.run("plan --exit-code").success();
        applied
    }

    pub fn stored(&self, user: &str, key: &str) -> Option<String> {
        std::fs::read_to_string(self.path(format!("secrets/{user}-manticore/{key}"))).ok()
    }

    #[track_caller]
    pub fn password(&self, user: &str) -> String {
        self.stored(user, "password").expect("no password is stored")
    }

    #[track_caller]
    pub fn token(&self, user: &str) -> String {
        self.stored(user, "token").expect("no token is stored")
    }
}

impl Deref for CliFixture {
    type Target = Project;

    fn deref(&self) -> &Project {
        &self.project
    }
}
