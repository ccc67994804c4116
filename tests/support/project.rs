//! A folder of manifests and secrets, and the binary under test run inside it.

use std::ffi::OsStr;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs};

use tempfile::TempDir;

use super::process::{Output, Running};

pub struct Project {
    dir: TempDir,
}

impl Project {
    pub fn new() -> Self {
        Self { dir: TempDir::new().unwrap() }
    }

    pub fn root(&self) -> &Path {
        self.dir.path()
    }

    pub fn path(&self, path: impl AsRef<Path>) -> PathBuf {
        self.root().join(path)
    }

    /// Creates the folders on the way.
    pub fn write(&self, path: impl AsRef<Path>, content: impl AsRef<[u8]>) -> &Self {
        let path = self.path(path);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, content).unwrap();
        self
    }

    #[track_caller]
    pub fn read(&self, path: impl AsRef<Path>) -> String {
        let path = self.path(path);
        match fs::read_to_string(&path) {
            Ok(text) => text,
            Err(error) => panic!("{}: {error}", path.display()),
        }
    }

    /// Runs `manticore-auth` to its end.
    #[track_caller]
    pub fn command(&self, args: impl IntoIterator<Item = impl AsRef<OsStr>>) -> Output {
        self.prepare(args).run()
    }

    /// For a run that needs variables or input, or that goes on in the background.
    pub fn prepare(&self, args: impl IntoIterator<Item = impl AsRef<OsStr>>) -> Invocation {
        self.program(env!("CARGO_BIN_EXE_manticore-auth")).args(args)
    }

    /// `args` are words between spaces. Returns what it printed.
    #[track_caller]
    pub fn git(&self, args: &str) -> String {
        let git = self.program("git").args(["-c", "user.name=test", "-c", "user.email=test@example.org"]);
        git.args(args.split(' ')).run().success().stdout.trim().to_owned()
    }

    pub fn program(&self, name: impl AsRef<OsStr>) -> Invocation {
        let mut command = Command::new(name);
        // The developer's own passwords, kubeconfig and git settings must not reach a test.
        command.env_clear().env("HOME", self.root());
        for name in ["PATH", "LLVM_PROFILE_FILE"] {
            command.envs(env::var_os(name).map(|value| (name, value)));
        }
        command.current_dir(self.root());
        Invocation { command, input: None }
    }
}

pub struct Invocation {
    command: Command,
    input: Option<Vec<u8>>,
}

impl Invocation {
    pub fn args(mut self, args: impl IntoIterator<Item = impl AsRef<OsStr>>) -> Self {
        self.command.args(args);
        self
    }

    pub fn env(mut self, name: &str, value: impl AsRef<OsStr>) -> Self {
        self.command.env(name, value);
        self
    }

    pub fn current_dir(mut self, folder: impl AsRef<Path>) -> Self {
        self.command.current_dir(folder);
        self
    }

    pub fn stdin(mut self, input: impl Into<Vec<u8>>) -> Self {
        self.input = Some(input.into());
        self
    }

    #[track_caller]
    pub fn run(self) -> Output {
        self.spawn().wait()
    }

    pub fn spawn(mut self) -> Running {
        Running::spawn(&mut self.command, self.input.as_deref())
    }
}
