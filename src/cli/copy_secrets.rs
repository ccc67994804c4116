//! `copy-secrets`.

use std::path::PathBuf;
use std::time::Duration;

use super::flags::{is_url, vault_at};
use super::{Exit, output};
use crate::diagnostic::Diagnostic;
use crate::manifest::parse_duration;
use crate::render::style::count;
use crate::secrets::{Copied, Folder, StoreLocation, copy_secrets};

#[derive(clap::Args)]
pub(super) struct Args {
    /// A secrets folder, or vault://MOUNT/PATH. Its secrets stay as they are
    #[arg(long, value_name = "PLACE")]
    from: PathBuf,
    /// A secrets folder, or vault://MOUNT/PATH. If a secret there differs, nothing is copied
    #[arg(long, value_name = "PLACE")]
    to: PathBuf,
    /// The time allowed for each request [default: 10s]
    #[arg(long, value_name = "DURATION", value_parser = parse_duration)]
    timeout: Option<Duration>,
}

pub(super) async fn run(args: &Args) -> Result<Exit, Diagnostic> {
    // A mistyped URL must not become a folder full of secrets.
    let place = |flag: &str, path: &PathBuf| match path.to_str() {
        Some(url) if is_url(path) => vault_at(flag, url, args.timeout),
        _ => Ok(StoreLocation::Folder(Folder::new(path.clone()))),
    };
    let (from, to) = (place("--from", &args.from)?, place("--to", &args.to)?);
    let Copied { written, already_there } = copy_secrets(&from, &to).await?;
    output::print(&format!("Copied {} to {to}, which already had {already_there}.\n", count(written, "secret")))?;
    Ok(Exit::Done)
}
