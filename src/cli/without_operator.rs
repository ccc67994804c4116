//! The commands for Kubernetes, in a build that leaves the operator out. They say how to get it.

use std::ffi::OsString;

use super::Exit;
use crate::diagnostic::Diagnostic;

#[derive(clap::Subcommand)]
pub(super) enum Command {
    #[command(hide = true, alias = "crds")]
    Operator {
        #[arg(allow_hyphen_values = true, trailing_var_arg = true)]
        _args: Vec<OsString>,
    },
}

pub(super) async fn run(_command: Command) -> Result<Exit, Diagnostic> {
    Err(Diagnostic::of_command(
        "this build has no operator, and so no `operator` or `crds` command",
        "use a released binary or the image, or install again without `--no-default-features`",
    ))
}
