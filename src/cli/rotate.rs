//! `rotate`.

use super::Exit;
use super::apply::{WritingFlags, converge};
use super::flags::{DestinationFlags, Input, job_for};
use super::servers::{Printer, Selected, Servers};
use crate::access::Username;
use crate::diagnostic::{Code, Diagnostic, Diagnostics, Origin};
use crate::manifest::suggestion;
use crate::plan::Intent;
use crate::reconcile::{Gate, Job, MissingSecrets, Password};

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
        let (mut job, mut diagnostics) = job_for(selected, &overrides, MissingSecrets::LeaveUnchecked);
        if let Some(job) = &mut job {
            narrow(job, args, &mut diagnostics);
        }
        let job = job.filter(|_| !diagnostics.has_errors());
        converge(job, Gate::Apply, &args.input, &args.destination, &args.writing, &diagnostics, printer).await
    };
    Servers { input: &args.input, name: args.destination.server.as_deref(), all: false, format: None }.run(rotate).await
}

/// Leaves one user's credentials to change, and nothing else.
fn narrow(job: &mut Job, args: &Args, diagnostics: &mut Diagnostics) {
    let declared =
        Username::new(&args.username).filter(|user| job.desired.users.get(user).is_some_and(Intent::is_kept));
    let Some((user, account)) = declared.and_then(|user| job.accounts.get_mut(&user).map(|account| (user, account)))
    else {
        let help = suggestion(
            &args.username,
            job.accounts.keys().map(Username::as_str),
            "name a user that is declared and not `Absent`",
        );
        return diagnostics.error(
            Code::UnknownUser,
            Origin::default(),
            format!("the manifests have no user `{}`", args.username),
            help,
        );
    };
    let rotates_all = args.now && !args.password && !args.token;
    let has_token = account.token_rotation.is_some();
    let is_generated = account.password == Password::Generated;
    let rotates_password = args.password || (rotates_all && (is_generated || !has_token));
    if rotates_password && !is_generated {
        let at = account.origin.field("spec.passwordSecretRef");
        diagnostics.error(
            Code::NotRotatable,
            at,
            format!("the password of user `{user}` comes from a secret"),
            "change that secret, then apply",
        );
    }
    account.password_rotation.now = rotates_password;
    account.password_rotation.is_urgent = args.now;
    match &mut account.token_rotation {
        Some(rotation) => {
            rotation.now = args.token || rotates_all;
            rotation.is_urgent = args.now;
        }
        None if args.token => diagnostics.error(
            Code::NotRotatable,
            account.origin.field("spec"),
            format!("user `{user}` has no token"),
            "add `token: {}` to its spec",
        ),
        None => {}
    }
    job.keeps_rules = true;
    job.desired.prune = false;
    for (other, intent) in job.desired.users.iter_mut().filter(|(other, _)| **other != user) {
        *intent = Intent::Untouched;
        if let Some(account) = job.accounts.get_mut(other) {
            account.is_locked = false;
        }
    }
}
