//! Results go to standard output, everything else to standard error. Colour reaches only a terminal.

use std::io::{self, Write};

use crate::diagnostic::{Diagnostic, Diagnostics};
use crate::render::diagnostics;
use crate::render::style::{NOTE, REMOVED, paint};

/// For the commands that compare a server with the manifests.
#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub(super) enum Format {
    Text,
    Json,
    Sql,
    Diff,
    Markdown,
    Github,
    Sarif,
}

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
    pub(super) fn say_diagnostics(self, diagnostics: &Diagnostics) {
        if !matches!(self, Self::Github) {
            say_diagnostics(diagnostics);
        }
    }
}

/// The error that ends a command. It is about the run itself, so it has no code to show.
pub(super) fn say_failure(failure: &Diagnostic) {
    let heading = paint(REMOVED.bold(), "error:");
    say(&format!("{heading} {}\n  {} {}\n", failure.message, paint(NOTE, "help:"), failure.help));
}

/// A reader that has had enough, as `head` does, is no error. A full disk is.
pub(super) fn print(text: &str) -> Result<(), Diagnostic> {
    let mut stdout = io::stdout().lock();
    let written = if text.contains('\x1b') && anstream::AutoStream::choice(&stdout) == anstream::ColorChoice::Never {
        // Stripping first makes one write of it, where a stripping stream makes one a line.
        stdout.write_all(anstream::adapter::strip_str(text).to_string().as_bytes())
    } else {
        stdout.write_all(text.as_bytes())
    };
    match written.and_then(|()| stdout.flush()) {
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => {
            Err(Diagnostic::of_command(format!("cannot write the output: {error}"), "check where it is redirected to"))
        }
        _ => Ok(()),
    }
}

pub(super) fn say(text: &str) {
    let _ = anstream::stderr().write_all(text.as_bytes());
}

pub(super) fn say_diagnostics(diagnostics: &Diagnostics) {
    say(&diagnostics::text(&diagnostics.sorted()));
}
