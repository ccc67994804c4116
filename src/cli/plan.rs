//! `plan`, and the report that it shares with `apply` and `rotate`.

use std::cell::RefCell;
use std::path::{Path, PathBuf};

use super::flags::{DestinationFlags, Input, PruneFlags, StateFlag, SubsetFlags};
use super::output::Format;
use super::results::Printer;
use super::servers::{AllServersFlag, Selected, Servers, job_for};
use super::{Exit, output, warnings};
use crate::diagnostic::{Code, Diagnostic, Diagnostics, Severity};
use crate::plan::Intent;
use crate::reconcile::{Gate, Job, Memory, MissingSecrets, Outcome, Password, reconcile};
use crate::render::style::count;
use crate::render::{diagnostics, github, plan, sarif};

#[derive(clap::Args)]
#[command(group = clap::ArgGroup::new("whole_target").args(["state", "all_servers"]))]
pub(super) struct Args {
    #[command(flatten)]
    input: Input,
    /// The output format
    #[arg(short, long, default_value = "text", value_name = "FORMAT")]
    output: Format,
    /// Exit with 2 when there is anything to do
    #[arg(long)]
    exit_code: bool,
    /// Write what `apply --expect` takes to this file: the digest of each plan without an error, separated by commas
    #[arg(long, value_name = "PATH")]
    digest_file: Option<PathBuf>,
    /// Fail on a warning too
    #[arg(long)]
    deny_warnings: bool,
    /// Do not check passwords whose secrets are missing. --state implies it
    #[arg(long)]
    allow_missing_secrets: bool,
    /// Show what `apply --reset-salts` would do
    #[arg(long, requires = "auth_file")]
    reset_salts: bool,
    #[command(flatten)]
    subset: SubsetFlags,
    #[command(flatten)]
    destination: DestinationFlags,
    #[command(flatten)]
    servers: AllServersFlag,
    #[command(flatten)]
    state: StateFlag,
    #[command(flatten)]
    prune: PruneFlags,
}

pub(super) async fn run(args: &Args) -> Result<Exit, Diagnostic> {
    // The digests of an earlier run must not outlast a failure of this one.
    write_digests(args.digest_file.as_deref(), &[])?;
    let digests = RefCell::new(Vec::new());
    let overrides = args.prune.over(args.state.over(args.destination.overrides()?));
    let secrets = if args.allow_missing_secrets || args.state.state.is_some() {
        MissingSecrets::LeaveUnchecked
    } else {
        MissingSecrets::Refuse
    };
    let servers = Servers {
        input: &args.input,
        destination: &args.destination,
        all: args.servers.all_servers,
        format: Some(args.output),
    };
    let plan_one = async |selected: Selected<'_>, printer: &mut Printer| {
        let (job, mut diagnostics) = job_for(selected, &overrides, secrets).await;
        let job = job.map(|job| Job { reset_salts: args.reset_salts, ..job });
        let mut outcome = Outcome::default();
        if let Some(job) = &job {
            note_unchecked_passwords(job, &mut diagnostics);
            let store = args.destination.store()?;
            let options = job.subset.options(Gate::Preview);
            outcome = reconcile(job, &options, store.as_deref(), &mut Memory::default(), &mut ()).await;
        }
        if args.deny_warnings {
            warnings::deny(&diagnostics, &mut outcome);
        }
        let report = PlanOutput { input: &args.input, job: job.as_ref(), diagnostics: &diagnostics, outcome: &outcome };
        if report.print(args.output, false, printer)? == Exit::Failed {
            return Ok(Exit::Failed);
        }
        digests.borrow_mut().extend(args.digest_file.is_some().then(|| outcome.plan.digest()));
        Ok(if args.exit_code && !outcome.plan.is_empty() { Exit::Differs } else { Exit::Done })
    };
    let exit = servers.run_for(&args.subset.get(), plan_one).await?;
    write_digests(args.digest_file.as_deref(), &digests.borrow()).map(|()| exit)
}

fn write_digests(path: Option<&Path>, digests: &[String]) -> Result<(), Diagnostic> {
    let Some(path) = path else { return Ok(()) };
    let line = if digests.is_empty() { String::new() } else { digests.join(",") + "\n" };
    std::fs::write(path, line).map_err(|error| {
        let message = format!("cannot write {}: {error}", path.display());
        Diagnostic::of_command(message, "check the path of `--digest-file` and its permissions")
    })
}

/// Otherwise "No changes" would read as if those passwords were right.
fn note_unchecked_passwords(job: &Job, diagnostics: &mut Diagnostics) {
    let is_kept = |user| job.desired.users.get(user).is_some_and(Intent::is_kept);
    let unchecked =
        job.accounts.iter().filter(|(user, account)| account.password == Password::Unavailable && is_kept(*user));
    let names: Vec<String> = unchecked.map(|(user, _)| format!("`{user}`")).collect();
    if !names.is_empty() && !job.subset.losses_only {
        let message = format!(
            "{} went unchecked because a secret is missing: {}",
            count(names.len(), "password"),
            names.join(", ")
        );
        let help = "give the secrets that `passwordSecretRef` names to have them checked; `apply` needs them";
        diagnostics.push(Diagnostic::new(Severity::Note, Code::PasswordUnchecked, message, help));
    }
}

pub(super) struct PlanOutput<'a> {
    pub input: &'a Input,
    /// `None` where the findings prevented one.
    pub job: Option<&'a Job>,
    pub diagnostics: &'a Diagnostics,
    pub outcome: &'a Outcome,
}

impl PlanOutput<'_> {
    /// `shown` says that the plan's text was printed before it was applied.
    pub(super) fn print(&self, format: Format, shown: bool, printer: &mut Printer) -> Result<Exit, Diagnostic> {
        let Self { input, job, diagnostics: found, outcome } = *self;
        let with_changes = || {
            let mut all = found.clone();
            plan::as_diagnostics(outcome, job, printer.server(), &mut all);
            all
        };
        let text = match format {
            Format::Text if shown => plan::result(outcome),
            Format::Text => plan::changes(&outcome.plan) + &plan::result(outcome),
            Format::Json => plan::json(found, outcome),
            Format::Sql => plan::sql(&outcome.plan),
            Format::Diff => plan::unified(outcome),
            Format::Markdown => plan::markdown(found, outcome),
            Format::Github => github::annotations(&plan::all_diagnostics(&with_changes(), outcome)),
            Format::Sarif => sarif::document(&plan::all_diagnostics(&with_changes(), outcome), &input.files),
        };
        let printed = printer.print(&text);
        if matches!(format, Format::Sql | Format::Diff) {
            output::say(&plan::result(outcome));
        }
        // For the reason in `ReviewFormat::say_diagnostics`.
        if format != Format::Github {
            output::say(&diagnostics::text(&plan::all_diagnostics(found, outcome)));
        }
        printed.map(|()| if found.has_errors() || !outcome.errors.is_empty() { Exit::Failed } else { Exit::Done })
    }
}
