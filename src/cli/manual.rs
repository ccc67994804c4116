//! Descriptions for other programs: editors, shells and `man`.

use std::path::PathBuf;

use clap::CommandFactory;

use super::{Cli, Exit, output};
use crate::diagnostic::Diagnostic;
use crate::manifest::kinds::editor_schema;

#[derive(clap::Subcommand)]
pub(super) enum Command {
    /// Print a JSON Schema of the manifests, for completion in an editor
    Schema,
    /// Print a shell's completion script
    Completions {
        /// The shell that will read it
        shell: clap_complete::Shell,
    },
    /// Write a man page for each command
    Man {
        /// The folder for the pages, such as /usr/local/share/man/man1
        #[arg(value_name = "DIR")]
        folder: PathBuf,
    },
}

pub(super) fn run(command: &Command) -> Result<Exit, Diagnostic> {
    match command {
        Command::Schema => output::print(&format!("{:#}\n", editor_schema()))?,
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(*shell, &mut Cli::command(), "manticore-auth", &mut script);
            output::print(&String::from_utf8_lossy(&script))?;
        }
        Command::Man { folder } => {
            let written =
                std::fs::create_dir_all(folder).and_then(|()| clap_mangen::generate_to(Cli::command(), folder));
            written.map_err(|error| {
                Diagnostic::of_command(
                    format!("cannot write to {}: {error}", folder.display()),
                    "name a folder that you may write",
                )
            })?;
        }
    }
    Ok(Exit::Done)
}
