//! The commands that reason about access.

use super::{Exit, Failure};

#[derive(clap::Subcommand)]
pub(super) enum Command {}

pub(super) async fn run(command: Command) -> Result<Exit, Failure> {
    match command {}
}
