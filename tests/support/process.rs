//! Child processes whose output is kept, and which die with their handle.

use std::fmt;
use std::fs::File;
use std::io::Seek;
use std::io::Write;
use std::os::unix::fs::FileExt;
use std::process::{Child, Command, Stdio};

use rustix::process::{Pid, Signal, kill_process};

use super::eventually::holds_in_time;
use super::wire::lossy;

#[derive(Debug)]
pub struct Output {
    /// The exit code, or 128 plus the signal, as a shell reports it.
    pub status: i32,
    pub stdout: String,
    pub stderr: String,
}

impl Output {
    #[track_caller]
    pub fn success(self) -> Self {
        self.exits(0)
    }

    #[track_caller]
    pub fn exits(self, status: i32) -> Self {
        assert_eq!(self.status, status, "{self}");
        self
    }

    #[track_caller]
    pub fn json(&self) -> serde_json::Value {
        match serde_json::from_str(&self.stdout) {
            Ok(value) => value,
            Err(error) => panic!("stdout is not JSON: {error}\n{self}"),
        }
    }
}

impl fmt::Display for Output {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { status, stdout, stderr } = self;
        write!(f, "status {status}\n--- stdout\n{stdout}--- stderr\n{stderr}")
    }
}

/// Input and output go through files, which never fill up and block the child as a pipe would.
pub struct Running {
    child: Child,
    stdout: File,
    stderr: File,
}

impl Running {
    pub fn spawn(command: &mut Command, input: Option<&[u8]>) -> Self {
        let stdin = input.map_or_else(Stdio::null, |bytes| {
            let mut file = tempfile::tempfile().unwrap();
            file.write_all(bytes).unwrap();
            file.rewind().unwrap();
            file.into()
        });
        let stdout = tempfile::tempfile().unwrap();
        let stderr = tempfile::tempfile().unwrap();
        let child = command
            .stdin(stdin)
            .stdout(stdout.try_clone().unwrap())
            .stderr(stderr.try_clone().unwrap())
            .spawn()
            .unwrap_or_else(|error| panic!("cannot run {:?}: {error}", command.get_program()));
        Self { child, stdout, stderr }
    }

    pub fn pid(&self) -> Pid {
        Pid::from_child(&self.child)
    }

    /// What the child has written so far.
    pub fn stdout(&self) -> String {
        content(&self.stdout)
    }

    pub fn stderr(&self) -> String {
        content(&self.stderr)
    }

    pub fn is_running(&mut self) -> bool {
        self.child.try_wait().unwrap().is_none()
    }

    pub fn signal(&mut self, signal: Signal) {
        // Once the child is reaped, its id may be another process's.
        if self.is_running() {
            kill_process(self.pid(), signal).unwrap();
        }
    }

    /// Waits until stdout or stderr has `text`.
    #[track_caller]
    pub fn wait_for(&self, text: &str) {
        let seen = holds_in_time(|| self.stdout().contains(text) || self.stderr().contains(text));
        assert!(seen, "never printed {text:?}:\n{}{}", self.stdout(), self.stderr());
    }

    #[track_caller]
    pub fn wait(mut self) -> Output {
        let ended = holds_in_time(|| !self.is_running());
        assert!(ended, "still running:\n{}{}", self.stdout(), self.stderr());
        let status = self.child.wait().unwrap();
        let signal = std::os::unix::process::ExitStatusExt::signal(&status);
        Output {
            status: status.code().unwrap_or(128 + signal.unwrap_or(0)),
            stdout: self.stdout(),
            stderr: self.stderr(),
        }
    }

    #[track_caller]
    pub fn terminate(mut self) -> Output {
        self.signal(Signal::TERM);
        self.wait()
    }

    #[track_caller]
    pub fn kill(mut self) -> Output {
        self.signal(Signal::KILL);
        self.wait()
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        self.child.kill().ok();
        self.child.wait().ok();
    }
}

/// Reads by position, since the child writes at the file's shared offset.
fn content(file: &File) -> String {
    let mut bytes = vec![0; file.metadata().unwrap().len() as usize];
    file.read_exact_at(&mut bytes, 0).unwrap();
    lossy(&bytes)
}

impl Output {
    /// Asserts that standard output or standard error has `text`.
    #[track_caller]
    pub fn says(self, text: &str) -> Self {
        assert!(self.stdout.contains(text) || self.stderr.contains(text), "`{text}` is missing from {self}");
        self
    }

    #[track_caller]
    pub fn never_says(self, text: &str) -> Self {
        assert!(!self.stdout.contains(text), "`{text}` is in {self}");
        assert!(!self.stderr.contains(text), "`{text}` is in {self}");
        self
    }
}
