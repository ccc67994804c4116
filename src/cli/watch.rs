//! The commands for servers outside Kubernetes.

use super::{Exit, Failure};

#[derive(clap::Subcommand)]
pub(super) enum Command {}

pub(super) async fn run(command: Command) -> Result<Exit, Failure> {
    match command {}
}
