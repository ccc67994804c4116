//! The commands for servers outside Kubernetes.

mod audit;
mod watcher;

use super::Exit;
use crate::diagnostic::Diagnostic;

#[derive(clap::Subcommand)]
pub(super) enum Command {
    /// Keep a server, or its auth file, in line with the manifests as they change
    Watch(Box<watcher::Args>),
    /// Print the server's auth log as events, or a summary of it
    Audit(Box<audit::Args>),
}

pub(super) async fn run(command: Command) -> Result<Exit, Diagnostic> {
    match command {
        Command::Watch(args) => watcher::run(*args).await,
        Command::Audit(args) => audit::run(&args),
    }
}
