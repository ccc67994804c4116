//! The commands that reason about access.

mod ask;
mod diff;
mod report;
mod source;

use super::Exit;
use crate::diagnostic::Diagnostic;

#[derive(clap::Subcommand)]
pub(super) enum Command {
    /// Show who gains and loses access since a git revision. Needs no server and no secret
    Diff(Box<diff::Args>),
    /// Say whether a user may do something, and why. Exits with 2 for no, on any of the servers asked
    Can(Box<ask::CanArgs>),
    /// List the users who may do something, and why
    WhoCan(Box<ask::Args>),
    /// List every user's access for an audit, as text, a web page, CSV or JSON
    Report(Box<report::Args>),
}

pub(super) async fn run(command: Command) -> Result<Exit, Diagnostic> {
    match command {
        Command::Diff(args) => diff::run(&args),
        Command::Can(args) => ask::can(&args).await,
        Command::WhoCan(args) => ask::who_can(&args).await,
        Command::Report(args) => report::run(&args).await,
    }
}
