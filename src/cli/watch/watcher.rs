//! `watch`.

use std::path::{Path, PathBuf};
use std::time::Duration;

use crate::audit::Source;
use crate::cli::Exit;
use crate::cli::flags::{DestinationFlags, Input, PruneFlags};
use crate::cli::running::{AuditFlag, ListenFlag};
use crate::diagnostic::Diagnostic;
use crate::manifest::parse_duration;
use crate::manticore::AuthFile;
use crate::watch::{self, Settings, is_stream};

#[derive(clap::Args)]
pub(in crate::cli) struct Args {
    #[command(flatten)]
    input: Input,
    /// The server's `<log>.auth`. A change by another account there starts a pass, and is reported with its name
    #[arg(long, value_name = "LOG")]
    auth_log: Option<PathBuf>,
    /// The time between full checks [default: the server's `interval`, else 1m]
    #[arg(long, value_name = "DURATION", value_parser = parse_duration)]
    interval: Option<Duration>,
    /// Look at the files this often, for file systems without events [default: 1s]
    #[arg(long, value_name = "DURATION", value_parser = parse_duration, num_args = 0..=1, default_missing_value = "1s")]
    poll: Option<Duration>,
    /// How long files must stay unchanged before they are read
    #[arg(long, value_name = "DURATION", value_parser = parse_duration, default_value = "100ms")]
    settle: Duration,
    /// Used instead of --settle if the new manifests would prune a user, or no longer have their server or a policy
    #[arg(long, value_name = "DURATION", value_parser = parse_duration, default_value = "3s")]
    grace: Duration,
    /// Repair the auth file if needed, make one pass and exit, as before the server starts
    #[arg(long)]
    once: bool,
    /// With --once: exit with 0 if the server can start on the auth file, even if the pass failed
    #[arg(long, requires = "once", requires = "auth_file")]
    before_start: bool,
    #[command(flatten)]
    audit: AuditFlag,
    #[command(flatten)]
    listen: ListenFlag,
    #[command(flatten)]
    destination: DestinationFlags,
    #[command(flatten)]
    prune: PruneFlags,
}

pub(super) async fn run(args: Args) -> Result<Exit, Diagnostic> {
    let Args { input, auth_log, interval, poll, settle, grace, once, before_start, audit, listen, destination, prune } =
        args;
    let first = prune.over(destination.overrides()?);
    let secret_files = destination.secret_files();
    let is_piped = secret_files.iter().any(|path| is_stream(path));
    let settings = Settings {
        files: input.files,
        server: destination.server.clone(),
        secrets_dir: destination.secrets_dir.clone(),
        store: destination.store()?,
        auth_file: destination.auth_file.clone(),
        trail: audit.open(Source::Watch)?,
        overrides: Box::new(move || match is_piped {
            true => Ok(first.clone()),
            false => destination.overrides().map(|overrides| prune.over(overrides)),
        }),
        secret_files,
        auth_log,
        interval,
        poll,
        settle,
        grace,
        once,
    };
    let (service, stop) = listen.start().await?;
    if watch::run(&settings, &service, &stop).await {
        return Ok(Exit::Done);
    }
    if before_start && settings.auth_file.as_deref().is_some_and(lets_server_start) {
        tracing::warn!("the pass failed, but the auth file is sound, so the server may start");
        return Ok(Exit::Done);
    }
    Ok(Exit::Failed)
}

/// A server that starts without users accepts no login, so nothing could make it load a better file.
fn lets_server_start(auth_file: &Path) -> bool {
    AuthFile::read(auth_file).is_ok_and(|file| file.repair.is_none() && !file.data.auth_state().state.is_empty())
}
