//! The command line: flags in, results out.

mod apply;
mod copy_secrets;
mod defaults;
mod export;
mod first_login;
mod flags;
mod grant;
mod init;
mod logging;
mod manual;
#[cfg_attr(not(feature = "operator"), path = "without_operator.rs")]
mod operator;
mod other_servers;
mod output;
mod plan;
mod progress;
mod results;
mod review;
mod rotate;
mod running;
mod servers;
mod usage;
mod validate;
mod verify;
mod warnings;
mod watch;

use std::process::ExitCode;

use clap::{CommandFactory, Parser, Subcommand};

use crate::diagnostic::Diagnostic;

/// Users and permissions of Manticore Search, declared in YAML or Kubernetes resources.
#[derive(Parser)]
#[command(
    name = "manticore-auth",
    version,
    after_help = "Exit status: 0 done, 1 any error, 2 only where a command's help says so."
)]
struct Cli {
    #[command(subcommand)]
    command: Command,
    #[command(flatten)]
    logging: logging::Flags,
}

#[derive(Subcommand)]
enum Command {
    /// Write manifests and .manticore-auth.yaml here, from a server if one is given. Changes no server
    Init(init::Args),
    /// Check manifests, lint and policies. Needs no server and no secret
    Validate(validate::Args),
    /// Show what `apply` would do
    Plan(plan::Args),
    /// Bring a server, or its auth file, in line with the manifests
    Apply(apply::Args),
    /// Log in as each user, and compare the tables that it sees with the manifests
    Verify(verify::Args),
    /// Print manifests for the users that a server has
    Import(export::ImportArgs),
    /// Print a server's users and rules as JSON
    Dump(export::DumpArgs),
    /// Replace a user's generated password or its token
    Rotate(rotate::Args),
    /// Print a ManticoreGrant that gives users more access for a while
    Grant(grant::Args),
    /// Copy all secrets between a folder and Vault or OpenBao
    CopySecrets(copy_secrets::Args),
    #[command(flatten)]
    Review(review::Command),
    #[command(flatten)]
    Watch(watch::Command),
    #[command(flatten)]
    Operator(operator::Command),
    #[command(flatten)]
    Manual(manual::Command),
}

/// How a command ended, when it has said all that there is to say.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Exit {
    Done = 0,
    Failed = 1,
    /// Changes or findings under `--exit-code`, or a "no" from `can`.
    Differs = 2,
}

/// Runs the program with the process's arguments.
pub fn run() -> ExitCode {
    let arguments: Vec<_> = std::env::args_os().collect();
    let defaults = defaults::Added::to(&arguments, &Cli::command());
    let parsed = Cli::try_parse_from(defaults.with(arguments));
    let is_help = parsed.as_ref().is_err_and(|error| !error.use_stderr());
    if !is_help && defaults.report_errors() {
        return ExitCode::from(Exit::Failed as u8);
    }
    let cli = match parsed {
        Ok(cli) => cli,
        Err(error) => {
            let error = usage::with_advice(error);
            let _ = error.print();
            // The parser's own status for a usage error is 2, which here means "there are changes".
            return ExitCode::from(u8::from(error.use_stderr()));
        }
    };
    defaults.say_target();
    cli.logging.start(cfg!(feature = "operator") && matches!(cli.command, Command::Operator(_)));
    let exit = start(cli.command).unwrap_or_else(|failure| {
        output::say_failure(&failure);
        Exit::Failed
    });
    ExitCode::from(exit as u8)
}

fn start(command: Command) -> Result<Exit, Diagnostic> {
    let runtime = tokio::runtime::Runtime::new().map_err(|error| {
        Diagnostic::of_command(format!("cannot start: {error}"), "check the limits on threads and open files")
    })?;
    let exit = runtime.block_on(async {
        match command {
            Command::Init(args) => init::run(&args).await,
            Command::Validate(args) => validate::run(&args),
            Command::Plan(args) => plan::run(&args).await,
            Command::Apply(args) => apply::run(&args).await,
            Command::Verify(args) => verify::run(&args).await,
            Command::Import(args) => export::import(&args).await,
            Command::Dump(args) => export::dump(&args).await,
            Command::Rotate(args) => rotate::run(&args).await,
            Command::Grant(args) => grant::run(&args),
            Command::CopySecrets(args) => copy_secrets::run(&args).await,
            Command::Review(command) => review::run(command).await,
            Command::Watch(command) => watch::run(command).await,
            Command::Operator(command) => operator::run(command).await,
            Command::Manual(command) => manual::run(&command),
        }
    });
    // A name look-up that timed out still holds a thread, and must not hold the exit.
    runtime.shutdown_background();
    exit
}
