//! `rotate`.

use jiff::Timestamp;

use super::Exit;
use super::apply::{WritingFlags, converge};
use super::flags::{DestinationFlags, Input};
use super::other_servers::OtherServers;
use super::results::Printer;
use super::servers::{Selected, Servers, job_for, job_without_policies};
use crate::diagnostic::{Diagnostic, Diagnostics};
use crate::reconcile::{Gate, Job, MissingSecrets, Overrides, RotationRequest, Subset};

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
        let (job, diagnostics) = rotation_for(args, selected, &overrides).await;
        converge(job, Gate::Apply, &args.input, &args.destination, &args.writing, &diagnostics, printer).await
    };
    Servers { input: &args.input, destination: &args.destination, all: false, format: None }.run(rotate).await
}

async fn rotation_for(args: &Args, mut selected: Selected<'_>, overrides: &Overrides) -> (Option<Job>, Diagnostics) {
    let others = selected.server_users.map(|chosen| OtherServers::beside(chosen, selected.resolved));
    if let Some(error) = others.and_then(|others| others.misplaced(&args.username)) {
        selected.diagnostics.push(error);
        return (None, selected.diagnostics);
    }
    // Other users' secrets are not needed.
    let secrets = MissingSecrets::LeaveUnchecked;
    let (mut job, mut diagnostics) = if args.now {
        // A leak waits for no policy, and for no error about another user.
        let subset = &Subset { users: vec![args.username.clone()], losses_only: false };
        let help = "if the leak is there, run this again with `--server`";
        if let Some(warning) = selected.not_chosen.as_ref().and_then(|others| others.unchanged(subset, help)) {
            selected.diagnostics.push(warning);
        }
        job_without_policies(Selected { subset, ..selected }, overrides, secrets, Timestamp::now()).await
    } else {
        job_for(selected, overrides, secrets).await
    };
    if let Some(job) = &mut job {
        // The request narrows the job itself, and what `--only` adds to the outcome is not true of a rotation.
        job.subset = Subset::default();
        let request = RotationRequest { password: args.password, token: args.token, is_urgent: args.now };
        request.narrow(job, &args.username, &mut diagnostics);
    }
    (job.filter(|_| !diagnostics.has_errors()), diagnostics)
}
