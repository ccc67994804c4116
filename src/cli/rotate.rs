//! `rotate`.

use super::Exit;
use super::apply::{WritingFlags, converge};
use super::flags::{DestinationFlags, Input};
use super::results::Printer;
use super::servers::{Selected, Servers, job_for};
use crate::diagnostic::Diagnostic;
use crate::reconcile::{Gate, MissingSecrets, RotationRequest};

#[derive(clap::Args)]
#[command(group = clap::ArgGroup::new("secret").required(true).multiple(true))]
pub(super) struct Args {
    /// The user, by its name on the server
    #[arg(value_name = "USER")]
    username: String,
    /// Replace its generated password
    #[arg(long, group = "secret")]
    password: bool,
    /// Replace its bearer token
    #[arg(long, group = "secret")]
    token: bool,
    /// For a leak: end the old secrets at once, ignoring `rotationOverlap`. Without --password or --token, it
    /// replaces both
    #[arg(long, group = "secret")]
    now: bool,
    #[command(flatten)]
    input: Input,
    #[command(flatten)]
    writing: WritingFlags,
    #[command(flatten)]
    destination: DestinationFlags,
}

pub(super) async fn run(args: &Args) -> Result<Exit, Diagnostic> {
    let overrides = args.destination.overrides()?;
    let rotate = async |selected: Selected<'_>, printer: &mut Printer| {
        // Other users' secrets are not needed.
        let (mut job, mut diagnostics) = job_for(selected, &overrides, MissingSecrets::LeaveUnchecked).await;
        if let Some(job) = &mut job {
            let request = RotationRequest { password: args.password, token: args.token, is_urgent: args.now };
            request.narrow(job, &args.username, &mut diagnostics);
        }
        let job = job.filter(|_| !diagnostics.has_errors());
        converge(job, Gate::Apply, &args.input, &args.destination, &args.writing, &diagnostics, printer).await
    };
    Servers { input: &args.input, name: args.destination.server.as_deref(), all: false, format: None }.run(rotate).await
}
