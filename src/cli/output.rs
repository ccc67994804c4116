//! Results go to standard output, everything else to standard error. Colour reaches only a terminal.

use std::io::{self, Write};

use crate::access::printable;
use crate::manifest::Findings;
use crate::report::findings::{self, Diagnostic};
use crate::report::style::{NOTE, REMOVED, paint};

/// For `validate` and `diff`.
#[derive(Clone, Copy, clap::ValueEnum)]
pub(super) enum ReviewFormat {
    Text,
    Json,
    Markdown,
    Github,
    Sarif,
}

impl ReviewFormat {
    /// A runner reads standard error too, and takes `##[` anywhere in a line for a command.
    pub(super) fn say_findings(self, findings: &Findings) {
        if !matches!(self, Self::Github) {
            say_findings(findings);
        }
    }
}

/// An error that is about the run itself, not about a manifest or a server.
pub(super) struct Failure {
    message: String,
    help: String,
}

impl Failure {
    pub(super) fn new(message: impl Into<String>, help: impl Into<String>) -> Self {
        Self { message: message.into(), help: help.into() }
    }

    pub(super) fn into_message(self) -> String {
        self.message
    }

    pub(super) fn print(&self) {
        say(&format!(
            "{} {}\n  {} {}\n",
            paint(REMOVED.bold(), "error:"),
            printable(&self.message),
            paint(NOTE, "help:"),
            printable(&self.help)
        ));
    }
}

/// A reader that has had enough, as `head` does, is no error. A full disk is.
pub(super) fn print(text: &str) -> Result<(), Failure> {
    let mut stdout = io::stdout().lock();
    let written = if text.contains('\x1b') && anstream::AutoStream::choice(&stdout) == anstream::ColorChoice::Never {
        // Stripping first makes one write of it, where a stripping stream makes one a line.
        stdout.write_all(anstream::adapter::strip_str(text).to_string().as_bytes())
    } else {
        stdout.write_all(text.as_bytes())
    };
    match written.and_then(|()| stdout.flush()) {
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => {
            Err(Failure::new(format!("cannot write the output: {error}"), "check where it is redirected to"))
        }
        _ => Ok(()),
    }
}

pub(super) fn say(text: &str) {
    let _ = anstream::stderr().write_all(text.as_bytes());
}

pub(super) fn say_findings(findings: &Findings) {
    say(&findings::text(&Diagnostic::of_findings(findings)));
}
